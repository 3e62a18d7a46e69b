"""Ids, factor levels and tables from other programs."""

import io
import pickle
import unicodedata

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning, FormulaWarning

from ..support.cases import CASES, assert_same, clean, every_model
from ..support.compare import close
from ..support.simulated import survey

grouped = pytest.mark.parametrize(
    "case", [c for c in CASES if "groups" in c.sides], ids=lambda case: case.name
)
FORMULA = "y ~ z + ps(x, knots=5)"


def worded(data):
    return data.assign(area="Zoné " + data["area"].astype(str).str.zfill(2))


def decomposed(column):
    return column.map(lambda text: unicodedata.normalize("NFD", text))


@grouped
def test_ids_may_be_the_index_or_several_columns_or_either_unicode_form(case):
    data, expected = clean(), case.fit(FORMULA, clean())
    parts = data.assign(a=data["area"] // 4, b=(data["area"] % 4).astype(str))
    mixed = worded(data)
    mixed["area"] = mixed["area"].mask(data.index < 40, decomposed(mixed["area"]))
    for frame, groups in [
        (data.set_index("area"), "area"),
        (parts, ["a", "b"]),
        (parts.set_index(["a", "visit"], drop=False).drop(columns="a"), ("a", "b")),
        (mixed, "area"),
    ]:
        res = pickle.loads(pickle.dumps(case.fit(FORMULA, frame, groups=groups)))
        assert_same(res, expected)
        close(res.predict(frame), expected.fittedvalues)


@grouped
@pytest.mark.parametrize("blank", ["", "  "])
def test_a_blank_id_is_missing(case, blank):
    data = worded(clean())
    res = case.fit(FORMULA, data.assign(area=data["area"].mask(data.index < 3, blank)))
    assert_same(res, case.fit(FORMULA, data[3:]))


@grouped
def test_two_spellings_of_an_id_are_shown(case):
    data = worded(clean())
    data.loc[1, "area"] = "zoné 01"
    with pytest.warns(DataWarning, match="'Zoné 01' and 'zoné 01'"):
        case.fit(FORMULA, data)


def test_cluster_ids_and_strata_are_read_like_areas():
    data = worded(clean())
    blank = data["area"].mask(data.index == 4, "")
    with pytest.raises(ValueError, match="groups is missing in rows 4"):
        smf.pspline_gls(FORMULA, data).fit(
            cov_type="cluster", cov_kwds={"groups": blank}
        )
    with pytest.raises(ValueError, match="strata is missing in rows 4"):
        sp.inclusion_probabilities(data, "w", 2, blank)
    pi = sp.inclusion_probabilities(
        data.assign(k=data["visit"] % 2), "w", 1, ["area", "k"]
    )
    assert pi.sum() == pytest.approx(30)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["columns", "index", "unicode"])
