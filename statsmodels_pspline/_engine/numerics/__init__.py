"""Linear algebra, optimization and parallel work. Nothing here is statistics."""
