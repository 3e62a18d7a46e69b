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

RESTRICTED = [(0, 0), (1, 0), (1, 4), (1, 5), (1, 6)]
# The arguments of a regression, an area-level model and a unit-level model.
KINDS = [{}, {"vardir": "var"}, {"groups": "area"}]


def hospitals_fence(**options):
    """Return the fence's model of the hospitals' failure rates, as in the paper."""
    return smf.pspline_fence(
        "failure_rate ~ ps(severity)",
        sp.datasets.load_hospitals(),
        vardir="variance",
        **options,
    )


def hospitals_cubic():
    """Return the Fay-Herriot fit of a cubic to the hospitals' failure rates."""
    formula = "failure_rate ~ ps(severity, degree=3, knots=0)"
    return smf.pspline_fh(formula, sp.datasets.load_hospitals(), "variance").fit()


def test_the_hospitals_choose_the_cubic():
    model = hospitals_fence()

    fits = [model.fit(rng=seed) for seed in range(100)]

    choices = [(res.degree, res.n_knots) for res in fits]
    assert choices.count((3, 0)) >= 95
    assert len(fits[0].candidates) == 22
    assert isinstance(fits[0].model, sp.FencedSelection)
    close(fits[0].area_means(), hospitals_cubic().area_means())


def test_the_restricted_hospitals_choose_four_knots():
    res = hospitals_fence(candidates=RESTRICTED).fit(rng=0)

    assert (res.degree, res.n_knots) == (1, 4)
    assert 1e-4 < res.lam.iloc[0] < 1e-2


@pytest.mark.parametrize("kind", KINDS)
def test_lack_of_fit_is_the_unweighted_rss_and_lam_is_at_the_fence(kind):
    data = clean()
    formula = "y ~ z + ps(x, placement='quantile') + ps(pi, knots=2)"
    candidates = [(0, 0), (2, 0), (3, 1), (1, 4), (0, 5), (2, 7)]
    pi_basis = dense.truncated(data["pi"], dense.knots(data["pi"], 2))
    other_terms = np.column_stack([data[["z", "pi"]], pi_basis])

    def rss(degree, n_knots, lam=0):
        polynomial = np.vander(data["x"], degree + 1)
        basis = dense.truncated(data["x"], dense.knots(data["x"], n_knots), degree)
        X = np.hstack([other_terms, polynomial, basis])
        ridge = np.diag(np.repeat([0, lam], [X.shape[1] - n_knots, n_knots]))
        coef = np.linalg.solve(X.T @ X + ridge, X.T @ data["y"])
        return ((data["y"] - X @ coef) ** 2).sum()

    model = smf.pspline_fence(formula, data, candidates=candidates[::-1], **kind)
    res = model.fit(c=3.0, rng=0)

    lack_of_fit = np.array([rss(degree, n_knots) for degree, n_knots in candidates])
    in_fence = lack_of_fit - lack_of_fit.min() <= 3
    close(res.candidates["lack_of_fit"], lack_of_fit)
    assert res.candidates["in_fence"].tolist() == in_fence.tolist()
    assert (res.degree, res.n_knots) == candidates[np.argmax(in_fence)]
    smoothed_rss = rss(res.degree, res.n_knots, res.lam.iloc[0])
    assert smoothed_rss == pytest.approx(lack_of_fit.min() + 3)


def test_with_equal_variances_the_curve_is_the_papers():
    """The area-level curve is then the ridge regression at the fence's lam."""
    data = clean().assign(var=0.05)
    formula = "y ~ z + ps(x)"
    candidates = [(0, 0), (1, 5)]

    regression = smf.pspline_fence(formula, data, candidates=candidates).fit(c=1.0)
    area_level = smf.pspline_fence(
        formula, data, candidates=candidates, vardir="var"
    ).fit(c=1.0)

    lam = regression.lam.iloc[0]
    assert 0 < lam < np.inf
    assert area_level.lam.iloc[0] == pytest.approx(lam)

    X = regression.model.exog
    ridge = np.diag([0] * 3 + [lam] * 5)
    close(regression.params, np.linalg.solve(X.T @ X + ridge, X.T @ data["y"]))
    close_on_scale(area_level.predict(data), regression.predict(data), 0.01)


