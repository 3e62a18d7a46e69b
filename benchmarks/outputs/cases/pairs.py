"""Each pair of options in the manual's table, whether it works or is refused."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod import families

import statsmodels_pspline as sp

from .. import data
from ..areas import BOOTSTRAP
from ..recorder import Case, Recorder

MODEL_OPTIONS = {
    "family": families.Poisson(),
    "transform": "log",
    "design": sp.SurveyDesign("w"),
    "subgroups": "village",
    "re_formula": "~ z",
    "scale_formula": "~ z",
    "neighbours": {k: [k + 1] for k in range(59)},
}
FIT_OPTIONS = {"robust": True, "select": True}
TABLE_OPTIONS = {"pi_known": False, "by": "region", "benchmark": 7.0}
NAMES = [*MODEL_OPTIONS, *FIT_OPTIONS, *TABLE_OPTIONS, "te", "dask"]
QUICK = [("transform", "re_formula"), ("subgroups", "scale_formula"), ("by", "dask")]


def among(options: dict[str, Any], pair: tuple[str, str]) -> dict[str, Any]:
    """Return those of the options that the pair names."""
    return {name: value for name, value in options.items() if name in pair}


def with_counts(units: pd.DataFrame) -> pd.DataFrame:
    """Return the units with a response of positive counts, which suits every option."""
    return units.assign(y=np.ceil(units["income"]))


def record_pair(pair: tuple[str, str], recorder: Recorder) -> None:
    """Record a fit with two options, and its area means with both MSEs."""
    population = with_counts(data.population())
    formula = "y ~ noise + ps(x, knots=3) + "
    formula += "te(x, z, knots=1)" if "te" in pair else "z"
    table_options = among(TABLE_OPTIONS, pair)

    if "neighbours" in pair:
        rows = population.iloc[::12].reset_index().assign(d=1.0)
        from_formula = partial(smf.pspline_fh, formula, rows, "d")
        table_options["sizes"] = np.ones(60)
    else:
        if "pi_known" in pair:
            formula += " + pi_spline(pi, knots=1, rate=0.27)"
        rows = with_counts(data.sample())
        from_formula = partial(smf.pspline_mixed, formula, rows, "area")
        table_options["population"] = population
    if "dask" in pair:
        import dask.dataframe

        table_options["population"] = dask.dataframe.from_pandas(population, 3)

    def fit() -> Any:
        model = from_formula(**among(MODEL_OPTIONS, pair))
        return model.fit(**among(FIT_OPTIONS, pair))

    res = recorder.build("fit", fit)
    if res is None:
        return
    recorder.call("params", lambda: res.params)
    recorder.call("bse", lambda: res.bse)
    recorder.method(res, "area_means", **table_options)
    recorder.method(res, "area_means", **table_options, **BOOTSTRAP | {"reps": 2})


def cases() -> Iterator[Case]:
    """Yield a case for each pair of options."""
    for pair in combinations(NAMES, 2):
        yield Case(f"pairs/{'+'.join(pair)}", partial(record_pair, pair), pair in QUICK)
