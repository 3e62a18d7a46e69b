"""The nested model for a binary or a count response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from .._checks import is_real, listing, warn
from .._design.data.weights import MOST_UNITS, check_sign, repeated
from .._design.formula.specification import Specification
from .._engine.core.fit import Refit
from .._engine.core.term_selection import all_kept
from .._engine.core.variance_posterior import Variances
from .._engine.irls.glm.area_fitter import AreaFitter, AveragedEffects
from .._engine.irls.glm.laplace_search import maximize
from .._engine.irls.glm.link_moments import LINKS, link_name
from .._engine.irls.reweighting import Reweighted
from .._engine.numerics.linalg import one_thread
from .._smallarea.checks.covariate_balance import balance
from .._smallarea.checks.plausibility import check_weights
from .._smallarea.estimators.rates.errors import Posterior, refit_of
from .._smallarea.estimators.rates.estimates import EmpiricalRates, efficiencies
from .._smallarea.estimators.rates.units import Offsets, Rate
from .._smallarea.options import AreaOptions
from .._smallarea.population.request import Request, Wanted
from .._smallarea.population.unknown_pi import PiDistribution, mixture, pi_curve
from .._smallarea.predictor import AreaPredictor
from .._smallarea.uncertainty.comparison import AreaMeans
from .._survey.design import SurveyDesign
from .._typing import Array
from ..exceptions import ConvergenceWarning, DataWarning
from .families import mean_slope
from .generalized import GeneralizedRecord, measures, working_model
from .linked import LinkedSetup, checked, offset_columns, warn_unsettled
from .mixed import MixedRecord, MixedSetup, read_units, set_up_units, with_areas
from .nesting import checked_groups
from .record import finding
from .setup import extended


@dataclass(frozen=True, kw_only=True)
class GLMMSetup(LinkedSetup, MixedSetup):
    @cached_property
    def order(self) -> Array | None:
        """Each unit's row, if rows hold several trials."""
        trials = self.kept.sides.get("trials")
        if trials is None:
            return None
        return repeated(trials.values, self.kept.index, "the trials", "An area's mean")

    def outcomes(self, y: Array) -> Array:
        """Return the units' responses, from the rows'."""
        if self.order is None:
            return y
        place = np.arange(len(self.order)) - np.searchsorted(self.order, self.order)
        return 1.0 * (place + 0.5 < (y * self.precision)[self.order])

    @cached_property
    def units(self) -> MixedSetup:
        """The sample and its areas, with a row for each trial."""
        if self.order is None:
            return self
        sample = replace(self.kept.taken(self.order), y=self.outcomes(self.kept.y))
        return with_areas(replace(self, sample=sample), None)

    def of_units(self, values: Array) -> Array:
        return values if self.order is None else values[self.order]

    def unit_column(self, label: Any, role: str) -> pd.Series:
        found = self.column(label, role)
        return found if self.order is None else found.iloc[self.order]

    @cached_property
    def fitter(self) -> AreaFitter:
        return AreaFitter(working_model(self), self.pseudo)


def _check_family(family: Any) -> None:
    link, binomial = link_name(family), isinstance(family, families.Binomial)
    known = binomial or isinstance(family, families.Poisson)
    if not known or link not in LINKS or binomial == (link == "Log"):
        raise ValueError(
            "family must be Binomial with the logit, probit or cloglog link, Poisson "
            f"with the log link, or Gaussian; got {type(family).__name__} with the "
            f"{link.lower()} link. For a skewed response, use transform=."
        )


