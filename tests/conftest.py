"""Settings and fixtures for all the tests."""

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from hypothesis import settings

from .support.reference import REFERENCE

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=12
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    """Close the figures that a test leaves open."""
    yield
    plt.close("all")


@pytest.fixture
def units():
    """Return the unit-level data that the R scripts fitted."""
    return pd.read_csv(REFERENCE / "units.csv")
