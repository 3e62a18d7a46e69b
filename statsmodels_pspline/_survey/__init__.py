"""Survey designs, direct estimates and drawing samples. Knows nothing of splines."""