def prepare(
    spec: Specification,
    missing: str,
    groups: Any,
    subgroups: Any,
    survey: SurveyDesign | None,
    family: Any,
    offsets: dict[str, Any],
) -> GLMMSetup:
    """Read the rows with their areas, subgroups, design and ``offsets``."""
    _check_family(family)
    numbers = offsets | {"failures": spec.failures}
    sample, facts = read_units(spec, missing, groups, subgroups, survey, numbers)
    name = spec.response.label
    sample = checked(sample, family, name)
    counts = sample.y * (trials := sample.side("trials", 1.0))
    check_sign(trials, sample.index, "The number of trials", zero=False)
    bad = np.abs(counts - np.round(counts)) + trials % 1 > 1e-9
    if bad.any():
        raise ValueError(
            f"{name} must be a whole number in the {type(family).__name__} family, but "
            f"rows {listing(sample.index[bad], 5)} have {listing(counts[bad], 5)}. A "
            "proportion is given as successes + failures, and a rate with exposure=."
        )
    single = isinstance(family, families.Poisson) or trials.max() > 1
    setup = set_up_units(spec, sample, facts, checked_groups(sample, single))
    more = {"family": family, "offset_columns": offset_columns(sample)}
    return extended(setup, GLMMSetup, **more)


@dataclass(frozen=True, kw_only=True)
class GLMMRecord(GeneralizedRecord, MixedRecord):
    """``marginal`` is the Laplace approximation to the log-likelihood."""

    setup: GLMMSetup
    marginal: float
    known_scale = 1.0
    averages_variances = True

    @property
    def llf(self) -> float:
        return self.marginal

    def eta(self) -> Array:
        return self.mean(*self.locate(None, True)) + self.setup.offset

    @property
    def _mode(self) -> Reweighted:
        return self.state(self.setup.fitter.model)

    @property
    def _precision(self) -> Array:
        return self._mode.working.slope**2

    @cached_property
    def _effects(self) -> AveragedEffects:
        return AveragedEffects(self.setup.fitter, self._mode)

    @cached_property
    def likely(self) -> list[Variances]:
        return self._effects.likely

    def posterior(self) -> Posterior:
        nodes = self._effects.nodes
        if (
            self.fit.converged
            and sum(s for s, at in nodes if not at.fit.converged) > 0.05
        ):
            warn(
                "The area effects' means did not converge, as their variance is very "
                "large. Area estimates and their errors are rough.",
                ConvergenceWarning,
            )
        return Posterior(self.estimated, nodes)

    def predictor(self, bootstrap: bool = False) -> AreaPredictor:
        shift, areas = self.setup.problem.shift, self.setup.units.areas
        fit = refit_of(self._effects.central, shift)
        return replace(super().predictor(), areas=areas, fit=fit)

    @property
    def _rate(self) -> Rate:
        return Rate(link=link_name(self.setup.family))

    @property
    def _offsets(self) -> Offsets:
        setup = self.setup
        return Offsets(setup.offset_columns, own=setup.of_units(setup.offset))

    @cached_property
    def _efficiencies(self) -> Array:
        setup = self.setup
        if setup.precision.sum() > MOST_UNITS:
            return np.full((2, len(setup.areas.ids)), np.nan)
        # Where the variances are well known, averaging over them would not show here.
        narrow = len(self.likely) == 2 * len(self.fit.psi)
        nodes = [(1.0, self._effects.central)]
        posterior = Posterior(self.estimated, nodes) if narrow else self.posterior()
        given = setup.units.kept, np.asarray(self._offsets.own), self._rate, posterior
        return efficiencies(self.predictor(), *given)

    @finding
    def pooled_efficiency(self) -> Array:
        return self._efficiencies[1]

    @finding
    def pi_distribution(self) -> PiDistribution | None:
        if self.design.pi_curve is None or self.setup.sample is None:
            return None
        factors = self.setup.precision * self._slopes
        return mixture(self.setup.sample, self.local_coef, factors)

    @property
    def _slopes(self) -> Array:
        """How far the spline in pi moves each row's mean, which is its weight there.

        pi is often related to an exposure or a covariate.
        """
        setup = self.setup
        curve, shares = pi_curve(setup.kept, self.local_coef)
        eta, order = self.linear(setup.kept.rows) + setup.offset, np.argsort(curve)
        levels = np.interp(
            np.arange(0.05, 1, 0.1), shares[order].cumsum(), curve[order]
        )
        slopes = (mean_slope(setup.family, eta - curve + level) for level in levels)
        return np.asarray(sum(slopes))

    def _weighted_pi(self, factors: Array) -> PiDistribution | None:
        factors = factors * self.setup.of_units(self._slopes)
        return mixture(self.setup.units.kept, self.local_coef, factors)

    def area_means(
        self, population: Any, wanted: Wanted, options: AreaOptions
    ) -> AreaMeans:
        setup, rate = self.setup, self._rate
        low, high = rate.limits(None)
        if is_real(options.benchmark) and not low < options.benchmark < high:
            rule = "lie between 0 and 1" if rate.bounded else "be positive"
            raise ValueError(f"benchmark must {rule}; got {options.benchmark!r}.")
        wanted = replace(wanted, line=self._offsets)
        rows = (lambda: setup.units.kept), setup.unit_column, setup.response
        request = Request(population, wanted, *rows)
        if wanted.weights is not None:
            check_weights(request, setup.units.kept.y - setup.of_units(self.fitted()))
        if self.overdispersed and options.mse is not None:
            warn(
                "The counts are overdispersed, so these errors are too small. Give "
                "each row its own effect, with a column of row ids in subgroups=.",
                DataWarning,
            )
        found = self._with_pi(self.predictor_for(options), request, options)
        found = replace(found, trust=self.trust if setup.weighted else None)
        plain = setup.fitter.unweighted(self._mode)
        refit = partial(_replicate, setup, self.method, self.given, plain)
        best = EmpiricalRates(found, request, rate, options, self.posterior, refit)
        return best.means()

    def balance(self, population: Any, counts: Any) -> pd.DataFrame:
        units = self.setup.units
        return balance(units.kept, units.areas, population, counts, self._offsets)

    def with_weights(self) -> GLMMRecord:
        if self.setup.pseudo is None:
            return self
        fitter = self.setup.fitter
        state = fitter.reweighted(self._mode)
        found = replace(self, **measures(fitter.model, self.setup, state, 1.0))
        return found._with_sandwich(state.problem, state.fit)


