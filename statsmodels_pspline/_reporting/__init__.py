"""Summary tables and plots. Knows nothing of the model classes."""
