"""Adjustments to the model's estimates."""
