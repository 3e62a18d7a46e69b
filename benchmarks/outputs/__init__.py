"""Records the package's outputs, and compares a later version with the record."""
