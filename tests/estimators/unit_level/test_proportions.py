"""The mixed model with a family, against mgcv, quadrature and simulation."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.genmod.families import Binomial, Gamma, Gaussian, Poisson, links

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import (
    ConvergenceWarning,
    DataWarning,
)

from ...support.compare import close, close_on_scale
from ...support.reference import from_r
from ...support.simulated import clustered, survey
from ..glm.family_responses import MGCV_MODELS, TERMS, assert_as_mgcv, responses
from .normal_grid import GRID, GRID_WEIGHTS

# The counts of `fit_glmm` keep an error of their own on the log scale.
ignore_overdispersion = pytest.mark.filterwarnings(
    "ignore:The counts are overdispersed"
)


def fit_glmm(family=None, formula="y ~ z + x", areas=30, level=-0.5, **options):
    """Return a population of binary responses or counts, its sample, and their fit."""
    family = family or Binomial()
    pop, sample = clustered(areas=areas, area_sd=0.8)
    eta = pop["y"] - 5 + level
    if isinstance(family, Poisson):
        pop["y"] = np.random.default_rng(1).poisson(pop["persons"] * np.exp(eta))
        options["exposure"] = "persons"
    else:
        pop["y"] = 1 * (eta > 0)

    sample = pop.loc[sample.index]
    res = smf.pspline_mixed(formula, sample, "area", family=family, **options).fit()
    return pop, sample, res


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (kind, name)
        for kind in ("areas", "areas_ml", "nested")
        for name in from_r("glm")[kind]
    ],
)
def test_agrees_with_mgcv(kind, name):
    response, options = MGCV_MODELS[name]
    subgroups = "village" if kind == "nested" else None
    model = smf.pspline_mixed(
        f"{response} ~ {TERMS}", responses(), "area", subgroups=subgroups, **options
    )
    expected = from_r("glm")[kind][name]

    res = model.fit(reml=kind != "areas_ml")

    assert_as_mgcv(res, expected)
    variances = [res.area_variance]
    if subgroups:
        variances.append(res.subgroup_variance)
    close(variances, expected["variances"][2:], 1e-4)
    close(-res.llf, expected["criterion"], 1e-7)


def fixed_predictor(res, pop, family):
    """Return each unit's linear predictor of y ~ z + x, without its area's effect."""
    state = res._record.posterior_effects.at_estimates
    coef = state.fit.coef + state.problem.preliminary_coef
    params = res._record.coordinates.to_params @ coef
    eta = params[0] + pop[["z", "x"]] @ params[1:]
    if isinstance(family, Poisson):
        eta += np.log(pop["persons"])
    return eta


def quadrature_moments(res, sample, pop, family):
    """Return each area's mean and variance given its sample, at fixed coefficients."""
    eta = fixed_predictor(res, pop, family)
    effects = res.area_variance**0.5 * GRID
    distribution_of = stats.poisson if isinstance(family, Poisson) else stats.bernoulli

    means = []
    variances = []
    for _, rows in pop.groupby("area"):
        sampled = rows.index.isin(sample.index)
        y = rows[["y"]].to_numpy()
        mu = family.link.inverse(eta[rows.index].to_numpy()[:, None] + effects)
        distribution = distribution_of(mu)
        posterior = GRID_WEIGHTS * np.exp(distribution.logpmf(y)[sampled].sum(axis=0))
        posterior /= posterior.sum()

        totals = mu[~sampled].sum(axis=0)
        noise = distribution.var()[~sampled].sum(axis=0)
        total = posterior @ totals
        means.append((y[sampled].sum() + total) / len(y))
        variances.append(posterior @ ((totals - total) ** 2 + noise) / len(y) ** 2)
    return np.array(means), np.array(variances)


def log_likelihood(family, y, eta):
    """Return the Poisson, probit or logit log-likelihoods, up to a constant."""
    if isinstance(family, Poisson):
        return y * eta - np.exp(eta)
    if isinstance(family.link, links.Probit):
        return special.log_ndtr((2 * y - 1) * eta)
    return -np.logaddexp(0, (1 - 2 * y) * eta)


