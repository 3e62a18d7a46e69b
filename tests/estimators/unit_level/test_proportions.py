"""The mixed model with a family, against mgcv, quadrature and simulation."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.genmod.families import Binomial, Gamma, Gaussian, Poisson, links

import statsmodels_pspline as sp
from statsmodels_pspline._engine.irls.glm.link_moments import inverse_link_moments
from statsmodels_pspline._smallarea.estimators.rates.rate_distribution import (
    RateDistribution,
)
from statsmodels_pspline.exceptions import (
    ConvergenceWarning,
    DataWarning,
    SamplingWarning,
)

from ...support.compare import close, close_on_scale
from ...support.reference import from_r
from ...support.simulated import clustered, survey
from ..glm.test_glm import MODELS, TERMS, assert_as_mgcv, responses

GRID = np.linspace(-8, 8, 801)
NORMAL = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()
# The counts of `fitted` keep an error of their own on the log scale.
UNIT_NOISE = pytest.mark.filterwarnings("ignore:The counts are overdispersed")


def fitted(family=None, formula="y ~ z + x", areas=30, level=-0.5, **options):
    pop, sample = clustered(areas=areas, area_sd=0.8)
    rng, eta = np.random.default_rng(1), pop["y"] - 5 + level
    counts = isinstance(family, Poisson)
    pop["y"] = rng.poisson(pop["persons"] * np.exp(eta)) if counts else 1 * (eta > 0)
    options |= {
        "family": family or Binomial(),
        "exposure": "persons" if counts else None,
    }
    sample = pop.loc[sample.index]
    return pop, sample, smf.pspline_mixed(formula, sample, "area", **options).fit()


@pytest.mark.parametrize(
    ("kind", "name"),
    [(k, n) for k in ("areas", "areas_ml", "nested") for n in from_r("glm")[k]],
)
def test_agrees_with_mgcv(kind, name):
    (response, options), r = MODELS[name], from_r("glm")[kind][name]
    options = options | {"subgroups": "village" if kind == "nested" else None}
    model = smf.pspline_mixed(f"{response} ~ {TERMS}", responses(), "area", **options)
    res = model.fit(reml=kind != "areas_ml")
    assert_as_mgcv(res, r)
    close(
        [res.area_variance, res.subgroup_variance][: len(r["variances"]) - 2],
        r["variances"][2:],
        1e-4,
    )
    close(-res.llf, r["criterion"], 1e-7)


@pytest.mark.parametrize("link", [links.Logit, links.Probit, links.CLogLog, links.Log])
@pytest.mark.parametrize("variance", [0.0, 0.1, 1.0, 3.0, 5.0])
def test_averaged_means_are_integrals(link, variance):
    mean = np.array([-6.0, -2, 0, 1.5])
    eta = mean[:, None] + variance**0.5 * GRID * 1.5
    weights = stats.norm.pdf(GRID * 1.5) / stats.norm.pdf(GRID * 1.5).sum()
    mu = link().inverse(eta)
    slope = (link().inverse(eta + 1e-5) - link().inverse(eta - 1e-5)) / 2e-5
    found = inverse_link_moments(link.__name__, mean, np.full(4, variance))
    close(found[0] / (mu @ weights), 1, 3e-4)
    close(found[1:], [slope @ weights, mu**2 @ weights], 2e-3)


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize(
    ("centre", "sd", "units"), [(-3, 0.7, 200), (-1, 0.1, 30), (0.5, 1, 5000)]
)
def test_limits_are_the_quantiles_of_a_mixed_count(bounded, centre, sd, units):
    rate = (special.expit if bounded else np.exp)(centre + sd * GRID)
    mean = rate @ NORMAL
    rates = RateDistribution.matching(
        bounded, np.array([[mean]]), np.array([[(rate - mean) ** 2 @ NORMAL]])
    )
    close([rates.centre.item(), rates.spread.item()], [centre, sd**2], 2e-3)
    for level in (0.025, 0.975):
        count = rates.quantile(level, np.array([units]), np.ones(1)).item() * units
        # Between the tails of this count and the next, as a mid-p value is.
        law = (
            stats.beta(count + 0.5, units - count + 0.5)
            if bounded
            else stats.gamma(count + 0.5, scale=1 / units)
        )
        close(law.sf(rate) @ NORMAL, level, 0, 0.005)


def exact(res, sample, pop, family, variance):
    """Return each area's mean and variance given its sample, at fixed coefficients."""
    coef = (
        res._record.posterior_effects.at_estimates.fit.coef
        + res._record.posterior_effects.at_estimates.problem.preliminary_coef
    )
    params, found = res._record.coordinates.to_params @ coef, []
    counts = isinstance(family, Poisson)
    eta = params[0] + pop[["z", "x"]] @ params[1:] + counts * np.log(pop["persons"])
    for _, rows in pop.groupby("area"):
        mu = family.link.inverse(
            eta[rows.index].to_numpy()[:, None] + variance**0.5 * GRID
        )
        seen, y = rows.index.isin(sample.index), rows[["y"]].to_numpy()
        law = stats.poisson(mu) if counts else stats.bernoulli(mu)
        shares = NORMAL * np.exp(law.logpmf(y)[seen].sum(axis=0))
        shares, total = shares / shares.sum(), mu[~seen].sum(axis=0)
        spread = (total - shares @ total) ** 2 + law.var()[~seen].sum(axis=0)
        found.append(
            [(y[seen].sum() + shares @ total) / len(y), shares @ spread / len(y) ** 2]
        )
    return np.transpose(found)


