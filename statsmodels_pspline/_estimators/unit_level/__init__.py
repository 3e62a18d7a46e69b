"""The nested-error model, for units in areas."""
