"""Selecting a spline by the adaptive fence, for any of three estimators."""
