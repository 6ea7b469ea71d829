"""HTTP in front of Kafka: input is published, and answers come from a local copy of the output topics."""