def variational_means(res, sample, pop, family):
    """Return the areas' means if each effect has its variational normal distribution.

    That is the N(m, v) with m = A E l' and 1 / v = 1 / A - E l'', where A is the area
    variance and l is the log-likelihood of the area's sample, in its effect.
    """
    A = res.area_variance
    area = pop["area"].to_numpy()
    sampled = pop.index.isin(sample.index)
    y = pop[["y"]].to_numpy()
    eta = fixed_predictor(res, pop, family).to_numpy()[:, None]
    z, weights = np.polynomial.hermite_e.hermegauss(24)
    weights /= weights.sum()

    m = np.zeros(area.max() + 1)
    v = np.full(len(m), A)
    for _ in range(30):
        effects = m[:, None] + np.sqrt(v)[:, None] * z
        sample_eta = eta[sampled] + effects[area[sampled]]
        loglike = np.zeros_like(effects)
        np.add.at(
            loglike, area[sampled], log_likelihood(family, y[sampled], sample_eta)
        )
        # Stein's identities give the expected derivatives from l itself.
        score = loglike @ (weights * z) / np.sqrt(v)
        information = loglike @ (weights * (1 - z**2)) / v
        v = 1 / (1 / A + information)
        m += np.clip(v * (score - m / A), -1, 1)

    predicted = family.link.inverse(eta + effects[area]) @ weights
    return pop["y"].where(sampled, predicted).groupby(area).mean()


@pytest.mark.parametrize("family", [Binomial(), Binomial(links.Probit()), Poisson()])
@ignore_overdispersion
def test_means_and_mses_are_those_of_quadrature(family):
    """The means are the variational ones, and those are near the exact ones.

    The package takes each effect, given the sample, to be normal. It is skewed in an
    area whose binary responses are all zeros, and there the mean is up to 1.4% off
    (0.1177 for 0.1194), which is under 2% of its root MSE. An independent solution of
    the variational equations is off by the same, so that is the approximation's error.
    """
    # With so many areas, the coefficients and the variance are all but known.
    pop, sample, res = fit_glmm(family, areas=600, level=-1)
    mean, variance = quadrature_moments(res, sample, pop, family)

    table = res.area_means(pop)

    close(table["estimate"], variational_means(res, sample, pop, family), 1e-4)
    close(table["estimate"], mean, 0.015)
    close_on_scale(table["estimate"], mean, 0.005)  # tighter for the large means

    # A normal has a longer tail than the effect of an area of all zeros or all ones.
    low, middle, high = (table["mse"] / variance).quantile([0.05, 0.5, 0.95])
    assert 0.95 < low < middle < 1.05
    assert high < 1.2
    close(table["direct"][1:], sample.groupby("area")["y"].mean())


def test_a_rare_outcome_is_not_overestimated():
    """A copy of the sample is predicted to have as many events as the sample has."""
    _, sample, res = fit_glmm(areas=200, level=-2.2)

    table = res.area_means(pd.concat([sample, sample]))

    close(table["estimate"] @ table["n"], sample["y"].sum(), 1e-4)
    assert (table["lower"][table["direct"] == 0] == 0).all()


def test_a_regions_error_is_that_of_joint_draws():
    pop, sample, res = fit_glmm(areas=300, subgroups="village")

    table = res.area_means(pop, by="region")

    area_estimates = res.area_means(pop)["estimate"]
    close(table["estimate"], area_estimates.groupby(lambda area: area % 3).mean())

    # The dense posterior of the coefficients and both levels of effects.
    village = pop["area"] * 5 + pop["village"]
    sampled = pop.index.isin(sample.index)
    design = np.column_stack(
        [
            np.ones(len(pop)),
            pop[["z", "x"]],
            np.eye(300)[pop["area"]],
            np.eye(1500)[village],
        ]
    )
    prior_precision = np.repeat(
        [0, 1 / res.area_variance, 1 / res.subgroup_variance], [3, 300, 1500]
    )
    p = np.asarray(res.fittedvalues)
    information = (design[sampled].T * p * (1 - p)) @ design[sampled]
    precision_root = np.linalg.cholesky(information + np.diag(prior_precision))

    rng = np.random.default_rng(0)
    errors = np.linalg.solve(precision_root.T, rng.normal(size=(1803, 600)))
    eta = res.predict(pop, which="linear").to_numpy()[~sampled, None]
    draws = pd.DataFrame(
        rng.binomial(1, special.expit(eta + design[~sampled] @ errors))
    )
    region_means = draws.groupby(pop["region"].values[~sampled]).sum() / 4000
    close(table["mse"].mean() / region_means.var(axis=1).mean(), 1, 0.15)
    assert res._record.posterior_effects.at_estimates.fit.converged


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (Binomial(), {}),
        (Poisson(), {}),
        (Binomial(), {"design": sp.SurveyDesign("w", psu=["area"], strata="region")}),
        (Binomial(), {"subgroups": "village"}),
    ],
)
@ignore_overdispersion
def test_the_two_mses_agree(family, options):
    pop, _, res = fit_glmm(family, areas=100, level=0, **options)

    analytic = res.area_means(pop)
    bootstrap = res.area_means(pop, mse="bootstrap", reps=60, rng=0)

    close(bootstrap["estimate"], analytic["estimate"])
    close(bootstrap["mse"][1:].mean() / analytic["mse"][1:].mean(), 1, 0.2)
    assert (bootstrap["lower"] < bootstrap["estimate"]).all()


