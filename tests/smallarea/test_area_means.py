"""Area means and their errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline._survey.direct import DirectEstimator
from statsmodels_pspline.exceptions import SamplingWarning

from ..support import dense
from ..support.compare import close
from ..support.reference import REFERENCE, from_r
from ..support.simulated import survey

FORMULA = "y ~ ps(x, knots=6) + pi_spline(pi, knots=4)"


@pytest.fixture
def fitted():
    """Return a population, an informative sample, and a fit with a spline in pi."""
    pop, sample = survey()
    return pop, sample, smf.pspline_mixed(FORMULA, sample, "area").fit()


def test_corn_agrees_with_sae():
    sample = pd.read_csv(REFERENCE / "corn.csv")
    counties = pd.read_csv(REFERENCE / "corn_counties.csv")
    formula = "corn_area ~ corn_pixel + soybeans_pixel"

    res = smf.pspline_mixed(formula, sample, "county_id").fit()
    table = res.area_means(counties, counts="pop_segments")

    expected = from_r("sae")["corn_reml"]
    np.testing.assert_allclose(res.params, expected["params"], 1e-5)
    np.testing.assert_allclose(res.area_variance, expected["area_variance"], 1e-5)
    np.testing.assert_allclose(res.scale, expected["scale"], 1e-5)
    close(table["estimate"], expected["estimate"])


def test_estimate_is_observed_plus_predicted(fitted):
    pop, sample, res = fitted
    values = res.predict(pop)
    values[sample.index] = sample["y"]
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
    assert table.index.name == "area"
    assert (table["n"] == 8).all()
    assert (table["N"] == 60).all()
    close(table["upper"] - table["estimate"], 1.959964 * np.sqrt(table["mse"]))
    close(table["cv"], np.sqrt(table["mse"]) / table["estimate"])
    close(table["rel_eff"], table["direct_var"] / table["mse"])
    assert res.area_means(pop, mse=None)["mse"].isna().all()


def test_mse_is_that_of_prasad_and_rao():
    pop, sample = survey(1)
    unequal_sizes = np.arange(len(sample)) % 8 <= sample["area"] + 1
    sample = sample[(sample["area"] != 11) & unequal_sizes]
    res = smf.pspline_mixed("y ~ ps(x, knots=6)", sample, "area").fit(lam=1.5)
    knots = dense.knots(sample["x"], 6)
    e = res.scale
    v = res.area_variance

    def design(frame):
        """Return the fixed columns, and the random ones of the knots and the areas."""
        areas = dense.indicators(frame["area"], range(12))
        return np.vander(frame["x"], 2, True), [
            dense.truncated(frame["x"], knots),
            areas,
        ]

    # g1 + g2 is the MSE of the BLUP at known variances.
    x, zs = design(pop.drop(sample.index))
    shares = zs[1].T / 60
    textbook = dense.Mixed(sample["y"], *design(sample))
    blup_mse = textbook.mse([e / 1.5, v, e], shares @ x, [shares @ z for z in zs])

    # g3 is for the error in the variances (v, e), from their information matrix.
    n = np.bincount(sample["area"], minlength=12)
    m = n[n > 0]
    a = e + m * v
    cross = (m / a**2).sum()
    information = (
        np.array(
            [[(m**2 / a**2).sum(), cross], [cross, ((m - 1) / e**2 + a**-2.0).sum()]]
        )
        / 2
    )
    gradient = np.array([e, -v])
    spread = gradient @ np.linalg.inv(information) @ gradient
    g3 = (1 - n / 60) ** 2 * n * spread / (e + n * v) ** 3

    close(res.area_means(pop)["mse"], blup_mse + e * (60 - n) / 60**2 + 2 * g3, 1e-7)


def test_smoothing_term_is_the_variance_of_the_weights():
    """Estimating lam adds the delta-method variance of the dense BLUP's weights."""
    pop, sample = survey(2)
    model = smf.pspline_mixed("y ~ ps(x, knots=6)", sample, "area")
    res = model.fit()

    actual = res.area_means(pop)["mse"] - model.fit(lam=res.lam).area_means(pop)["mse"]

    knots = dense.knots(sample["x"], 6)
    X = np.vander(sample["x"], 2, True)
    Zs = [
        dense.truncated(sample["x"], knots),
        dense.indicators(sample["area"], range(12)),
    ]
    textbook = dense.Mixed(sample["y"], X, Zs)

    nonsampled = pop.drop(sample.index)
    shares = dense.indicators(nonsampled["area"], range(12)).T / 60
    x = shares @ np.vander(nonsampled["x"], 2, True)
    zs = [shares @ dense.truncated(nonsampled["x"], knots), shares @ shares.T * 60]

    variances = np.array([*res.vcomp, res.area_variance, res.scale])
    step = np.array([1e-5, 0, 0])
    above = textbook.weights(variances + step, x, zs)
    below = textbook.weights(variances - step, x, zs)
    slope = (above - below) / 2e-5

    V, _, P = textbook.projection(variances)
    P_dV = P @ textbook.parts[0]
    information = np.sum(P_dV * P_dV.T) / 2
    close(actual, np.diag(slope @ V @ slope.T) / information, 1e-4)


