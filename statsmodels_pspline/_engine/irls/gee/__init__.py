"""Penalized generalized estimating equations, on top of the shared solvers."""
