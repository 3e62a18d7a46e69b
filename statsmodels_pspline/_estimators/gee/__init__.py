"""Smoothing splines by generalized estimating equations."""
