"""A whole census: proportions, area means from Parquet, and head counts.

The second part writes 1e8 rows (2 GB) to a temporary folder. Every file holds all
10,000 areas, in random order, which is the slowest layout.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from measure import best_time, in_new_process, measure
from statsmodels.genmod.families import Binomial

import statsmodels_pspline  # noqa: F401 - adds smf.pspline_mixed

FILES, ROWS, AREAS = 100, 10**6, 10_000
FORMULA = "y ~ ps(x) + pi_spline(pi)"
REPLICATES, PLAIN_REPLICATES, POPULATIONS, LINE = 200, 4, 50, 0.0


def frame(rows: int, areas: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    area = rng.permutation(rows) % areas
    return pd.DataFrame(
        {"area": area, "x": rng.random(rows), "pi": rng.uniform(1, 3, rows) / 1000}
    )


def fit(sample: pd.DataFrame, areas: int) -> Any:
    rng = np.random.default_rng(0)
    noise = rng.normal(size=areas)[sample["area"]] / 2 + rng.normal(size=len(sample))
    data = sample.assign(y=np.sin(6 * sample["x"]) + 300 * sample["pi"] + noise)
    return data, smf.pspline_mixed(FORMULA, data, "area").fit()


def from_parquet(folder: str) -> str:
    res = fit(frame(20 * AREAS, AREAS, 0), AREAS)[1]

    def read() -> int:
        parts = dd.read_parquet(folder, columns=["area", "x", "pi"]).to_delayed()
        return sum(dask.compute(*map(dask.delayed(len), parts)))

    table, cost = measure(lambda: res.area_means(dd.read_parquet(folder)))
    assert table["N"].sum() == read() == FILES * ROWS
    jobs = [read, lambda: res.area_means(dd.read_parquet(folder))]
    reading, seconds = np.min([list(map(best_time, jobs)) for _ in range(4)], axis=0)
    return (
        f"Area means: {seconds:.1f} s; reading alone: {reading:.1f} s; ratio "
        f"{seconds / reading:.2f}; the process's peak memory: {cost['peak']:.0f} MB"
    )


def proportions(areas: int) -> str:
    pop, rng = frame(10**7, areas, 0), np.random.default_rng(1)
    data, normal = fit(pop.groupby("area").head(20), areas)
    data["y"] = 1 * (data["y"] + rng.logistic(size=len(data)) > 1)
    model = smf.pspline_mixed(FORMULA, data, "area", family=Binomial())
    fits = [model.fit() for _ in range(4)]  # a result keeps its effects' distribution
    cost = measure(lambda: fits.pop().area_means(pop) if fits else time.sleep(9))[1]
    means = best_time(lambda: normal.area_means(pop))
    return (
        f"Proportions in {areas} areas: {cost['seconds']:.1f} s and {cost['MB']:.0f} "
        f"MB; normal means: {means:.2f} s; ratio {cost['seconds'] / means:.1f}"
    )


def plain_errors(res: Any, data: pd.DataFrame, pop: pd.DataFrame, reps: int) -> Any:
    """Molina and Rao's bootstrap in NumPy, with this package for the refits."""
    rng = np.random.default_rng(0)
    area = pop["area"].to_numpy()
    n = np.bincount(data["area"])
    curve = res.predict(pop, include_re=False).to_numpy()
    size = np.bincount(area)
    errors = []

    def head_count(mean: Any, area_sd: Any, sd: float) -> tuple[Any, Any]:
        y = mean + (area_sd * rng.standard_normal(len(size)))[area]
        y += sd * rng.standard_normal(len(y))
        return y, np.bincount(area, y < LINE) / size

    for _ in range(reps):
        y, truth = head_count(curve, res.area_variance**0.5, res.scale**0.5)
        again = smf.pspline_mixed(FORMULA, data.assign(y=y[data.index]), "area").fit()
        mean, sd = again.predict(pop).to_numpy(), again.scale**0.5
        left = (1 / again.area_variance + n / again.scale) ** -0.5
        estimate = np.mean(
            [head_count(mean, left, sd)[1] for _ in range(POPULATIONS)], 0
        )
        errors.append(estimate - truth)
    return np.array(errors)


def head_counts() -> str:
    pop = frame(10**6, 200, 0)
    data, res = fit(pop.groupby("area").head(10), 200)
    table, ours = measure(
        lambda: res.area_indicators(pop, "head_count", LINE, reps=REPLICATES, rng=0)
    )
    errors, plain = measure(lambda: plain_errors(res, data, pop, PLAIN_REPLICATES))
    seconds = plain["seconds"] * REPLICATES / PLAIN_REPLICATES
    return (
        f"Head counts, {REPLICATES} replicates: {ours['seconds']:.1f} s; plain NumPy, "
        f"from "
        f"{PLAIN_REPLICATES} replicates: {seconds:.0f} s; ratio "
        f"{seconds / ours['seconds']:.0f}; "
        f"mean MSE {table['mse'].mean():.5f} and {np.mean(errors**2):.5f}"
    )


if __name__ == "__main__":
    for count in (1000, AREAS):
        print(in_new_process(proportions, count), flush=True)
    if sys.argv[1:] == ["proportions"]:
        sys.exit()
    with tempfile.TemporaryDirectory() as name:
        for k in range(FILES):
            frame(ROWS, AREAS, k + 1).to_parquet(Path(name, f"part.{k}.parquet"))
        print(in_new_process(from_parquet, name), flush=True)
    print(head_counts())