def test_a_populations_ids_are_read_like_the_samples(kind, lazy):
    pop, sample = survey()
    expected = smf.pspline_mixed(FORMULA, sample, "area").fit().area_means(pop)
    groups = "area"
    if kind == "columns":
        groups = ["a", "b"]
        pop, sample = (
            d.assign(a=d["area"] // 4, b=d["area"] % 4) for d in (pop, sample)
        )
    elif kind == "index":
        pop = pop.set_index("area")
    else:
        pop, sample = worded(pop), worded(sample)
        pop["area"] = pop["area"].mask(pop.index > 100, decomposed(pop["area"]))
    res = smf.pspline_mixed(FORMULA, sample, groups).fit()
    frame = dd.from_pandas(pop, npartitions=7) if lazy else pop
    table = res.area_means(frame)
    close(table.sort_values("estimate"), expected.sort_values("estimate"))
    rates = res.area_indicators(frame, ["mean", "head_count"], 5, mse=None)
    close(rates.xs("mean", level="indicator")["estimate"], table["estimate"])
    if kind == "columns":
        assert table.loc[(2, 1), "estimate"] == pytest.approx(
            expected.loc[9, "estimate"]
        )
        assert rates.index.names == ["a", "b", "indicator"]
        assert sp.plot_areas(table).axes and sp.plot_areas(rates).axes


def test_two_columns_identify_an_area_of_the_area_level_model():
    data = clean().assign(y=lambda d: d["y"].mask(d.index == 7))
    res = smf.pspline_fh(FORMULA, data, "var", areas=["area", "visit"]).fit()
    sizes = data.set_index(["area", "visit"])["w"]
    table = res.area_means(benchmark=0.1, sizes=sizes[::-1])
    assert table.index.equals(sizes.index) and table["n"].loc[(7, 0)] == 0
    assert np.average(table["estimate"], weights=sizes) == pytest.approx(0.1)


@every_model
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_tables(case, convert):
    data = clean().assign(z=lambda d: d["z"].mask(d.index == 3))
    res, expected = (case.fit(FORMULA + " + g", d) for d in (convert(data), data))
    assert_same(res, expected)
    close(res.predict(convert(data)), expected.predict(data))


def test_a_polars_column_is_a_side_argument_and_a_lazy_frame_is_refused():
    data = pl.from_pandas(clean())
    res = smf.pspline_mixed(FORMULA, data, data["area"]).fit()
    assert_same(res, smf.pspline_mixed(FORMULA, clean(), "area").fit())
    with pytest.raises(TypeError, match="polars's LazyFrame.*collect"):
        smf.pspline_gls(FORMULA, data.lazy())


def from_stata(data, labels=None, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


@every_model
@pytest.mark.parametrize("name", ["y", "x", "z", "area", "visit"])
def test_statas_missing_values(case, name):
    data = clean().assign(**{name: lambda d: d[name].mask(d.index == 9)})
    formula = "y ~ I(z > 0) + C(visit) + ps(x, knots=5)"
    res = case.fit(formula, from_stata(data, convert_missing=True))
    assert_same(res, case.fit(formula, data))


def test_numbers_that_would_become_dummies_are_noticed():
    data = clean().assign(age=np.arange(120) % 30 + 20)
    labelled = from_stata(data, {"age": {49: "Refused"}})
    for frame in (labelled, labelled[data["age"] < 49], data.astype({"age": str})):
        with pytest.warns(FormulaWarning, match=r"age holds numbers.*C\(age\)"):
            smf.pspline_gls("y ~ age", frame)
        assert len(smf.pspline_gls("y ~ C(age)", frame).fit().params) >= 29
    assert (
        len(smf.pspline_gls("y ~ age", data.astype({"age": "category"})).fit().params)
        == 30
    )


@pytest.mark.parametrize(("odd", "message"), [("a ", "'a' and 'a '"), ("", "blank")])
def test_doubtful_levels_are_noticed(odd, message):
    data = clean().assign(g=lambda d: d["g"].mask(d.index < 5, odd))
    with pytest.warns(DataWarning, match=message):
        smf.pspline_gls("y ~ g", data)


def test_a_level_matches_in_either_unicode_form():
    data = clean().replace({"g": {"a": "é"}})
    res = smf.pspline_gls("y ~ g", data).fit()
    close(res.predict(data.assign(g=decomposed(data["g"]))), res.fittedvalues)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("Treatment(2)", "Treatment('b')"),
        ("Treatment(-2)", "Treatment('c')"),
        ("Sum(2)", "Sum('b')"),
        ("Poly", "Poly([1, 2, 4])"),
        ("Poly([0, 1, 5, 6, 9, 10])", "Poly([1, 5, 9])"),
        ("np.eye(6)[:, [2, 4]]", "Treatment"),
    ],
)
def test_contrasts_refer_to_the_declared_levels(given, meant):
    data, levels = clean(), ["first", "a", "b", "gap", "c", "last"]
    expected = smf.pspline_gls(f"y ~ C(g, {meant})", data).fit().params
    declared = data.assign(g=pd.Categorical(data["g"], levels))
    close(smf.pspline_gls(f"y ~ C(g, {given})", declared).fit().params, expected)
    close(smf.pspline_gls(f"y ~ C(g, {given}, levels)", data).fit().params, expected)
    with pytest.raises(ValueError, match="no row has the reference level 'gap'"):
        smf.pspline_gls("y ~ C(g, Treatment(3))", declared)


class Reversed(patsy.Treatment):
    def code_without_intercept(self, levels):
        return patsy.Treatment(levels[-1]).code_without_intercept(levels)


@pytest.mark.parametrize(
    "contrast",
    [patsy.Helmert(), Reversed(), patsy.ContrastMatrix(np.eye(3)[:, :2], ["p", "q"])],
)
def test_contrast_objects_are_saved(contrast):
    data, names = clean(), {"codings": {"g": contrast}}
    res = smf.pspline_gls("y ~ C(g, codings['g'])", data, eval_env=names).fit()
    expected = sp.PSplineGLS(
        data["y"], np.asarray(patsy.dmatrix("C(g, contrast)", data))
    ).fit()
    close(res.params, expected.params)
    close(pickle.loads(pickle.dumps(res)).predict(data), expected.fittedvalues)
