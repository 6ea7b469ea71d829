"""One module a command. Each exports `command`, and imports anything heavy only when it runs."""
