"""A second random intercept within areas, against lme4 and dense versions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_pspline as sp
from statsmodels_pspline._engine.core.likelihood import likelihood_of
from statsmodels_pspline._engine.core.search import CriterionSurface
from statsmodels_pspline._engine.core.variance_posterior import gauss_rule
from statsmodels_pspline.exceptions import SamplingWarning

from ...engine.derivatives import check_derivatives
from ...support import dense
from ...support.compare import close, close_on_scale
from ...support.reference import REFERENCE, from_r
from ...support.simulated import clustered

FORMULA = "y ~ z + ps(x, knots=5)"
FIXED_LAM = "y ~ z + ps(x, knots=5, lam=2)"


def fit_nested(sample, formula=FORMULA, **options):
    """Fit the model with effects for the areas and for the villages within them."""
    model = smf.pspline_mixed(formula, sample, "area", subgroups="village", **options)
    return model.fit()


def dense_nested(sample, pop):
    """Return the dense form of FORMULA, and the population's X and Zs."""
    village = 100 * pop["area"] + pop["village"]
    X = np.column_stack([np.ones(len(pop)), pop["z"], pop["x"]])
    Zs = [
        dense.truncated(pop["x"], dense.knots(sample["x"], 5)),
        dense.indicators(pop["area"], pop["area"].unique()),
        dense.indicators(village, village.unique()),
    ]
    model = dense.Mixed(sample["y"], X[sample.index], [Z[sample.index] for Z in Zs])
    return model, X, Zs


def variances_of(res):
    """Return a fit's variances of the curve, the areas, the villages and the errors."""
    return np.array(
        [res.vcomp.iloc[0], res.area_variance, res.subgroup_variance, res.scale]
    )


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_agrees_with_lme4(method):
    data = pd.read_csv(REFERENCE / "households.csv")
    expected = from_r("survey")["nested"][method]
    model = smf.pspline_mixed(
        "I(y + stratum) ~ x", data, "stratum", subgroups="village"
    )

    res = model.fit(reml=method == "reml")

    variances = [res.subgroup_variance, res.area_variance, res.scale]
    close(variances, expected["variances"], 1e-5)
    close(res.params, expected["params"], 1e-6)
    close(res.bse, expected["bse"], 1e-5)
    close(res.llf, expected["llf"], 1e-8)
    close_on_scale(res.fittedvalues, expected["fitted"], 1e-6)
    close_on_scale(res.predict(data), expected["fitted"], 1e-6)
    if method == "ml":
        assert res.aic == pytest.approx(10 - 2 * expected["llf"])


def test_with_a_spline_it_is_the_dense_fit():
    pop, sample = clustered()
    textbook, X, Zs = dense_nested(sample, pop)

    res = fit_nested(sample)

    variances = variances_of(res)
    close(variances, textbook.maximize(variances * 1.3), 1e-4)
    close(res.llf, textbook.loglike(variances), 1e-9)

    table = res.get_prediction(pop).summary_frame()
    close(table["mean"], textbook.weights(variances, X, Zs) @ textbook.y, 1e-8)
    close(table["mean_se"] ** 2, textbook.mse(variances, X, Zs), 1e-8)

    _, _, P = textbook.projection(variances)
    edfs = variances * [np.sum(P * part) for part in textbook.parts]
    close(res.edf[["area", "village"]], edfs[1:3], 1e-8)

    # Without the villages' ids, a prediction leaves their effects out.
    Zs[2] = 0 * Zs[2]
    table = res.get_prediction(pop.drop(columns="village")).summary_frame()
    close(table["mean_se"] ** 2, textbook.mse(variances, X, Zs), 1e-8)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("areas", [12, 150])  # with many, equal subgroups are pooled
def test_derivatives(method, areas):
    """The likelihood's gradient and Hessian are checked against central differences."""
    _, sample = clustered(areas=areas)
    model = smf.pspline_mixed(FORMULA, sample, "area", subgroups="village")
    problem = model._setup.problem
    likelihood = likelihood_of(problem.coordinates, method)
    surface = CriterionSurface(
        problem.data, problem.blocks, np.full(1, np.nan), likelihood
    )

    for point in ([3.0, 1.0, 0.5], [1.0, 0.01, 4.0]):
        check_derivatives(surface, np.array(point))


