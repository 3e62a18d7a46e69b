"""Robust area models, against Sinha and Rao's equations in dense form."""

import pickle

import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats
from statsmodels.genmod.families import Poisson

import statsmodels_pspline as sp

from ...support import dense
from ...support.compare import close
from ...support.simulated import clustered, grid_map, survey

HUBER_CONSTANT = 1.345
# The mean square of Huber's function of a standard normal.
CONSISTENCY_FACTOR = stats.norm.expect(
    lambda z: min(z**2, HUBER_CONSTANT**2), epsabs=1e-13
)

FORMULA = "y ~ z + ps(x, knots=6)"
NESTED = {"subgroups": "village"}
WEIGHTED = {"design": sp.SurveyDesign("w", strata="area")}
OPTIONS = [{}, NESTED, WEIGHTED, NESTED | WEIGHTED]


def huber(z):
    """Return Huber's function of standardized values."""
    return np.clip(z, -HUBER_CONSTANT, HUBER_CONSTANT)


def huber_weights(z):
    """Return Huber's function of standardized values, over those values."""
    return HUBER_CONSTANT / np.maximum(abs(z), HUBER_CONSTANT)


def survey_with_outliers(factor=20):
    """Return a population, and a sample with area 3 raised and one row multiplied."""
    pop, sample = clustered()
    y = sample["y"] + 4 * (sample["area"] == 3)
    y.iloc[30] *= factor
    return pop, sample.assign(y=y)


def sinha_rao_equations(y, X, parts, variances, params, reml):
    """Return the left sides of the equations for the coefficients and the variances.

    The covariance of y is the sum of the parts, each times its variance.
    """
    V = sum(variance * part for variance, part in zip(variances, parts, strict=True))
    W = np.linalg.inv(V)
    sd = np.sqrt(V.diagonal())
    scores = W @ (sd * huber((y - X @ params) / sd))
    P = W - W @ X @ np.linalg.solve(X.T @ W @ X, X.T @ W) if reml else W
    for_variances = [
        scores @ part @ scores / (CONSISTENCY_FACTOR * np.sum(P * part)) - 1
        for part in parts
    ]
    return X.T @ scores, for_variances


def solve_fellner(residuals, Z):
    """Return robust effects and the rows' and effects' weights, by plain reweighting.

    The errors and the effects both have a variance of 1.
    """
    effects = np.zeros(Z.shape[1])
    for _ in range(500):
        row_weights = huber_weights(residuals - Z @ effects)
        effect_weights = huber_weights(effects)
        precision = (Z.T * row_weights) @ Z + np.diag(effect_weights)
        effects = np.linalg.solve(precision, Z.T @ (row_weights * residuals))
    return effects, row_weights, effect_weights


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("nested", [False, True])
def test_a_linear_fit_solves_the_equations_of_sinha_and_rao(reml, nested):
    _, sample = survey_with_outliers()
    sample = sample[sample.groupby(["area", "village"])["y"].transform("size") > 1]
    options = NESTED if nested else {}

    res = smf.pspline_mixed("y ~ z", sample, "area", **options).fit(
        reml=reml, robust=True
    )

    y = sample["y"].values
    X = res.model.exog
    levels = [sample["area"]]
    estimates = [*res.params, res.scale, res.area_variance]
    start = [5, 0.5, 1, 0.7]
    if nested:
        levels.append(10 * sample["area"] + sample["village"])
        estimates.append(res.subgroup_variance)
        start.append(0.5)
    Zs = [dense.indicators(ids, np.unique(ids)) for ids in levels]
    parts = [np.eye(len(y)), *(Z @ Z.T for Z in Zs)]

    def equations(unknowns):
        params, sds = np.split(unknowns, [2])
        return np.hstack(sinha_rao_equations(y, X, parts, sds**2, params, reml))

    params, sds = np.split(optimize.fsolve(equations, start, xtol=1e-12), [2])
    close(estimates, [*params, *sds**2], 1e-6)

    error_sd, *effect_sds = sds
    Z = np.hstack([Z * sd for Z, sd in zip(Zs, effect_sds, strict=True)]) / error_sd
    residuals = (y - X @ params) / error_sd
    effects, row_weights, effect_weights = solve_fellner(residuals, Z)
    close(res.fittedvalues, y - error_sd * (residuals - Z @ effects), 1e-6)
    close(res.robust_weights, row_weights, 1e-5)
    close(res.robust_area_weights, effect_weights[:11], 1e-5)
    assert res.robust_weights.idxmin() == sample["y"].idxmax()
    assert res.robust_area_weights.idxmin() == 3


