"""Covariance types. A new one is a file here, and its name in the line below."""

from . import bayes, cluster, frequentist, gee, hc3, ranked_set  # noqa: F401
