"""What phone apps and other senders post, read into uploads. Nothing here knows HTTP."""