def test_the_area_level_fit_solves_them_too():
    """A robust Fay-Herriot fit solves Sinha and Rao's equations, and Fellner's."""
    data, _, _ = grid_map(8, 0.0)
    data.loc[5, "y"] += 30

    res = smf.pspline_fh("y ~ x", data, "d").fit("ml", robust=True)
    table = res.area_means()

    A = res.area_variance
    d = data["d"].values
    X = res.model.exog
    parts = [np.diag(d), np.eye(64)]
    for_params, for_variances = sinha_rao_equations(
        data["y"].values, X, parts, [1, A], res.params.values, reml=False
    )
    close([*for_params, for_variances[1]], 0, rtol=0, atol=1e-4)

    errors = data["y"] - table["estimate"]
    effects = table["estimate"] - X @ res.params
    close(huber(errors / d**0.5) / d**0.5, huber(effects / A**0.5) / A**0.5, 1e-6)

    without_outlier = smf.pspline_fh("y ~ x", data.drop(5), "d").fit().area_means()
    close(table["estimate"].drop(5), without_outlier["estimate"], rtol=0, atol=0.35)
    assert table["mse"][5] > 100  # either part could be outlying
    assert res.scale == 1

    corrected = res.area_means(bias_correction=0.5)["estimate"]
    close(corrected - data["y"], np.clip(-errors, -0.5 * d**0.5, 0.5 * d**0.5))


@pytest.mark.parametrize("options", [*OPTIONS, "reml", "ml", "adjusted"])
def test_a_large_constant_gives_the_plain_fit(options):
    """The options are those of a mixed model, or the method of a Fay-Herriot fit."""
    if isinstance(options, str):
        data, _, _ = grid_map()
        model = smf.pspline_fh("y ~ ps(x, 4)", data, "d")
        robust = model.fit(options, robust=1e6)
        plain = model.fit(options)
        actual = robust.area_means()
        expected = plain.area_means()
    else:
        pop, sample = clustered()
        model = smf.pspline_mixed(FORMULA, sample, "area", **options)
        robust = model.fit(robust=1e6)
        plain = model.fit()
        actual = robust.area_means(pop)
        expected = plain.area_means(pop)

    close([robust.params, robust.bse], [plain.params, plain.bse], 1e-6)
    close(robust.smooth_table(), plain.smooth_table(), 1e-5)
    for column in ("estimate", "mse", "upper"):
        close(actual[column], expected[column], 1e-5)
    assert (robust.robust_weights == 1).all()
    assert plain.robust_weights is None


@pytest.mark.parametrize("options", OPTIONS)
def test_an_outlier_counts_for_its_own_share_only(options):
    pop, mild = survey_with_outliers(20)
    _, gross = survey_with_outliers(2e9)
    growth = (gross["y"] - mild["y"]).groupby(mild["area"]).sum()
    expected_change = growth.reindex(range(12), fill_value=0) / 40

    mild_fit = smf.pspline_mixed(FORMULA, mild, "area", **options).fit(robust=True)
    gross_fit = smf.pspline_mixed(FORMULA, gross, "area", **options).fit(robust=True)

    for correction in ({}, {"bias_correction": 3}):
        before = mild_fit.area_means(pop, **correction)
        after = gross_fit.area_means(pop, **correction)
        close(
            after["estimate"] - before["estimate"], expected_change, rtol=0, atol=1e-4
        )
        close(after["mse"], before["mse"], 1e-4)


