"""The arguments maxiter and tol, on every route by which a model is fitted."""

import pickle
import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.cov_struct import Exchangeable
from statsmodels.genmod.families import Binomial, Poisson

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import ConvergenceWarning

from ..support.compare import close, close_on_scale

AREAS = 30
VISITS = 10
CURVE = "ps(x, knots=8)"


def units():
    """Return a panel with a curve, area effects and unequal error variances."""
    rng = np.random.default_rng(0)
    area, visit = np.divmod(np.arange(AREAS * VISITS), VISITS)
    x, z = rng.uniform(0, 3, (2, len(area)))
    mean = np.sin(2 * x) + 0.5 * np.cos(2 * z) + rng.normal(0, 0.5, AREAS)[area]
    y = mean + rng.normal(0, 0.25 + 0.1 * x)
    columns = {
        "area": area,
        "visit": visit,
        "x": x,
        "z": z,
        "y": y,
        "positive": (4 + y / 2) ** 2,
        "count": rng.poisson(np.exp(1 + mean)),
        "success": rng.binomial(1, 1 / (1 + np.exp(-2 * mean))),
        "w": rng.uniform(1, 3, len(area)),
    }
    return pd.DataFrame(columns)


def areas(count=60):
    """Return direct estimates and rates of areas in a row, with correlated effects."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, count)
    effects = np.convolve(rng.normal(0, 0.3, count + 2), np.ones(3), "valid")
    mean = np.sin(2 * x) + effects
    variance = rng.uniform(0.03, 0.1, count)
    columns = {
        "x": x,
        "y": mean + rng.normal(0, np.sqrt(variance)),
        "variance": variance,
        "rate": rng.binomial(50, 1 / (1 + np.exp(-mean))) / 50,
        "size": 50,
    }
    return pd.DataFrame(columns)


UNITS = units()
DIRECT = areas()
IN_A_ROW = pd.DataFrame({"a": DIRECT.index[:-1], "b": DIRECT.index[1:]})
SURVEY = sp.SurveyDesign("w", psu="area")
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}
TWO_WAY = {"cov_type": "cluster", "cov_kwds": {"groups": ["area", "visit"]}}
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}
FENCE = {"reps": 50, "rng": 0}


@dataclass
class Route:
    """A model, by the end of its formula function's name, and how it is fitted."""

    kind: str
    response: str = "y"
    options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)
    terms: str = CURVE

    def model(self):
        make = getattr(smf, f"pspline_{self.kind}")
        data = DIRECT if self.kind == "fh" else UNITS
        return make(f"{self.response} ~ {self.terms}", data=data, **self.options)

    def fit(self, **control):
        return self.model().fit(**self.fit_options, **control)


BY_AREA = {"groups": "area"}
GEE = BY_AREA | {"cov_struct": Exchangeable()}
POISSON = {"family": Poisson()}
VARDIR = {"vardir": "variance"}
TWO_CURVES = f"{CURVE} + ps(z, knots=6, basis='bspline')"
ROUTES = {
    "gls": Route("gls"),
    "gls_gcv": Route("gls", fit_options={"method": "gcv"}),
    "gls_cluster": Route("gls", fit_options=CLUSTER),
    "gls_two_way": Route("gls", fit_options=TWO_WAY),
    "gls_hac": Route("gls", fit_options=HAC),
    "gls_ar1": Route("gls", options=BY_AREA | {"errors": "ar1", "time": "visit"}),
    "gls_absorb": Route("gls", options={"absorb": "area"}),
    "gls_design": Route("gls", options={"design": SURVEY}),
    "glm": Route("glm", "count", POISSON, {"scale": "X2"}),
    "glm_cluster": Route("glm", "count", POISSON, CLUSTER),
    "glm_design": Route("glm", "count", POISSON | {"design": SURVEY}),
    "gee": Route("gee", options=GEE),
    "gee_selector": Route("gee", options=GEE, fit_options={"method": "gcv_gs"}),
    "mixed": Route("mixed", options=BY_AREA),
    "mixed_boxcox": Route("mixed", "positive", BY_AREA | {"transform": "boxcox"}),
    "mixed_scale": Route("mixed", options=BY_AREA | {"scale_formula": "~ x"}),
    "mixed_robust": Route("mixed", options=BY_AREA, fit_options={"robust": True}),
    "mixed_binomial": Route("mixed", "success", BY_AREA | {"family": Binomial()}),
    "mixed_design": Route("mixed", options=BY_AREA | {"design": sp.SurveyDesign("w")}),
    "fh": Route("fh", options=VARDIR),
    "fh_logit": Route("fh", "rate", {"transform": "logit", "n_eff": "size"}),
    "fh_neighbours": Route("fh", options=VARDIR | {"neighbours": IN_A_ROW}),
    "fh_robust": Route("fh", options=VARDIR, fit_options={"robust": True}),
    "fence": Route("fence", fit_options=FENCE, terms=TWO_CURVES),
    "fence_mixed": Route("fence", options=BY_AREA, fit_options=FENCE, terms=TWO_CURVES),
}
every_route = pytest.mark.parametrize("name", ROUTES)
every_model = pytest.mark.parametrize(
    "name", ["gls", "glm", "gee", "mixed", "fh", "fence"]
)


