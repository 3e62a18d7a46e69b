"""The estimators of area means and indicators."""
