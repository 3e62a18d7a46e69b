"""TRANSITIONAL."""

from .parts.setup import Setup as Setup