def test_p_star_is_exact():
    """At each c, p* is the share of replicates that choose the modal candidate."""
    lack_of_fit = np.random.default_rng(0).chisquare(3, (5, 40))
    excess = lack_of_fit - lack_of_fit.min(axis=0)

    curve = frequencies(lack_of_fit)

    for c, p_star, modal in zip(curve.c, curve.p_star, curve.modal, strict=True):
        counts = np.bincount(np.argmax(excess <= c, axis=0))
        assert p_star == counts.max() / 40
        assert modal == counts.argmax()
    assert curve.c[0] == 0
    assert curve.p_star[-1] == 1
    assert curve.modal[-1] == 0


def bootstrap_responses(data, kind, rng):
    """Return the design of a three-knot spline, and 4,000 draws from its ML fit."""
    formula = "y ~ ps(x, knots=3, lam=0)"
    if "groups" in kind:
        res = smf.pspline_mixed(formula, data, "area").fit(reml=False)
        errors = rng.normal(0, res.scale**0.5, (60, 4000))
        effects = rng.normal(0, res.area_variance**0.5, (15, 4000))
        noise = errors + effects[data["area"]]
    elif "vardir" in kind:
        res = smf.pspline_fh(formula, data, "var").fit("ml")
        sd = np.sqrt(res.area_variance + data[["var"]].values)
        noise = sd * rng.normal(size=(60, 4000))
    else:
        res = smf.pspline_gls(formula, data).fit()
        noise = np.sqrt(res.ssr / 60) * rng.normal(size=(60, 4000))

    X = res.model.exog
    coef = np.linalg.lstsq(X, data[["y"]], rcond=None)[0]
    return X, X @ coef + noise


@pytest.mark.parametrize("kind", KINDS)
def test_replicates_match_a_plain_parametric_bootstrap(kind):
    rng = np.random.default_rng(0)
    data = clean(n=60)
    data["y"] += np.cos(7 * data["area"])
    data["var"] = np.where(data["x"] < 0.5, 3, 0.1)
    model = smf.pspline_fence(
        "y ~ ps(x, placement='quantile')",
        data,
        candidates=[(0, 0), (1, 0), (1, 3)],
        **kind,
    )
    X, y = bootstrap_responses(data, kind, rng)
    # The candidates are the first 1, 2 and 5 columns, and lstsq gives their RSS.
    expected = np.array(
        [np.linalg.lstsq(X[:, :k], y, rcond=None)[1] for k in (1, 2, 5)]
    )

    fence = model._search.field.fence
    mean = fence.candidates.fitted(2, fence.response(fence.data))
    actual = fence.draw_errors(4000, rng)[0].lack_of_fit(mean)

    close(actual.mean(axis=1), expected.mean(axis=1), 0.03)
    close(
        np.diff(actual, axis=0).std(axis=1), np.diff(expected, axis=0).std(axis=1), 0.1
    )


@pytest.mark.parametrize("kind", KINDS)
def test_both_extremes_can_win(kind):
    """Noise mostly chooses the constant, and a strong spline the largest candidate."""
    formula = "y ~ ps(x, knots=3)"
    degrees_for_noise = []
    choices_for_signal = []

    for seed in range(20):
        data = clean(seed, 45)
        noise = data["y"] - np.sin(2 * data["x"]) - data["z"] / 2
        model = smf.pspline_fence(formula, data.assign(y=noise), **kind)
        degrees_for_noise.append(model.fit(reps=200, rng=seed).degree)

        knots = model._search.field.designs.spline(3, 3).knots
        signal = 1e5 * dense.truncated(data["x"], knots, 3) @ [1, -2, 2]
        model = smf.pspline_fence(formula, data.assign(y=noise + signal), **kind)
        res = model.fit(reps=200, rng=seed)
        choices_for_signal.append((res.degree, res.n_knots))

    assert degrees_for_noise.count(0) >= 14
    assert choices_for_signal.count((3, 3)) == 20


