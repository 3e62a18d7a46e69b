"""Area means and their errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import SamplingWarning

from ..support import dense
from ..support.compare import close
from ..support.reference import REFERENCE, from_r
from ..support.simulated import survey

FORMULA = "y ~ ps(x, knots=6) + pi_spline(pi, knots=4)"


@pytest.fixture
def fitted():
    pop, data = survey()
    return pop, data, smf.pspline_mixed(FORMULA, data, "area").fit()


def test_corn_agrees_with_sae():
    data, means = (
        pd.read_csv(REFERENCE / f"{n}.csv") for n in ("corn", "corn_counties")
    )
    formula = "corn_area ~ corn_pixel + soybeans_pixel"
    res = smf.pspline_mixed(formula, data, "county_id").fit()
    r = from_r("sae")["corn_reml"]
    np.testing.assert_allclose(res.params, r["params"], 1e-5)
    np.testing.assert_allclose(
        [res.area_variance, res.scale], [r["area_variance"], r["scale"]], 1e-5
    )
    close(res.area_means(means, counts="pop_segments")["estimate"], r["estimate"])


def test_estimate_is_observed_plus_predicted(fitted):
    pop, data, res = fitted
    values = res.predict(pop)
    values[data.index] = data["y"]
    table = res.area_means(pop.drop(columns="y"))
    close(table["estimate"], values.groupby(pop["area"]).mean(), 1e-10)
    assert list(table) == [
        "n",
        "N",
        "estimate",
        "mse",
        "cv",
        "lower",
        "upper",
        "direct",
        "direct_var",
        "rel_eff",
        "rel_eff_pooled",
    ]
    assert (
        table.index.name == "area"
        and (table["n"] == 8).all()
        and (table["N"] == 60).all()
    )
    close(table["upper"] - table["estimate"], 1.959964 * np.sqrt(table["mse"]))
    close(table["cv"], np.sqrt(table["mse"]) / table["estimate"])
    close(table["rel_eff"], table["direct_var"] / table["mse"])
    assert res.area_means(pop, mse=None)["mse"].isna().all()


def test_mse_is_that_of_prasad_and_rao():
    pop, data = survey(1)
    data = data[(data["area"] != 11) & (np.arange(len(data)) % 8 <= data["area"] + 1)]
    res = smf.pspline_mixed("y ~ ps(x, knots=6)", data, "area").fit(lam=1.5)
    at, rest = dense.knots(data["x"], 6), pop.drop(data.index)

    def columns(frame):
        areas = dense.indicators(frame["area"], range(12))
        return np.vander(frame["x"], 2, True), [dense.truncated(frame["x"], at), areas]

    x, zs = columns(rest)
    share = zs[1].T / 60
    e, v = res.scale, res.area_variance
    book = dense.Mixed(data["y"], *columns(data))
    known = book.mse([e / 1.5, v, e], share @ x, [share @ z for z in zs])
    n = np.bincount(data["area"], minlength=12)
    a = (e + n * v)[n > 0]
    m = n[n > 0]
    cross = (m / a**2).sum()
    information = [
        [(m**2 / a**2).sum(), cross],
        [cross, ((m - 1) / e**2 + a**-2.0).sum()],
    ]
    spread = np.array([e, -v]) @ np.linalg.inv(np.array(information) / 2) @ [e, -v]
    g3 = (1 - n / 60) ** 2 * n * spread / (e + n * v) ** 3
    close(res.area_means(pop)["mse"], known + e * (60 - n) / 60**2 + 2 * g3, 1e-7)


def test_smoothing_term_is_the_variance_of_the_weights():
    pop, data = survey(2)
    model = smf.pspline_mixed("y ~ ps(x, knots=6)", data, "area")
    res = model.fit()
    extra = res.area_means(pop)["mse"] - model.fit(lam=res.lam).area_means(pop)["mse"]
    at, rest = dense.knots(data["x"], 6), pop.drop(data.index)
    X = np.vander(data["x"], 2, True)
    Zs = [dense.truncated(data["x"], at), dense.indicators(data["area"], range(12))]
    share = dense.indicators(rest["area"], range(12)).T / 60
    target = (
        share @ np.vander(rest["x"], 2, True),
        [share @ dense.truncated(rest["x"], at), share @ share.T * 60],
    )
    book = dense.Mixed(data["y"], X, Zs)
    best = np.array([*res.vcomp, res.area_variance, res.scale])
    step = np.array([1e-5, 0, 0])
    slope = (
        book.weights(best + step, *target) - book.weights(best - step, *target)
    ) / 2e-5
    V, _, P = book.projection(best)
    information = [
        [np.sum(P @ a * (P @ b).T) / 2 for a in book.parts[:2]] for b in book.parts[:2]
    ]
    close(extra, np.diag(slope @ V @ slope.T) / information[0][0], 1e-4)


def test_bootstrap_agrees_with_refitting_whole_populations():
    pop, data = survey(3, areas=8, size=20, n=5)
    data = data[data["area"] != 7]
    res = smf.pspline_mixed("y ~ ps(x, knots=4)", data, "area").fit()
    curve = res.predict(pop, include_re=False)
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(400):
        effects = rng.normal(0, res.area_variance**0.5, 8)[pop["area"]]
        y = curve + effects + rng.normal(0, res.scale**0.5, len(pop))
        again = smf.pspline_mixed("y ~ ps(x, knots=4)", data.assign(y=y), "area").fit()
        errors.append(
            again.area_means(pop, mse=None)["estimate"] - y.groupby(pop["area"]).mean()
        )
    table = res.area_means(pop, mse="bootstrap", reps=1500, rng=0)
    # Four standard errors of the ratio, for one area and for the mean of eight.
    ratio = table["mse"] / np.mean(np.square(errors), axis=0)
    assert np.abs(ratio - 1).max() < 0.32 and abs(ratio.mean() - 1) < 0.12
    np.testing.assert_allclose(table["mae"], np.sqrt(2 / np.pi * table["mse"]), 0.05)
    assert (table["bias"].abs() < 0.3 * np.sqrt(table["mse"])).all()


def test_bootstrap_is_the_same_for_any_n_jobs(fitted):
    pop, _, res = fitted
    one, two, other = (
        res.area_means(pop, mse="bootstrap", reps=60, rng=rng, n_jobs=jobs)
        for rng, jobs in [(1, None), (1, 2), (2, 1)]
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not np.allclose(one["mse"], other["mse"])


def test_direct_estimates(fitted):
    pop, data, res = fitted
    hajek = (data["y"] / data["pi"]).groupby(data["area"]).sum() / (
        1 / data["pi"]
    ).groupby(data["area"]).sum()
    close(res.area_means(pop)["direct"], hajek)
    by_area = data.groupby("area")["y"]
    plain = smf.pspline_mixed("y ~ ps(x)", data, "area").fit().area_means(pop)
    with pytest.warns(SamplingWarning, match="constant"):
        equal = smf.pspline_mixed(
            "y ~ ps(x) + pi_spline(pi)", data.assign(pi=8 / 60), "area"
        ).fit()
    pd.testing.assert_frame_equal(equal.area_means(pop.drop(columns="pi")), plain)
    close(plain["direct"], by_area.mean())
    close(plain["direct_var"], by_area.var() / 8 * (1 - 8 / 60))


def test_direct_variance_matches_the_design():
    from statsmodels_pspline._survey.direct import DirectEstimator

    rng = np.random.default_rng(0)
    one = pd.DataFrame({"size": rng.uniform(1, 4, 200)})
    one["y"] = one["size"] + rng.normal(size=200)
    one["pi"] = sp.inclusion_probabilities(one, "size", 60)
    many = pd.concat([one.assign(area=k) for k in range(3000)])
    data = sp.pps_sample(many, "pi", "area", rng=0)
    y, area, pi = (data[name].to_numpy() for name in ("y", "area", "pi"))
    found = DirectEstimator(area, 3000, area, pi)(y)
    assert found.variance.mean() == pytest.approx(found.estimate.var(), rel=0.1)


def test_pi_spline_removes_the_bias_and_detects_the_design():
    pop, data = survey(areas=100, size=100, n=8)
    truth = pop.groupby("area")["y"].mean()
    res = smf.pspline_mixed("y ~ ps(x) + pi_spline(pi)", data, "area").fit()
    naive = smf.pspline_mixed("y ~ ps(x)", data, "area").fit()
    bias = [(r.area_means(pop)["estimate"] - truth).mean() for r in (res, naive)]
    assert abs(bias[0]) < bias[1] / 4
    assert res.smooth_table()["pvalue"]["pi_spline(pi)"] < 1e-10
    ratio = res.relative_efficiency() / res.area_means(pop)["rel_eff"]
    assert ratio.between(0.8, 1.25).all()


@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_areas_with_one_no_or_all_units(mse):
    pop, data = survey()
    data = pd.concat(
        [data[data["area"] > 2], data[data["area"] == 0].head(1), pop[pop["area"] == 2]]
    )
    res = smf.pspline_mixed("y ~ ps(x)", data, "area").fit()
    one, none, every = (
        row
        for _, row in res.area_means(pop, mse=mse, reps=100, rng=0).head(3).iterrows()
    )
    assert np.isnan(one["direct_var"]) and one["mse"] > 0
    assert none["estimate"] == pytest.approx(res.predict(pop[pop["area"] == 1]).mean())
    assert none["n"] == 0 and np.isnan(none["direct"]) and none["mse"] > one["mse"]
    assert every["estimate"] == pytest.approx(pop["y"][pop["area"] == 2].mean(), 1e-14)
    assert every["mse"] == 0 == every["direct_var"]


def test_counts_stand_for_repeated_rows(fitted):
    pop, _, res = fitted
    counts = np.arange(len(pop)) % 3
    repeated = pop.iloc[np.repeat(np.arange(len(pop)), counts)]
    pd.testing.assert_frame_equal(
        res.area_means(pop.assign(k=counts), counts="k"), res.area_means(repeated)
    )


@pytest.mark.parametrize(
    "kind",
    [float, "Int16", "int32[pyarrow]", object, pd.CategoricalDtype(range(20, -1, -1))],
)
def test_ids_may_differ_in_dtype(fitted, kind):
    pop, _, res = fitted
    other = res.area_means(pop.astype({"area": kind}).sample(frac=1, random_state=0))
    close(other.sort_index(), res.area_means(pop), 1e-10)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (int, str),
        ("{:02d}".format, int),
        ("A{}".format, "a{}".format),
        ("A{}".format, "A{} ".format),
        (str, lambda k: f"0{k}" if k == 3 else str(k)),
    ],
)
def test_ids_that_nearly_match_are_refused(ours, theirs):
    pop, data = survey()
    res = smf.pspline_mixed(
        "y ~ x", data.assign(area=data["area"].map(ours)), "area"
    ).fit()
    pop["area"] = pop["area"].map(theirs)
    for call in (res.area_means, res.predict):
        with pytest.raises(ValueError, match="leading zeros") as error:
            call(pop)
        assert any(
            repr(theirs(k)) in str(error.value) and repr(ours(k)) in str(error.value)
            for k in range(12)
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mse": "boot"}, "'analytic', 'bootstrap'"),
        ({"alpha": 95}, "alpha"),
        ({"counts": np.arange(720) // 60}, "Areas 0 have counts of zero"),
        ({"counts": np.r_[-1, np.ones(719)]}, "counts.*rows 0 have -1"),
        ({"mse": "bootstrap", "reps": 0}, "reps"),
        ({"mse": "bootstrap", "rng": "a"}, "rng"),
        ({"mse": "bootstrap", "n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options_are_refused(fitted, options, message):
    pop, _, res = fitted
    with pytest.raises(ValueError, match=message):
        res.area_means(pop, **options)


def test_a_partial_population_warns(fitted):
    pop, _, res = fitted
    with pytest.warns(SamplingWarning, match="10, 11"):
        table = res.area_means(pop[pop["area"] < 10])
    pd.testing.assert_frame_equal(table, res.area_means(pop).head(10))


def test_unequal_rates_warn_unless_rate_is_given():
    pop, _ = survey(size=200)
    n = pd.Series([10, 60] * 6)
    pop["pi"] = sp.inclusion_probabilities(pop, 1 + pop["pi"], n, "area")
    pop["rate"] = pop["area"].map(n / 200)
    data = sp.pps_sample(pop, "pi", "area", rng=0)
    with pytest.warns(SamplingWarning, match="rate="):
        res = smf.pspline_mixed("y ~ pi_spline(pi)", data, "area").fit()
    with pytest.warns(SamplingWarning, match="rate="):
        res.area_means(pop)
    with_rate = smf.pspline_mixed(
        "y ~ pi_spline(pi, rate=rate, log=True)", data, "area"
    ).fit()
    by_hand = smf.pspline_mixed("y ~ ps(np.log(pi / rate))", data, "area").fit()
    close(with_rate.area_means(pop)["estimate"], by_hand.area_means(pop)["estimate"])
