"""What a user asks of a table of area estimates."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._checks import flag, option, significance_level, tuning_constant
from .._design.data.frames import IdColumns
from .._typing import Data, Label, RowValues, Seed

# The constant of ``bias_correction=True``, in standard deviations: the usual one.
DEFAULT_BIAS_CORRECTION = 3.0

# A longer list in by= is taken for a column's values, and not for columns' names.
_MOST_ID_COLUMNS = 10

# An overall figure, "direct", or figures by region or by indicator.
BenchmarkFigures: TypeAlias = float | str | pd.Series | Mapping[Any, Any]

# A column's name, a value for each area, or the values by the areas' ids.
AreaValues: TypeAlias = RowValues | Mapping[Any, Any]


def _check_names_column(argument: str, value: object, where: str) -> None:
    """Refuse an argument that holds values where it must name a column."""
    if value is not None and not np.isscalar(value):
        raise TypeError(
            f"{argument} must name a column of {where}; got {type(value).__name__}."
        )


@dataclass(frozen=True, kw_only=True)
class AreaArguments:
    """The arguments of one call of ``area_means`` or ``area_indicators``.

    They have their public names, and the defaults of ``area_means``. The record holds
    the population, so neither a Dask task nor a bootstrap replicate may hold it.
    """

    # The population of a unit-level model, and how to read it.
    population: Data | None = None
    counts: RowValues | None = None
    by: Label | Sequence[Label] | None = None
    pop_weights: Label | None = None
    pi_known: bool = True

    # The populations of an area-level model.
    sizes: AreaValues | None = None

    # The estimates.
    benchmark: BenchmarkFigures | None = None
    benchmark_by: AreaValues | None = None
    bias_correction: bool | float | None = None
    draws: int = 1

    # Their errors.
    mse: str | None = "analytic"
    reps: int = 1000
    alpha: float = 0.05
    rng: Seed = None
    n_jobs: int | None = None

    def checked(self, indicators: Collection[Label] = ()) -> AreaArguments:
        """Refuse bad options, and return the arguments in their standard form.

        In that form a bias correction is its constant, and a benchmark by region is a
        Series. A dict of benchmarks is by region, unless it names ``indicators``.
        """
        bias_correction = tuning_constant(
            "bias_correction", self.bias_correction, DEFAULT_BIAS_CORRECTION
        )

        benchmark = self.benchmark
        if self.benchmark_by is not None:
            if benchmark is None:
                raise ValueError(
                    "benchmark_by needs benchmark=: a Series by region, or 'direct'."
                )
            if isinstance(benchmark, Mapping) and set(benchmark).isdisjoint(indicators):
                benchmark = pd.Series(benchmark)

        option("mse", self.mse, ("analytic", "bootstrap", None))
        significance_level(self.alpha)
        flag("pi_known", self.pi_known)
        return replace(self, benchmark=benchmark, bias_correction=bias_correction)

    def check_column_names(self) -> None:
        """Refuse values where a unit-level model needs names of population columns."""
        for name in self._by_names:
            _check_names_column("by", name, "the population")
        _check_names_column("benchmark_by", self.benchmark_by, "the population")
        _check_names_column(
            "pop_weights", self.pop_weights, "both the sample and the population"
        )

    @property
    def _by_names(self) -> list[Any]:
        """The names in ``by``, which may be one or several."""
        by = self.by
        if isinstance(by, list | tuple) and 0 < len(by) <= _MOST_ID_COLUMNS:
            return list(by)
        return [by]

    @property
    def domain_label(self) -> Label | None:
        """The column or columns of ``by`` as one label; None for a table of areas."""
        names = self._by_names
        return IdColumns(names) if len(names) > 1 else names[0]

    @property
    def plain(self) -> bool:
        """Whether the table has the unweighted means of the areas themselves."""
        return self.domain_label is None and self.pop_weights is None

    @property
    def bootstraps(self) -> bool:
        """Whether the MSEs come from a bootstrap."""
        return self.mse == "bootstrap"
