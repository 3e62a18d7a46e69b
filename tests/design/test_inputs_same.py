"""Data in other forms give the result of clean data, in every model."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from statsmodels_pspline import ps

from ..support.cases import assert_same, clean, every_model
from ..support.compare import close, close_on_scale

pytestmark = every_model
FORMULA = "y ~ z + g + ps(x, knots=8)"


def test_row_order_and_index(case):
    """Shuffled rows with repeated labels give the same fit, under those labels."""
    data = clean()
    order = np.random.default_rng(1).permutation(len(data))
    shuffled = data.iloc[order].set_axis([f"r{k % 7}" for k in range(len(data))])

    res = case.fit(FORMULA, shuffled)

    expected = case.fit(FORMULA, data)
    assert_same(res, expected)
    for values in (res.fittedvalues, res.resid, res.predict(shuffled)):
        assert values.index.equals(shuffled.index)
    close(res.fittedvalues, expected.fittedvalues.iloc[order])


def test_one_mask_before_the_knots(case):
    """A row that lacks any variable is dropped before the knots are placed."""
    data = clean()
    columns = ["y", "x", "z", "g", *case.sides.values()]
    rows = data["x"].nlargest(len(columns)).index
    incomplete = data.copy()
    for row, column in zip(rows, columns, strict=True):
        incomplete[column] = incomplete[column].mask(incomplete.index == row)
    formula = "y ~ center(z) + g + I(z > 0) + ps(x, knots=8)"

    res = case.fit(formula, incomplete)

    expected = case.fit(formula, data.drop(rows))
    assert_same(res, expected)
    pd.testing.assert_series_equal(res.params, expected.params)
    assert res.fittedvalues.index.equals(expected.fittedvalues.index)

    n_dropped = len(columns)
    if "vardir" in case.sides:
        n_dropped -= 1  # that row is an unsampled area
    assert f"Dropped(missing):{n_dropped}" in str(res.summary()).replace(" ", "")
    with pytest.raises(Exception, match=r"missing in .*x \(1\)"):
        case.model(formula, incomplete, missing="raise")


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(dict.fromkeys("xyz", "float32") | {"k": "float32"}),
        lambda d: d.astype(object),
        lambda d: d.assign(x=d["x"].map(Decimal), z=d["z"].map(Decimal)),
        lambda d: d.assign(g=pd.Categorical(d["g"], ["unused", "a", "b", "c"])),
        lambda d: d.assign(area=d["area"].map("area {:02}".format)),
        lambda d: d.assign(area=pd.Categorical(d["area"], range(-2, 30))),
        lambda d: {name: values.to_numpy() for name, values in d.items()},
    ],
    ids=[
        "nullable",
        "arrow",
        "float32",
        "object",
        "decimal",
        "unused",
        "text id",
        "unused id",
        "dict",
    ],
)
def test_dtypes(case, convert):
    data = clean().assign(k=lambda d: d.index % 3, b=lambda d: d["w"] > 1)
    data["x"] = data["x"].mask(data.index == 3)
    formula = FORMULA + " + np.exp(z) + k + b"

    res = case.fit(formula, convert(data))

    expected = case.fit(formula, data)
    assert_same(res, expected)
    pd.testing.assert_series_equal(res.params, expected.params)
    close(res.predict(convert(data)), expected.predict(data))


def test_pd_na_is_missing(case):
    data = clean().assign(k=lambda d: d.index % 3, b=lambda d: d["w"] > 1)
    incomplete = data.convert_dtypes()
    for row, column in enumerate("xygkb"):
        incomplete.loc[row, column] = pd.NA
    formula = FORMULA + " + C(k) + b"

    res = case.fit(formula, incomplete)

    expected = case.fit(formula, data[5:])
    pd.testing.assert_series_equal(res.params, expected.params)


@pytest.mark.filterwarnings("ignore:y is 0 or 1")
def test_small_integers_and_a_boolean_response(case):
    """They give the fit of floats, though z ** 2 would overflow an int8."""
    data = clean()
    data["x"] *= 32
    data["z"] *= 16
    data["y"] = 1.0 * (data["y"] > 0)
    narrow = data.astype({"x": "uint8", "z": "int8", "y": bool})
    formula = "y ~ I(z ** 2) + z + ps(x, knots=4)"

    assert_same(case.fit(formula, narrow), case.fit(formula, data))


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda t, u=u: t.dt.as_unit(u) for u in ("s", "ms", "us", "ns")),
        lambda t: t.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda t: t.dt.date,
        lambda t: t.astype("timestamp[s][pyarrow]"),
        lambda t: t.dt.to_period("D"),
        lambda t: t - t.min(),
    ],
)
def test_dates_and_durations(case, convert):
    """They give the fit of a number of days, and are shown as they came."""
    data = clean().assign(x=lambda d: d["x"] * 32)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["x"], "D")
    dated = data.assign(x=convert(dates))

    res = case.fit(FORMULA, dated)

    expected = case.fit(FORMULA, data)
    assert_same(res, expected)
    close(res.lam, expected.lam, 1e-5)
    close(res.predict(dated.head(3)), expected.predict(data.head(3)))
    curve = res.smooth(0, at=dated["x"][:3])
    close(curve["fit"], expected.smooth(0, at=data["x"][:3])["fit"])

    grid = res.smooth(0)["x"]
    assert grid.dtype.kind in "Mm"
    assert grid.max() - grid.min() == pd.Timedelta(days=119)
    assert res.plot_smooth().axes[0].get_xlabel() in ("x", "x (days)")
    with pytest.raises(ValueError, match="holds a number here"):
        res.predict(data)


@pytest.mark.parametrize("term", ["ps(x)", "ps(x, degree=3)"])
@pytest.mark.parametrize(
    ("name", "times", "plus"),
    [
        ("x", 1, 1e9),
        ("x", 1e-6, 0),
        ("y", 1e6, 0),
        ("y", 1, 1e8),
        ("z", 1, 1e9),
        ("w", 1000, 0),
    ],
)
def test_units(case, term, name, times, plus):
    """A column's unit and origin change nothing but the unit of the results."""
    data = clean()
    response_scale = times if name == "y" else 1
    rescaled = data.copy()
    rescaled[name] = data[name] * times + plus
    rescaled["var"] = data["var"] * response_scale**2

    res = case.fit(f"y ~ z + {term}", rescaled)

    expected = case.fit(f"y ~ z + {term}", data)
    assert_same(res, expected, 1e-5, response_scale)
    close(res.params["z"] / response_scale, expected.params["z"], 1e-5)
    close(res.pvalues["z"], expected.pvalues["z"], 1e-5)


