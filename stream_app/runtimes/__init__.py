"""What carries state and messages around the two steps: files, one process on SQLite, or Kafka."""
