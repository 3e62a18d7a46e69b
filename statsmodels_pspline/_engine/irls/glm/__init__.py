"""Generalized linear models, with or without random effects."""
