"""Where state is kept: key-value stores in memory and in RocksDB, and SQLite files."""
