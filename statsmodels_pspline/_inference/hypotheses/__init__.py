"""Tests of a curve."""
