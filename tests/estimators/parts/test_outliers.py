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

C = 1.345
K = stats.norm.expect(lambda z: min(z**2, C**2), epsabs=1e-13)
FULL, DESIGN = "y ~ z + ps(x, knots=6)", sp.SurveyDesign("w", strata="area")
OPTIONS = [{}, {"subgroups": "village"}, {"design": DESIGN}]
OPTIONS += [OPTIONS[1] | OPTIONS[2]]


def psi(z):
    return np.clip(z, -C, C)


def spoilt(factor=20):
    pop, sample = clustered()
    y = sample["y"] + 4 * (sample["area"] == 3)
    y.iloc[30] *= factor
    return pop, sample.assign(y=y)


def marginal(y, X, parts, variances, params, reml):
    """Return the left sides of the equations for the coefficients and the variances."""
    V = sum(v * part for v, part in zip(variances, parts, strict=True))
    W, sd = np.linalg.inv(V), np.sqrt(V.diagonal())
    pull = W @ (sd * psi((y - X @ params) / sd))
    P = W - reml * W @ X @ np.linalg.solve(X.T @ W @ X, X.T @ W)
    return X.T @ pull, [pull @ p @ pull / (K * np.sum(P * p)) - 1 for p in parts]


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("nested", [False, True])
def test_a_linear_fit_solves_the_equations_of_sinha_and_rao(reml, nested):
    sample = spoilt()[1]
    sample = sample[sample.groupby(["area", "village"])["y"].transform("size") > 1]
    res = smf.pspline_mixed("y ~ z", sample, "area", **OPTIONS[nested]).fit(
        reml=reml, robust=True
    )
    y, X = sample["y"].values, res.model.exog
    levels = [sample["area"], 10 * sample["area"] + sample["village"]][: 1 + nested]
    Zs = [dense.indicators(ids, np.unique(ids)) for ids in levels]
    parts = [np.eye(len(y)), *(Z @ Z.T for Z in Zs)]
    solved = optimize.fsolve(
        lambda t: np.hstack(marginal(y, X, parts, t[2:] ** 2, t[:2], reml)),
        [5, 0.5, 1, 0.7, 0.5][: 4 + nested],
        xtol=1e-12,
    )
    ours = [*res.params, res.scale, res.area_variance, res.subgroup_variance]
    close(ours[: 4 + nested], [*solved[:2], *solved[2:] ** 2], 1e-6)
    # The effects, by plain reweighting of Fellner's equations.
    Z = np.hstack([Z * sd for Z, sd in zip(Zs, solved[3:], strict=True)]) / solved[2]
    r, v = (y - X @ solved[:2]) / solved[2], np.zeros(Z.shape[1])
    for _ in range(500):
        w, own = (C / np.maximum(abs(t), C) for t in (r - Z @ v, v))
        v = np.linalg.solve((Z.T * w) @ Z + np.diag(own), Z.T @ (w * r))
    close(res.fittedvalues, y - solved[2] * (r - Z @ v), 1e-6)
    close(res.robust_weights, w, 1e-5)
    close(res.robust_area_weights, own[:11], 1e-5)
    assert res.robust_weights.idxmin() == sample["y"].idxmax()
    assert res.robust_area_weights.idxmin() == 3


def test_the_area_level_fit_solves_them_too():
    data = grid_map(8, 0.0)[0]
    data.loc[5, "y"] += 30
    res = smf.pspline_fh("y ~ x", data, "d").fit("ml", robust=True)
    A, d, X = res.area_variance, data["d"].values, res.model.exog
    parts = [np.diag(d), np.eye(64)]
    first, second = marginal(
        data["y"].values, X, parts, [1, A], res.params.values, False
    )
    close([*first, second[1]], 0, 0, 1e-4)
    table = res.area_means()
    e, v = data["y"] - table["estimate"], table["estimate"] - X @ res.params
    close(psi(e / d**0.5) / d**0.5, psi(v / A**0.5) / A**0.5, 1e-6)
    plain = smf.pspline_fh("y ~ x", data.drop(5), "d").fit().area_means()
    close(table["estimate"].drop(5), plain["estimate"], 0, 0.35)
    assert table["mse"][5] > 100 and res.scale == 1  # either part could be outlying
    near = res.area_means(bias_correction=0.5)["estimate"] - data["y"]
    close(near, np.clip(-e, -0.5 * d**0.5, 0.5 * d**0.5))


@pytest.mark.parametrize("options", [*OPTIONS, "reml", "ml", "adjusted"])
def test_a_large_constant_gives_the_plain_fit(options):
    pop, sample = clustered()
    given, method = (pop,), ()
    if isinstance(options, str):
        given, method = (), (options,)
        model = smf.pspline_fh("y ~ ps(x, 4)", grid_map()[0], "d")
    else:
        model = smf.pspline_mixed(FULL, sample, "area", **options)
    plain, res = model.fit(*method), model.fit(*method, robust=1e6)
    close([res.params, res.bse], [plain.params, plain.bse], 1e-6)
    close(res.smooth_table(), plain.smooth_table(), 1e-5)
    for column in ("estimate", "mse", "upper"):
        close(res.area_means(*given)[column], plain.area_means(*given)[column], 1e-5)
    assert (res.robust_weights == 1).all() and plain.robust_weights is None


