"""Penalized generalized least squares."""
