"""How the rows' errors depend on one another."""