@pytest.mark.parametrize("options", OPTIONS)
def test_an_outlier_counts_for_its_own_share_only(options):
    (pop, small), large = spoilt(20), spoilt(2e9)[1]
    a, b = (
        smf.pspline_mixed(FULL, data, "area", **options).fit(robust=True)
        for data in (small, large)
    )
    own = (large["y"] - small["y"]).groupby(small["area"]).sum().reindex(range(12)) / 40
    for more in ({}, {"bias_correction": 3}):
        first, second = a.area_means(pop, **more), b.area_means(pop, **more)
        close(second["estimate"] - first["estimate"], own.fillna(0), 0, 1e-4)
        close(second["mse"], first["mse"], 1e-4)


def test_the_only_row_of_an_area_is_no_outlying_area():
    sample = clustered(area_sd=4)[1]
    sample = sample[(sample["area"] != 5) | ~sample["area"].duplicated()]
    sample = sample.assign(y=sample["y"] + 1000 * (sample["area"] == 5))
    model, row = smf.pspline_mixed(FULL, sample, "area"), sample["y"].idxmax()
    assert f"Row {row} is a gross outlier" in str(model.fit().summary())
    assert model.fit(robust=True).random_effects[5].item() < 50


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_does_not_bend_to_an_outlier_at_a_lone_x(seed):
    sample = clustered(seed)[1].assign(x=lambda d: np.exp(d["x"]))
    sample.loc[row := sample.index[0], "x"] = 30
    clean = smf.pspline_mixed("y ~ ps(x)", sample, "area").fit(robust=True)
    sample.loc[row, "y"] *= 20
    res = smf.pspline_mixed("y ~ ps(x)", sample, "area").fit(robust=True)
    assert res.robust_weights[row] < 0.05
    close(res.fittedvalues.drop(row), clean.fittedvalues.drop(row), 0, 0.8)


def test_the_correction_is_the_mean_of_the_residuals_cut_off():
    pop, sample = spoilt()
    res = smf.pspline_mixed(FULL, sample, "area").fit(robust=True)
    table, bound = res.area_means(pop), 3 * res.scale**0.5
    whole = res.predict(pop).groupby(pop["area"]).sum()
    close(
        table["estimate"],
        whole.add(res.resid.groupby(sample["area"]).sum(), fill_value=0) / 40,
    )
    cut = res.resid.clip(-bound, bound).groupby(sample["area"]).mean()
    moved = res.area_means(pop, bias_correction=True)["estimate"] - table["estimate"]
    close(moved, (cut * (1 - table["n"] / 40)).fillna(0))


@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[3]])
def test_the_bootstrap_agrees_and_tables_have_all_their_options(options):
    pop, sample = spoilt(3)
    res = smf.pspline_mixed(FULL, sample, "area", **options).fit(robust=True)
    table, drawn = (
        res.area_means(pop),
        res.area_means(pop, mse="bootstrap", reps=50, rng=0),
    )
    close(drawn["mse"][1:].mean() / table["mse"][1:].mean(), 1, 0.3)
    close(res.area_means(dd.from_pandas(pop, npartitions=3)), table)
    regions = res.area_means(pop, by="region", bias_correction=3)["estimate"]
    close(regions.mean(), res.area_means(pop, bias_correction=3)["estimate"].mean())
    bound = res.area_means(pop, benchmark="direct", mse="bootstrap", reps=2, rng=0)
    close(bound["estimate"][1:].mean(), bound["direct"].mean())
    again = pickle.loads(pickle.dumps(res))
    close(again.area_means(pop), table)
    again.remove_data()
    if "design" not in options:
        close(again.area_means(pop), table)
    assert str(again.summary()) == str(res.summary()) and again.robust_weights is None


def test_the_bootstrap_draws_the_sample_s_own_tails():
    pop, sample = clustered()
    sample = sample.assign(y=sample["y"] + 7 * (np.arange(len(sample)) % 7 == 0))
    res = smf.pspline_mixed(FULL, sample, "area").fit(robust=True)
    drawn = res.area_means(pop, mse="bootstrap", reps=50, rng=0)
    close(drawn["bias"][1:].mean(), -res.resid.mean() * 0.7, 0.4)
    assert "clearly below the direct one" in " ".join(str(res.summary()).split())


def test_the_summary_and_the_plot_name_the_outlier():
    pop, sample = survey()
    model = smf.pspline_mixed("y ~ ps(x) + pi_spline(pi)", sample, "area")
    assert "outlier" not in str(model.fit().summary())
    sample.loc[row := sample.index[9], "y"] *= 10
    model = smf.pspline_mixed("y ~ ps(x) + pi_spline(pi)", sample, "area")
    for plain in (
        model,
        smf.pspline_gls("y ~ x", sample),
        smf.pspline_fh("y ~ x", sample, "pi"),
    ):
        assert f"Row {row} is a gross outlier" in str(plain.fit().summary())
    res = model.fit(robust=True)
    lines = str(res.summary()).splitlines()
    first = lines[2 + next(k for k, v in enumerate(lines) if v.startswith("Rows weig"))]
    assert first.split() == [str(row), f"{res.robust_weights[row]:.3f}"]
    overall = next(v for v in lines if v.startswith("of the sampled")).split()[4:7]
    means = [
        np.average(v, weights=1 / sample["pi"]) for v in (res.fittedvalues, sample["y"])
    ]
    close(list(map(float, overall)), [*means, means[0] - means[1]], 0, 1e-4)
    assert res.plot_weights().axes[0].texts[0].get_text() == str(row)
    assert res.area_means(pop, pi_known=False)["mse"].max() < 0.2 and np.isnan(res.llf)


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
    res = smf.pspline_mixed("y ~ ps(x, placement='equal')", data, "area").fit(
        robust=True
    )
    close(res.fittedvalues, x**2, 0, 2)
