"""Spatial area effects, against dense formulas."""

import libpysal
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

from statsmodels_pspline.exceptions import DataWarning

from ...support import dense
from ...support.compare import close
from ...support.simulated import grid_map, squares


def spatial_model(data, neighbours, formula="y ~ x"):
    """Return the Fay-Herriot model with SAR effects, for the areas of a grid map."""
    return smf.pspline_fh(formula, data, "d", areas="name", neighbours=neighbours)


def nearby_points(point, step):
    """Return the points that have one coordinate moved up or down by a fraction."""
    return [
        point * (1 + sign * step * axis)
        for axis in np.eye(len(point))
        for sign in (1, -1)
    ]


@pytest.mark.parametrize("rho", [0.7, -0.6])
def test_it_is_the_dense_model_with_unsampled_areas(rho):
    data, edges, W = grid_map(10, rho)
    data.loc[[0, 34, 35, 77], "y"] = np.nan
    shuffled = data.sample(frac=1, random_state=0)

    res = spatial_model(shuffled, edges).fit()
    table = res.area_means().loc[data["name"]]

    X = np.column_stack([np.ones(100), data["x"]])
    score, information, predicted = dense.spatial(
        data["y"].values, X, data["d"].values, W, res.area_variance, res.rho
    )
    estimate, mse = predicted()
    scoring_step = np.linalg.solve(information, score)
    close(scoring_step, 0, rtol=0, atol=1e-5)
    close(table["estimate"], estimate, 1e-9)
    close(table["mse"] / mse, 1, 1e-4)
    close(res.predict(data), estimate, 1e-9)
    assert len(res.random_effects) == 100
    assert res.rho * rho > 0


def test_a_smooth_beside_them_maximizes_the_dense_likelihood():
    data, edges, W = grid_map(10)
    res = spatial_model(data, edges, "y ~ ps(x, knots=6)").fit()
    X = res.model.exog[:, :2]
    Z = dense.truncated(data["x"], dense.knots(data["x"], 6))

    def dense_model(rho):
        effects_root = np.linalg.inv(np.eye(100) - rho * W)
        errors_root = np.diag(data["d"] ** 0.5)
        return dense.Mixed(data["y"], X, [Z, effects_root, errors_root])

    def loglike(smooth_variance, area_variance, rho):
        return dense_model(rho).loglike([smooth_variance, area_variance, 1, 0])

    estimates = np.array([res.vcomp.item(), res.area_variance, res.rho])
    close(res.llf, loglike(*estimates), 1e-9)
    assert all(loglike(*point) < res.llf for point in nearby_points(estimates, 0.01))

    _, _, P = dense_model(res.rho).projection([*estimates[:2], 1, 0])
    hat = np.eye(100) - data[["d"]].values * P
    close(res.edf.sum(), hat.trace(), 1e-8)

    # The summary gives the likelihood ratio test of rho = 0.
    independent = smf.pspline_fh("y ~ ps(x, knots=6)", data, "d").fit()
    statistic = 2 * (res.llf - independent.llf)
    lines = str(res.summary()).splitlines()
    rho_line = next(line for line in lines if line.startswith("rho"))
    printed = [float(word) for word in rho_line.split()[1:]]
    close(
        printed, [res.rho, statistic, stats.chi2.sf(statistic, 1)], rtol=0, atol=0.006
    )
    assert independent.rho is None
    assert len(res.plot_diagnostics().axes) == 4


def test_every_form_of_neighbours_gives_the_same_fit():
    data, edges, _ = grid_map(6)
    expected = spatial_model(data, edges).fit()
    lists = edges.groupby(0)[1].agg(list).to_dict()
    reversed_edges = edges[[1, 0]].set_axis([0, 1], axis=1)
    shapes = squares(data)[::-1]
    rook = libpysal.graph.Graph.build_contiguity(shapes)

    for form in (lists, pd.concat([edges, reversed_edges]), rook, rook.to_W()):
        close(spatial_model(data, form).fit().area_means(), expected.area_means())

    # Shapes that meet at a corner are neighbours too.
    queen = libpysal.graph.Graph.build_contiguity(shapes, rook=False)
    queen_rho = spatial_model(data, queen).fit().rho
    shapes_rho = spatial_model(data, shapes).fit().rho
    close(shapes_rho, queen_rho)
    assert abs(shapes_rho - expected.rho) > 0.01

    numbered = shapes.rename_axis("name").reset_index()
    close(spatial_model(data, numbered).fit().rho, queen_rho)
    with pytest.raises(ValueError, match="its index may be row numbers"):
        spatial_model(data, numbered.drop(columns="name"))


