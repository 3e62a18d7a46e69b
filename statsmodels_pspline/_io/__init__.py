"""Saved files, tables and plots. Knows nothing of the model classes."""
