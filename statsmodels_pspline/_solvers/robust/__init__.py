"""Smoothing, errors and tests that rest on independent units, not on the variances."""