@pytest.mark.parametrize("family", [Binomial(), Binomial(links.Probit()), Poisson()])
@UNIT_NOISE
def test_means_and_mses_are_those_of_quadrature(family):
    # With so many areas, the coefficients and the variance are all but known.
    pop, sample, res = fitted(family, areas=600, level=-1)
    mean, variance = exact(res, sample, pop, family, res.area_variance)
    table = res.area_means(pop)
    close_on_scale(table["estimate"], mean, 0.005)
    # A normal has a longer tail than the effect of an area of all zeros or all ones.
    low, middle, high = (table["mse"] / variance).quantile([0.05, 0.5, 0.95])
    assert 0.95 < low < middle < 1.05 and high < 1.2
    close(table["direct"][1:], sample.groupby("area")["y"].mean())


def test_a_rare_outcome_is_not_overestimated():
    _, sample, res = fitted(areas=200, level=-2.2)
    twice = res.area_means(pd.concat([sample, sample]))
    close(twice["estimate"] @ twice["n"], sample["y"].sum(), 1e-4)
    assert (twice["lower"][twice["direct"] == 0] == 0).all()


def test_a_regions_error_is_that_of_joint_draws():
    pop, sample, res = fitted(areas=300, subgroups="village")
    rng, state = np.random.default_rng(0), res._record.posterior_effects.at_estimates
    table = res.area_means(pop, by="region")
    close(
        table["estimate"],
        res.area_means(pop)["estimate"].groupby(lambda a: a % 3).mean(),
    )
    # The dense posterior of the coefficients and both levels of effects.
    cell, rest = pop["area"] * 5 + pop["village"], ~pop.index.isin(sample.index)
    C = np.column_stack(
        [
            np.ones(len(pop)),
            pop[["z", "x"]],
            np.eye(300)[pop["area"]],
            np.eye(1500)[cell],
        ]
    )
    prior = np.repeat(
        [0, 1 / res.area_variance, 1 / res.subgroup_variance], [3, 300, 1500]
    )
    p = np.asarray(res.fittedvalues)
    precision = (C[~rest].T * p * (1 - p)) @ C[~rest] + np.diag(prior)
    errors = np.linalg.solve(
        np.linalg.cholesky(precision).T, rng.normal(size=(1803, 600))
    )
    eta = res.predict(pop, which="linear").to_numpy()[rest, None] + C[rest] @ errors
    draws = (
        pd.DataFrame(rng.binomial(1, special.expit(eta)))
        .groupby(pop["region"].values[rest])
        .sum()
        / 4000
    )
    close(table["mse"].mean() / draws.var(axis=1).mean(), 1, 0.15)
    assert state.fit.converged


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (Binomial(), {}),
        (Poisson(), {}),
        (Binomial(), {"design": sp.SurveyDesign("w", psu=["area"], strata="region")}),
        (Binomial(), {"subgroups": "village"}),
    ],
)
@UNIT_NOISE
def test_the_two_mses_agree(family, options):
    pop, _, res = fitted(family, areas=100, level=0, **options)
    analytic, drawn = (
        res.area_means(pop),
        res.area_means(pop, mse="bootstrap", reps=60, rng=0),
    )
    close(drawn["estimate"], analytic["estimate"])
    close(drawn["mse"][1:].mean() / analytic["mse"][1:].mean(), 1, 0.2)
    assert (drawn["lower"] < drawn["estimate"]).all()


