"""Penalized least squares from cross-products, and the search for its smoothing."""
