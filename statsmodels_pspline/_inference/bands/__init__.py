"""Intervals, and simultaneous bands for curves."""
