"""Direct estimates, and drawing samples. Knows nothing of splines."""
