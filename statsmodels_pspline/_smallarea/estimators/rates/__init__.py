"""Area means of a binary or count response."""
