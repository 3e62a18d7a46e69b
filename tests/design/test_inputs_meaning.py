"""Input that would run, and mean something else than the user did."""

import re
import tracemalloc
from contextlib import nullcontext

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from statsmodels_pspline.exceptions import DataWarning, FormulaWarning

from ..support.cases import CASES, clean, every_model
from ..support.compare import close
from ..support.simulated import survey

area_level = pytest.mark.parametrize(
    "case", [c for c in CASES if "vardir" in c.sides], ids=lambda case: case.name
)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + (1 | area)", "groups="),
        ("y ~ x + (1 + x | g)", "re_formula"),
        ("y ~ x + (x || area)", "groups="),
        ("y ~ visit | area", r"C\(area\)"),
        ("y ~ ps(visit ^ 2)", r"I\(x\*\*2\)"),
        ("I(visit ^ 2) ~ x", r"I\(x\*\*2\)"),
        ("y ~ (x + z) ^ 2", r"I\(x\*\*2\)"),
        ("y ~ x + offset(z)", "offset="),
        ("cbind(visit, area) ~ x", "weights="),
        ("visit + area ~ x", "weights="),
        ("y ~ s(x)", r"ps\(x\)"),
        ("y ~ factor(area)", r"C\(x\)"),
        ("y ~ as.factor(area)", r"C\(x\)"),
        ("y ~ log(w)", r"np\.log"),
    ],
)
def test_rs_spellings_are_refused_with_ours(formula, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_gls(formula, clean().assign(offset=1))


def test_logical_operators_and_crossed_terms_stay_silent():
    data = clean().assign(a=lambda d: 1 * (d["z"] > 0), b=lambda d: d["x"] > 2)

    for term, values in [
        ("a | b", data["a"] | data["b"]),
        ("I(a ^ b)", data["a"] ^ data["b"]),
    ]:
        res = smf.pspline_gls(f"y ~ (x + z)**2 + ({term})", data).fit()
        expected = smf.ols("y ~ x * z + v", data.assign(v=values)).fit()
        close(res.fittedvalues, expected.fittedvalues)

    patsy_tensor = smf.pspline_gls("y ~ 0 + te(cr(x, df=3), cr(z, df=3))", data).fit()
    assert len(patsy_tensor.params) == 9


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("z ** 3", r"I\(z\*\*3\)"),
        ("z * z", r"I\(z\*\*2\)"),
        ("np.log(w):np.log(w)", r"I\(np.log\(w\)\*\*2\)"),
        ("C(k) + ps(x, by=k, knots=3)", r"by=C\(k\)"),
    ],
)
def test_terms_that_mean_something_else_are_noticed(term, message):
    with pytest.warns(FormulaWarning, match=message):
        smf.pspline_gls(f"y ~ {term}", clean().assign(k=lambda d: d["visit"] % 3))


@pytest.mark.parametrize("name", ["is_national", "notnull_rate", "fillna"])
def test_a_columns_name_does_not_hide_its_missing_values(name):
    data = clean().assign(**{name: lambda d: d["z"].mask(d.index < 9)})

    assert smf.pspline_gls(f"y ~ I({name} > 0)", data).nobs == 111
    assert smf.pspline_gls(f"y ~ I({name}.fillna(0) > 0)", data).nobs == 120


@every_model
def test_an_empty_cell_is_named(case):
    data = clean().query("g != 'b' or z <= 0")

    with pytest.raises(ValueError, match=r"no rows with the levels \('b', True\)"):
        case.fit("y ~ g * I(z > 0) + ps(x)", data)


