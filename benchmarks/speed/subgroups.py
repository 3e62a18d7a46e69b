"""The time of a mixed model with clusters inside its areas, beside one without."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.shared.tables import show
from benchmarks.shared.timing import best_time
from benchmarks.speed.workloads import TWO_SMOOTHS, units


def fit_time(data: pd.DataFrame, subgroups: str | None) -> float:
    """Return the best time of a mixed model's fit, with or without subgroups."""
    return best_time(
        lambda: smf.pspline_mixed(TWO_SMOOTHS, data, "area", subgroups=subgroups).fit()
    )


def main() -> None:
    """Print both times and their ratio."""
    data = units(10**6, 50_000).rename(columns={"area": "cluster"})
    data["area"] = data["cluster"] // 25
    data["y"] += np.random.default_rng(1).normal(0, 0.5, 2000)[data["area"]]

    plain_seconds = fit_time(data, None)
    nested_seconds = fit_time(data, "cluster")
    times = {
        "subgroups=None": plain_seconds,
        "subgroups=cluster": nested_seconds,
        "ratio": nested_seconds / plain_seconds,
    }
    show("Seconds for 10^6 rows in 50,000 clusters", pd.Series(times))


if __name__ == "__main__":
    main()
