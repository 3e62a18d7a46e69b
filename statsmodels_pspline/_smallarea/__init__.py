"""Area estimates and their errors. Knows nothing of the model classes."""
