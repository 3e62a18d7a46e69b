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


def with_text_ids(data):
    """Return the data with area ids such as 'Zoné 01'."""
    return data.assign(area="Zoné " + data["area"].astype(str).str.zfill(2))


def decomposed(column):
    """Return the text with each accent as a separate character (Unicode NFD)."""
    return column.map(lambda text: unicodedata.normalize("NFD", text))


@grouped
def test_ids_may_be_the_index_or_several_columns_or_either_unicode_form(case):
    data = clean()
    expected = case.fit(FORMULA, data)
    two_columns = data.assign(a=data["area"] // 4, b=(data["area"] % 4).astype(str))
    partly_index = two_columns.set_index(["a", "visit"], drop=False).drop(columns="a")
    two_forms = with_text_ids(data)
    ids = two_forms["area"]
    two_forms["area"] = ids.mask(data.index < 40, decomposed(ids))

    for frame, groups in [
        (data.set_index("area"), "area"),
        (two_columns, ["a", "b"]),
        (partly_index, ("a", "b")),
        (two_forms, "area"),
    ]:
        res = case.fit(FORMULA, frame, groups=groups)
        loaded = pickle.loads(pickle.dumps(res))
        assert_same(loaded, expected)
        close(loaded.predict(frame), expected.fittedvalues)


@grouped
@pytest.mark.parametrize("blank", ["", "  "])
def test_a_blank_id_is_missing(case, blank):
    data = with_text_ids(clean())
    with_blanks = data.assign(area=data["area"].mask(data.index < 3, blank))

    assert_same(case.fit(FORMULA, with_blanks), case.fit(FORMULA, data[3:]))


@grouped
def test_two_spellings_of_an_id_are_shown(case):
    data = with_text_ids(clean())
    data.loc[1, "area"] = "zoné 01"

    with pytest.warns(DataWarning, match="'Zoné 01' and 'zoné 01'"):
        case.fit(FORMULA, data)


def test_cluster_ids_and_strata_are_read_like_areas():
    data = with_text_ids(clean())
    with_blank = data["area"].mask(data.index == 4, "")
    model = smf.pspline_gls(FORMULA, data)

    with pytest.raises(ValueError, match="groups is missing in rows 4"):
        model.fit(cov_type="cluster", cov_kwds={"groups": with_blank})
    with pytest.raises(ValueError, match="strata is missing in rows 4"):
        sp.inclusion_probabilities(data, "w", 2, with_blank)

    data["k"] = data["visit"] % 2
    pi = sp.inclusion_probabilities(data, "w", 1, ["area", "k"])
    assert pi.sum() == pytest.approx(30)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["columns", "index", "unicode"])
