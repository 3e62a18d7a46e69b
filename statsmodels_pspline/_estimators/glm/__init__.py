"""Generalized linear models of independent rows, clusters or a survey."""
