"""File readers and writers, and the protocols of phone apps."""
