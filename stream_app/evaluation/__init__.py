"""Measuring and fitting: metrics, baselines, protocols, and the simulated town."""
