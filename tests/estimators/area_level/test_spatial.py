"""Spatial area effects, against dense formulas."""

import libpysal
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import sparse, special, stats

from statsmodels_pspline._engine.numerics.dissection import dissect, plan_fronts
from statsmodels_pspline._engine.numerics.sparse_cholesky import (
    SparseFactor,
)
from statsmodels_pspline.exceptions import DataWarning

from ...support import dense
from ...support.compare import close, close_on_scale
from ...support.simulated import grid_map, squares


def model(data, neighbours, formula="y ~ x", **more):
    return smf.pspline_fh(
        formula, data, "d", areas="name", neighbours=neighbours, **more
    )


@pytest.mark.parametrize(
    ("size", "reach"), [(5, 0), (300, 0), (500, 0.03), (500, 0.08), (200, 2)]
)
def test_sparse_algebra(size, reach):
    rng = np.random.default_rng(0)
    points, right = rng.random(size) + 1j * rng.random(size), rng.normal(size=(size, 9))
    near = np.abs(points[:, None] - points) <= reach
    order, strips = dissect(sparse.csr_array(1.0 * near))
    matrix = (near * rng.random(near.shape))[order][:, order]
    matrix += matrix.T + np.diag(2 * near.sum(axis=1)[order])
    rows, columns = np.nonzero(np.tril(matrix))
    factor = SparseFactor(plan_fronts(strips, rows, columns), matrix[rows, columns])
    close(factor.logdet, np.linalg.slogdet(matrix)[1], 1e-12)
    close(factor.inverse_diagonal(), np.linalg.inv(matrix).diagonal(), 1e-10)
    close_on_scale(factor.solve(right), np.linalg.solve(matrix, right), 1e-10)


@pytest.mark.parametrize("rho", [0.7, -0.6])
def test_it_is_the_dense_model_with_unsampled_areas(rho):
    data, edges, W = grid_map(10, rho)
    data.loc[[0, 34, 35, 77], "y"] = np.nan
    res = model(data.sample(frac=1, random_state=0), edges).fit()
    X, given = np.column_stack([np.ones(100), data["x"]]), (data["d"].values, W)
    score, information, predicted = dense.spatial(
        data["y"].values, X, *given, res.area_variance, res.rho
    )
    close(np.linalg.solve(information, score), 0, 0, 1e-5)
    table = res.area_means().loc[data["name"]]
    estimate, mse = predicted()
    close(table["estimate"], estimate, 1e-9)
    close(table["mse"] / mse, 1, 1e-4)
    close(res.predict(data), estimate, 1e-9)
    assert len(res.random_effects) == 100 and res.rho * rho > 0


def test_a_smooth_beside_them_maximizes_the_dense_likelihood():
    data, edges, W = grid_map(10)
    res = model(data, edges, "y ~ ps(x, knots=6)").fit()
    Z, X = dense.truncated(data["x"], dense.knots(data["x"], 6)), res.model.exog[:, :2]

    def textbook(rho):
        return dense.Mixed(
            data["y"],
            X,
            [Z, np.linalg.inv(np.eye(100) - rho * W), np.diag(data["d"] ** 0.5)],
        )

    def loglike(smooth, variance, rho):
        return textbook(rho).loglike([smooth, variance, 1, 0])

    best = np.array([res.vcomp.item(), res.area_variance, res.rho])
    close(res.llf, loglike(*best), 1e-9)
    assert all(
        loglike(*best * (1 + s * 0.01 * e)) < res.llf
        for e in np.eye(3)
        for s in (1, -1)
    )
    hat = (
        np.eye(100)
        - data[["d"]].values * textbook(res.rho).projection([*best[:2], 1, 0])[2]
    )
    close(res.edf.sum(), hat.trace(), 1e-8)
    plain = smf.pspline_fh("y ~ ps(x, knots=6)", data, "d").fit()
    statistic = 2 * (res.llf - plain.llf)
    row = next(
        line for line in str(res.summary()).splitlines() if line.startswith("rho")
    )
    close(
        list(map(float, row.split()[1:])),
        [res.rho, statistic, stats.chi2.sf(statistic, 1)],
        0,
        0.006,
    )
    assert plain.rho is None and len(res.plot_diagnostics().axes) == 4


def test_every_form_of_neighbours_gives_the_same_fit():
    data, edges, _ = grid_map(6)
    expected, lists = model(data, edges).fit(), edges.groupby(0)[1].agg(list).to_dict()
    shapes = squares(data)[::-1]
    rook = libpysal.graph.Graph.build_contiguity(shapes)
    for form in (
        lists,
        pd.concat([edges, edges[[1, 0]].set_axis([0, 1], axis=1)]),
        rook,
        rook.to_W(),
    ):
        close(model(data, form).fit().area_means(), expected.area_means())
    queen = libpysal.graph.Graph.build_contiguity(shapes, rook=False)
    close(model(data, shapes).fit().rho, model(data, queen).fit().rho)
    assert abs(model(data, shapes).fit().rho - expected.rho) > 0.01
    numbered = shapes.rename_axis("name").reset_index()
    close(model(data, numbered).fit().rho, model(data, queen).fit().rho)
    with pytest.raises(ValueError, match="its index may be row numbers"):
        model(data, numbered.drop(columns="name"))


