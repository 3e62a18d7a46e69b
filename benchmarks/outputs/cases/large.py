"""Fits to so many rows, clusters or areas that they take the fast paths."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct, families

import statsmodels_pspline as sp

from ..areas import BOOTSTRAP
from ..recorder import Case, Recorder

ROWS = 110_000
TERMS = "ps(x, knots=30) + ps(z, knots=20)"
# Only every so many rows of a long output are kept.
THINNED = slice(None, None, 97)


@cache
def units() -> pd.DataFrame:
    """Return 110,000 units in 7,000 areas of unequal sizes, and in 40 regions."""
    rng = np.random.default_rng(0)
    area = np.sort(rng.integers(7000, size=ROWS))
    x = rng.uniform(0, 3, ROWS)
    z = rng.normal(size=ROWS)
    eta = np.sin(2 * x) + z / 2 + rng.normal(0, 0.4, 7000)[area]
    return pd.DataFrame(
        {
            "area": area,
            "region": area % 40,
            "half": np.arange(ROWS) % 2,
            "rank": np.arange(ROWS) % 3 + 1,
            "firm": rng.integers(300, size=ROWS),
            "x": x,
            "z": z,
            "w": rng.uniform(1, 3, ROWS),
            "y": 5 + eta + rng.normal(0, 0.5, ROWS),
            "yes": 1 * (rng.logistic(size=ROWS) < eta),
        }
    )


def record_large(
    model: str, options: dict[str, Any], fit: dict[str, Any], recorder: Recorder
) -> None:
    """Record a fit to `units`, its predictions at all of them, and any area means."""
    rows = units()
    response = "yes" if "family" in options else "y"
    from_formula = getattr(smf, f"pspline_{model}")
    res = recorder.build(
        "fit",
        lambda: from_formula(f"{response} ~ {TERMS}", data=rows, **options).fit(**fit),
    )
    recorder.call("params", lambda: res.params)
    recorder.method(res, "cov_params")
    recorder.method(res, "smooth_table")
    recorder.method(res, "summary")
    recorder.method(res, "smooth", simultaneous=True)
    recorder.call(
        "prediction", lambda: res.get_prediction(rows).summary_frame()[THINNED]
    )

    if model == "mixed":
        population = rows.assign(units=3)
        means = partial(res.area_means, population, counts="units")
        recorder.call("means", lambda: means()[THINNED])
        recorder.call("bootstrap", lambda: means(**BOOTSTRAP | {"reps": 2})[THINNED])
    elif model == "fh":
        recorder.call("means", lambda: res.area_means()[THINNED])


def cases() -> Iterator[Case]:
    """Yield a case for each model and each covariance that has a fast path."""
    logit = {"family": families.Binomial()}
    by_area = {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}
    variants: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "gls/large_hc3": ({}, {"cov_type": "HC3"}),
        "gls/large_hc1": ({"weights": "w"}, {"cov_type": "HC1"}),
        "gls/large_cluster": ({}, by_area),
        "gls/large_ranked": ({"ranks": "rank"}, {}),
        "gls/large_absorb": ({"absorb": ["area", "firm"]}, by_area),
        "gls/large_design": ({"design": sp.SurveyDesign("w", "region", "area")}, {}),
        "glm/large": (logit, {}),
        "gee/large": ({"groups": "area", "cov_struct": cov_struct.Exchangeable()}, {}),
        "mixed/large": ({"groups": "area"}, {}),
        "mixed/large_subgroups": ({"groups": "area", "subgroups": "half"}, {}),
        "fh/large": ({"vardir": "w"}, {}),
    }
    for name, (options, fit) in variants.items():
        model = name.partition("/")[0]
        yield Case(name, partial(record_large, model, options, fit))
