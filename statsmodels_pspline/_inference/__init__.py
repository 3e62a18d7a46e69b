"""Covariances, error dependence, tests and bands. Nothing here imports pandas."""
