"""Random effects: a file for each structure."""
