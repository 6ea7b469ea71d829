"""The whole system in one process: input is logged to SQLite and acknowledged, then both steps work through it."""
