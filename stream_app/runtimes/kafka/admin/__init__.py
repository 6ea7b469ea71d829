"""Setting up and inspecting an installation: its topics, its lag, and the `replay` and `tail` commands."""
