"""Data in other forms give the result of clean data, in every model."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from ..support.cases import assert_same, clean, every_model
from ..support.compare import close, close_on_scale

pytestmark = every_model
FORMULA = "y ~ z + g + ps(x, knots=8)"


def test_row_order_and_index(case):
    data = clean()
    expected = case.fit(FORMULA, data)
    order = np.random.default_rng(1).permutation(len(data))
    shuffled = data.iloc[order].set_axis([f"r{k % 7}" for k in range(len(data))])
    res = case.fit(FORMULA, shuffled)
    assert_same(res, expected)
    for values in (res.fittedvalues, res.resid, res.predict(shuffled)):
        assert values.index.equals(shuffled.index)
    close(res.fittedvalues, expected.fittedvalues.iloc[order])


def test_one_mask_before_the_knots(case):
    data = clean()
    spoilt = ["y", "x", "z", "g", *case.sides.values()]
    rows = data["x"].nlargest(len(spoilt)).index
    holed = data.copy()
    for row, name in zip(rows, spoilt, strict=True):
        holed[name] = holed[name].mask(holed.index == row)
    formula = "y ~ center(z) + g + I(z > 0) + ps(x, knots=8)"
    res, expected = case.fit(formula, holed), case.fit(formula, data.drop(rows))
    assert_same(res, expected)
    pd.testing.assert_series_equal(res.params, expected.params)
    assert res.fittedvalues.index.equals(expected.fittedvalues.index)
    dropped = len(spoilt) - ("vardir" in case.sides)  # that row is an unsampled area
    assert f"Dropped(missing):{dropped}" in str(res.summary()).replace(" ", "")
    with pytest.raises(Exception, match=r"missing in .*x \(1\)"):
        case.model(formula, holed, missing="raise")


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
    res, expected = case.fit(formula, convert(data)), case.fit(formula, data)
    assert_same(res, expected)
    pd.testing.assert_series_equal(res.params, expected.params)
    close(res.predict(convert(data)), expected.predict(data))


def test_pd_na_is_missing(case):
    data = clean().assign(k=lambda d: d.index % 3, b=lambda d: d["w"] > 1)
    holed = data.convert_dtypes()
    for row, name in enumerate("xygkb"):
        holed.loc[row, name] = pd.NA
    formula = FORMULA + " + C(k) + b"
    pd.testing.assert_series_equal(
        case.fit(formula, holed).params, case.fit(formula, data[5:]).params
    )


@pytest.mark.filterwarnings("ignore:y is 0 or 1")
def test_small_integers_and_a_boolean_response(case):
    data = clean().assign(
        x=lambda d: d["x"] * 32, z=lambda d: d["z"] * 16, y=lambda d: 1.0 * (d["y"] > 0)
    )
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
    data = clean().assign(x=lambda d: d["x"] * 32)
    dated = data.assign(
        x=convert(pd.Timestamp("2020-01-01") + pd.to_timedelta(data["x"], "D"))
    )
    res, expected = case.fit(FORMULA, dated), case.fit(FORMULA, data)
    assert_same(res, expected)
    close(res.lam, expected.lam, 1e-5)
    close(res.predict(dated.head(3)), expected.predict(data.head(3)))
    shown = res.smooth(0)["x"]
    assert shown.dtype.kind in "Mm" and shown.max() - shown.min() == pd.Timedelta(
        days=119
    )
    close(
        res.smooth(0, at=dated["x"][:3])["fit"],
        expected.smooth(0, at=data["x"][:3])["fit"],
    )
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
    data, stretch = clean(), times if name == "y" else 1
    moved = data.assign(
        **{name: data[name] * times + plus, "var": data["var"] * stretch**2}
    )
    res, expected = (case.fit(f"y ~ z + {term}", d) for d in (moved, data))
    assert_same(res, expected, 1e-5, stretch)
    close(
        [res.params["z"] / stretch, res.pvalues["z"]],
        [expected.params["z"], expected.pvalues["z"]],
        1e-5,
    )


@given(
    seed=st.integers(0, 1000),
    powers=st.tuples(*[st.integers(-30, 30)] * 2),
    shift=st.integers(-(10**6), 10**6),
)
def test_order_units_and_pickling_change_nothing(case, seed, powers, shift):
    import pickle

    data = clean(seed)
    a, b = 2.0 ** np.array(powers)
    moved = data.assign(
        x=(data["x"] + shift) * a, y=(data["y"] - shift) * b, var=data["var"] * b**2
    )
    res = pickle.loads(
        pickle.dumps(case.fit(FORMULA, moved.sample(frac=1, random_state=seed)))
    )
    assert_same(res, case.fit(FORMULA, data), 1e-5, b)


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
    from statsmodels_pspline import ps

    data = clean().assign(big=lambda d: np.exp(d["x"]), ps=lambda d: d["x"])
    data["my col"] = data["x"]
    names = {"count": 8, "half": lambda v: v / 2, "spline": ps, "outside": data["x"]}
    res = case.fit(formula, data, names)
    expected = case.fit("y ~ z + ps(x, knots=8)", data)
    assert_same(res, expected)
    close(res.params, expected.params)
    close(res.predict(data.assign(outside=data["x"])[:5]), expected.predict(data[:5]))


def test_names_are_found_where_the_user_calls(case):
    data, offset = clean(), [1.0]

    def double(values):
        return 2 * values

    res = case.make(
        "y ~ double(z) + ps(x + offset[0])", data=data, **case.sides, **case.settings
    ).fit(**case.options)
    offset[0] = 50.0  # must not reach the result
    close(res.predict(data), case.fit("y ~ z + ps(x)", data).predict(data))


def test_patsy_coding(case):
    data = clean()
    terms = "C(g, Sum) * z + C(visit > 3):standardize(w) + bs(pi, df=4)"
    model = case.model(f"y ~ {terms} + ps(x, knots=3)", data)
    plain = smf.ols(f"y ~ {terms}", data)
    count = len(plain.exog_names)
    assert model.exog_names[:count] == plain.exog_names
    close_on_scale(model.exog[:, :count], plain.exog, 1e-10)
    res = model.fit(**case.options)
    close(res.predict(data[:2]), res.predict(data)[:2])
    assert_same(case.fit("y ~ 0 + g + ps(x)", data), case.fit("y ~ g + ps(x)", data))


def test_subset_and_side_arrays(case):
    data = clean()
    expected = case.fit(FORMULA, data[data["x"] > 0.3])
    arrays = {key: data[name].to_numpy() for key, name in case.sides.items()}
    assert_same(case.fit(FORMULA, data, subset=data["x"] > 0.3, **arrays), expected)
    assert_same(case.fit(FORMULA, data, subset=data.index[data["x"] > 0.3]), expected)


def test_prediction_row_by_row(case):
    data = clean()
    res = case.fit(FORMULA, data)
    expected = res.predict(data)
    for row in (data.iloc[[4]], data.iloc[4], data.iloc[4].to_dict()):
        close(res.predict(row), [expected[4]])
    holed = data.assign(
        x=data["x"].mask(data.index == 1), g=data["g"].mask(data.index == 2)
    )
    close(res.predict(holed), expected.mask(data.index.isin([1, 2])))
    frame = res.get_prediction(holed).summary_frame()
    assert frame.isna().all(axis=1).tolist() == data.index.isin([1, 2]).tolist()
    assert res.predict(holed.iloc[[1]]).isna().all() and res.predict(data[:0]).empty


def test_nothing_is_changed(case):
    data = clean()
    before = data.copy()
    model = case.model(FORMULA, data)
    first = model.fit(**case.options)
    text, fitted = str(first.summary()), first.fittedvalues
    second = model.fit(**case.options)
    second.remove_data()
    params = first.params
    params.iloc[0] = 0
    first.knots["ps(x, knots=8)"][:] = 0
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, ["x", "y", "z"]] = 0.0
    assert str(first.summary()) == text
    close(first.predict(), fitted)
    close(first.resid, before["y"] - fitted)
