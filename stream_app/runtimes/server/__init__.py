"""What runs behind `sojourn serve`: the embedded runtime, the gateway to Kafka, and the tables they answer from."""