def test_weights_enter_the_equations():
    _, sample, res = fitted(design=sp.SurveyDesign("w"))
    w = sample.groupby("area")["w"].transform(lambda w: w * w.sum() / (w**2).sum())
    scores, effects = w * res.resid, pd.DataFrame(res.random_effects).iloc[0]
    close(scores @ res.model.exog, 0, 0, 1e-6)
    close(scores.groupby(sample["area"]).sum(), effects / res.area_variance, 1e-5)
    close(res.area_variance, fitted()[2].area_variance)
    # The sandwich of the working model, with each area's effect eliminated.
    Z, p = np.eye(30)[sample["area"]], res.fittedvalues
    between, unit = res.area_variance * Z @ Z.T, 1 / (p * (1 - p))
    half = np.linalg.solve(between + np.diag(unit / w), res.model.exog)
    half = half @ np.linalg.inv(res.model.exog.T @ half)
    close(res.cov_params(), half.T @ (between + np.diag(unit)) @ half, 1e-4)


def test_pi_spline_removes_the_bias():
    pop, sample = (d.assign(y=1 * (d["y"] > 5)) for d in survey(areas=80))
    bias = {}
    for name, formula, known in [
        ("none", "y ~ ps(x)", True),
        ("pi", "y ~ ps(x) + pi_spline(pi)", True),
        ("sample's pi", "y ~ ps(x) + pi_spline(pi)", False),
    ]:
        res = smf.pspline_mixed(formula, sample, "area", family=Binomial()).fit()
        bias[name] = (
            res.area_means(pop, pi_known=known)["estimate"].mean() - pop["y"].mean()
        )
    assert bias.pop("none") > 0.07 and max(map(abs, bias.values())) < 0.03


def test_equal_weights_change_nothing():
    pop, _, plain = fitted()
    design = sp.SurveyDesign("one")
    res = smf.pspline_mixed(
        "y ~ z + x", _.assign(one=7), "area", family=Binomial(), design=design
    ).fit()
    close(res.bse, plain.bse, 1e-4)
    columns = ["estimate", "mse", "lower", "upper"]
    close(res.area_means(pop)[columns], plain.area_means(pop)[columns], 1e-4)


def test_trials_are_their_units():
    pop, sample, res = fitted(formula="y ~ urban")
    rows = sample.groupby(["area", "urban"])["y"].agg(["sum", "size"]).reset_index()
    rows = rows.assign(yes=rows["sum"], no=rows["size"] - rows["sum"])
    found = smf.pspline_mixed("yes + no ~ urban", rows, "area", family=Binomial()).fit()
    classes = pop.groupby(["area", "urban"]).size().rename("N").reset_index()
    for by in (None, "urban"):
        close(
            found.area_means(classes, counts="N", by=by),
            res.area_means(pop, by=by),
            1e-4,
        )
    close(found.relative_efficiency(), res.relative_efficiency(), 1e-4)
    whole = rows.groupby("area")[["yes", "no"]].sum().reset_index()
    assert (
        smf.pspline_mixed("yes + no ~ 1", whole, "area", family=Binomial())
        .fit()
        .area_variance
        > 0.1
    )


@pytest.mark.parametrize("family", [Binomial(), Poisson()])
@UNIT_NOISE
def test_dask_benchmarks_and_whole_areas(family):
    pop, sample, res = fitted(family, "y ~ z + ps(x, 4)", subgroups="village")
    options = {"by": "region", "pop_weights": "persons"}
    lazy = dd.from_pandas(pop.sample(frac=1, random_state=0), npartitions=3)
    close(res.area_means(lazy, **options), res.area_means(pop, **options), 1e-7)
    plain, figure = res.area_means(pop), 0.9 * pop["y"].mean()
    moved = res.area_means(pop, benchmark=figure)
    close(moved["estimate"].mean(), figure)
    close(moved["mse"], plain["mse"] + (moved["estimate"] - plain["estimate"]) ** 2)
    direct = res.area_means(pop, benchmark="direct", mse="bootstrap", reps=3, rng=0)[1:]
    close(direct["estimate"].mean(), direct["direct"].mean())
    whole = res.area_means(sample)
    close(whole[["estimate", "lower", "upper"]].T, [whole["direct"]] * 3)
    assert not whole["mse"].any()
    with pytest.raises(ValueError, match="benchmark must"):
        res.area_means(pop, benchmark=-0.1)


def test_areas_that_are_nearly_all_zeros_or_all_ones():
    pop, sample = clustered(areas=30)
    y = (sample["area"] % 2) ^ sample.index.isin(sample.index[[30, 90, 200]])
    res = smf.pspline_mixed(
        "y ~ x", sample.assign(y=y), "area", family=Binomial()
    ).fit()
    table = res.area_means(pop)
    close(table["estimate"], table["direct"].fillna(0.5), 0, 0.06)
    assert table["mse"].median() < 0.002 and table["mse"][0] > 0.1