def test_areas_that_differ_vastly_lose_no_digits():
    _, sample = clustered()
    effects = np.sin(sample["area"])

    large = fit_nested(sample.assign(y=sample["y"] + 1e3 * effects))
    vast = fit_nested(sample.assign(y=sample["y"] + 1e5 * effects))

    close(vast.subgroup_variance, large.subgroup_variance, 1e-3)


@pytest.mark.parametrize("by", [None, "region", ["area", "urban"]])
@pytest.mark.parametrize("weights", [None, "persons"])
def test_means_and_their_mse_are_the_dense_ones(by, weights):
    pop, sample = clustered()
    res = fit_nested(sample, FIXED_LAM)
    textbook, X, Zs = dense_nested(sample, pop)

    table = res.area_means(pop, by=by, pop_weights=weights)

    domain = pop.groupby(by or "area").ngroup()
    unit_weights = dense.indicators(domain, np.unique(domain)).T
    if weights:
        unit_weights *= pop[weights].values
    unit_weights /= unit_weights.sum(axis=1, keepdims=True)
    sample_weights = unit_weights[:, sample.index]
    nonsampled_weights = unit_weights * ~pop.index.isin(sample.index)
    domain_X = nonsampled_weights @ X
    domain_Zs = [nonsampled_weights @ Z for Z in Zs]
    predicted = textbook.weights(variances_of(res), domain_X, domain_Zs) @ textbook.y
    close(table["estimate"], sample_weights @ textbook.y + predicted, 1e-9)

    # The MSE is averaged over the posterior nodes of the variances.
    expected = 0
    for node in res._record.variance_nodes:
        variances = node.scale * np.array([0.5, *node.psi.diagonal(), 1])
        at_node = textbook.weights(variances, domain_X, domain_Zs) @ textbook.y
        noise = variances[-1] * (nonsampled_weights**2).sum(axis=1)
        mse = textbook.mse(variances, domain_X, domain_Zs) + noise
        expected += node.probability * (mse + (at_node - predicted) ** 2)
    close(table["mse"] / expected, 1, 1e-8)


@pytest.mark.parametrize("area_sd", [0.0, 0.6])
def test_the_rule_stands_for_the_restricted_likelihood(area_sd):
    """The posterior nodes give the mean variance ratios that a fine grid does."""
    pop, sample = clustered(area_sd=area_sd)
    res = fit_nested(sample, FIXED_LAM)
    textbook, _, _ = dense_nested(sample, pop)

    # The grid is even in log(1 + size * ratio), for the areas and for the villages.
    area_size = len(sample) / sample["area"].nunique()
    village_size = sample.groupby(["area", "village"]).size().mean()
    grid = np.array(
        [(a, b) for a in np.arange(0.1, 8, 0.2) for b in np.arange(0.1, 4, 0.2)]
    )
    grid_ratios = np.expm1(grid) / [area_size, village_size]
    loglikes = []
    for ratios in grid_ratios:
        relative_variances = np.array([0.5, *ratios, 1])
        _, _, P = textbook.projection(relative_variances)
        scale = textbook.y @ P @ textbook.y / (len(sample) - 3)
        loglikes.append(textbook.loglike(scale * relative_variances))
    # The prior is flat in the areas' variance.
    posterior = np.exp(loglikes - np.max(loglikes) + grid[:, 0])
    expected = np.average(grid_ratios, axis=0, weights=posterior)

    nodes = res._record.variance_nodes
    actual = sum(node.probability * node.psi.diagonal() for node in nodes)

    close(actual / expected, 1, 0.08)


def test_a_gauss_rule_keeps_the_moments():
    points = np.linspace(0, 3, 16)
    probabilities = np.random.default_rng(0).dirichlet(np.ones(16))

    nodes, weights = gauss_rule(points, probabilities, 4)

    actual = [weights @ nodes**power for power in range(8)]
    expected = [probabilities @ points**power for power in range(8)]
    close(actual, expected, 1e-10)


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("transform", [None, "log"])
def test_the_two_mses_agree(ids, transform):
    pop, sample = clustered(areas=40)
    if transform:
        sample = sample.assign(y=np.exp(sample["y"] / 3))
    if not ids:
        pop = pop.drop(columns="village")
    res = fit_nested(sample, "y ~ z + x", transform=transform)

    bootstrap = res.area_means(pop, mse="bootstrap", reps=300, rng=0)
    analytic = res.area_means(pop)

    close(bootstrap["mse"].mean() / analytic["mse"].mean(), 1, 0.12)


