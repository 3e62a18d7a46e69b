"""Studies of smoothing splines in generalized estimating equations."""
