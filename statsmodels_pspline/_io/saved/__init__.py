"""The saved format: its schema, its values, and a migration for each old version."""
