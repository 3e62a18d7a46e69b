"""Studies of the choice of degree and knots by the fence."""
