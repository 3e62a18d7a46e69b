"""Covariance types. A new one is a file here, and its name in the line below."""

# ruff: noqa: F401
from . import (
    bayes,
    cluster,
    frequentist,
    gee,
    hc0,
    hc1,
    hc3,
    paired,
    ranked_set,
    survey,
)
