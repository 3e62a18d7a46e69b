"""Statistics that need the sample's rows, and are kept when those are dropped."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Protocol, TypeVar

import pandas as pd

from ..._engine.core.fit import Fit
from ..._engine.numerics.linalg import one_thread
from ..._smallarea.population.unknown_pi import PiDistribution
from ..._typing import Array


@dataclass(frozen=True, kw_only=True)
class CachedStatistics:
    """Each is the value of the record's property of the same name, or None."""

    tests: Array | None = None
    short_of_knots: list[str] | None = None
    efficiency: pd.Series | None = None
    ranked_efficiency: Array | None = None
    qic_trace: float | None = None
    average_rows: Array | None = None
    pi_distribution: PiDistribution | None = None
    pooled_efficiency: Array | None = None
    outliers: pd.Series | None = None
    fixed_effects: Array | None = None
    total_squares: float | None = None


class _HoldsStatistics(Protocol):
    @property
    def cached(self) -> CachedStatistics: ...

    @property
    def fit(self) -> Fit: ...


R = TypeVar("R", bound=_HoldsStatistics)
T = TypeVar("T")


def cached_statistic(compute: Callable[[R], T]) -> cached_property[T]:
    """Make a record's property that is computed once, unless it has been stored."""

    @wraps(compute)
    def stored_or_computed(record: R) -> T:
        stored = getattr(record.cached, compute.__name__)
        if stored is not None:
            return stored
        with one_thread(len(record.fit.coef)):
            return compute(record)

    return cached_property(stored_or_computed)