def test_the_only_row_of_an_area_is_no_outlying_area():
    _, sample = clustered(area_sd=4)
    sample = sample[(sample["area"] != 5) | ~sample["area"].duplicated()]
    sample = sample.assign(y=sample["y"] + 1000 * (sample["area"] == 5))
    outlier = sample["y"].idxmax()

    model = smf.pspline_mixed(FORMULA, sample, "area")

    assert f"Row {outlier} is a gross outlier" in str(model.fit().summary())
    assert model.fit(robust=True).random_effects[5].item() < 50


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_does_not_bend_to_an_outlier_at_a_lone_x(seed):
    _, sample = clustered(seed)
    sample = sample.assign(x=np.exp(sample["x"]))
    outlier = sample.index[0]
    sample.loc[outlier, "x"] = 30
    before = smf.pspline_mixed("y ~ ps(x)", sample, "area").fit(robust=True)

    sample.loc[outlier, "y"] *= 20
    after = smf.pspline_mixed("y ~ ps(x)", sample, "area").fit(robust=True)

    assert after.robust_weights[outlier] < 0.05
    close(
        after.fittedvalues.drop(outlier),
        before.fittedvalues.drop(outlier),
        rtol=0,
        atol=0.8,
    )


def test_the_correction_is_the_mean_of_the_residuals_cut_off():
    pop, sample = survey_with_outliers()
    res = smf.pspline_mixed(FORMULA, sample, "area").fit(robust=True)

    table = res.area_means(pop)
    corrected = res.area_means(pop, bias_correction=True)

    predicted_totals = res.predict(pop).groupby(pop["area"]).sum()
    residual_totals = res.resid.groupby(sample["area"]).sum()
    close(table["estimate"], predicted_totals.add(residual_totals, fill_value=0) / 40)

    bound = 3 * res.scale**0.5
    clipped_means = res.resid.clip(-bound, bound).groupby(sample["area"]).mean()
    nonsampled_share = 1 - table["n"] / 40
    expected = (clipped_means * nonsampled_share).fillna(0)
    close(corrected["estimate"] - table["estimate"], expected)


@pytest.mark.parametrize("options", [{}, NESTED | WEIGHTED])
def test_the_bootstrap_agrees_and_tables_have_all_their_options(options):
    pop, sample = survey_with_outliers(3)
    res = smf.pspline_mixed(FORMULA, sample, "area", **options).fit(robust=True)
    table = res.area_means(pop)

    bootstrap = res.area_means(pop, mse="bootstrap", reps=50, rng=0)
    close(bootstrap["mse"][1:].mean() / table["mse"][1:].mean(), 1, 0.3)
    close(res.area_means(dd.from_pandas(pop, npartitions=3)), table)

    regions = res.area_means(pop, by="region", bias_correction=3)
    areas = res.area_means(pop, bias_correction=3)
    close(regions["estimate"].mean(), areas["estimate"].mean())

    benchmarked = res.area_means(
        pop, benchmark="direct", mse="bootstrap", reps=2, rng=0
    )
    close(benchmarked["estimate"][1:].mean(), benchmarked["direct"].mean())

    loaded = pickle.loads(pickle.dumps(res))
    close(loaded.area_means(pop), table)

    loaded.remove_data()
    if "design" not in options:
        close(loaded.area_means(pop), table)
    assert str(loaded.summary()) == str(res.summary())
    assert loaded.robust_weights is None