def _replicate(
    setup: GLMMSetup,
    method: str,
    given: Array,
    near: Reweighted,
    rng: np.random.Generator,
    coef: Array,
    effects: Array,
) -> tuple[Refit, Array]:
    """Draw a response at these effects, and fit it."""
    model = setup.fitter.model
    eta = model.predictor(coef, effects)
    mu, trials = setup.family.link.inverse(eta), model.weights
    if isinstance(setup.family, families.Binomial):
        y = rng.binomial(trials.astype(np.int64), mu) / trials
    else:
        y = 1.0 * rng.poisson(mu)
    state = setup.fitter.refit(y, method, given, near, eta)
    return refit_of(state, setup.problem.shift), setup.outcomes(y)


def fit(setup: GLMMSetup, method: str = "reml", lam: Any = None) -> GLMMRecord:
    """Estimate the variances by the Laplace approximation."""
    given, model = setup.ratios(lam), setup.fitter.model
    setup.check_determined(setup.problem, given)
    with one_thread(len(setup.problem.shift)):
        state = maximize(model, method, given, 1.0)
        warn_unsettled(state, "try fewer knots, or a fixed lam")
        found = measures(model, replace(setup, survey=None), state, 1.0)
        return GLMMRecord(
            setup=setup,
            problem=state.problem,
            fit=state.fit,
            scale=1.0,
            root=all_kept(state.problem, state.fit).root,
            df=model.nobs - state.edf,
            method=method,
            cov_type="bayes",
            dispersion=1.0,
            marginal=found["loglike"] + setup.fitter.integrated(state, method),
            **found,
        ).with_weights()
