"""Whatever only files of format 1 need: their migration, and their statistics."""