def test_rules_and_seeds():
    """Each rule picks its c, a seed repeats p*, and the reports show the selection."""
    model = hospitals_fence()

    peak = model.fit(rule="peak", rng=1)
    lower_bound = model.fit(rule="lower_bound", rng=1)

    assert lower_bound.c <= peak.c
    assert peak.p_star.equals(model.fit(rng=1).p_star)
    cubic = peak.p_star.query("degree == 3 and knots == 0")
    assert peak.c == cubic["c"][cubic["p_star"].idxmax()]
    assert model.fit(c=np.inf).degree == 0
    assert model.fit(c=0).lam.iloc[0] == 0

    assert peak.plot_fence().axes[0].get_ylabel() == "p*"
    summary = str(peak.summary())
    assert "selected" in summary
    assert "do not allow for the selection" in summary


def test_efficiency_is_over_the_best_fitting_candidate():
    data = clean()
    model = smf.pspline_fence("y ~ z + ps(x, knots=6)", data)

    res = model.fit(rng=0)
    best_fitting = model.fit(c=0)

    variance = (res.smooth(0, data["x"])["se"] ** 2).mean()
    baseline = (best_fitting.smooth(0, data["x"])["se"] ** 2).mean()
    assert res.relative_efficiency().iloc[-1] == pytest.approx(baseline / variance)
    assert res.smooth_table()["pvalue"].equals(best_fitting.smooth_table()["pvalue"])


def test_the_bootstrap_repeats_the_selection():
    """With one candidate the MSE is that of its fit, and with many it is larger."""
    bootstrap = {"mse": "bootstrap", "reps": 200, "rng": 0}

    cubic = hospitals_cubic().area_means(**bootstrap)
    one_candidate = (
        hospitals_fence(candidates=[(3, 0)]).fit(rng=0).area_means(**bootstrap)
    )
    all_candidates = hospitals_fence().fit(rng=0).area_means(**bootstrap)
    in_parallel = hospitals_fence().fit(rng=0).area_means(**bootstrap, n_jobs=2)

    close(one_candidate.iloc[:, 2:3], cubic.iloc[:, 2:3])
    assert one_candidate["mse"].mean() == pytest.approx(cubic["mse"].mean(), rel=0.15)
    assert all_candidates["mse"].mean() > 1.2 * one_candidate["mse"].mean()
    pd.testing.assert_frame_equal(all_candidates, in_parallel)


def test_unit_level_area_means_with_slopes_and_pi():
    """The estimates are the means of the predictions, and the two MSEs agree."""
    pop, sample = survey(areas=25)
    formula = "y ~ z + ps(x, knots=4) + pi_spline(pi, knots=3)"
    res = smf.pspline_fence(formula, sample, groups="area", re_formula="z").fit(rng=0)

    analytic = res.area_means(pop)
    bootstrap = res.area_means(pop, mse="bootstrap", reps=100, rng=0)

    predicted = res.predict(pop)
    predicted[sample.index] = sample["y"]
    close(analytic["estimate"], predicted.groupby(pop["area"]).mean())
    close(bootstrap["estimate"], analytic["estimate"])
    assert 0.8 < bootstrap["mse"].mean() / analytic["mse"].mean() < 1.3


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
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
def test_bad_options_are_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        hospitals_fence(**arguments).fit(**options)


@pytest.mark.parametrize(
    "arguments", [{}, {"vardir": "d"}, {"groups": "area"}], ids=str
)
@pytest.mark.parametrize("cycles", [1, 2])
def test_a_clear_wave_is_fitted_nearly_as_well_as_by_reml(cycles, arguments):
    rng = np.random.default_rng(cycles)
    fence_errors = []
    reml_errors = []

    for _ in range(4):
        x = rng.random(120)
        truth = np.sin(2 * np.pi * cycles * x) + x
        y = truth + rng.normal(0, 0.3, 120)
        data = {"x": x, "y": y, "d": np.full(120, 0.09), "area": np.arange(120) % 10}
        model = smf.pspline_fence("y ~ ps(x, knots=12)", data, **arguments)
        fence = model.fit(reps=200, rng=0)
        reml = smf.pspline_gls("y ~ ps(x)", data).fit()
        fence_errors.append(np.mean((fence.predict({"x": x}) - truth) ** 2))
        reml_errors.append(np.mean((reml.predict({"x": x}) - truth) ** 2))

    assert np.sqrt(np.mean(fence_errors)) < 1.6 * np.sqrt(np.mean(reml_errors))
