"""FencedSelection against plain least squares and the paper's example."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline._engine.fence.adaptive import frequencies

from ...support import dense
from ...support.cases import clean
from ...support.compare import close, close_on_scale
from ...support.simulated import survey

HOSPITALS = "failure_rate ~ ps(severity)"
RESTRICTED = [(0, 0), (1, 0), (1, 4), (1, 5), (1, 6)]
KINDS = [{}, {"vardir": "var"}, {"groups": "area"}]


def hospitals(**more):
    return smf.pspline_fence(
        HOSPITALS, sp.datasets.load_hospitals(), vardir="variance", **more
    )


def test_the_hospitals_choose_the_cubic():
    model = hospitals()
    fits = [model.fit(rng=seed) for seed in range(100)]
    assert sum((res.degree, res.n_knots) == (3, 0) for res in fits) >= 95
    assert len(fits[0].candidates) == 22 and isinstance(
        fits[0].model, sp.FencedSelection
    )
    cubic = smf.pspline_fh(
        "failure_rate ~ ps(severity, degree=3, knots=0)",
        sp.datasets.load_hospitals(),
        "variance",
    ).fit()
    close(fits[0].area_means(), cubic.area_means())


def test_the_restricted_hospitals_choose_four_knots():
    res = hospitals(candidates=RESTRICTED).fit(rng=0)
    assert (res.degree, res.n_knots) == (1, 4) and 1e-4 < res.lam.iloc[0] < 1e-2


def columns(data, degree, knots):
    return np.hstack(
        [np.vander(data["x"], degree + 1), dense.truncated(data["x"], knots, degree)]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_lack_of_fit_is_the_unweighted_rss_and_lam_is_at_the_fence(kind):
    data = clean()
    formula = "y ~ z + ps(x, placement='quantile') + ps(pi, knots=2)"
    pairs = [(0, 0), (2, 0), (3, 1), (1, 4), (0, 5), (2, 7)]
    res = smf.pspline_fence(formula, data, candidates=pairs[::-1], **kind).fit(
        c=3.0, rng=0
    )
    others = np.column_stack(
        [data[["z", "pi"]], dense.truncated(data["pi"], dense.knots(data["pi"], 2))]
    )

    def rss(degree, count, lam=0):
        X = np.hstack([others, columns(data, degree, dense.knots(data["x"], count))])
        ridge = np.diag(lam * (np.arange(X.shape[1]) >= X.shape[1] - count))
        return (
            (data["y"] - X @ np.linalg.solve(X.T @ X + ridge, X.T @ data["y"])) ** 2
        ).sum()

    q = np.array([rss(*pair) for pair in pairs])
    close(res.candidates["lack_of_fit"], q)
    assert res.candidates["in_fence"].tolist() == (q - q.min() <= 3).tolist()
    assert (res.degree, res.n_knots) == pairs[np.argmax(q - q.min() <= 3)]
    assert rss(res.degree, res.n_knots, res.lam.iloc[0]) == pytest.approx(q.min() + 3)


def test_with_equal_variances_the_curve_is_the_papers():
    data = clean().assign(var=0.05)
    plain, areas = (
        smf.pspline_fence(
            "y ~ z + ps(x)", data, candidates=[(0, 0), (1, 5)], **kind
        ).fit(c=1.0)
        for kind in KINDS[:2]
    )
    assert 0 < plain.lam.iloc[0] < np.inf and areas.lam.iloc[0] == pytest.approx(
        plain.lam.iloc[0]
    )
    X = plain.model.exog
    close(
        plain.params,
        np.linalg.solve(
            X.T @ X + np.diag([0] * 3 + [plain.lam.iloc[0]] * 5), X.T @ data["y"]
        ),
    )
    close_on_scale(areas.predict(data), plain.predict(data), 0.01)


def test_p_star_is_exact():
    q = np.random.default_rng(0).chisquare(3, (5, 40))
    found = frequencies(q)
    for c, p_star, modal in zip(found.c, found.p_star, found.modal, strict=True):
        counts = np.bincount(np.argmax(q - q.min(axis=0) <= c, axis=0))
        assert (counts.max() / 40, counts.argmax()) == (p_star, modal)
    assert found.c[0] == 0 and (found.p_star[-1], found.modal[-1]) == (1, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_replicates_match_a_plain_parametric_bootstrap(kind):
    data, rng = clean(n=60), np.random.default_rng(0)
    data["y"] += np.cos(7 * data["area"])
    data["var"] = np.where(data["x"] < 0.5, 3, 0.1)
    model = smf.pspline_fence(
        "y ~ ps(x, placement='quantile')",
        data,
        candidates=[(0, 0), (1, 0), (1, 3)],
        **kind,
    )
    formula = "y ~ ps(x, knots=3, lam=0)"
    if "groups" in kind:
        best = smf.pspline_mixed(formula, data, "area").fit(reml=False)
        noise = (
            rng.normal(0, best.scale**0.5, (60, 4000))
            + rng.normal(0, best.area_variance**0.5, (15, 4000))[data["area"]]
        )
    else:
        best = (
            smf.pspline_fh(formula, data, "var").fit("ml")
            if kind
            else smf.pspline_gls(formula, data).fit()
        )
        spread = (
            np.sqrt(best.area_variance + data[["var"]].values)
            if kind
            else np.sqrt(best.ssr / 60)
        )
        noise = spread * rng.normal(size=(60, 4000))
    X, selector = best.model.exog, model._search.field.fence
    y = X @ np.linalg.lstsq(X, data[["y"]], rcond=None)[0] + noise
    expected = np.array(
        [np.linalg.lstsq(X[:, :k], y, rcond=None)[1] for k in (1, 2, 5)]
    )
    mean = selector.candidates.fitted(2, selector.response(selector.data))
    found = selector.draw_errors(4000, rng)[0].lack_of_fit(mean)
    np.testing.assert_allclose(found.mean(axis=1), expected.mean(axis=1), 0.03)
    np.testing.assert_allclose(
        np.diff(found, axis=0).std(axis=1), np.diff(expected, axis=0).std(axis=1), 0.1
    )


@pytest.mark.parametrize("kind", KINDS)
def test_both_extremes_can_win(kind):
    constant = largest = 0
    for seed in range(20):
        data = clean(seed, 45)
        noise = data["y"] - np.sin(2 * data["x"]) - data["z"] / 2
        model = smf.pspline_fence("y ~ ps(x, knots=3)", data.assign(y=noise), **kind)
        constant += model.fit(reps=200, rng=seed).degree == 0
        signal = (
            1e5
            * dense.truncated(
                data["x"], model._search.field.designs.spline(3, 3).knots, 3
            )
            @ [1, -2, 2]
        )
        res = smf.pspline_fence(
            "y ~ ps(x, knots=3)", data.assign(y=noise + signal), **kind
        ).fit(reps=200, rng=seed)
        largest += (res.degree, res.n_knots) == (3, 3)
    assert constant >= 14 and largest == 20


def test_rules_and_seeds():
    model = hospitals()
    peak, bound = (model.fit(rule=rule, rng=1) for rule in ("peak", "lower_bound"))
    assert bound.c <= peak.c and peak.p_star.equals(model.fit(rng=1).p_star)
    inner = peak.p_star.query("degree == 3 and knots == 0")
    assert peak.c == inner["c"][inner["p_star"].idxmax()]
    assert (model.fit(c=np.inf).degree, model.fit(c=0).lam.iloc[0]) == (0, 0)
    assert peak.plot_fence().axes[0].get_ylabel() == "p*"
    text = str(peak.summary())
    assert "selected" in text and "do not allow for the selection" in text


def test_efficiency_is_over_the_best_fitting_candidate():
    data = clean()
    model = smf.pspline_fence("y ~ z + ps(x, knots=6)", data)
    res, best = model.fit(rng=0), model.fit(c=0)
    variances = [(r.smooth(0, data["x"])["se"] ** 2).mean() for r in (best, res)]
    assert res.relative_efficiency().iloc[-1] == pytest.approx(
        variances[0] / variances[1]
    )
    assert res.smooth_table()["pvalue"].equals(best.smooth_table()["pvalue"])


def test_the_bootstrap_repeats_the_selection():
    data = sp.datasets.load_hospitals()
    fixed = smf.pspline_fh(
        "failure_rate ~ ps(severity, degree=3, knots=0)", data, "variance"
    ).fit()
    options = {"mse": "bootstrap", "reps": 200, "rng": 0}
    expected = fixed.area_means(**options)
    close(
        hospitals(candidates=[(3, 0)]).fit(rng=0).area_means(**options).iloc[:, 2:3],
        expected.iloc[:, 2:3],
    )
    only = hospitals(candidates=[(3, 0)]).fit(rng=0).area_means(**options)["mse"].mean()
    found = hospitals().fit(rng=0).area_means(**options)
    assert only == pytest.approx(expected["mse"].mean(), rel=0.15)
    assert found["mse"].mean() > 1.2 * only
    pd.testing.assert_frame_equal(
        found, hospitals().fit(rng=0).area_means(**options, n_jobs=2)
    )


def test_unit_level_area_means_with_slopes_and_pi():
    pop, data = survey(areas=25)
    model = smf.pspline_fence(
        "y ~ z + ps(x, knots=4) + pi_spline(pi, knots=3)",
        data,
        groups="area",
        re_formula="z",
    )
    res = model.fit(rng=0)
    values = res.predict(pop)
    values[data.index] = data["y"]
    analytic = res.area_means(pop)
    boot = res.area_means(pop, mse="bootstrap", reps=100, rng=0)
    close(analytic["estimate"], values.groupby(pop["area"]).mean())
    close(boot["estimate"], analytic["estimate"])
    assert 0.8 < boot["mse"].mean() / analytic["mse"].mean() < 1.3


@pytest.mark.parametrize(
    ("sides", "options", "message"),
    [
        ({"candidates": [(1, 30)]}, {}, r"too few distinct values.*\(1, 30\)"),
        ({"candidates": [1, 2]}, {}, "list of"),
        ({"candidates": [(1, -1)]}, {}, "whole number"),
        ({"groups": "hospital"}, {}, "not both"),
        ({"re_formula": "severity"}, {}, "need groups"),
        ({}, {"rule": "max"}, "'peak', 'lower_bound'"),
        ({}, {"c": -1}, "c must be"),
    ],
)
def test_bad_options_are_refused(sides, options, message):
    with pytest.raises(ValueError, match=message):
        hospitals(**sides).fit(**options)


@pytest.mark.parametrize("sides", [{}, {"vardir": "d"}, {"groups": "area"}], ids=str)
@pytest.mark.parametrize("cycles", [1, 2])
def test_a_clear_wave_is_fitted_nearly_as_well_as_by_reml(cycles, sides):
    rng, errors = np.random.default_rng(cycles), []
    for _ in range(4):
        x = rng.random(120)
        truth = np.sin(2 * np.pi * cycles * x) + x
        data = {"x": x, "y": truth + rng.normal(0, 0.3, 120), "d": 0.09 + 0 * x}
        data["area"] = np.arange(120) % 10
        fence = smf.pspline_fence("y ~ ps(x, knots=12)", data, **sides).fit(
            reps=200, rng=0
        )
        fits = (fence, smf.pspline_gls("y ~ ps(x)", data).fit())
        errors.append([np.mean((res.predict({"x": x}) - truth) ** 2) for res in fits])
    found, expected = np.sqrt(np.mean(errors, axis=0))
    assert found < 1.6 * expected
