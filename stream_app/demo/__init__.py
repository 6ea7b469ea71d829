"""The simulated town behind `sojourn demo`."""