def test_without_ids_the_subgroups_are_as_large_as_sampled():
    """A new area's MSE is checked against that with a village for each unit."""
    pop, sample = clustered()
    res = fit_nested(sample)
    new_area = pop[pop["area"] == 0].assign(area=99)
    pop = pd.concat([pop, new_area.assign(village=np.arange(len(new_area)))])

    with_ids = res.area_means(pop).loc[99, "mse"]
    without_ids = res.area_means(pop.drop(columns="village")).loc[99, "mse"]

    nodes = res._record.variance_nodes
    variance = sum(node.probability * node.scale * node.psi[1, 1] for node in nodes)
    n = sample.groupby(["area", "village"]).size()
    village_size = (n**2).sum() / n.sum()
    close(without_ids - with_ids, variance * (village_size - 1) / len(new_area), 1e-8)


def test_head_counts_use_the_sampled_subgroups():
    """Each unit's chance of being poor is checked against the dense normal one."""
    pop, sample = clustered()
    res = fit_nested(sample, FIXED_LAM)

    table = res.area_indicators(pop, "head_count", 5, mse=None)

    _, _, (_, areas, villages) = dense_nested(sample, pop)
    prior = res.area_variance * areas @ areas.T
    prior += res.subgroup_variance * villages @ villages.T
    with_sample = prior[:, sample.index]
    V = with_sample[sample.index] + res.scale * np.eye(len(sample))
    explained = (with_sample @ np.linalg.inv(V) * with_sample).sum(axis=1)
    variance = prior.diagonal() - explained + res.scale
    poor = pd.Series(stats.norm.cdf(5, res.predict(pop), np.sqrt(variance)))
    poor[sample.index] = 1.0 * (sample["y"] < 5)
    close(table["estimate"], poor.groupby(pop["area"]).mean(), 1e-9)


def test_simulated_indicators_have_the_errors_of_closed_ones():
    pop, sample = clustered(areas=30, villages=6, size=25, area_sd=0.1)
    res = fit_nested(sample, "y ~ z + x")
    indicators = {"closed": "mean", "simulated": np.mean}

    table = res.area_indicators(pop, indicators, reps=100, draws=20, rng=0)

    estimate = table["estimate"].unstack()
    mse = table["mse"].unstack()
    assert (estimate["closed"] - estimate["simulated"]).std() < 0.08
    close(mse["simulated"].mean() / mse["closed"].mean(), 1.1, 0.15)


def test_the_summary_shows_them():
    _, sample = clustered()

    res = fit_nested(sample)
    without_subgroups = smf.pspline_mixed(FORMULA, sample, "area").fit()

    summary = str(res.summary())
    assert "village in area" in summary
    assert f"{res.subgroup_variance:.4f}" in summary
    assert "No. Subgroups:" in summary
    assert len(res.random_effects) == 11
    assert without_subgroups.subgroup_variance is None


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
    _, sample = clustered()

    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed(formula, sample, "area", **options)


def test_the_fence_refuses_them_by_name():
    _, sample = clustered()

    with pytest.raises(TypeError, match="subgroups"):
        smf.pspline_fence(FORMULA, sample, groups="area", subgroups="village")
    with pytest.raises(TypeError, match="design"):
        smf.pspline_fence(FORMULA, sample, groups="area", design=sp.SurveyDesign("w"))


def test_a_census_with_other_ids_is_noticed():
    pop, sample = clustered()
    res = fit_nested(sample)

    with pytest.warns(SamplingWarning, match="sampled subgroups have fewer units"):
        other_ids = res.area_means(pop.assign(village=pop["village"] + 50))
    no_ids = res.area_means(pop.drop(columns="village"))
    close(other_ids["estimate"], no_ids["estimate"])

    one_missing = pop.assign(village=pop["village"].mask(pop.index == 3))
    with pytest.raises(ValueError, match=r"missing values in village \(1 rows\)"):
        res.area_means(one_missing)
