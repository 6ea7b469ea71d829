"""Calling other programs with each event, as Standard Webhooks specifies."""
