"""Seeded Monte Carlo studies of accuracy, coverage, size and power."""
