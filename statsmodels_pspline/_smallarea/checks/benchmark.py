"""Whether a benchmark suits the estimates that it is to bind."""

from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._design.data.transform import Transform
from ..._typing import Array
from ...exceptions import SamplingWarning
from ..adjust.benchmark import Benchmark
from .plausibility import check_response_scale

# A benchmark is far if it moves the estimates by more than this many root MSEs.
_FAR_MULTIPLE = 2


@dataclass(frozen=True, kw_only=True)
class ObservedResponse:
    """The sampled response before any ``transform``: its values, or just their ends."""

    name: str
    values: Array
    transform: Transform | None = None


@dataclass(frozen=True, kw_only=True)
class BenchmarkContext:
    """What a benchmark is checked against. The defaults object to nothing.

    Attributes
    ----------
    response : ObservedResponse, optional
        The values that stated figures should be near, if they are on that scale.
    checks_unused_figures : bool
        Whether that goes for the figures of regions without an area too.
    limits : tuple
        The open range that stated figures must lie in.
    without_vardir : Index
        The areas whose direct estimates are not used, as they have no variance.
    dropped_areas : int
        The number of areas that the table leaves out, for missing covariates or ids.
    """

    response: ObservedResponse | None = None
    checks_unused_figures: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)
    without_vardir: pd.Index = field(default_factory=lambda: pd.Index([]))
    dropped_areas: int = 0


NO_CONTEXT = BenchmarkContext()


def check_benchmark(
    benchmark: Benchmark, context: BenchmarkContext, argument: object, *, totals: bool
) -> None:
    """Check a benchmark, before any estimates are moved to meet it.

    Warn of areas that it leaves out, refuse a figure outside the response's range, and
    warn of one that seems to be on another scale. ``argument`` is the user's own
    ``benchmark``, whose figures may be ``totals``.
    """
    _warn_of_unbound_areas(benchmark, context)
    if benchmark.direct:
        return

    low, high = context.limits
    has_bound_areas = benchmark.means(np.ones(len(benchmark.region))) > 0
    for figure in benchmark.figures[has_bound_areas]:
        if not low < figure < high:
            refuse_out_of_range(f"{figure:g}", high)

    if context.response is None:
        return
    if totals:
        _warn_of_other_scale(benchmark.figures, "benchmark / N", context.response)
    elif context.checks_unused_figures:
        figures = np.ravel(np.asarray(argument))
        _warn_of_other_scale(figures, "benchmark", context.response)
    else:
        _warn_of_other_scale(benchmark.stated_figures, "benchmark", context.response)


def _warn_of_unbound_areas(benchmark: Benchmark, context: BenchmarkContext) -> None:
    """Warn of areas that a benchmark leaves out, as they lack covariates or vardir."""
    if benchmark.direct and len(context.without_vardir):
        warn(
            "benchmark='direct' leaves out areas "
            f"{listing(context.without_vardir, 5)}, which have no vardir. "
            "smooth_variances gives them one.",
            SamplingWarning,
        )
    if not benchmark.direct and context.dropped_areas:
        warn(
            f"The benchmark binds the listed areas only, and {context.dropped_areas} "
            "with missing covariates or ids were dropped.",
            SamplingWarning,
        )


def _warn_of_other_scale(figures: Array, name: str, response: ObservedResponse) -> None:
    """Warn of the first benchmark of a mean that is far from every sampled response."""
    for figure in np.asarray(figures, float).tolist():
        if check_response_scale(
            figure, name, response.values, response.transform, response.name
        ):
            return


def refuse_out_of_range(figure: str, upper_limit: float) -> NoReturn:
    """Raise the error for a benchmark that no positive mean, or no rate, can meet."""
    rule = "be positive" if upper_limit == np.inf else "lie between 0 and 1"
    raise ValueError(f"benchmark must {rule}; got {figure}.")


def warn_of_far_adjustment(
    benchmark: Benchmark, adjustment: Array | float, mse: Array
) -> None:
    """Warn if a benchmark moved the estimates further than any replicate's would."""
    # Among many regions, one may be twice its error off by chance.
    multiple = _FAR_MULTIPLE + np.sqrt(np.log(len(benchmark.figures)))
    far = benchmark.means(np.abs(adjustment)) > multiple * benchmark.means(np.sqrt(mse))
    if far.any():
        warn(
            f"{benchmark.describe(int(far.argmax()))} moves the estimates by more than "
            "twice their errors. Either it or the model is wrong, and the "
            "bootstrap MSE allows for neither.",
            SamplingWarning,
        )
