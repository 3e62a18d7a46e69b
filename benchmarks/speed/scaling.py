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

from benchmarks.shared.maps import random_map
from benchmarks.shared.tables import show
from benchmarks.shared.timing import best_time
from benchmarks.speed.workloads import (
    TWO_SMOOTHS,
    binary_units,
    firms,
    nested_units,
    surface,
    units,
    visits,
)

# The timed work. Its data are made beforehand, by the function that returns it.
Work = Callable[[], Any]

BINOMIAL = sm.families.Binomial()
IMPORT_SCRIPT = """
from time import perf_counter as now
a = now(); import statsmodels.formula.api
b = now(); import statsmodels_pspline
print(b - a, now() - b)
"""


def gls(data: pd.DataFrame, formula: str = TWO_SMOOTHS, **model_options: Any) -> Work:
    """Return the work of a GLS fit."""
    return lambda: smf.pspline_gls(formula, data, **model_options).fit()


def gls_with_hc3(data: pd.DataFrame) -> Work:
    """Return the work of a GLS fit with HC3 standard errors."""
    return lambda: smf.pspline_gls(TWO_SMOOTHS, data).fit(cov_type="HC3")


def logistic(data: pd.DataFrame) -> Work:
    """Return the work of a logistic fit."""
    return lambda: smf.pspline_glm(TWO_SMOOTHS, data, family=BINOMIAL).fit()


def mixed(data: pd.DataFrame, **model_options: Any) -> Work:
    """Return the work of a mixed model's fit."""
    return lambda: smf.pspline_mixed(TWO_SMOOTHS, data, "area", **model_options).fit()


def robust_mixed(data: pd.DataFrame) -> Work:
    """Return the work of a mixed model's fit that is robust to outliers."""
    return lambda: smf.pspline_mixed(TWO_SMOOTHS, data, "area").fit(robust=True)


def fay_herriot(areas: int) -> Work:
    """Return the work of a Fay-Herriot fit and its area means."""
    data = units(areas).assign(d=0.1)
    return lambda: smf.pspline_fh(TWO_SMOOTHS, data, "d").fit().area_means()


def spatial_fay_herriot(areas: int) -> Work:
    """Return the work of a Fay-Herriot fit with spatially correlated effects."""
    rng = np.random.default_rng(0)
    data, edges = random_map(areas, 0.6, rng)
    data["y"] = np.sin(5 * data["x"]) + data["effect"] + rng.normal(size=areas)
    data["d"] = 1.0
    return lambda: smf.pspline_fh("y ~ ps(x)", data, "d", neighbours=edges).fit()


def many_smooths(count: int) -> Work:
    """Return the work of a GLS fit of that many smooths to 20,000 rows."""
    x = np.random.default_rng(1).random((20_000, count))
    data = pd.DataFrame(x).add_prefix("x")
    data["y"] = units(len(x))["y"] + np.sin(5 * x).sum(axis=1)
    terms = [f"ps(x{j}, knots=20)" for j in range(count)]
    return gls(data, "y ~ " + " + ".join(terms))


def gee(subjects: int, structure: str, irregular: bool = False) -> Work:
    """Return the work of a logistic GEE with the named working correlation."""
    data = visits(subjects, irregular)
    working_class = getattr(sm.cov_struct, structure)
    working = working_class(grid=False) if irregular else working_class()
    return lambda: smf.pspline_gee(
        "y ~ ss(t)", "id", data, family=BINOMIAL, time="t", cov_struct=working
    ).fit()


def fence(rows: int) -> Work:
    """Return the work of choosing a spline by the fence."""
    data = units(rows)
    return lambda: smf.pspline_fence("y ~ ps(x, knots=10)", data).fit(rng=0)


def with_summary(fit: Work) -> Work:
    """Return the work of a fit and its summary."""
    return lambda: fit().summary()


def on_new_rows(method: str, rows: int) -> Work:
    """Return the work of calling a fitted mixed model's method on new rows."""
    results = smf.pspline_mixed(TWO_SMOOTHS, units(10_000, 2000), "area").fit()
    new_rows = units(rows, 2000)
    return lambda: getattr(results, method)(new_rows)