@pytest.mark.parametrize("kind", ["areas", "one event", "level", "nothing"])
def test_degenerate_outcomes_stay_in_range(kind):
    pop, sample = clustered(areas=30)
    y = {
        "areas": sample["area"] % 2,
        "one event": sample.index == sample.index[40],
        "level": (sample["y"] > 5) & (sample["urban"] > 0),
        "nothing": 0,
    }[kind]
    model = smf.pspline_mixed(
        "y ~ urban + ps(x)", sample.assign(y=y), "area", family=Binomial()
    )
    with pytest.warns(ConvergenceWarning, match="separate"):
        res = model.fit()
    table = res.area_means(pop)
    ordered = table[["lower", "estimate", "upper"]].to_numpy()
    assert (np.diff(ordered, prepend=0, append=1) >= 0).all() and np.isfinite(
        table["mse"]
    ).all()
    close(table["estimate"][1:].mean(), np.mean(y), 0, 0.03)
    assert "Binomial" in str(res.summary()) and len(res.plot_diagnostics().axes) == 4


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
    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed(
            formula, responses(), "area", **{"family": Binomial()} | options
        )


@UNIT_NOISE
def test_what_it_needs_and_lacks():
    with pytest.warns(DataWarning, match="family=sm.families.Binomial"):
        smf.pspline_mixed("yes ~ x", responses(), "area")
    pop, _, res = fitted(Poisson())
    with pytest.raises(ValueError, match="exposure needs the column 'persons'"):
        res.area_means(pop.drop(columns="persons"))
    with pytest.raises(NotImplementedError, match="area_means gives"):
        res.area_indicators(pop, "gini")


def by_size(seed=0):
    """Return counts whose rate falls with the exposure, drawn in proportion to it."""
    rng, area = np.random.default_rng(seed), np.repeat(np.arange(30), 1000)
    pop = pd.DataFrame(
        {"area": area, "e": rng.lognormal(0, 0.7, len(area)), "rate": 0.1}
    )
    pop["y"] = rng.poisson(2 * np.sqrt(pop["e"]) * rng.lognormal(0, 0.3, 30)[area])
    pop["pi"], pop["one"] = (0.1 * pop["e"] / pop["e"].mean()).clip(upper=1), 1
    return pop, pop[rng.random(len(pop)) < pop["pi"]]


@pytest.mark.parametrize("weights", [None, "one"])
def test_an_unknown_pi_may_follow_the_exposure(weights):
    pop, sample = by_size()
    options = {"family": Poisson(), "exposure": "e"}
    res = smf.pspline_mixed(
        "y ~ pi_spline(pi, rate=rate)", sample, "area", **options
    ).fit()
    table = res.area_means(pop.drop(columns="pi"), pi_known=False, pop_weights=weights)
    close(table["estimate"].mean() / pop["y"].mean(), 1, 0.04)


def test_indicators_warn_of_an_unknown_pi_that_follows_a_covariate():
    pop, sample = by_size()
    sample = sample.assign(y=np.log(sample["e"]) + sample["e"] + sample["y"] / 9)
    formula = "y ~ np.log(e) + pi_spline(pi, rate=rate, knots=2)"
    res = smf.pspline_mixed(formula, sample, "area").fit(lam=np.inf)
    with pytest.warns(SamplingWarning, match="pi is related to the other covariates"):
        res.area_indicators(pop, "head_count", 1, mse=None, pi_known=False)


@pytest.mark.parametrize("options", [{}, {"family": Poisson()}])
def test_weights_that_predict_the_response_must_be_covariates(options):
    pop = by_size()[0]
    res = smf.pspline_mixed("y ~ 1", pop[::10], "area", **options).fit()
    with pytest.warns(DataWarning, match="too low. Add 'e' to the formula"):
        res.area_means(pop, pop_weights="e", mse=None)
    res = smf.pspline_mixed("y ~ ps(e)", pop[::10], "area", **options).fit()
    assert len(res.area_means(pop[::10], pop_weights="e", mse=None)) == 30


def test_a_table_of_overdispersed_counts_warns():
    pop = by_size()[0].assign(y=lambda d: 3 * d["y"])
    res = smf.pspline_mixed("y ~ 1", pop[::50], "area", family=Poisson()).fit()
    with pytest.warns(DataWarning, match="overdispersed.*subgroups="):
        res.area_means(pop)
