"""Bad input is refused with its cause, by every model."""

import tracemalloc

import numpy as np
import pytest

from ..support.cases import clean, every_model

pytestmark = every_model


def spoil(column, value):
    """Return a function that puts the value in row 5 of a column of objects."""
    return lambda d: d.assign(
        **{column: d[column].astype(object).mask(d.index == 5, value)}
    )


def as_text(column, value):
    """Return a function that puts the value in row 5 of a column made text."""
    return lambda d: d.assign(
        **{column: d[column].astype(str).mask(d.index == 5, value)}
    )


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ ps(x)", spoil("x", "1,5"), "x must be numeric.*'1,5'"),
        ("y ~ ps(x)", as_text("y", "n/a"), "y must be numeric.*'n/a'"),
        ("y ~ z + ps(x)", spoil("z", "n/a"), "z must be numeric.*'n/a'"),
        ("y ~ z + ps(x)", as_text("z", "n/a"), "z must be numeric.*'n/a'"),
        ("y ~ ps(np.log(w))", as_text("w", "n/a"), "w.* must be numeric.*'n/a'"),
        ("y ~ ps(g)", None, "g must be numeric"),
        ("y ~ ps(x)", spoil("x", np.inf), "x holds an infinite value: inf in row 5"),
        ("y ~ ps(x)", spoil("y", -np.inf), "y holds an infinite value: -inf"),
        ("y ~ z + ps(x)", spoil("z", np.inf), "z holds an infinite"),
        ("y ~ ps(x)", lambda d: d.assign(x=2), r"ps\(x\).*constant"),
        ("y ~ z + I(2 * z + 1) + ps(x)", None, r"collinear: 'I\(2 \* z \+ 1\)'.*'z'"),
        ("y ~ z + ps(x)", lambda d: d.assign(z=0.1), "'z' is constant"),
        (
            "y ~ z + u + ps(x)",
            lambda d: d.assign(z=1 * (d.z > 0), u=1 * (d.z <= 0)),
            "collinear: 'u'",
        ),
        (
            "y ~ z + pi + ps(x)",
            lambda d: d.iloc[[0, 1, 15]],
            r"3 rows are too few.*ps\(x\)|Every subgroup has one row",
        ),
        ("y ~ ps(x)", lambda d: d.assign(x=np.nan), r"No rows are left.*x \(120\)"),
        ("y ~ ps(x)", lambda d: d[:0], "No rows are left"),
        ("y ~ pi_spline(pi)", spoil("pi", 0), r"pi must lie in \(0, 1\].*0.0"),
        ("y ~ pi_spline(pi)", spoil("pi", 12.5), "12.5.*looks like a weight"),
        ("y ~ pi_spline(pi, rate=visit + 2)", None, r"visit \+ 2 must lie in"),
        ("y ~ ps(xx)", None, "'xx'.*Did you mean 'x'"),
        ("y ~ ps(Q('a b'))", None, "column 'a b'"),
        ("y ~ ps(x, basis='cubic')", None, "'cubic'.*'truncated', 'bspline'"),
        ("y ~ ps(x, placement='even')", None, "'quantile', 'equal', 'cover'"),
        ("y ~ ps(x, knots=-1)", None, "knots must be a whole number"),
        ("y ~ ps(x, knots=2.5)", None, "knots must be a whole number"),
        ("y ~ ps(x, knots=[1, 9])", None, "strictly between.*9.0"),
        ("y ~ ps(x, knots=[1, 1])", None, "distinct"),
        ("y ~ ps(x, degree=1.5)", None, "degree must be a whole number"),
        ("y ~ ps(x, lam=-1)", None, "lam must be"),
        ("y ~ ps(x, order=1)", None, "order= does not apply"),
        ("y ~ ps(x):g", None, "by="),
        ("y ~ ps(x) * z", None, "by="),
        ("y ~ np.exp(ps(x))", None, "by="),
        ("y ~ ps(ps(x))", None, "by="),
        ("ps(x)", None, "response"),
        ("y ~ ps(x", None, "Cannot parse"),
        ("y ~ 0", None, "no terms"),
    ],
)
def test_bad_data_and_terms(case, formula, change, message):
    data = change(clean()) if change else clean()

    with pytest.raises(ValueError, match=message):
        case.fit(formula, data)


def test_bad_side_arguments(case):
    """A per-row argument of the wrong length, name or index is refused."""
    data = clean()

    for argument, column in case.sides.items():
        for values, message in [
            ([1, 2, 3], "has 3 values.*120 rows"),
            (column + "s", f"needs the column.*mean '{column}'"),
            (data[column][::-1], "has a different index"),
        ]:
            with pytest.raises(ValueError, match=f"{argument} {message}"):
                case.model("y ~ ps(x)", data, **{argument: values})


def test_bad_values_in_side_arguments(case):
    bad_values = [(np.inf, "infinite"), ("n/a", "'n/a'"), (-1, "5 have -1")]

    for argument, column in case.sides.items():
        if argument.endswith("groups"):
            continue  # any label is an id
        for value, message in bad_values:
            if argument == "time" and value == -1:
                continue  # time may be negative
            data = spoil(column, value)(clean())
            with pytest.raises(ValueError, match=f"{argument}.*{message}"):
                case.model("y ~ ps(x)", data)


def test_misspelt_keywords(case):
    data = clean()
    res = case.fit("y ~ ps(x)", data)

    for call, message in [
        (lambda: case.model("y ~ ps(x, knot=3)", data), "'knot'.*mean 'knots'"),
        (lambda: case.model("y ~ ps(x)", data, subsett=None), "'subsett'.*'subset'"),
        (lambda: case.kind(data["y"], smooth=[]), "'smooth'.*'smooths'"),
        (lambda: res.model.fit(lamda=1), "'lamda'.*choices are"),
        (lambda: res.smooth(0, derive=1), "'derive'.*'deriv'"),
        (lambda: res.summary(ful=True), "'ful'.*'full'"),
        (lambda: res.predict(data, typ=1), "'typ'.*choices are"),
    ]:
        with pytest.raises(TypeError, match=message):
            call()

    with pytest.raises(ValueError, match="'drop', 'raise'"):
        case.model("y ~ ps(x)", data, missing="omit")
    with pytest.raises(ValueError, match=r"no smooth 'z'.*'ps\(x\)'"):
        res.smooth("z")


def test_bad_new_data(case):
    data = clean()
    res = case.fit("y ~ g + ps(x)", data)

    with pytest.raises(ValueError, match="g has the level 'd'"):
        res.predict(data.assign(g="d"))
    with pytest.raises(ValueError, match="column 'x'"):
        res.predict(data.drop(columns="x"))
    with pytest.raises(TypeError, match="DataFrame"):
        res.predict(np.ones((2, 3)))


@pytest.mark.parametrize(
    "terms", ["ps(x, knots=100000)", "ps(x, knots=1500) + ps(u, knots=1500)"]
)
def test_too_many_coefficients_allocate_nothing(case, terms):
    data = clean(n=1800).assign(u=lambda d: d["x"] ** 2)

    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of 2,000"):
            case.model(f"y ~ {terms}", data)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
