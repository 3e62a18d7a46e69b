"""Checks of a population or a table against the sample."""
