"""A second random intercept within areas, against lme4 and dense versions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline._engine.core.likelihood import likelihood_of
from statsmodels_pspline._engine.core.search import CriterionSurface
from statsmodels_pspline._engine.core.variance_posterior import gauss_rule
from statsmodels_pspline.exceptions import SamplingWarning

from ...engine.test_solvers import check_derivatives
from ...support import dense
from ...support.compare import close, close_on_scale
from ...support.reference import REFERENCE, from_r
from ...support.simulated import clustered

FORMULA = "y ~ z + ps(x, knots=5)"


def fitted(sample, formula=FORMULA, **options):
    return smf.pspline_mixed(
        formula, sample, "area", subgroups="village", **options
    ).fit()


def textbook(res, sample, pop):
    """Return the dense model, its variances, and the population's columns."""
    knots, key = dense.knots(sample["x"], 5), 100 * pop["area"] + pop["village"]
    X = np.column_stack([np.ones(len(pop)), pop["z"], pop["x"]])
    Zs = [
        dense.truncated(pop["x"], knots),
        dense.indicators(pop["area"], pop["area"].unique()),
        dense.indicators(key, key.unique()),
    ]
    model = dense.Mixed(sample["y"], X[sample.index], [Z[sample.index] for Z in Zs])
    variances = [res.vcomp.iloc[0], res.area_variance, res.subgroup_variance, res.scale]
    return model, np.array(variances), X, Zs


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_agrees_with_lme4(method):
    data, r = (
        pd.read_csv(REFERENCE / "households.csv"),
        from_r("survey")["nested"][method],
    )
    model = smf.pspline_mixed(
        "I(y + stratum) ~ x", data, "stratum", subgroups="village"
    )
    res = model.fit(reml=method == "reml")
    close([res.subgroup_variance, res.area_variance, res.scale], r["variances"], 1e-5)
    close(res.params, r["params"], 1e-6)
    close(res.bse, r["bse"], 1e-5)
    close(res.llf, r["llf"], 1e-8)
    close_on_scale(res.fittedvalues, r["fitted"], 1e-6)
    close_on_scale(res.predict(data), r["fitted"], 1e-6)
    assert method == "reml" or res.aic == pytest.approx(10 - 2 * r["llf"])


def test_with_a_spline_it_is_the_dense_fit():
    pop, sample = clustered()
    res = fitted(sample)
    model, variances, X, Zs = textbook(res, sample, pop)
    close(variances, model.maximize(variances * 1.3), 1e-4)
    close(res.llf, model.loglike(variances), 1e-9)
    found = res.get_prediction(pop).summary_frame()
    close(found["mean"], model.weights(variances, X, Zs) @ model.y, 1e-8)
    close(found["mean_se"] ** 2, model.mse(variances, X, Zs), 1e-8)
    P = model.projection(variances)[2]
    edfs = [
        v * np.sum(P * part) for v, part in zip(variances, model.parts, strict=True)
    ]
    close(res.edf[["area", "village"]], edfs[1:3], 1e-8)
    Zs[2] = 0 * Zs[2]
    found = res.get_prediction(pop.drop(columns="village")).summary_frame()
    close(found["mean_se"] ** 2, model.mse(variances, X, Zs), 1e-8)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("areas", [12, 150])  # with many, equal subgroups are pooled
def test_derivatives(method, areas):
    sample = clustered(areas=areas)[1]
    problem = smf.pspline_mixed(
        FORMULA, sample, "area", subgroups="village"
    )._setup.problem
    likelihood = likelihood_of(problem.coordinates, method)
    surface = CriterionSurface(
        problem.data, problem.blocks, np.full(1, np.nan), likelihood
    )
    for x in ([3.0, 1.0, 0.5], [1.0, 0.01, 4.0]):
        check_derivatives(surface, np.array(x))


def test_areas_that_differ_vastly_lose_no_digits():
    sample = clustered()[1]
    found = [
        fitted(sample.assign(y=sample["y"] + k * np.sin(sample["area"])))
        for k in (1e3, 1e5)
    ]
    close(found[1].subgroup_variance, found[0].subgroup_variance, 1e-3)


@pytest.mark.parametrize("by", [None, "region", ["area", "urban"]])
@pytest.mark.parametrize("weights", [None, "persons"])
def test_means_and_their_mse_are_the_dense_ones(by, weights):
    pop, sample = clustered()
    res = fitted(sample, "y ~ z + ps(x, knots=5, lam=2)")
    model, variances, X, Zs = textbook(res, sample, pop)
    row = pop.groupby(by or "area").ngroup()
    shares = dense.indicators(row, np.unique(row)).T * (
        pop[weights].values if weights else 1
    )
    shares /= shares.sum(axis=1, keepdims=True)
    seen, rest = shares[:, sample.index].copy(), shares
    rest[:, sample.index] = 0
    target = rest @ X, [rest @ Z for Z in Zs]
    predicted = model.weights(variances, *target) @ model.y
    table = res.area_means(pop, by=by, pop_weights=weights)
    close(table["estimate"], seen @ model.y + predicted, 1e-9)
    expected = 0
    for value in res._record.variance_nodes:
        own = value.scale * np.array([0.5, *value.psi.diagonal(), 1])
        moved = model.weights(own, *target) @ model.y - predicted
        mse = model.mse(own, *target) + own[-1] * (rest**2).sum(axis=1)
        expected += value.probability * (mse + moved**2)
    close(table["mse"] / expected, 1, 1e-8)


