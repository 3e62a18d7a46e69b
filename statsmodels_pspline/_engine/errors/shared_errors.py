"""Choosing the smoothing when the rows of a unit share part of their error.

Taken for independent rows, an error that a cluster shares passes for a bump in the
curve. So a model with a random intercept for each unit estimates the curves'
variances, and the fit without that intercept is then smoothed to suit its own noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..control import DEFAULT_CONTROL, DESIGN_EFFECT_PASSES, Control
from ..core import fit as fitting
from ..core.crossproducts import CrossProducts
from ..core.fit import Fit
from ..core.likelihood import Likelihood
from ..core.problem import Problem, fixed_count, spans_areas
from ..core.system import System, floored_ratios

_RELATIVE_RIDGE = 1e-11  # separated data leave the cross-products nearly singular


def curve_noise(
    data: CrossProducts, blocks: tuple[slice, ...], theta: Array, meat: Array
) -> Array:
    """Return the error variance that each curve sees, if X'y has the variance ``meat``.

    That is the summed variance of the curve's penalized coefficients at the variance
    ratios ``theta``, over what it would be with independent errors of variance one.
    """
    gram = data.total()[:-1, :-1]
    gram += np.diag(_RELATIVE_RIDGE * gram.diagonal())
    system = System(gram, blocks, floored_ratios(gram, blocks, theta))
    bread = system.scaling[:, None] * system.inverse

    def summed_variances(middle: Array) -> Array:
        """Sum the diagonal of the sandwich around ``middle`` over each curve."""
        variances = (middle @ bread * bread).sum(axis=0)
        return np.array([variances[block].sum() for block in blocks])

    independent = summed_variances(gram)
    return summed_variances(meat) / np.where(independent > 0, independent, np.inf)


@dataclass(frozen=True)
class SharedErrorSummary:
    """What a fit keeps of `SharedErrors`.

    Attributes
    ----------
    unit_variance_ratio : float
        The variance of the error that a unit shares, over that of a row's own.
    noise : array
        The error variance that each curve is smoothed against.
    """

    unit_variance_ratio: float
    noise: Array


@dataclass(frozen=True)
class SharedErrors:
    """Errors of variance ``scale``, and a whole unit's, at ``unit_variance_ratio``.

    ``problem`` has the units as its areas, and ``fit`` is its REML fit.
    """

    problem: Problem
    fit: Fit
    unit_variance_ratio: float
    scale: float

    def whitened(self) -> CrossProducts:
        """Return the cross-products of rows whose shared error is taken out."""
        data = self.problem.data
        return CrossProducts(
            data.eliminate(np.full((1, 1), self.unit_variance_ratio)).gram, data.nobs
        )

    @cached_property
    def plain(self) -> CrossProducts:
        """The cross-products of the model without the units' intercepts."""
        return CrossProducts(self.problem.data.total(), self.problem.data.nobs)

    @cached_property
    def _shared_meat(self) -> Array:
        """X'ZZ'X: the variance of X'y, from a shared error of variance one per unit."""
        return self.problem.data.random.shared_gram()[:-1, :-1]

    def design_effects(self, theta: Array) -> Array:
        """Return the factor by which the shared error multiplies each curve's noise."""
        blocks = self.problem.blocks
        if not self.unit_variance_ratio:
            return np.ones(len(blocks))
        return 1 + self.unit_variance_ratio * curve_noise(
            self.plain, blocks, theta, self._shared_meat
        )

    def noise(self, theta: Array) -> Array:
        """Return the error variance that each curve is smoothed against."""
        return self.scale * self.design_effects(theta)

    def summary(self, theta: Array) -> SharedErrorSummary:
        """Return what a fit at the variance ratios ``theta`` keeps of these errors."""
        return SharedErrorSummary(
            unit_variance_ratio=self.unit_variance_ratio, noise=self.noise(theta)
        )


def _intercepts_are_estimable(problem: Problem, fixed_ratios: Array) -> bool:
    """Tell whether the variance of the units' random intercepts can be estimated.

    It cannot if no degrees of freedom are left within units, or if the fixed terms span
    the units.
    """
    unit_count = problem.data.random.rank
    if problem.data.nobs - unit_count - fixed_count(problem, fixed_ratios) <= 0:
        return False
    return unit_count > len(problem.preliminary_coef) or not spans_areas(problem)


def shared_errors(
    problem: Problem,
    fixed_ratios: Array,
    dispersion: float | None = None,
    start: SharedErrors | None = None,
    control: Control = DEFAULT_CONTROL,
) -> SharedErrors:
    """Estimate by REML the variances of a row's own error and of its unit's.

    Parameters
    ----------
    problem : Problem
        With a random intercept for each unit.
    fixed_ratios : array
        The curves' fixed variance ratios, with NaN where they are estimated.
    dispersion : float, optional
        The sum of the two variances, if it is known.
    start : SharedErrors, optional
        An earlier estimate to start from.
    control : Control
        The iteration limit and tolerance of the search.
    """
    # A lam that was given is no estimate of its curve's variance.
    finite = (fixed_ratios > 0) & (fixed_ratios < np.inf)
    fixed_ratios = np.where(finite, np.nan, fixed_ratios)
    data = problem.data
    if not _intercepts_are_estimable(problem, fixed_ratios):
        data = CrossProducts(data.total(), data.nobs)

    start_fit = start.fit if start else None
    fit = fitting.fit(
        data, problem.blocks, fixed_ratios, Likelihood(), start_fit, control
    )
    # Without the intercepts the covariance is empty, and its sum is zero.
    unit_ratio = float(data.random.components(fit.psi).area_covariance.sum())

    scale = Likelihood().estimate_scale(problem, fit.theta, fit.prss)
    if dispersion:
        scale = dispersion / (1 + unit_ratio)
    return SharedErrors(
        problem=problem, fit=fit, unit_variance_ratio=unit_ratio, scale=scale
    )


def fit_smoothed(errors: SharedErrors, fixed_ratios: Array, chosen: Fit) -> Fit:
    """Fit without the units' intercepts, smoothed to suit the noise that this leaves.

    ``chosen`` is the fit with the intercepts. Each variance ratio that it estimated,
    where ``fixed_ratios`` is NaN, is divided by its curve's design effect.
    """
    theta = chosen.theta
    for _ in range(DESIGN_EFFECT_PASSES):
        design_effects = errors.design_effects(theta)
        theta = np.where(
            np.isnan(fixed_ratios), chosen.theta / design_effects, chosen.theta
        )

    fit = fitting.solve_at_ratios(
        errors.plain, errors.problem.blocks, theta, chosen.estimated
    )
    return replace(fit, history=chosen.history, converged=chosen.converged)
