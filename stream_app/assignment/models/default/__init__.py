"""Sojourn's own model, whose scores are log-odds."""