def test_a_populations_ids_are_read_like_the_samples(kind, lazy):
    pop, sample = survey()
    expected = smf.pspline_mixed(FORMULA, sample, "area").fit().area_means(pop)
    groups = "area"
    if kind == "columns":
        groups = ["a", "b"]
        pop = pop.assign(a=pop["area"] // 4, b=pop["area"] % 4)
        sample = sample.assign(a=sample["area"] // 4, b=sample["area"] % 4)
    elif kind == "index":
        pop = pop.set_index("area")
    else:
        sample = with_text_ids(sample)
        pop = with_text_ids(pop)
        pop["area"] = pop["area"].mask(pop.index > 100, decomposed(pop["area"]))
    if lazy:
        pop = dd.from_pandas(pop, npartitions=7)

    res = smf.pspline_mixed(FORMULA, sample, groups).fit()
    means = res.area_means(pop)
    indicators = res.area_indicators(pop, ["mean", "head_count"], 5, mse=None)

    close(means.sort_values("estimate"), expected.sort_values("estimate"))
    close(indicators.xs("mean", level="indicator")["estimate"], means["estimate"])
    if kind == "columns":
        area_9 = means.loc[(2, 1), "estimate"]
        assert area_9 == pytest.approx(expected.loc[9, "estimate"])
        assert indicators.index.names == ["a", "b", "indicator"]
        assert sp.plot_areas(means).axes
        assert sp.plot_areas(indicators).axes


def test_two_columns_identify_an_area_of_the_area_level_model():
    data = clean().assign(y=lambda d: d["y"].mask(d.index == 7))
    res = smf.pspline_fh(FORMULA, data, "var", areas=["area", "visit"]).fit()
    sizes = data.set_index(["area", "visit"])["w"]

    table = res.area_means(benchmark=0.1, sizes=sizes[::-1])

    assert table.index.equals(sizes.index)
    assert table["n"].loc[(7, 0)] == 0
    assert np.average(table["estimate"], weights=sizes) == pytest.approx(0.1)


@every_model
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_tables(case, convert):
    """They give the fit and the predictions of the pandas frame."""
    data = clean().assign(z=lambda d: d["z"].mask(d.index == 3))

    res = case.fit(FORMULA + " + g", convert(data))

    expected = case.fit(FORMULA + " + g", data)
    assert_same(res, expected)
    close(res.predict(convert(data)), expected.predict(data))


def test_a_polars_column_is_a_side_argument_and_a_lazy_frame_is_refused():
    data = pl.from_pandas(clean())
    res = smf.pspline_mixed(FORMULA, data, data["area"]).fit()

    assert_same(res, smf.pspline_mixed(FORMULA, clean(), "area").fit())
    with pytest.raises(TypeError, match="polars's LazyFrame.*collect"):
        smf.pspline_gls(FORMULA, data.lazy())


def from_stata(data, labels=None, **options):
    """Return the data as pandas reads them back from a Stata file."""
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


@every_model
@pytest.mark.parametrize("name", ["y", "x", "z", "area", "visit"])
def test_statas_missing_values(case, name):
    """Stata's missing-value objects count as NaN does."""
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

    categorical = data.astype({"age": "category"})
    assert len(smf.pspline_gls("y ~ age", categorical).fit().params) == 30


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
    ("declared_contrast", "used_contrast"),
    [
        ("Treatment(2)", "Treatment('b')"),
        ("Treatment(-2)", "Treatment('c')"),
        ("Sum(2)", "Sum('b')"),
        ("Poly", "Poly([1, 2, 4])"),
        ("Poly([0, 1, 5, 6, 9, 10])", "Poly([1, 5, 9])"),
        ("np.eye(6)[:, [2, 4]]", "Treatment"),
    ],
)
def test_contrasts_refer_to_the_declared_levels(declared_contrast, used_contrast):
    """A contrast on six declared levels is its counterpart on the three in use."""
    data = clean()
    levels = ["first", "a", "b", "gap", "c", "last"]
    categorical = data.assign(g=pd.Categorical(data["g"], levels))

    by_dtype = smf.pspline_gls(f"y ~ C(g, {declared_contrast})", categorical).fit()
    by_formula = smf.pspline_gls(f"y ~ C(g, {declared_contrast}, levels)", data).fit()

    expected = smf.pspline_gls(f"y ~ C(g, {used_contrast})", data).fit()
    close(by_dtype.params, expected.params)
    close(by_formula.params, expected.params)
    with pytest.raises(ValueError, match="no row has the reference level 'gap'"):
        smf.pspline_gls("y ~ C(g, Treatment(3))", categorical)


class Reversed(patsy.Treatment):
    """A user's own contrast, whose reference is the last level."""

    def code_without_intercept(self, levels):
        return patsy.Treatment(levels[-1]).code_without_intercept(levels)


@pytest.mark.parametrize(
    "contrast",
    [patsy.Helmert(), Reversed(), patsy.ContrastMatrix(np.eye(3)[:, :2], ["p", "q"])],
)
def test_contrast_objects_are_saved(contrast):
    data = clean()
    variables = {"codings": {"g": contrast}}

    res = smf.pspline_gls("y ~ C(g, codings['g'])", data, eval_env=variables).fit()
    loaded = pickle.loads(pickle.dumps(res))

    exog = np.asarray(patsy.dmatrix("C(g, contrast)", data))
    expected = sp.PSplineGLS(data["y"], exog).fit()
    close(res.params, expected.params)
    close(loaded.predict(data), expected.fittedvalues)
