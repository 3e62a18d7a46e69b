"""How time and memory grow when one size grows tenfold, and the cost of importing.

Memory is what NumPy and Python allocate beyond the data. Name some rows to run only
those.
"""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from common import show
from measure import best_time
from workloads import TWO, binary, firms, nested, region, surface, units, visits

Work = Callable[[], Any]


def gls(formula: str, data: pd.DataFrame, **fit: Any) -> Work:
    return lambda: smf.pspline_gls(formula, data).fit(**fit)


def mixed(rows: int, areas: int, **sides: Any) -> Work:
    data = units(rows, areas)
    return lambda: smf.pspline_mixed(TWO, data, "area", **sides).fit()


def area_level(areas: int) -> Work:
    data = units(areas).assign(d=0.1)
    return lambda: smf.pspline_fh(TWO, data, "d").fit().area_means()


def smooths(count: int) -> Work:
    x = np.random.default_rng(1).random((20_000, count))
    data = (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(y=units(len(x))["y"] + np.sin(5 * x).sum(1))
    )
    return gls("y ~ " + " + ".join(f"ps(x{j}, knots=20)" for j in range(count)), data)


def gee(subjects: int, structure: str, irregular: bool = False) -> Work:
    data = visits(subjects, irregular)
    sides = {"family": sm.families.Binomial(), "time": "t"}
    sides["cov_struct"] = getattr(sm.cov_struct, structure)(
        **({"grid": False} if irregular else {})
    )
    return lambda: smf.pspline_gee("y ~ ss(t)", "id", data, **sides).fit()


def fence(rows: int) -> Work:
    data = units(rows)
    return lambda: smf.pspline_fence("y ~ ps(x, knots=10)", data).fit(rng=0)


def model(
    function: str, formula: str, data: Any, fit: Any = None, **sides: Any
) -> Work:
    return lambda: getattr(smf, function)(formula, data, **sides).fit(**fit or {})


def spatial(areas: int) -> Work:
    data, edges = region(areas, 0.6, rng := np.random.default_rng(0))
    data = data.assign(
        y=np.sin(5 * data["x"]) + data["effect"] + rng.normal(size=areas)
    )
    return model(
        "pspline_fh", "y ~ ps(x)", data.assign(d=1.0), vardir="d", neighbours=edges
    )


def with_summary(fit: Work) -> Work:
    return lambda: fit().summary()


def on_new_rows(method: str, rows: int) -> Work:
    res, new = mixed(10_000, 2000)(), units(rows, 2000)
    return lambda: getattr(res, method)(new)


LOGIT = {"family": sm.families.Binomial()}
# From the factor 1 or 10 to the work at that size.
ROWS: dict[str, Callable[[int], Work]] = {
    "GLS, 1e5 rows": lambda k: gls(TWO, units(k * 10**5)),
    "GLS with HC3, 1e5 rows": lambda k: gls(TWO, units(k * 10**5), cov_type="HC3"),
    "mixed, 1e5 rows and 2,000 areas": lambda k: mixed(k * 10**5, k * 2000),
    "mixed, 2,000 areas in 2e5 rows": lambda k: mixed(200_000, k * 2000),
    "random slopes, 1e4 rows and 500 areas": lambda k: mixed(
        k * 10**4, k * 500, re_formula="~ x"
    ),
    "Fay-Herriot and area_means, 2,000 areas": lambda k: area_level(k * 2000),
    "35 knots, 1e5 rows": lambda k: gls(f"y ~ ps(x, knots={35 * k})", units(10**5)),
    "2 smooths, 2e4 rows": lambda k: smooths(2 * k),
    "GEE exchangeable, 2,000 subjects": lambda k: gee(k * 2000, "Exchangeable"),
    "GEE unstructured, 2,000 subjects": lambda k: gee(k * 2000, "Unstructured"),
    "GEE AR(1), irregular, 1,000 subjects": lambda k: gee(
        k * 1000, "Autoregressive", True
    ),
    "GEE stationary, irregular, 1,000 subjects": lambda k: gee(
        k * 1000, "Stationary", True
    ),
    "fence, 1e5 rows": lambda k: fence(k * 10**5),
    "mixed fit and summary, 1e5 rows": lambda k: with_summary(
        mixed(k * 10**5, k * 2000)
    ),
    "GEE fit and summary, 2,000 subjects": lambda k: with_summary(
        gee(k * 2000, "Exchangeable")
    ),
    "GLM, 1e5 rows": lambda k: model("pspline_glm", TWO, binary(k * 10**5), **LOGIT),
    "proportions, 1e5 rows and 2,000 areas": lambda k: model(
        "pspline_mixed", TWO, binary(k * 10**5, k * 2000), groups="area", **LOGIT
    ),
    "subgroups, 1e5 rows": lambda k: model(
        "pspline_mixed", TWO, nested(k * 10**5), groups="area", subgroups="psu"
    ),
    "robust, 1e5 rows and 2,000 areas": lambda k: model(
        "pspline_mixed",
        TWO,
        units(k * 10**5, k * 2000),
        {"robust": True},
        groups="area",
    ),
    "scale_formula, 1e5 rows and 2,000 areas": lambda k: mixed(
        k * 10**5, k * 2000, scale_formula="~ z"
    ),
    "spatial, 1,000 areas": lambda k: spatial(k * 1000),
    "absorb, 1e5 rows": lambda k: model(
        "pspline_gls", TWO, firms(k * 10**5), absorb=["area", "year"]
    ),
    "AR(1) errors, 1e4 rows": lambda k: model(
        "pspline_gls", TWO, units(k * 10**4), errors="ar1"
    ),
    "tensor, 1e5 rows": lambda k: gls("y ~ te(x, z)", surface(k * 10**5)),
    "predict, 1e5 rows": lambda k: on_new_rows("predict", k * 10**5),
    "get_prediction, 1e5 rows": lambda k: on_new_rows("get_prediction", k * 10**5),
    "area_means, 1e6 rows": lambda k: on_new_rows("area_means", k * 10**6),
}
IMPORT = """
from time import perf_counter as now
a = now(); import statsmodels.formula.api
b = now(); import statsmodels_pspline
print(b - a, now() - b)
"""


def cost(work: Work) -> list[float]:
    seconds = best_time(work)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [seconds, peak / 2**20]


if __name__ == "__main__":
    names = [name for name in ROWS if any(map(name.startswith, sys.argv[1:] or [""]))]
    found = [cost(ROWS[name](1)) + cost(ROWS[name](10)) for name in names]
    table = pd.DataFrame(found, names, ["s", "MB", "s at 10x", "MB at 10x"])
    table["time ratio"] = table["s at 10x"] / table["s"]
    table["memory ratio"] = table["MB at 10x"] / table["MB"]
    show("Growth with the first size in each name", table)
    runs = [
        subprocess.check_output([sys.executable, "-c", IMPORT]).split()
        for _ in range(5)
    ]
    theirs, ours = np.array(runs, float).min(axis=0)
    print(
        f"\nImport: statsmodels.formula.api {theirs:.2f} s, then this package "
        f"{ours:.2f} s"
    )
