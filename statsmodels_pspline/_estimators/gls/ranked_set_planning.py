"""Planning a ranked set sample: its efficiency by Monte Carlo."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._checks import strict, warn
from ..._design.data.sample import Sample
from ..._design.data.sample_building import build_sample
from ..._design.formula.parsing import parse
from ..._design.formula.specification import Specification
from ..._design.matrix.layout import layout
from ..._design.matrix.lookup import variance_ratios
from ..._engine.core import fit as fitting
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.likelihood import Likelihood
from ..._engine.core.problem import Problem, unpenalized
from ..._engine.core.rows import stack
from ..._engine.errors.whitening.weights import balancing_weights
from ..._engine.numerics.linalg import graded_root
from ..._engine.numerics.replicates import batches
from ..._survey.ranked_set import measured_units, ranking_values, ranks_and_cycles
from ..._typing import Array, ArrayLike, RowValues, Seed
from ...exceptions import SamplingWarning
from ..parts.reduction import reduce_sample


@dataclass(frozen=True, kw_only=True)
class _PairedSamples:
    """Draws a simple random sample and a ranked set sample, and fits both.

    Attributes
    ----------
    population, problem, true_coef
        The population, its least-squares problem, and the coefficients of its own fit.
    ranking_values : array
        What each unit of the population is ranked by.
    ranks, weights : arrays
        For each unit of a ranked set sample: its rank in its set, and its weight.
    """

    population: Sample
    problem: Problem
    fixed_ratios: Array
    true_coef: Array
    ranking_values: Array
    set_size: int
    ranks: Array
    weights: Array

    def _squared_errors(self, units: Array, weights: Array) -> Array:
        """Fit a sample of the population's ``units``, and return its squared errors.

        They are those of each coefficient, and then that of the fitted mean summed over
        the population. All are NaN if the sample does not determine the model.
        """
        coordinates = self.problem.coordinates
        blocks = coordinates.blocks
        x = stack(self.population.rows.evaluate(units)).T @ coordinates.to_local
        y = self.population.y[units] - x @ self.problem.preliminary_coef
        columns = np.column_stack([x, y])
        products = CrossProducts((columns.T * weights) @ columns, len(units))

        fixed = unpenalized(len(self.true_coef), blocks)
        rank = len(graded_root(products.within[np.ix_(fixed, fixed)])[0])
        undetermined = fitting.undetermined_curve(products, blocks, self.fixed_ratios)
        if rank < len(fixed) or undetermined is not None:
            return np.full(len(self.true_coef) + 1, np.nan)

        fit = fitting.fit(products, blocks, self.fixed_ratios, Likelihood())
        error = fit.coef - self.true_coef
        of_curve = error @ self.problem.data.within[:-1, :-1] @ error
        return np.append((coordinates.to_params @ error) ** 2, of_curve)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        """Return ``count`` pairs of samples' squared errors, the simple one first."""
        shape = (len(self.ranks), self.set_size)
        pairs = []
        for _ in range(count):
            sets = rng.integers(len(self.ranking_values), size=shape)
            ranked_units = measured_units(sets, self.ranking_values, self.ranks)
            ranked = self._squared_errors(ranked_units, self.weights)
            # Taking the simple sample from the same sets steadies the ratio.
            simple = self._squared_errors(sets[:, 0], np.ones(len(sets)))
            pairs.append([simple, ranked])
        return np.array(pairs)


def _read_population(spec: Specification, rank_by: Array, n: int) -> Sample:
    """Read the population, with no more default knots than a sample of n would get."""
    row_arguments = {"rank_by": rank_by}
    population = build_sample(spec, row_arguments, "raise")
    most_knots = n // 4
    too_fine = {
        term.name
        for term in population.design.smooths
        if not term.spline.directions and len(term.spline.knots) > most_knots
    }
    if not too_fine:
        return population

    for request in spec.smooths:
        if request.name in too_fine and request.options.get("knots") is None:
            request.options["knots"] = most_knots
    return build_sample(spec, row_arguments, "raise")


@strict
def rss_efficiency(
    formula: str,
    population: pd.DataFrame,
    set_size: int,
    cycles: ArrayLike,
    rank_by: RowValues,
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
    set_size, ranks, _ = ranks_and_cycles(set_size, cycles)
    n = len(ranks)
    spec = parse(formula, population, None, None)
    values = ranking_values(spec.frame, rank_by)
    units = _read_population(spec, values, n)
    problem = reduce_sample(units)
    fixed_ratios = variance_ratios(units.design, None)
    if n <= len(unpenalized(len(problem.preliminary_coef), problem.blocks)):
        raise ValueError(f"A sample of {n} units is too small for {formula!r}.")

    true_fit = fitting.fit(problem.data, problem.blocks, fixed_ratios, Likelihood())
    on_covariate = isinstance(rank_by, str) and rank_by in units.design.columns
    draw_pairs = _PairedSamples(
        population=units,
        problem=problem,
        fixed_ratios=fixed_ratios,
        true_coef=true_fit.coef,
        ranking_values=values,
        set_size=set_size,
        ranks=ranks,
        weights=np.ones(n) if on_covariate else balancing_weights(ranks),
    )
    errors = np.concatenate(list(batches(draw_pairs, reps, rng, 1, "samples")))

    usable = errors[np.isfinite(errors).all(axis=(1, 2))]
    if len(usable) < 2:
        raise ValueError(f"Samples of {n} units do not determine {formula!r}.")
    if len(usable) < len(errors):
        warn(
            f"{len(errors) - len(usable)} of {reps} pairs of samples did not determine "
            "the model, and are left out. Use fewer terms, or a positive lam.",
            SamplingWarning,
        )

    simple = usable[:, 0]
    ranked = usable[:, 1]
    with np.errstate(all="ignore"):  # a curve may always be a line
        efficiency = simple.mean(axis=0) / ranked.mean(axis=0)
        sd = (simple - efficiency * ranked).std(axis=0, ddof=1) / ranked.mean(axis=0)
    names = [*layout(units.design, problem.coordinates).names, "curve"]
    return pd.DataFrame(
        {"efficiency": efficiency, "se": sd / np.sqrt(len(usable))}, names
    )