def test_weights_enter_the_equations():
    """The scores have the survey's weights, and the area variance does not."""
    _, sample, res = fit_glmm(design=sp.SurveyDesign("w"))
    _, _, unweighted = fit_glmm()

    X = res.model.exog
    weights = sample.groupby("area")["w"].transform(
        lambda w: w * w.sum() / (w**2).sum()
    )
    scores = weights * res.resid
    effects = pd.DataFrame(res.random_effects).iloc[0]
    close(scores @ X, 0, rtol=0, atol=1e-6)
    close(scores.groupby(sample["area"]).sum(), effects / res.area_variance, 1e-5)
    close(res.area_variance, unweighted.area_variance)

    # The sandwich of the working model, with each area's effect eliminated.
    Z = np.eye(30)[sample["area"]]
    p = res.fittedvalues
    area_covariance = res.area_variance * Z @ Z.T
    unit_variances = 1 / (p * (1 - p))
    weighted_X = np.linalg.solve(area_covariance + np.diag(unit_variances / weights), X)
    influence = weighted_X @ np.linalg.inv(X.T @ weighted_X)
    V = area_covariance + np.diag(unit_variances)
    close(res.cov_params(), influence.T @ V @ influence, 1e-4)


def test_pi_spline_removes_the_bias():
    pop, sample = survey(areas=80)
    pop = pop.assign(y=1 * (pop["y"] > 5))
    sample = sample.assign(y=1 * (sample["y"] > 5))

    def bias(formula, pi_known):
        res = smf.pspline_mixed(formula, sample, "area", family=Binomial()).fit()
        table = res.area_means(pop, pi_known=pi_known)
        return table["estimate"].mean() - pop["y"].mean()

    assert bias("y ~ ps(x)", pi_known=True) > 0.07
    assert abs(bias("y ~ ps(x) + pi_spline(pi)", pi_known=True)) < 0.03
    assert abs(bias("y ~ ps(x) + pi_spline(pi)", pi_known=False)) < 0.03


def test_equal_weights_change_nothing():
    pop, sample, unweighted = fit_glmm()
    design = sp.SurveyDesign("one")

    res = smf.pspline_mixed(
        "y ~ z + x", sample.assign(one=7), "area", family=Binomial(), design=design
    ).fit()

    close(res.bse, unweighted.bse, 1e-4)
    columns = ["estimate", "mse", "lower", "upper"]
    close(res.area_means(pop)[columns], unweighted.area_means(pop)[columns], 1e-4)


def test_trials_are_their_units():
    """Rows of successes and failures give the tables that a row for each unit does."""
    pop, sample, by_unit = fit_glmm(formula="y ~ urban")
    cells = sample.groupby(["area", "urban"])["y"].agg(["sum", "size"]).reset_index()
    cells = cells.assign(yes=cells["sum"], no=cells["size"] - cells["sum"])
    pop_cells = pop.groupby(["area", "urban"]).size().rename("N").reset_index()

    by_cell = smf.pspline_mixed(
        "yes + no ~ urban", cells, "area", family=Binomial()
    ).fit()

    for by in (None, "urban"):
        actual = by_cell.area_means(pop_cells, counts="N", by=by)
        close(actual, by_unit.area_means(pop, by=by), 1e-4)
    close(by_cell.relative_efficiency(), by_unit.relative_efficiency(), 1e-4)

    areas = cells.groupby("area")[["yes", "no"]].sum().reset_index()
    by_area = smf.pspline_mixed("yes + no ~ 1", areas, "area", family=Binomial()).fit()
    assert by_area.area_variance > 0.1


