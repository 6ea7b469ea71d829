"""Connecting to Kafka, and writing and reading records."""
