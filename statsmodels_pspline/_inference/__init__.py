"""Covariances, bands and tests. Knows nothing of pandas."""
