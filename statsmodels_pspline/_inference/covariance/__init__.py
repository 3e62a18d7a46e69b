"""Covariance types. A new one is a file here, and its name in the line below."""

from . import bayes, cluster, frequentist, gee, hc0, hc1, hc3, ranked_set  # noqa: F401
