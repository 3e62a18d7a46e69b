"""Cross-products, penalized solves and their criteria.

Arrays in, frozen records out. Knows nothing of pandas, patsy or statsmodels.
"""
