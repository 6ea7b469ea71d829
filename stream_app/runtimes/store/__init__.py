"""What `serve` answers from, with or without a broker: visits, presence and rejects in SQLite."""