@pytest.mark.parametrize("area_sd", [0.0, 0.6])
def test_the_rule_stands_for_the_restricted_likelihood(area_sd):
    pop, sample = clustered(area_sd=area_sd)
    res = fitted(sample, "y ~ z + ps(x, knots=5, lam=2)")
    model = textbook(res, sample, pop)[0]
    sizes = (
        len(sample) / sample["area"].nunique(),
        sample.groupby(["area", "village"]).size().mean(),
    )
    grid = np.array(
        [(a, b) for a in np.arange(0.1, 8, 0.2) for b in np.arange(0.1, 4, 0.2)]
    )
    psi, logs = np.expm1(grid) / sizes, []
    for ratios in psi:
        own = np.array([0.5, *ratios, 1])
        scale = model.y @ model.projection(own)[2] @ model.y / (len(sample) - 3)
        logs.append(model.loglike(scale * own))
    shares = np.exp(logs - np.max(logs) + grid[:, 0])  # flat in the areas' variance
    found = sum(v.probability * v.psi.diagonal() for v in res._record.variance_nodes)
    close(found / np.average(psi, 0, shares), 1, 0.08)


def test_a_gauss_rule_keeps_the_moments():
    x, shares = np.linspace(0, 3, 16), np.random.default_rng(0).dirichlet(np.ones(16))
    nodes, weights = gauss_rule(x, shares, 4)
    close(
        [weights @ nodes**k for k in range(8)], [shares @ x**k for k in range(8)], 1e-10
    )


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("transform", [None, "log"])
def test_the_two_mses_agree(ids, transform):
    pop, sample = clustered(areas=40)
    sample = sample.assign(y=np.exp(sample["y"] / 3)) if transform else sample
    res = fitted(sample, "y ~ z + x", transform=transform)
    pop = pop if ids else pop.drop(columns="village")
    drawn = res.area_means(pop, mse="bootstrap", reps=300, rng=0)["mse"]
    close(drawn.mean() / res.area_means(pop)["mse"].mean(), 1, 0.12)


def test_without_ids_the_subgroups_are_as_large_as_sampled():
    pop, sample = clustered()
    res, new = fitted(sample), pop[pop["area"] == 0].assign(area=99)
    n = sample.groupby(["area", "village"]).size()
    both = pd.concat([pop, new.assign(village=np.arange(len(new)))])
    alone = res.area_means(both).loc[99, "mse"]
    found = res.area_means(both.drop(columns="village")).loc[99, "mse"]
    variance = sum(
        v.probability * v.scale * v.psi[1, 1] for v in res._record.variance_nodes
    )
    close(found - alone, variance * ((n**2).sum() / n.sum() - 1) / len(new), 1e-8)


def test_head_counts_use_the_sampled_subgroups():
    from scipy import stats

    pop, sample = clustered()
    res = fitted(sample, "y ~ z + ps(x, knots=5, lam=2)")
    _, variances, _, Zs = textbook(res, sample, pop)
    prior = variances[1] * Zs[1] @ Zs[1].T + variances[2] * Zs[2] @ Zs[2].T
    cross = prior[:, sample.index]
    own = cross[sample.index] + res.scale * np.eye(len(sample))
    spread = prior.diagonal() - (cross @ np.linalg.inv(own) * cross).sum(1) + res.scale
    poor = pd.Series(stats.norm.cdf(5, res.predict(pop), np.sqrt(spread)))
    poor[sample.index] = 1.0 * (sample["y"] < 5)
    found = res.area_indicators(pop, "head_count", 5, mse=None)["estimate"]
    close(found, poor.groupby(pop["area"]).mean(), 1e-9)


def test_simulated_indicators_have_the_errors_of_closed_ones():
    pop, sample = clustered(areas=30, villages=6, size=25, area_sd=0.1)
    wanted = {"closed": "mean", "simulated": np.mean}
    table = fitted(sample, "y ~ z + x").area_indicators(
        pop, wanted, reps=100, draws=20, rng=0
    )
    estimate, mse = (table[name].unstack() for name in ("estimate", "mse"))
    assert (estimate["closed"] - estimate["simulated"]).std() < 0.08
    close(mse["simulated"].mean() / mse["closed"].mean(), 1.1, 0.15)


def test_the_summary_shows_them():
    res = fitted(clustered()[1])
    text = str(res.summary())
    assert "village in area" in text and f"{res.subgroup_variance:.4f}" in text
    assert len(res.random_effects) == 11 and "No. Subgroups:" in text
    assert (
        smf.pspline_mixed(FORMULA, clustered()[1], "area").fit().subgroup_variance
        is None
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"subgroups": "area"}, "one subgroup only"),
        (FORMULA, {"subgroups": "x"}, "subgroup has one row"),
        (FORMULA, {"subgroups": "village", "re_formula": "~ z"}, "re_formula"),
        ("y ~ C(area)", {"subgroups": "village"}, "areas in groups are also fixed"),
        (FORMULA, {"subgroups": "vilage"}, "village"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed(formula, clustered()[1], "area", **options)


def test_the_fence_refuses_them_by_name():
    for options in ({"subgroups": "village"}, {"design": sp.SurveyDesign("w")}):
        with pytest.raises(TypeError, match=next(iter(options))):
            smf.pspline_fence(FORMULA, clustered()[1], groups="area", **options)


def test_a_census_with_other_ids_is_noticed():
    pop, sample = clustered()
    with pytest.warns(SamplingWarning, match="sampled subgroups have fewer units"):
        found = fitted(sample).area_means(pop.assign(village=pop["village"] + 50))
    close(
        found["estimate"],
        fitted(sample).area_means(pop.drop(columns="village"))["estimate"],
    )
    with pytest.raises(ValueError, match=r"missing values in village \(1 rows\)"):
        fitted(sample).area_means(
            pop.assign(village=pop["village"].mask(pop.index == 3))
        )
