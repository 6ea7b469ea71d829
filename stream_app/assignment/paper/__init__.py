"""The model of Suzuki et al. (arXiv 1901.06257), section 4."""