def test_bootstrap_agrees_with_refitting_whole_populations():
    pop, sample = survey(3, areas=8, size=20, n=5)
    sample = sample[sample["area"] != 7]
    formula = "y ~ ps(x, knots=4)"
    res = smf.pspline_mixed(formula, sample, "area").fit()

    table = res.area_means(pop, mse="bootstrap", reps=1500, rng=0)

    curve = res.predict(pop, include_re=False)
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(400):
        effects = rng.normal(0, res.area_variance**0.5, 8)[pop["area"]]
        y = curve + effects + rng.normal(0, res.scale**0.5, len(pop))
        refit = smf.pspline_mixed(formula, sample.assign(y=y), "area").fit()
        truth = y.groupby(pop["area"]).mean()
        errors.append(refit.area_means(pop, mse=None)["estimate"] - truth)

    # Four standard errors of the ratio, for one area and for the mean of eight.
    ratio = table["mse"] / np.mean(np.square(errors), axis=0)
    assert np.abs(ratio - 1).max() < 0.32
    assert abs(ratio.mean() - 1) < 0.12
    np.testing.assert_allclose(table["mae"], np.sqrt(2 / np.pi * table["mse"]), 0.05)
    assert (table["bias"].abs() < 0.3 * np.sqrt(table["mse"])).all()


def test_bootstrap_is_the_same_for_any_n_jobs(fitted):
    pop, _, res = fitted
    options = {"mse": "bootstrap", "reps": 60}

    serial = res.area_means(pop, rng=1, n_jobs=None, **options)
    parallel = res.area_means(pop, rng=1, n_jobs=2, **options)
    other_seed = res.area_means(pop, rng=2, n_jobs=1, **options)

    pd.testing.assert_frame_equal(serial, parallel, check_exact=True)
    assert not np.allclose(serial["mse"], other_seed["mse"])


def test_direct_estimates(fitted):
    """They are Hajek's with pi, and the sample means without it or if it is equal."""
    pop, sample, res = fitted
    totals = (sample["y"] / sample["pi"]).groupby(sample["area"]).sum()
    sizes = (1 / sample["pi"]).groupby(sample["area"]).sum()
    close(res.area_means(pop)["direct"], totals / sizes)

    plain = smf.pspline_mixed("y ~ ps(x)", sample, "area").fit().area_means(pop)
    by_area = sample.groupby("area")["y"]
    close(plain["direct"], by_area.mean())
    close(plain["direct_var"], by_area.var() / 8 * (1 - 8 / 60))

    equal_pi = sample.assign(pi=8 / 60)
    with pytest.warns(SamplingWarning, match="constant"):
        res = smf.pspline_mixed("y ~ ps(x) + pi_spline(pi)", equal_pi, "area").fit()
    pd.testing.assert_frame_equal(res.area_means(pop.drop(columns="pi")), plain)