def test_a_dropped_area_stays_on_the_map():
    """An area without its covariate counts for the others as an unsampled one."""
    data, edges, _ = grid_map(6)
    without_x = data.assign(x=data["x"].mask(data.index == 8))
    without_y = data.assign(y=data["y"].mask(data.index == 8))

    dropped = spatial_model(without_x, edges).fit()
    unsampled = spatial_model(without_y, edges).fit()

    close(dropped.area_means(), unsampled.area_means().drop("a8"))


def test_an_island_keeps_an_independent_effect():
    data, edges, _ = grid_map(6)

    with pytest.warns(DataWarning, match="'a0' have no neighbour"):
        res = spatial_model(data, edges[edges[0] != "a0"]).fit()

    residual = data["y"][0] - res.predict(data[:1], include_re=False)
    shrinkage = res.area_variance / (res.area_variance + data["d"][0])
    close(res.random_effects["a0"], shrinkage * residual)
    assert "'a0' have no neighbour" in str(res.summary())


@pytest.mark.parametrize("method", ["reml", "ml", "adjusted"])
def test_the_bootstrap_and_a_benchmark(method):
    """The bootstrap's MSE is near the analytic one, and the direct total is met."""
    data, edges, _ = grid_map(10)
    data.loc[[3, 55], "y"] = np.nan
    res = spatial_model(data, edges).fit(method)

    bootstrap = res.area_means(mse="bootstrap", reps=60, rng=0)
    analytic = res.area_means()
    close(bootstrap["mse"].mean() / analytic["mse"].mean(), 1, 0.08)

    benchmarked = res.area_means(
        benchmark="direct", sizes="n", mse="bootstrap", reps=3, rng=0
    )
    gaps = (benchmarked["estimate"] - benchmarked["direct"]).fillna(0)
    close(gaps @ benchmarked["N"], 0, rtol=0, atol=1e-9)


def test_without_area_effects_rho_is_zero():
    data, edges, _ = grid_map(6)
    data["y"] = data["x"] + np.random.default_rng(0).normal(0, 0.5 * data["d"] ** 0.5)

    res = spatial_model(data, edges).fit()
    independent = smf.pspline_fh("y ~ x", data, "d").fit()

    assert res.rho == res.area_variance == 0
    close(res.area_means()["estimate"], independent.area_means()["estimate"])
    close(res.area_means()["mse"], independent.area_means()["mse"], 0.15)


def test_rates_with_neighbours_solve_the_dense_laplace_problem():
    data, edges, W = grid_map(10, 0.8)
    res = smf.pspline_fh(
        "rate ~ x", data, areas="name", neighbours=edges, transform="logit", n_eff="n"
    ).fit()
    design = np.hstack([res.model.exog, np.eye(100)])
    n = data["n"].values
    y = data["rate"].values

    def laplace(variance, rho):
        """Return twice the Laplace log-likelihood, and the logits at the mode."""
        B = np.eye(100) - rho * W
        precision = np.zeros((102, 102))
        precision[2:, 2:] = B.T @ B / variance

        coef = np.zeros(102)
        for _ in range(20):
            p = special.expit(design @ coef)
            hessian = (design.T * n * p * (1 - p)) @ design + precision
            gradient = design.T @ (n * (y - p)) - precision @ coef
            coef += np.linalg.solve(hessian, gradient)

        value = 2 * stats.binom.logpmf(np.round(n * y), n, p).sum()
        value -= coef @ precision @ coef
        value += np.linalg.slogdet(precision[2:, 2:])[1]
        value -= np.linalg.slogdet(hessian)[1]
        return value, design @ coef

    estimates = np.array([res.area_variance, res.rho])
    maximum, logits = laplace(*estimates)
    close(res.fittedvalues, logits, 1e-5)
    assert all(
        laplace(*point)[0] < maximum for point in nearby_points(estimates, 0.005)
    )

    limits = res.area_means()[["lower", "estimate", "upper"]]
    assert (np.diff(limits, prepend=0, append=1) > 0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda edges, data: edges.replace("a7", "A7 "),
            "Only in the data \\(1\\): 'a7'.*Only in neighbours \\(1\\): 'A7 '.*Near "
            "matches: 'a7' and 'A7 '",
        ),
        (
            lambda edges, data: {k: [k + 1] for k in range(35)},
            "Only in neighbours \\(36\\).*areas=",
        ),
        (lambda edges, data: squares(data)[1:], "Only in the data \\(1\\): 'a0'"),
        (lambda edges, data: pd.concat([squares(data)] * 2), "several shapes"),
        (lambda edges, data: edges.replace("a7", np.nan), "missing id in rows"),
        (lambda edges, data: {"a1": "a2"}, "must be a list"),
        (lambda edges, data: {"a1": ["a1"]}, "joins no two"),
        (lambda edges, data: np.eye(36), "two columns of area ids"),
    ],
)
def test_bad_neighbours(change, message):
    data, edges, _ = grid_map(6)

    with pytest.raises((ValueError, TypeError), match=message):
        spatial_model(data, change(edges, data))