def test_a_dropped_area_stays_on_the_map():
    data, edges, _ = grid_map(6)
    dropped, unsampled = (
        model(data.assign(**{c: data[c].mask(data.index == 8)}), edges).fit()
        for c in "xy"
    )
    close(dropped.area_means(), unsampled.area_means().drop("a8"))


def test_an_island_keeps_an_independent_effect():
    data, edges, _ = grid_map(6)
    with pytest.warns(DataWarning, match="'a0' have no neighbour"):
        res = model(data, edges[edges[0] != "a0"]).fit()
    gap = data["y"][0] - res.predict(data[:1], include_re=False)
    close(
        res.random_effects["a0"],
        gap * res.area_variance / (res.area_variance + data["d"][0]),
    )
    assert "'a0' have no neighbour" in str(res.summary())


@pytest.mark.parametrize("method", ["reml", "ml", "adjusted"])
def test_the_bootstrap_and_a_benchmark(method):
    data, edges, _ = grid_map(10)
    data.loc[[3, 55], "y"] = np.nan
    res = model(data, edges).fit(method)
    drawn, table = res.area_means(mse="bootstrap", reps=60, rng=0), res.area_means()
    close(drawn["mse"].mean() / table["mse"].mean(), 1, 0.08)
    moved = res.area_means(
        benchmark="direct", sizes="n", mse="bootstrap", reps=3, rng=0
    )
    close((moved["estimate"] - moved["direct"]).fillna(0) @ moved["N"], 0, 0, 1e-9)


def test_without_area_effects_rho_is_zero():
    data, edges, _ = grid_map(6)
    data["y"] = data["x"] + np.random.default_rng(0).normal(0, 0.5 * data["d"] ** 0.5)
    res, plain = model(data, edges).fit(), smf.pspline_fh("y ~ x", data, "d").fit()
    assert res.rho == res.area_variance == 0
    close(res.area_means()["estimate"], plain.area_means()["estimate"])
    close(res.area_means()["mse"], plain.area_means()["mse"], 0.15)


def test_rates_with_neighbours_solve_the_dense_laplace_problem():
    data, edges, W = grid_map(10, 0.8)
    res = smf.pspline_fh(
        "rate ~ x", data, areas="name", neighbours=edges, transform="logit", n_eff="n"
    ).fit()
    C, n, y = (
        np.hstack([res.model.exog, np.eye(100)]),
        data["n"].values,
        data["rate"].values,
    )

    def laplace(variance, rho):
        B, prior, b = np.eye(100) - rho * W, np.zeros((102, 102)), np.zeros(102)
        prior[2:, 2:] = B.T @ B / variance
        for _ in range(20):
            p = special.expit(C @ b)
            H = (C.T * n * p * (1 - p)) @ C + prior
            b += np.linalg.solve(H, C.T @ (n * (y - p)) - prior @ b)
        value = 2 * stats.binom.logpmf(np.round(n * y), n, p).sum() - b @ prior @ b
        return value + np.linalg.slogdet(prior[2:, 2:])[1] - np.linalg.slogdet(H)[
            1
        ], C @ b

    best = np.array([res.area_variance, res.rho])
    value, eta = laplace(*best)
    close(res.fittedvalues, eta, 1e-5)
    assert all(
        laplace(*best * (1 + s * 0.005 * e))[0] < value
        for e in np.eye(2)
        for s in (1, -1)
    )
    table = res.area_means()
    assert (
        np.diff(table[["lower", "estimate", "upper"]], prepend=0, append=1) > 0
    ).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda e, d: e.replace("a7", "A7 "),
            "Only in the data \\(1\\): 'a7'.*Only in neighbours \\(1\\): 'A7 '.*Near "
            "matches: 'a7' and 'A7 '",
        ),
        (
            lambda e, d: {k: [k + 1] for k in range(35)},
            "Only in neighbours \\(36\\).*areas=",
        ),
        (lambda e, d: squares(d)[1:], "Only in the data \\(1\\): 'a0'"),
        (lambda e, d: pd.concat([squares(d)] * 2), "several shapes"),
        (lambda e, d: e.replace("a7", np.nan), "missing id in rows"),
        (lambda e, d: {"a1": "a2"}, "must be a list"),
        (lambda e, d: {"a1": ["a1"]}, "joins no two"),
        (lambda e, d: np.eye(36), "two columns of area ids"),
    ],
)
def test_bad_neighbours(change, message):
    data, edges, _ = grid_map(6)
    with pytest.raises((ValueError, TypeError), match=message):
        model(data, change(edges, data))
