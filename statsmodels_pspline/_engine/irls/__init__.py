"""Iteratively reweighted least squares: GLMs, GEEs and robust fits."""