def test_too_many_columns_are_refused_before_they_are_made():
    data = clean(n=12_000).assign(a=lambda d: d.index % 100, b=lambda d: d.index // 100)

    tracemalloc.start()
    with pytest.raises(ValueError, match=r"C\(a\):C\(b\) needs 11,781 columns.*5,000"):
        smf.pspline_gls("y ~ C(a) * C(b)", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert peak < 2e7


def test_replicate_counts_have_limits():
    pop, sample = survey()
    res = smf.pspline_mixed("y ~ x", sample, "area").fit()
    message = "(reps|draws)=100,000,000 exceeds the limit"

    with pytest.raises(ValueError, match=message):
        res.area_means(pop, mse="bootstrap", reps=10**8)
    with pytest.raises(ValueError, match=message):
        res.area_indicators(pop, "gini", draws=10**8)
    with pytest.raises(ValueError, match=message):
        smf.pspline_fence("y ~ ps(x)", sample).fit(reps=10**8)


def test_text_in_place_of_dates_is_named():
    data = clean().assign(t=pd.date_range("2020", periods=120))

    with pytest.raises(ValueError, match="t held a date.*'soon'.*to_datetime"):
        smf.pspline_gls("y ~ ps(t)", data).fit().predict({"t": ["soon"]})


@pytest.mark.parametrize("scaled", [True, False])
def test_weights_in_place_of_pi_get_the_advice_that_fits(scaled):
    data = clean()
    if scaled:
        data["pi"] = data["w"].mean() / data["w"]
    else:
        data["pi"] = 1 / data["pi"]

    with pytest.raises(ValueError, match="use 1 / weight") as caught:
        smf.pspline_mixed("y ~ pi_spline(pi)", data, "area")

    assert ("Rescale" in str(caught.value)) == scaled


@area_level
def test_a_tiny_vardir_is_fitted_or_else_refused_by_area(case):
    def fit(variance):
        """Return the fit in which area 3 has this sampling variance."""
        data = clean().assign(var=lambda d: d["var"].mask(d.index == 3, variance))
        return case.fit("y ~ z + ps(x)", data)

    # The fence draws from an ML fit, which an all but exact area pulls to no variance.
    tiny = 1e-8 if case.selects else 1e-10

    close(fit(tiny).fittedvalues, fit(1e-6).fittedvalues, 1e-3)
    with pytest.raises(ValueError, match="areas 3 a variance of 1e-30"):
        fit(1e-30)


def test_a_weight_that_leaves_the_others_none_is_refused_by_row():
    data = clean().assign(w=lambda d: d["w"].mask(d.index == 3, 1e30))

    with pytest.raises(ValueError, match="weights gives rows 3"):
        smf.pspline_gls("y ~ ps(x)", data, weights="w")


@area_level
def test_an_area_without_vardir_is_estimated_like_one_without_a_sample(case):
    data = clean()
    no_vardir = data.assign(var=data["var"].mask(data.index == 5))
    no_sample = data.assign(y=data["y"].mask(data.index == 5))

    res = case.fit("y ~ ps(x)", no_vardir)
    table = res.area_means(benchmark=0.1, sizes="w")

    expected = case.fit("y ~ ps(x)", no_sample).area_means(benchmark=0.1, sizes="w")
    close(table.iloc[:, 1:], expected.iloc[:, 1:])
    assert np.isnan(table.loc[5, "n"])
    assert "Areas 5 have no vardir" in str(res.summary())


@area_level
def test_vardir_on_another_scale_is_noticed(case):
    with pytest.warns(DataWarning, match=r"vardir \('var'\).* y varies"):
        case.model("y ~ ps(x)", clean().assign(var=lambda d: d["var"] * 1e3))


@pytest.mark.parametrize(
    ("response", "transform", "line"),
    [("np.log(income)", None, 150), ("income", "log", 5), ("income", None, 1)],
)
def test_a_line_or_a_benchmark_on_another_scale_is_noticed(response, transform, line):
    pop, sample = survey()
    sample["income"] = np.exp(sample["y"] / 2 + 3)
    model = smf.pspline_mixed(f"{response} ~ x", sample, "area", transform=transform)
    res = model.fit()

    with pytest.warns(DataWarning, match=f"threshold={line} .*income"):
        res.area_indicators(pop, "poverty_gap", line, mse=None)

    # A transformed mean cannot go that low, and is refused after the warning.
    refused = pytest.raises(ValueError, match="too far") if transform else nullcontext()
    with pytest.warns(DataWarning) as caught, refused:
        res.area_means(pop, benchmark=line, mse=None)
    assert f"benchmark={line} " in str(caught[0].message)


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("term", ["x", "x:z", "ps(z, by=x)"])
def test_a_covariate_in_other_units_is_noticed(term, factor):
    pop, sample = survey()
    res = smf.pspline_mixed(f"y ~ {term}", sample, "area").fit()
    rescaled = dd.from_pandas(pop.assign(x=pop["x"] * factor), npartitions=3)

    with pytest.warns(DataWarning) as caught:  # the estimates may be impossible too
        res.area_means(rescaled, mse=None)

    assert re.match("x runs from.*same units", str(caught[0].message))


@pytest.mark.parametrize(
    ("term", "options", "linear"),
    [
        ("center(x) + I(z / 10) + ps(level, knots=3) + x:level", {}, True),
        ("ps(x, lam=np.inf)", {"re_formula": "~ x"}, True),
        ("ps(x)", {}, False),
        ("I(x ** 2)", {}, False),
        ("x:z", {}, False),
        ("x", {"transform": "log"}, False),
    ],
)
def test_area_means_stand_for_units_in_a_linear_model_only(term, options, linear):
    pop, sample = (frame.assign(level=np.sqrt(frame["area"])) for frame in survey())
    res = smf.pspline_mixed(f"y ~ {term}", sample, "area", **options).fit()
    means = pop.groupby("area", as_index=False).mean().assign(N=60)
    repeated = dd.from_pandas(means.loc[pop["area"]].reset_index(), npartitions=5)
    expected = res.area_means(dd.from_pandas(pop, npartitions=5))

    for frame, counts in [(means, "N"), (repeated, None)]:
        if linear:
            close(res.area_means(frame, counts=counts), expected)
        else:
            with pytest.warns(DataWarning, match="single value of '.*x"):
                res.area_means(frame, counts=counts)


def test_impossible_rates_are_noticed():
    pop, sample = (frame.assign(x=frame["area"] + frame["x"] / 3) for frame in survey())
    sample["poor"] = 1 * (sample["x"] > 8.5)

    with pytest.warns(DataWarning, match="family="):
        model = smf.pspline_mixed("poor ~ x", sample, "area")
    with pytest.warns(DataWarning, match=r"poor lies in \[0, 1\].*areas 0\b"):
        model.fit().area_means(pop)

    areas = pd.DataFrame({"x": [0, 1, 2, 3, 4, -3], "y": [2, 3, 5, 8, 9, np.nan]})
    with pytest.warns(DataWarning, match="y is never negative.*areas 5 "):
        smf.pspline_fh("y ~ x", areas, np.ones(6)).fit().area_means()