@given(
    seed=st.integers(0, 1000),
    powers=st.tuples(*[st.integers(-30, 30)] * 2),
    shift=st.integers(-(10**6), 10**6),
)
def test_order_units_and_pickling_change_nothing(case, seed, powers, shift):
    data = clean(seed)
    x_scale, y_scale = 2.0 ** np.array(powers)
    rescaled = data.assign(
        x=(data["x"] + shift) * x_scale,
        y=(data["y"] - shift) * y_scale,
        var=data["var"] * y_scale**2,
    )

    res = case.fit(FORMULA, rescaled.sample(frac=1, random_state=seed))
    loaded = pickle.loads(pickle.dumps(res))

    assert_same(loaded, case.fit(FORMULA, data), 1e-5, y_scale)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ z + x + ps(x, knots=8)",
        "y ~ z + ps(x, knots=8) - 1",
        "y ~ z + sp.ps(x, knots=8)",
        "y ~ z + spline(x, 8)",
        "y ~ z + ps(np.log(big), knots=8)",
        "y ~ z + ps(Q('my col'), knots=count)",
        "y ~ z + ps(ps, knots=8)",
        "y ~ z + ps(half(2 * x), knots=2 * count // 2)",
        "y ~ z + ps(outside, knots=8)",
    ],
)
def test_ways_to_write_a_formula(case, formula):
    """Each gives the fit of y ~ z + ps(x, knots=8)."""
    data = clean().assign(big=lambda d: np.exp(d["x"]), ps=lambda d: d["x"])
    data["my col"] = data["x"]
    variables = {
        "count": 8,
        "half": lambda v: v / 2,
        "spline": ps,
        "outside": data["x"],
    }

    res = case.fit(formula, data, variables)

    expected = case.fit("y ~ z + ps(x, knots=8)", data)
    assert_same(res, expected)
    close(res.params, expected.params)
    close(res.predict(data.assign(outside=data["x"])[:5]), expected.predict(data[:5]))


