"""Track files, recognised by their content."""
