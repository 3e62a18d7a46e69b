"""What `area_table` needs of a way to estimate areas."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._inference.bands.critical_values import critical_value
from ..._survey.direct import Comparison
from ..._typing import Array
from ..adjust.benchmark import Benchmark
from ..arguments import AreaArguments
from ..checks.benchmark import NO_CONTEXT, BenchmarkContext
from ..layout import TableRows
from ..uncertainty.bootstrap import Replicate

MEAN = "mean"  # the label of the one indicator in a table of area means


@dataclass(frozen=True, kw_only=True)
class AreaPrediction:
    """One indicator's estimates, for every row of a table.

    Attributes
    ----------
    benchmark : Benchmark, optional
        The constraint that the estimates must meet.
    adjustment : array
        The part of ``estimate`` that the benchmark has added; zero until it is met.
    benchmark_context : BenchmarkContext
        What the benchmark is checked against.
    total_weight : array, optional
        Given if the table shows totals, which are the estimates times this.
    """

    label: Hashable
    estimate: Array
    benchmark: Benchmark | None = None
    adjustment: Array | float = 0.0
    benchmark_context: BenchmarkContext = NO_CONTEXT
    total_weight: Array | None = None

    def plus(self, adjustment: Array) -> AreaPrediction:
        """Return the prediction with a benchmark's adjustment added."""
        return replace(self, estimate=self.estimate + adjustment, adjustment=adjustment)


class AreaEstimator(ABC):
    """The formulas by which one kind of model estimates areas.

    An estimator may predict several indicators, which share its bootstrap replicates.
    `area_table` calls the methods, and hands each prediction back to them.
    """

    rows: TableRows

    @abstractmethod
    def predict(self) -> Iterator[AreaPrediction]:
        """Yield each indicator's estimates, before any benchmarking."""

    @abstractmethod
    def adjust(
        self, prediction: AreaPrediction, benchmark: Benchmark
    ) -> AreaPrediction:
        """Return the prediction with its estimates moved to meet the benchmark."""

    @abstractmethod
    def analytic_mse(self, prediction: AreaPrediction) -> Array:
        """Return the MSEs by formula, with any adjustment counted as a bias."""

    @abstractmethod
    def replicate(self, predictions: list[AreaPrediction]) -> Replicate:
        """Return the function that draws one bootstrap replicate of the errors.

        It is sent to other processes, and so should hold no more than it needs.
        """

    @abstractmethod
    def limits(
        self, prediction: AreaPrediction, mse: Array, arguments: AreaArguments
    ) -> tuple[Array, Array]:
        """Return the lower and upper limits at the level ``1 - arguments.alpha``."""

    @abstractmethod
    def direct(self, prediction: AreaPrediction) -> Comparison | None:
        """Return the direct estimates and their variances, if the table shows them."""


def normal_limits(estimate: Array, mse: Array, alpha: float) -> tuple[Array, Array]:
    """Return the estimates less and plus the normal quantile times the root MSE."""
    half_width = critical_value(alpha) * np.sqrt(mse)
    return estimate - half_width, estimate + half_width
