"""Knots, bases and penalties. Knows nothing of data frames or fitting."""
