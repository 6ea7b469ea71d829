"""The tracker and solver processes."""
