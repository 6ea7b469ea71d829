"""The experiments behind `sojourn evaluate`: metrics, baselines and protocols."""