@cache
def default_fit(name):
    return ROUTES[name].fit()


def cut_short(name):
    """Return a route's fit of one step, and the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = ROUTES[name].fit(maxiter=1)
    return res, [warning.category for warning in caught]


@every_route
def test_none_gives_the_default_fit_to_the_bit(name):
    res = ROUTES[name].fit(maxiter=None, tol=None)
    assert res.converged
    close(res.params, default_fit(name).params, 0)
    close(res.bse, default_fit(name).bse, 0)


@every_route
def test_one_step_does_not_converge_and_warns(name):
    res, categories = cut_short(name)
    assert not res.converged
    assert set(categories) == {ConvergenceWarning}
    assert "The fit did not converge." in str(res.summary())


@every_route
def test_a_fit_that_is_cut_short_warns_once(name):
    _, categories = cut_short(name)
    assert len(categories) == 1


@every_route
def test_a_generous_limit_gives_the_default_estimates(name):
    res = ROUTES[name].fit(maxiter=1000)
    assert res.converged
    close_on_scale(res.fittedvalues, default_fit(name).fittedvalues)
    close(res.bse, default_fit(name).bse)


@every_route
def test_a_loose_tolerance_stops_early_and_nearby(name):
    res = ROUTES[name].fit(tol=0.5)
    expected = default_fit(name)
    assert res.converged
    assert not np.array_equal(res.params, expected.params)
    gap = np.abs(res.fittedvalues - expected.fittedvalues)
    assert gap.mean() < 0.1 * expected.fittedvalues.std()


@pytest.mark.parametrize("tol", [1e-3, 1e-2, 0.5])
@pytest.mark.parametrize("kind", ["glm", "gee", "mixed"])
def test_a_loose_tolerance_does_not_hide_separation(kind, tol):
    eventless = (UNITS.index < 30) & (UNITS["success"] == 0)
    options = {"family": Binomial()} | ({} if kind == "glm" else BY_AREA)
    model = getattr(smf, f"pspline_{kind}")(
        f"success ~ eventless + {CURVE}",
        data=UNITS.assign(eventless=eventless),
        **options,
    )
    with pytest.warns(ConvergenceWarning, match="separate the responses"):
        assert not model.fit(tol=tol).converged


@every_route
def test_a_tight_tolerance_converges(name):
    res = ROUTES[name].fit(tol=1e-10, maxiter=500)
    assert res.converged
    close_on_scale(res.fittedvalues, default_fit(name).fittedvalues, 1e-2)


@every_model
def test_bad_values_are_refused_by_name(name):
    model = ROUTES[name].model()
    for value in (0, -1, 2.5, True, np.nan, np.inf, "10"):
        with pytest.raises(ValueError, match="maxiter must be a whole number"):
            model.fit(maxiter=value)
    for value in (0, -1e-6, True, np.nan, np.inf, "1e-6"):
        with pytest.raises(ValueError, match="tol must be a positive, finite number"):
            model.fit(tol=value)


@every_model
def test_a_limit_does_not_outlast_its_fit(name):
    route = ROUTES[name]
    model = route.model()
    with pytest.warns(ConvergenceWarning):
        model.fit(**route.fit_options, maxiter=1)
    close(model.fit(**route.fit_options).params, default_fit(name).params, 0)


@pytest.mark.parametrize("name", ["mixed", "mixed_robust", "fh", "fence_mixed"])
def test_a_bootstrap_is_the_same_after_saving_a_fit_that_was_cut_short(name):
    res, _ = cut_short(name)
    loaded = pickle.loads(pickle.dumps(res))
    assert not loaded.converged

    population = () if name == "fh" else (UNITS,)
    options = {"mse": "bootstrap", "reps": 10, "rng": 0}
    close(
        res.area_means(*population, **options)["mse"],
        loaded.area_means(*population, **options)["mse"],
    )


def test_selectors_are_compared_without_the_limit():
    res, _ = cut_short("gee")
    close(res.compare_selectors(), default_fit("gee").compare_selectors())


def test_the_fence_selects_and_tests_without_the_limit():
    res, _ = cut_short("fence")
    expected = default_fit("fence")
    assert (res.degree, res.n_knots) == (expected.degree, expected.n_knots)
    close(res.smooth_table()["pvalue"], expected.smooth_table()["pvalue"])


def test_the_fence_keeps_its_candidates_between_fits():
    model = ROUTES["fence"].model()
    first = model.fit(**FENCE)
    assert "field" in vars(model._search)
    assert first.model._search is model._search
