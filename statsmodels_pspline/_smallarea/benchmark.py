"""Making area estimates agree with an overall figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import is_real, warn
from .._typing import Array
from ..exceptions import SamplingWarning


@dataclass(frozen=True)
class Benchmark:
    """A constraint on the weighted mean of the areas.

    Attributes
    ----------
    weights : array
        They sum to 1 over the areas that are bound.
    direct : bool
        Whether the figure is the direct estimate, and not a known truth.
    """

    weights: Array
    figure: float
    direct: bool

    def _spread(self, gap: float, movable: Array) -> Array:
        """Share out a gap in the overall mean, in proportion to ``movable``."""
        movable = movable * (self.weights > 0)
        return movable * gap / (movable @ self.weights or np.inf)

    def errors(self, error: Array, movable: Array, miss: Array | None) -> Array:
        """Benchmark a replicate; ``miss`` is the error of its direct estimates."""
        off = 0.0 if miss is None else self.weights @ np.nan_to_num(miss)
        return error + self._spread(off - self.weights @ error, movable)

    def check(self, moved: Array, mse: Array) -> None:
        """Warn of an adjustment that no bootstrap replicate could have needed."""
        if self.weights @ np.abs(moved) > 2 * self.weights @ np.sqrt(mse):
            warn(
                f"The benchmark, {self.figure:g}, moves the estimates by more than "
                f"twice "
                "their errors. Either it or the model is wrong, and the bootstrap MSE "
                "allows for neither.",
                SamplingWarning,
            )

    def adjustment(self, estimate: Array, movable: Array) -> Array:
        """Return what must be added to the estimates."""
        gap = self.figure - self.weights @ estimate
        found = self._spread(gap, movable)
        if abs(self.weights @ found - gap) > 1e-8 * np.abs(estimate).max():
            raise ValueError(
                f"benchmark={self.figure:g} cannot be met: no area has "
                "anything left to predict."
            )
        return found


def constraint(benchmark: Any, size: Array, direct: Array) -> Benchmark | None:
    """Interpret the user's ``benchmark``; ``direct`` is NaN without a sample."""
    if benchmark is None:
        return None
    if isinstance(benchmark, str) and benchmark == "direct":
        weights = size * ~np.isnan(direct)
        figure = weights @ np.nan_to_num(direct) / weights.sum()
        return Benchmark(weights / weights.sum(), figure, True)
    if not is_real(benchmark) or not np.isfinite(float(benchmark)):
        raise ValueError(
            f"benchmark must be the overall mean, or 'direct'; got {benchmark!r}."
        )
    return Benchmark(size / size.sum(), float(benchmark), False)
