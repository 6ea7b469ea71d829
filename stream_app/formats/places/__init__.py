"""Place files, recognised by their content."""