# From the factor k, which is 1 or 10, to the work at that size.
WORKLOADS: dict[str, Callable[[int], Work]] = {
    "GLS, 1e5 rows": lambda k: gls(units(k * 10**5)),
    "GLS with HC3, 1e5 rows": lambda k: gls_with_hc3(units(k * 10**5)),
    "mixed, 1e5 rows and 2,000 areas": lambda k: mixed(units(k * 10**5, k * 2000)),
    "mixed, 2,000 areas in 2e5 rows": lambda k: mixed(units(200_000, k * 2000)),
    "random slopes, 1e4 rows and 500 areas": lambda k: mixed(
        units(k * 10**4, k * 500), re_formula="~ x"
    ),
    "Fay-Herriot and area_means, 2,000 areas": lambda k: fay_herriot(k * 2000),
    "35 knots, 1e5 rows": lambda k: gls(units(10**5), f"y ~ ps(x, knots={35 * k})"),
    "2 smooths, 2e4 rows": lambda k: many_smooths(2 * k),
    "GEE exchangeable, 2,000 subjects": lambda k: gee(k * 2000, "Exchangeable"),
    "GEE unstructured, 2,000 subjects": lambda k: gee(k * 2000, "Unstructured"),
    "GEE AR(1), irregular, 1,000 subjects": lambda k: gee(
        k * 1000, "Autoregressive", irregular=True
    ),
    "GEE stationary, irregular, 1,000 subjects": lambda k: gee(
        k * 1000, "Stationary", irregular=True
    ),
    "fence, 1e5 rows": lambda k: fence(k * 10**5),
    "mixed fit and summary, 1e5 rows": lambda k: with_summary(
        mixed(units(k * 10**5, k * 2000))
    ),
    "GEE fit and summary, 2,000 subjects": lambda k: with_summary(
        gee(k * 2000, "Exchangeable")
    ),
    "GLM, 1e5 rows": lambda k: logistic(binary_units(k * 10**5)),
    "proportions, 1e5 rows and 2,000 areas": lambda k: mixed(
        binary_units(k * 10**5, k * 2000), family=BINOMIAL
    ),
    "subgroups, 1e5 rows": lambda k: mixed(nested_units(k * 10**5), subgroups="psu"),
    "robust, 1e5 rows and 2,000 areas": lambda k: robust_mixed(
        units(k * 10**5, k * 2000)
    ),
    "scale_formula, 1e5 rows and 2,000 areas": lambda k: mixed(
        units(k * 10**5, k * 2000), scale_formula="~ z"
    ),
    "spatial, 1,000 areas": lambda k: spatial_fay_herriot(k * 1000),
    "absorb, 1e5 rows": lambda k: gls(firms(k * 10**5), absorb=["area", "year"]),
    "AR(1) errors, 1e4 rows": lambda k: gls(units(k * 10**4), errors="ar1"),
    "tensor, 1e5 rows": lambda k: gls(surface(k * 10**5), "y ~ te(x, z)"),
    "predict, 1e5 rows": lambda k: on_new_rows("predict", k * 10**5),
    "get_prediction, 1e5 rows": lambda k: on_new_rows("get_prediction", k * 10**5),
    "area_means, 1e6 rows": lambda k: on_new_rows("area_means", k * 10**6),
}


def time_and_memory(work: Work) -> list[float]:
    """Return the work's best time in seconds, and its peak allocation in MB."""
    seconds = best_time(work)
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return [seconds, peak / 2**20]


def import_times() -> np.ndarray:
    """Return the best times of importing statsmodels, and then this package."""
    command = [sys.executable, "-c", IMPORT_SCRIPT]
    times = [subprocess.check_output(command).split() for _ in range(5)]
    return np.array(times, float).min(axis=0)


def main() -> None:
    """Print the growth of the rows whose names begin as an argument does, or of all."""
    prefixes = tuple(sys.argv[1:]) or ("",)
    names = [name for name in WORKLOADS if name.startswith(prefixes)]
    costs = [
        time_and_memory(WORKLOADS[name](1)) + time_and_memory(WORKLOADS[name](10))
        for name in names
    ]
    table = pd.DataFrame(
        costs, index=names, columns=["s", "MB", "s at 10x", "MB at 10x"]
    )
    table["time ratio"] = table["s at 10x"] / table["s"]
    table["memory ratio"] = table["MB at 10x"] / table["MB"]
    show("Growth with the first size in each name", table)

    statsmodels_seconds, our_seconds = import_times()
    print(
        f"\nImport: statsmodels.formula.api {statsmodels_seconds:.2f} s, "
        f"then this package {our_seconds:.2f} s"
    )


if __name__ == "__main__":
    main()
