"""Planning a ranked set sample: its efficiency by Monte Carlo."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import strict, warn
from .._design.data.sample import Sample, build
from .._design.formula import parsing as formulas
from .._design.formula.specification import Specification
from .._design.matrix.layout import layout
from .._design.matrix.lookup import variance_ratios
from .._engine.core import fit as fitting
from .._engine.core.crossproducts import CrossProducts
from .._engine.core.likelihood import Likelihood
from .._engine.core.problem import Problem, unpenalized
from .._engine.core.rows import stack
from .._engine.errors.whitening.weights import balancing_weights
from .._engine.numerics.linalg import graded_root
from .._engine.numerics.replicates import batches
from .._survey.ranked_set import measured, plan, ranking_values
from .._typing import Array, Seed
from ..exceptions import SamplingWarning
from .reduction import reduce_sample


@dataclass(frozen=True)
class _Trial:
    """Fits both kinds of sample; ``truth`` is the fit to the population."""

    sample: Sample
    problem: Problem
    given: Array
    truth: Array
    values: Array
    size: int
    rank: Array
    weights: Array

    def _errors(self, rows: Array, weights: Array) -> Array:
        """Return the squared error of each coefficient, then of the whole curve."""
        coordinates, total = self.problem.coordinates, self.problem.data.within
        design = stack(self.sample.rows.evaluate(rows)).T @ coordinates.to_local
        y = self.sample.y[rows] - design @ self.problem.shift
        both = np.column_stack([design, y])
        data = CrossProducts((both.T * weights) @ both, len(rows))
        fixed = unpenalized(len(self.truth), coordinates.blocks)
        rank = len(graded_root(data.within[np.ix_(fixed, fixed)])[0])
        given = data, coordinates.blocks, self.given
        if rank < len(fixed) or fitting.undetermined(*given) is not None:
            return np.full(len(self.truth) + 1, np.nan)
        error = fitting.fit(*given, Likelihood()).coef - self.truth
        curve = error @ total[:-1, :-1] @ error
        return np.append((coordinates.to_params @ error) ** 2, curve)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        found = []
        for _ in range(count):
            sets = rng.integers(len(self.values), size=(len(self.rank), self.size))
            ranked = self._errors(measured(sets, self.values, self.rank), self.weights)
            # Taking the simple sample from the same sets steadies the ratio.
            found.append([self._errors(sets[:, 0], np.ones(len(sets))), ranked])
        return np.array(found)


def _population(spec: Specification, values: Array, n: int) -> Sample:
    """Place knots on the population, but no more than a sample of n would get."""
    sides = {"rank_by": (values, "number")}
    sample = build(spec, sides, "raise")
    curves = (t for t in sample.design.smooths if not t.spline.directions)
    many = {t.name for t in curves if len(t.spline.knots) > n // 4}
    for request in spec.smooths:
        if request.name in many and request.options.get("knots") is None:
            request.options["knots"] = n // 4
    return build(spec, sides, "raise") if many else sample


@strict
def rss_efficiency(
    formula: str,
    population: pd.DataFrame,
    set_size: int,
    cycles: Any,
    rank_by: Any,
    *,
    reps: int = 1000,
    rng: Seed = None,
) -> pd.DataFrame:
    """Estimate by simulation what ranked set sampling would gain.

    Samples are drawn from the population with replacement, and fitted by REML on
    knots that stay fixed. Errors are measured from the fit to the whole population.

    Parameters
    ----------
    formula : str
        Use ``lam=`` in a term to fix its smoothing.
    population : DataFrame
        Pilot data, or simulated ones, with the response and no missing values.
    set_size, cycles, rank_by
        As in `ranked_set_sample`.
    reps : int
    rng : int or Generator, optional

    Returns
    -------
    DataFrame
        ``efficiency``, the mean squared error under simple random sampling over
        that under ranked set sampling, and its Monte Carlo standard error ``se``.
        There is a row per coefficient, and the row ``curve`` for the fitted mean
        averaged over the population.
    """
    size, rank, _ = plan(set_size, cycles)
    spec = formulas.parse(formula, population, None, None)
    values = ranking_values(spec.frame, rank_by)
    sample = _population(spec, values, len(rank))
    problem, design = reduce_sample(sample), sample.design
    given = variance_ratios(design, None)
    blocks = problem.blocks
    if len(rank) <= len(unpenalized(len(problem.shift), blocks)):
        raise ValueError(f"A sample of {len(rank)} units is too small for {formula!r}.")
    truth = fitting.fit(problem.data, blocks, given, Likelihood()).coef
    on_covariate = isinstance(rank_by, str) and rank_by in design.columns
    weights = np.ones(len(rank)) if on_covariate else balancing_weights(rank)
    trial = _Trial(sample, problem, given, truth, values, size, rank, weights)
    errors = np.concatenate(list(batches(trial, reps, rng, 1, "samples")))
    usable = errors[np.isfinite(errors).all(axis=(1, 2))]
    if len(usable) < 2:
        raise ValueError(f"Samples of {len(rank)} units do not determine {formula!r}.")
    if len(usable) < len(errors):
        warn(
            f"{len(errors) - len(usable)} of {reps} pairs of samples did not determine "
            "the model, and are left out. Use fewer terms, or a positive lam.",
            SamplingWarning,
        )
    simple, ranked = usable[:, 0], usable[:, 1]
    with np.errstate(all="ignore"):  # a curve may always be a line
        ratio = simple.mean(axis=0) / ranked.mean(axis=0)
        se = (simple - ratio * ranked).std(axis=0, ddof=1) / ranked.mean(axis=0)
    names = [*layout(design, problem.coordinates).names, "curve"]
    return pd.DataFrame({"efficiency": ratio, "se": se / np.sqrt(len(usable))}, names)