@pytest.mark.parametrize("family", [Binomial(), Poisson()])
@ignore_overdispersion
def test_dask_benchmarks_and_whole_areas(family):
    """Dask changes nothing, benchmarks are met, and an area taken whole is exact."""
    pop, sample, res = fit_glmm(family, "y ~ z + ps(x, 4)", subgroups="village")

    options = {"by": "region", "pop_weights": "persons"}
    lazy_pop = dd.from_pandas(pop.sample(frac=1, random_state=0), npartitions=3)
    close(res.area_means(lazy_pop, **options), res.area_means(pop, **options), 1e-7)

    target = 0.9 * pop["y"].mean()
    plain = res.area_means(pop)
    benchmarked = res.area_means(pop, benchmark=target)
    adjustments = benchmarked["estimate"] - plain["estimate"]
    close(benchmarked["estimate"].mean(), target)
    close(benchmarked["mse"], plain["mse"] + adjustments**2)

    table = res.area_means(pop, benchmark="direct", mse="bootstrap", reps=3, rng=0)
    close(table["estimate"][1:].mean(), table["direct"][1:].mean())

    census = res.area_means(sample)
    close(census[["estimate", "lower", "upper"]].T, [census["direct"]] * 3)
    assert not census["mse"].any()

    with pytest.raises(ValueError, match="benchmark must"):
        res.area_means(pop, benchmark=-0.1)


def test_areas_that_are_nearly_all_zeros_or_all_ones():
    """The estimates stay near the direct ones; only the unsampled area errs much."""
    pop, sample = clustered(areas=30)
    exceptions = sample.index.isin(sample.index[[30, 90, 200]])
    sample = sample.assign(y=(sample["area"] % 2) ^ exceptions)

    res = smf.pspline_mixed("y ~ x", sample, "area", family=Binomial()).fit()
    table = res.area_means(pop)

    close(table["estimate"], table["direct"].fillna(0.5), rtol=0, atol=0.06)
    assert table["mse"].median() < 0.002
    assert table["mse"][0] > 0.1


@pytest.mark.parametrize("kind", ["areas", "one event", "level", "nothing"])
def test_degenerate_outcomes_stay_in_range(kind):
    pop, sample = clustered(areas=30)
    outcomes = {
        "areas": sample["area"] % 2,
        "one event": sample.index == sample.index[40],
        "level": (sample["y"] > 5) & (sample["urban"] > 0),
        "nothing": 0,
    }
    y = outcomes[kind]
    model = smf.pspline_mixed(
        "y ~ urban + ps(x)", sample.assign(y=y), "area", family=Binomial()
    )

    with pytest.warns(ConvergenceWarning, match="separate"):
        res = model.fit()
    table = res.area_means(pop)

    limits = table[["lower", "estimate", "upper"]].to_numpy()
    assert (np.diff(limits, prepend=0, append=1) >= 0).all()
    assert np.isfinite(table["mse"]).all()
    close(table["estimate"][1:].mean(), np.mean(y), rtol=0, atol=0.03)
    assert "Binomial" in str(res.summary())
    assert len(res.plot_diagnostics().axes) == 4


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("hits ~ x", {}, "hits must be between 0 and 1.*rows"),
        ("I(hits / 5) ~ x", {}, "whole number.*successes \\+ failures"),
        ("size ~ x", {"family": Poisson()}, "whole number.*exposure="),
        ("size ~ x", {"family": Gamma()}, "family must be Binomial"),
        ("yes ~ x", {"transform": "log"}, "transform does not go with family"),
        ("yes ~ x", {"re_formula": "~ x"}, "re_formula does not go with family"),
        ("y ~ x", {"family": None, "offset": "w"}, "offset needs family="),
        ("yes + hits ~ x", {"family": Gaussian()}, "two columns needs family="),
    ],
)
def test_bad_input(formula, options, message):
    options = {"family": Binomial()} | options

    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed(formula, responses(), "area", **options)


@ignore_overdispersion
def test_what_it_needs_and_lacks():
    """It needs a family and the population's exposures, and has no indicators."""
    with pytest.warns(DataWarning, match="family=sm.families.Binomial"):
        smf.pspline_mixed("yes ~ x", responses(), "area")

    pop, _, res = fit_glmm(Poisson())
    with pytest.raises(ValueError, match="exposure needs the column 'persons'"):
        res.area_means(pop.drop(columns="persons"))
    with pytest.raises(NotImplementedError, match="area_means gives"):
        res.area_indicators(pop, "gini")
