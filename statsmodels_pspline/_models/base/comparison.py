"""The arguments of ``compare_areas`` and of regional benchmarks."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from ..._checks import flag, known_keywords, option
from ..._engine.linalg import one_thread
from ..._estimators.areas import AreaRecord
from ..._smallarea.comparison import AreaMeans


def regional(benchmark: Any, benchmark_by: Any, several: bool = False) -> Any:
    """Return ``benchmark``. A dict is by region, or else of ``several`` indicators."""
    if benchmark is None and benchmark_by is not None:
        raise ValueError(
            "benchmark_by needs benchmark=: a Series by region, or 'direct'."
        )
    by_region = benchmark_by is not None and not several
    return (
        pd.Series(benchmark)
        if by_region and isinstance(benchmark, Mapping)
        else benchmark
    )


def compare(
    record: AreaRecord,
    public: Callable[..., Any],
    means: Callable[..., AreaMeans],
    given: dict[str, Any],
    reference: Any,
    simultaneous: bool,
) -> pd.DataFrame:
    """Call ``means`` with the arguments that ``public`` has, and compare its areas."""
    signature = inspect.signature(public)
    known_keywords("compare_areas", given, signature.parameters)
    arguments = {name: p.default for name, p in signature.parameters.items()} | given
    option("In compare_areas, mse", arguments["mse"], ("analytic", "bootstrap"))
    together = flag("simultaneous", simultaneous)
    with one_thread():
        edf = float(record.level_edfs[0])
        return means(**arguments).compared(reference, together, arguments["alpha"], edf)
