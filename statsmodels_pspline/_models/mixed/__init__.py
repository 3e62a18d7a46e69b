"""The nested-error model."""
