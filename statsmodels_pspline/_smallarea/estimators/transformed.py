"""Area-level estimates, from the scale of the model back to that of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ..._typing import Array
from ..adjust.benchmark import Benchmark
from .scales import LogScale


@dataclass(frozen=True)
class Normals:
    """For each area, a mixture of normals: a row for each of the ``shares``."""

    shares: Array
    means: Array
    variances: Array

    def mse(self, scale: LogScale, estimate: Array) -> Array:
        pairs = zip(self.means, self.variances, strict=True)
        each = (scale.moments(mean, variance) for mean, variance in pairs)
        return self.shares @ [spread + (mean - estimate) ** 2 for mean, spread in each]

    def quantile(self, level: float) -> Array:
        sd = np.sqrt(self.variances) + 1e-300
        each = self.means + special.ndtri(level) * sd
        low, high = each.min(axis=0), each.max(axis=0)
        for _ in range(40 * (len(each) > 1)):
            middle = (low + high) / 2
            under = self.shares @ special.ndtr((middle - self.means) / sd) < level
            low, high = np.where(under, [middle, high], [low, middle])
        return (low + high) / 2


def _shift(
    scale: LogScale, mean: Array, unsure: Array, weights: Array, figure: float
) -> float:

    def gap(shift: float) -> float:
        return weights @ scale.moments(mean + shift, unsure)[0] - figure

    if not gap(-50) < 0 < gap(50):
        rule = "be positive" if scale.most == np.inf else "lie between 0 and 1"
        raise ValueError(f"benchmark must {rule}; got {figure:g}.")
    return optimize.brentq(gap, -50, 50, xtol=1e-13)


def shifts(scale: LogScale, mean: Array, unsure: Array, benchmark: Benchmark) -> Array:
    """Return the shifts on the model's scale that meet each region's figure."""
    found, weights = np.zeros(len(mean)), benchmark.weights
    for k, figure in enumerate(benchmark.figures):
        at = (benchmark.region == k) & (weights > 0)
        if at.any():
            found[at] = _shift(scale, mean, unsure, weights * at, figure)
    return found


# From a generator: the true means and their predictions on the model's scale, the
# variances of those given the sample, the direct estimates, and if the fit converged.
Draw = Callable[[np.random.Generator], tuple[Array, Array, Array, Array, bool]]


@dataclass(frozen=True)
class TransformedReplicate:
    scale: LogScale
    draw: Draw
    benchmark: Benchmark | None

    def __call__(self, rng: np.random.Generator) -> tuple[Array, bool]:
        truth, mean, unsure, direct, converged = self.draw(rng)
        truth = self.scale.inverse(truth)
        if self.benchmark is not None:
            figures = self.benchmark.means(direct if self.benchmark.direct else truth)
            figures = np.clip(figures, 1e-12 * truth.max(), self.scale.most - 1e-12)
            own = replace(self.benchmark, figures=figures)
            mean = mean + shifts(self.scale, mean, unsure, own)
        return self.scale.moments(mean, unsure)[0] - truth, converged
