"""The workers' state: rows, their changelog, and each worker's local copy."""
