"""The Fay-Herriot model, for a direct estimate in each area."""
