"""From formulas and data frames to arrays. Knows nothing of fitting."""