def test_names_are_found_where_the_user_calls(case):
    data = clean()
    offset = [1.0]

    def double(values):
        return 2 * values

    formula = "y ~ double(z) + ps(x + offset[0])"
    model = case.make(formula, data=data, **case.sides, **case.settings)
    res = model.fit(**case.options)
    offset[0] = 50.0  # must not reach the result

    close(res.predict(data), case.fit("y ~ z + ps(x)", data).predict(data))


def test_patsy_coding(case):
    """The parametric columns and their names are those of statsmodels' OLS."""
    data = clean()
    terms = "C(g, Sum) * z + C(visit > 3):standardize(w) + bs(pi, df=4)"

    model = case.model(f"y ~ {terms} + ps(x, knots=3)", data)
    res = model.fit(**case.options)

    ols = smf.ols(f"y ~ {terms}", data)
    n_columns = len(ols.exog_names)
    assert model.exog_names[:n_columns] == ols.exog_names
    close_on_scale(model.exog[:, :n_columns], ols.exog, 1e-10)
    close(res.predict(data[:2]), res.predict(data)[:2])
    assert_same(case.fit("y ~ 0 + g + ps(x)", data), case.fit("y ~ g + ps(x)", data))


def test_subset_and_side_arrays(case):
    """A subset, as a mask or as labels, gives the fit of those rows."""
    data = clean()
    mask = data["x"] > 0.3
    arrays = {
        argument: data[column].to_numpy() for argument, column in case.sides.items()
    }

    expected = case.fit(FORMULA, data[mask])
    assert_same(case.fit(FORMULA, data, subset=mask, **arrays), expected)
    assert_same(case.fit(FORMULA, data, subset=data.index[mask]), expected)


def test_prediction_row_by_row(case):
    """A row is predicted alone as among others, and as NaN if it is incomplete."""
    data = clean()
    res = case.fit(FORMULA, data)
    expected = res.predict(data)

    for row in (data.iloc[[4]], data.iloc[4], data.iloc[4].to_dict()):
        close(res.predict(row), [expected[4]])

    incomplete = data.assign(
        x=data["x"].mask(data.index == 1), g=data["g"].mask(data.index == 2)
    )
    is_missing = data.index.isin([1, 2])
    close(res.predict(incomplete), expected.mask(is_missing))
    table = res.get_prediction(incomplete).summary_frame()
    assert table.isna().all(axis=1).tolist() == is_missing.tolist()
    assert res.predict(incomplete.iloc[[1]]).isna().all()
    assert res.predict(data[:0]).empty


def test_nothing_is_changed(case):
    """A fit shares no memory with the data, another fit, or what it hands out."""
    data = clean()
    original = data.copy()
    model = case.model(FORMULA, data)
    res = model.fit(**case.options)
    summary = str(res.summary())
    fitted = res.fittedvalues

    model.fit(**case.options).remove_data()
    params = res.params
    params.iloc[0] = 0
    res.knots["ps(x, knots=8)"][:] = 0
    pd.testing.assert_frame_equal(data, original)

    data.loc[:, ["x", "y", "z"]] = 0.0
    assert str(res.summary()) == summary
    close(res.predict(), fitted)
    close(res.resid, original["y"] - fitted)