def test_the_bootstrap_draws_the_sample_s_own_tails():
    """With outliers on one side, the bootstrap finds the bias that they leave."""
    pop, sample = clustered()
    sample = sample.assign(y=sample["y"] + 7 * (np.arange(len(sample)) % 7 == 0))
    res = smf.pspline_mixed(FORMULA, sample, "area").fit(robust=True)

    bootstrap = res.area_means(pop, mse="bootstrap", reps=50, rng=0)

    close(bootstrap["bias"][1:].mean(), -res.resid.mean() * 0.7, 0.4)
    assert "clearly below the direct one" in " ".join(str(res.summary()).split())


def test_the_summary_and_the_plot_name_the_outlier():
    pop, sample = survey()
    formula = "y ~ ps(x) + pi_spline(pi)"
    without_outlier = smf.pspline_mixed(formula, sample, "area").fit()
    assert "outlier" not in str(without_outlier.summary())

    outlier = sample.index[9]
    sample.loc[outlier, "y"] *= 10
    mixed = smf.pspline_mixed(formula, sample, "area")
    gls = smf.pspline_gls("y ~ x", sample)
    fay_herriot = smf.pspline_fh("y ~ x", sample, "pi")
    for model in (mixed, gls, fay_herriot):
        assert f"Row {outlier} is a gross outlier" in str(model.fit().summary())

    res = mixed.fit(robust=True)
    lines = str(res.summary()).splitlines()
    heading = next(line for line in lines if line.startswith("Rows weig"))
    first_entry = lines[lines.index(heading) + 2]
    assert first_entry.split() == [str(outlier), f"{res.robust_weights[outlier]:.3f}"]

    means_line = next(line for line in lines if line.startswith("of the sampled"))
    printed = [float(word) for word in means_line.split()[4:7]]
    fitted_mean = np.average(res.fittedvalues, weights=1 / sample["pi"])
    direct_mean = np.average(sample["y"], weights=1 / sample["pi"])
    expected = [fitted_mean, direct_mean, fitted_mean - direct_mean]
    close(printed, expected, rtol=0, atol=1e-4)

    assert res.plot_weights().axes[0].texts[0].get_text() == str(outlier)
    assert res.area_means(pop, pi_known=False)["mse"].max() < 0.2
    assert np.isnan(res.llf)


def test_refusals():
    pop, sample = clustered()
    model = smf.pspline_mixed("y ~ z", sample, "area")

    for bad in (0, -1, "huber", np.nan):
        with pytest.raises(ValueError, match="robust must be True or a positive"):
            model.fit(robust=bad)

    for formula, name, value in [
        ("persons ~ z", "family", Poisson()),
        ("y ~ z", "transform", "log"),
        ("y ~ z", "re_formula", "~ z"),
    ]:
        with pytest.raises(ValueError, match=f"{name}.* does not go with robust="):
            smf.pspline_mixed(formula, sample, "area", **{name: value}).fit(robust=True)

    data, edges, _ = grid_map(5)
    with pytest.raises(ValueError, match="neighbours does not go"):
        smf.pspline_fh("y ~ x", data, "d", areas="name", neighbours=edges).fit(robust=2)

    with pytest.raises(ValueError, match="continuous response"):
        smf.pspline_mixed("np.maximum(y, 6) ~ z", sample, "area").fit(robust=True)

    with pytest.raises(ValueError, match="bias_correction needs fit"):
        model.fit().area_means(pop, bias_correction=3)
    with pytest.raises(ValueError, match="bias_correction must be"):
        model.fit(robust=True).area_means(pop, bias_correction=0)
    with pytest.raises(ValueError, match="area_indicators does not go"):
        model.fit(robust=True).area_indicators(pop, "gini")
    with pytest.raises(ValueError, match="plot_weights needs"):
        model.fit().plot_weights()


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_tail_is_no_outlier(seed):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(1, 0.5, 200)
    data = {"x": x, "y": rng.normal(x**2, 0.2), "area": np.arange(200) % 40}
    model = smf.pspline_mixed("y ~ ps(x, placement='equal')", data, "area")

    res = model.fit(robust=True)

    close(res.fittedvalues, x**2, rtol=0, atol=2)
