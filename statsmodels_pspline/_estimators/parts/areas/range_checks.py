"""Warnings of area means, or of a benchmark, that the response's range rules out."""

import numpy as np

from ...._smallarea.checks import plausibility
from ...._smallarea.uncertainty.comparison import AreaMeans
from .setup import AreaSetup


def check_against_range(setup: AreaSetup, means: AreaMeans, benchmark: object) -> None:
    """Warn of a benchmark far from every response, and of impossible estimates."""
    name = setup.original_name
    has_figures = benchmark is not None and not isinstance(benchmark, str)
    if setup.limits is not None and has_figures:
        figures = np.ravel(np.asarray(benchmark))
        plausibility.check_benchmark_scale(figures, setup.limits, None, name)
    plausibility.check_range(means.table, setup.limits, name)