def test_direct_variance_matches_the_design():
    """Its mean over 3000 samples of one area is the variance of their estimates."""
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"size": rng.uniform(1, 4, 200)})
    units["y"] = units["size"] + rng.normal(size=200)
    units["pi"] = sp.inclusion_probabilities(units, "size", 60)
    copies = pd.concat([units.assign(area=k) for k in range(3000)])
    sample = sp.pps_sample(copies, "pi", "area", rng=0)
    y, area, pi = (sample[name].to_numpy() for name in ("y", "area", "pi"))

    direct = DirectEstimator(area, 3000, area, pi)(y)

    assert direct.variance.mean() == pytest.approx(direct.estimate.var(), rel=0.1)


def test_pi_spline_removes_the_bias_and_detects_the_design():
    pop, sample = survey(areas=100, size=100, n=8)
    truth = pop.groupby("area")["y"].mean()

    res = smf.pspline_mixed("y ~ ps(x) + pi_spline(pi)", sample, "area").fit()
    naive = smf.pspline_mixed("y ~ ps(x)", sample, "area").fit()

    table = res.area_means(pop)
    bias = (table["estimate"] - truth).mean()
    naive_bias = (naive.area_means(pop)["estimate"] - truth).mean()
    assert abs(bias) < naive_bias / 4
    assert res.smooth_table()["pvalue"]["pi_spline(pi)"] < 1e-10
    assert (res.relative_efficiency() / table["rel_eff"]).between(0.8, 1.25).all()


@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_areas_with_one_no_or_all_units(mse):
    pop, sample = survey()
    one_unit = sample[sample["area"] == 0].head(1)
    all_units = pop[pop["area"] == 2]
    sample = pd.concat([sample[sample["area"] > 2], one_unit, all_units])
    res = smf.pspline_mixed("y ~ ps(x)", sample, "area").fit()

    table = res.area_means(pop, mse=mse, reps=100, rng=0)

    single = table.iloc[0]
    assert np.isnan(single["direct_var"])
    assert single["mse"] > 0

    unsampled = table.iloc[1]
    synthetic = res.predict(pop[pop["area"] == 1]).mean()
    assert unsampled["estimate"] == pytest.approx(synthetic)
    assert unsampled["n"] == 0
    assert np.isnan(unsampled["direct"])
    assert unsampled["mse"] > single["mse"]

    census = table.iloc[2]
    assert census["estimate"] == pytest.approx(all_units["y"].mean(), 1e-14)
    assert census["mse"] == 0
    assert census["direct_var"] == 0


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
    ("sample_id", "population_id"),
    [
        (int, str),
        ("{:02d}".format, int),
        ("A{}".format, "a{}".format),
        ("A{}".format, "A{} ".format),
        (str, lambda k: f"0{k}" if k == 3 else str(k)),
    ],
)
def test_ids_that_nearly_match_are_refused(sample_id, population_id):
    """The message shows one id in both spellings."""
    pop, sample = survey()
    sample["area"] = sample["area"].map(sample_id)
    pop["area"] = pop["area"].map(population_id)
    res = smf.pspline_mixed("y ~ x", sample, "area").fit()

    for method in (res.area_means, res.predict):
        with pytest.raises(ValueError, match="leading zeros") as caught:
            method(pop)
        message = str(caught.value)
        assert any(
            repr(population_id(k)) in message and repr(sample_id(k)) in message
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
    sample = sp.pps_sample(pop, "pi", "area", rng=0)

    with pytest.warns(SamplingWarning, match="rate="):
        res = smf.pspline_mixed("y ~ pi_spline(pi)", sample, "area").fit()
    with pytest.warns(SamplingWarning, match="rate="):
        res.area_means(pop)

    with_rate = smf.pspline_mixed(
        "y ~ pi_spline(pi, rate=rate, log=True)", sample, "area"
    ).fit()
    by_hand = smf.pspline_mixed("y ~ ps(np.log(pi / rate))", sample, "area").fit()
    close(with_rate.area_means(pop)["estimate"], by_hand.area_means(pop)["estimate"])
