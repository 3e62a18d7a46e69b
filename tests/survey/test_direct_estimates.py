"""Direct estimates against R's survey, and where R's answer would mislead."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning

from ..support.compare import close
from ..support.reference import REFERENCE, from_r

# Designs of one stage, of one with a finite population correction, and of two.
ONE = {"strata": "stratum", "psu": "village"}
FPC = ONE | {"fpc": "villages"}
TWO = {"strata": "stratum", "psu": ["village", "home"], "fpc": ["villages", "homes"]}
COMPARED = ["estimate", "variance", "lower", "upper"]


def households(lonely=False):
    """Return the survey that R analysed; ``lonely`` keeps the strata of one PSU."""
    data = pd.read_csv(REFERENCE / "households.csv")
    return data if lonely else data[data["stratum"] < 6].copy()


def estimates(data, response="y", areas="area", **design):
    """Return the direct estimates under the weights w and this design."""
    return sp.direct_estimates(data, response, areas, sp.SurveyDesign("w", **design))


@pytest.mark.parametrize(
    ("key", "response", "design"),
    [
        ("rows", "y", {}),
        ("strata", "y", {"strata": "stratum"}),
        ("one", "y", ONE),
        ("one", "y", ONE | {"psu": ["village", "home"]}),
        ("one_holed", "holed", ONE),
        ("one_poor", "poor", ONE),
        ("fpc", "y", FPC),
        ("two", "y", TWO),
        ("two", "y", TWO | {"psu": "village"}),
        ("two_holed", "holed", TWO),
        *(
            (rule, "y", FPC | {"lonely_psu": rule})
            for rule in ("remove", "adjust", "average")
        ),
    ],
)
def test_agrees_with_survey(key, response, design):
    table = estimates(households("lonely_psu" in design), response, **design)
    expected = np.array(from_r("survey")[key], float)
    expected[table.index == "f", 1:] = np.nan  # in one PSU, where R has a variance of 0

    close(table[COMPARED], expected, 1e-8)


@pytest.mark.parametrize("labels", [{}, ONE])
def test_replicates_agree_with_survey(labels):
    data = households()
    scales = {}
    for (stratum, village), _ in data.groupby(["stratum", "village"]):
        in_stratum = data["stratum"] == stratum
        n = data["village"][in_stratum].nunique()
        factor = np.where(in_stratum, (data["village"] != village) * n / (n - 1), 1)
        name = f"r{stratum}{village}"
        data[name] = data["w"] * factor
        scales[name] = (n - 1) / n
    jackknife = {"replicates": list(scales), "replicate_scale": list(scales.values())}

    table = estimates(data, **jackknife, **labels)
    by_psu = estimates(data, areas=["stratum", "village"], **jackknife)

    expected = np.array(from_r("survey")["jackknife"])
    if labels:  # the degrees of freedom are then the design's
        taylor = estimates(data, **labels)
        t = (taylor["upper"] - taylor["estimate"]) / taylor["variance"] ** 0.5
        expected[:, 2:] = expected[:, :1] + np.outer(t * expected[:, 1] ** 0.5, [-1, 1])
    close(table[COMPARED], expected, 1e-8)
    assert by_psu["variance"].isna().all()


def test_without_a_design_each_area_is_a_simple_random_sample():
    data = households()

    table = sp.direct_estimates(data, "y", "area", alpha=0.1)

    by_area = data.groupby("area")["y"]
    n = by_area.size()
    mean = by_area.mean()
    se = by_area.sem()
    close(table[["n", "estimate", "variance"]].T, [n, mean, se**2])
    close(table["lower"], stats.t.ppf(0.05, n - 1, mean, se))
    close(table["cv"], se / mean.abs())
    close(table["n_eff"], n)


def test_what_the_sample_cannot_show_is_not_called_exact():
    """One PSU or a rate of 0 has no variance, and only a census has one of zero."""
    data = households()
    psu = data["stratum"] * 10 + data["village"]
    data["area"] = data["area"].mask(psu == 31, "one PSU")
    data["area"] = data["area"].mask(data["stratum"] == 4, "whole")
    data["area"] = data["area"].mask(data["stratum"] == 2, "none poor")
    data.loc[data["stratum"] == 2, ["poor", "y"]] = [0, 0.1]

    table = estimates(data, "poor", **FPC)

    # Where there is a variance, it gives the effective sample size.
    regular = table[table["variance"] > 0]
    p = regular["estimate"]
    n = regular["n"]
    close(regular["n_eff"], p * (1 - p) * n / (n - 1) / regular["variance"])

    # Elsewhere that is Kish's, over the regular areas' mean design effect.
    used = data[data["w"] > 0]
    by_area = used.groupby("area")
    sampled_psus = data.groupby("stratum")["village"].transform("nunique")
    fraction = sampled_psus / data["villages"]
    squares = (used["w"] ** 2 * (1 - fraction)).groupby(used["area"]).sum()
    kish = by_area["w"].sum() ** 2 / squares
    df = psu.groupby(used["area"]).nunique() - by_area["stratum"].nunique()
    design_effects = kish[regular.index] / regular["n_eff"]
    design_effect = np.average(design_effects, weights=df[regular.index].clip(1))
    irregular = table.loc[["one PSU", "none poor"]]
    close(irregular["n_eff"], kish[irregular.index] / design_effect)
    assert irregular["variance"].isna().all()
    assert table.loc["one PSU", ["lower", "upper"]].isna().all()

    # Rates of 0 and of 1 have the limits of Clopper and Pearson.
    limit = stats.beta.ppf(0.975, 1, table.loc["none poor", "n_eff"])
    close(table.loc["none poor", ["lower", "upper"]], [0, limit])
    opposite = estimates(data.assign(poor=data["poor"] == 0), "poor", **FPC)
    close(opposite.loc["none poor", ["lower", "upper"]], [1 - limit, 1])

    census = table.loc["whole"]
    assert (census["variance"], census["n_eff"]) == (0, np.inf)
    assert census["lower"] == census["estimate"] == census["upper"]
    assert np.isnan(estimates(data, **FPC).loc["none poor", "variance"])


def test_inside_a_certainty_the_next_stage_gives_the_variance():
    data = households()

    table = estimates(data, areas=["stratum", "village"], **TWO)

    village = data.query("stratum == 4 and village == 1")
    expected = estimates(village, areas=None, fpc="homes")
    close(table.loc[4, 1], expected.iloc[0])


@given(st.integers(0, 99), st.integers(-8, 8))
def test_order_labels_and_the_weights_scale_change_nothing(seed, power):
    data = households()
    changed = data.sample(frac=1, random_state=seed).assign(
        w=lambda d: d["w"] * 10.0**power,
        village=lambda d: "v" + (d["village"] + 9 * d["stratum"]).astype(str),
        holed=lambda d: d["holed"] + 1e6,
    )

    table = estimates(changed, "holed", **TWO | {"strata": ["stratum", "villages"]})

    expected = estimates(data, "holed", **TWO)
    close(table["estimate"] - 1e6, expected["estimate"])
    close(table[["n", "variance", "n_eff"]], expected[["n", "variance", "n_eff"]])


def test_other_frames_arrays_and_a_saved_design():
    """A polars frame, a list and a pickled design give the table of a pandas frame."""
    data = households()
    design = pickle.loads(pickle.dumps(sp.SurveyDesign("w", **TWO)))

    table = sp.direct_estimates(
        pl.from_pandas(data), data["y"].tolist(), "area", design
    )

    pd.testing.assert_frame_equal(table, estimates(data, **TWO), check_index_type=False)


def test_the_table_goes_into_the_fay_herriot_model():
    data = households()
    data["area"] += data["home"].clip(upper=4).astype(str)
    data["y"] = data["y"].mask(data["area"] == "c1")

    direct = estimates(data, **ONE)
    table = smf.pspline_fh("estimate ~ 1", direct, "variance").fit().area_means()

    assert direct.loc["c1", "n"] == 0
    assert direct.loc["c1"].iloc[1:].isna().all()
    assert table.index.equals(direct.index)
    assert (table["mse"] > 0).all()


def test_a_row_without_an_area_stays_in_the_design():
    data = households()
    data["area"] = data["area"].mask(data["holed"].isna(), "")

    with pytest.warns(DataWarning, match="areas is missing in rows 3, 4"):
        close(estimates(data, **ONE), estimates(households(), "holed", **ONE))


def at_row_3(column, value):
    """Return a function that puts the value in row 3 of a column."""
    return lambda d: d.assign(**{column: d[column].mask(d.index == 3, value)})


@pytest.mark.parametrize(
    ("change", "design", "message"),
    [
        (at_row_3("w", np.nan), {}, r"weights \('w'\) is missing in rows 3"),
        (at_row_3("w", -1), {}, r"weights \('w'\) must be zero or more, but rows 3"),
        (at_row_3("w", np.inf), {}, r"weights \('w'\) holds an infinite value.*row 3"),
        (lambda d: d.assign(w=d["w"] * (d["area"] != "b")), {}, "'w'.*zero.*areas 'b'"),
        (
            at_row_3("stratum", np.nan),
            ONE,
            r"strata \('stratum'\) is missing in rows 3",
        ),
        (lambda d: d.assign(w=0), {}, "'w'.*zero.*areas 'a', 'b'"),
        (at_row_3("village", np.nan), ONE, r"psu \('village'\) is missing in rows 3"),
        (at_row_3("stratum", 9), ONE, "Stage 1 has one unit only in stratum 9"),
        (at_row_3("village", 9), TWO, r"Stage 2 .* stratum:village \(1, 9\)"),
        (at_row_3("villages", 13), FPC, r"fpc \('villages'\).*varies within stratum 1"),
        (lambda d: d.assign(villages=4), FPC, "4.0 in stratum 3, below the 5 units"),
        (lambda d: d.assign(N=0.1), {"fpc": "N"}, "in the sample, below.*no fraction"),
        (lambda d: d, {"psu": "vilage"}, "'vilage'.*Did you mean 'village'"),
        (lambda d: d.assign(y="none"), {}, r"response \('y'\) must be numeric"),
        (lambda d: d.assign(y=np.nan), {}, "No row has both"),
        (lambda d: d, {"replicates": ["x", "home"]}, "needs replicate_scale"),
        (lambda d: d, {"replicate_scale": 1}, "needs replicates"),
        (
            lambda d: d,
            {"replicates": ["x", "home"], "replicate_scale": [1]},
            "one for each",
        ),
        (
            lambda d: d,
            {"replicates": ["x", "holed"], "replicate_scale": 1},
            "'holed'.*rows 3",
        ),
        (
            lambda d: d,
            FPC | {"replicates": ["x", "y"], "replicate_scale": 1},
            "do not apply",
        ),
        (lambda d: d, {"fpc": ["villages", "homes"]}, "fpc has 2 stages"),
        (
            lambda d: d,
            {"lonely_psu": "certainty"},
            "lonely_psu='certainty' is not valid",
        ),
    ],
)
def test_a_bad_design_is_refused(change, design, message):
    with pytest.raises(ValueError, match=message):
        estimates(change(households()), **design)


def test_a_design_holds_no_data():
    with pytest.raises(TypeError, match="weights must be a column's name"):
        sp.SurveyDesign(households()["w"])
    with pytest.raises(TypeError, match="design must be a SurveyDesign; got str"):
        sp.direct_estimates(households(), "y", "area", "w")


def paired(decimals=12):
    """Return five strata of two PSUs, and their jackknife; the first PSU is an area."""
    rng = np.random.default_rng(0)
    psu = np.repeat(range(10), 6)
    data = pd.DataFrame({"psu": psu, "w": rng.uniform(20, 90, 60), "area": psu > 0})
    for k in range(10):
        data[f"r{k}"] = data["w"] * np.where(psu // 2 == k // 2, 2 * (psu != k), 1)

    replicates = {"replicates": np.array(data.columns[3:]), "replicate_scale": 0.5}
    return data.round(decimals).assign(y=rng.normal(size=60)), replicates


@pytest.mark.parametrize("decimals", [0, 2])
def test_rounded_replicates_do_not_make_one_psu_exact(decimals):
    data, replicates = paired(decimals)
    table = estimates(data, **replicates)

    assert table["variance"].isna().tolist() == [True, False]
    np.testing.assert_allclose(table, estimates(paired()[0], **replicates), 0.1)


def test_replicates_that_split_a_psu_show_its_variance():
    data, replicates = paired()
    for k, name in enumerate(replicates["replicates"]):
        data[name] = data["w"] * (data.index % 10 != k) / 0.9
    table = estimates(data, psu="psu", **replicates)

    close(table.iloc[0], estimates(data, **replicates).iloc[0])
    assert table["variance"].min() > 0


def test_factors_in_place_of_replicate_weights_are_noticed():
    data, replicates = paired()
    names = list(replicates["replicates"])

    close(
        estimates(data.assign(w=data["w"] / 50), **replicates),
        estimates(data, **replicates),
    )

    data[names] = data[names].div(data["w"], axis=0)
    with pytest.warns(DataWarning, match="'r0'.* do not follow the weights"):
        estimates(data, **replicates)


def test_lonely_strata_alone_have_nothing_to_average():
    data = households().query("stratum > 2 or village == 1")
    table = estimates(data, areas=data["stratum"] > 2, lonely_psu="average", **TWO)

    assert table["variance"].isna().tolist() == [True, False]


def test_a_rate_of_zero_has_its_own_sampling_fraction():
    area = np.repeat([0, 1, 2], 10)
    data = {"y": (np.arange(30) % 2) * (area > 0), "area": area, "w": 1.0}
    data["N"] = np.where(area > 0, 11, 1000)
    design = sp.SurveyDesign("w", strata="area", fpc="N")
    table = sp.direct_estimates(pd.DataFrame(data), "y", "area", design)

    close(table["n_eff"], [10 / 0.99, 110, 110])
