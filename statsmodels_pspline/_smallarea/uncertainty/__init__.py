"""Mean squared errors, analytic and by the bootstrap, and comparisons of areas."""
