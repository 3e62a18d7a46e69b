"""A whole census: proportions, area means from Parquet, and head counts.

The second part writes 1e8 rows (2 GB) to a temporary folder. Every file holds all
10,000 areas, in random order, which is the slowest layout. With the argument
"proportions", only the first part runs.
"""

import sys
import tempfile
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial

import statsmodels_pspline as sp
from benchmarks.shared.timing import best_time, in_new_process, measure

FILES = 100
ROWS_PER_FILE = 10**6
AREAS = 10_000
FORMULA = "y ~ ps(x) + pi_spline(pi)"
REPLICATES = 200
PLAIN_REPLICATES = 4  # from which the plain bootstrap's time is scaled up
POPULATIONS = 50  # that the plain predictor simulates
POVERTY_LINE = 0.0


def census_frame(rows: int, areas: int, seed: int) -> pd.DataFrame:
    """Return units of equally large areas in random order, with x and pi."""
    rng = np.random.default_rng(seed)
    area = rng.permutation(rows) % areas
    return pd.DataFrame(
        {"area": area, "x": rng.random(rows), "pi": rng.uniform(1, 3, rows) / 1000}
    )


def with_response(sample: pd.DataFrame, areas: int) -> pd.DataFrame:
    """Add a normal response y, with a curve in x, a slope in pi and area effects."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=areas)[sample["area"]] / 2 + rng.normal(size=len(sample))
    return sample.assign(y=np.sin(6 * sample["x"]) + 300 * sample["pi"] + noise)


def fit_normal(sample: pd.DataFrame) -> sp.PSplineMixedLMResults:
    """Fit the nested-error model with splines in x and pi."""
    return smf.pspline_mixed(FORMULA, sample, "area").fit()


def time_parquet_means(folder: str) -> str:
    """Report the time of area means from Parquet files, beside only reading them."""
    results = fit_normal(with_response(census_frame(20 * AREAS, AREAS, 0), AREAS))

    def count_rows() -> int:
        parts = dd.read_parquet(folder, columns=["area", "x", "pi"]).to_delayed()
        return sum(dask.compute(*map(dask.delayed(len), parts)))

    def area_means() -> pd.DataFrame:
        return results.area_means(dd.read_parquet(folder))

    table, cost = measure(area_means)
    assert table["N"].sum() == count_rows() == FILES * ROWS_PER_FILE

    times = [[best_time(count_rows), best_time(area_means)] for _ in range(4)]
    reading, seconds = np.min(times, axis=0)
    return (
        f"Area means: {seconds:.1f} s; reading alone: {reading:.1f} s; ratio "
        f"{seconds / reading:.2f}; the process's peak memory: {cost['peak']:.0f} MB"
    )


def time_proportions(areas: int) -> str:
    """Report the time of area proportions for 1e7 units, beside that of means."""
    population = census_frame(10**7, areas, 0)
    sample = with_response(population.groupby("area").head(20), areas)
    normal_results = fit_normal(sample)

    latent = sample["y"] + np.random.default_rng(1).logistic(size=len(sample))
    sample["y"] = (latent > 1).astype(int)
    model = smf.pspline_mixed(FORMULA, sample, "area", family=Binomial())
    # A result caches its effects' distribution, so each repeat needs an unused one.
    unused_fits = [model.fit() for _ in range(4)]

    def area_proportions() -> None:
        if unused_fits:
            unused_fits.pop().area_means(population)
        else:
            time.sleep(9)  # ends the repeats, and is never the best time

    _, cost = measure(area_proportions)
    normal_seconds = best_time(lambda: normal_results.area_means(population))
    return (
        f"Proportions in {areas} areas: {cost['seconds']:.1f} s and "
        f"{cost['MB']:.0f} MB; normal means: {normal_seconds:.2f} s; "
        f"ratio {cost['seconds'] / normal_seconds:.1f}"
    )


def plain_bootstrap_errors(
    results: sp.PSplineMixedLMResults,
    sample: pd.DataFrame,
    population: pd.DataFrame,
    reps: int,
) -> np.ndarray:
    """Return the head counts' errors in Molina and Rao's bootstrap, by replicate.

    It is written in plain NumPy, with this package for the refits.
    """
    rng = np.random.default_rng(0)
    area = population["area"].to_numpy()
    area_sizes = np.bincount(area)
    sample_sizes = np.bincount(sample["area"])
    curve = results.predict(population, include_re=False).to_numpy()

    def draw(mean: np.ndarray, area_sd: np.ndarray | float, sd: float) -> np.ndarray:
        y = mean + (area_sd * rng.standard_normal(len(area_sizes)))[area]
        y += sd * rng.standard_normal(len(y))
        return y

    def head_count(y: np.ndarray) -> np.ndarray:
        return np.bincount(area, y < POVERTY_LINE) / area_sizes

    errors = []
    for _ in range(reps):
        y = draw(curve, results.area_variance**0.5, results.scale**0.5)
        refit = fit_normal(sample.assign(y=y[sample.index]))
        mean = refit.predict(population).to_numpy()
        conditional_sd = (1 / refit.area_variance + sample_sizes / refit.scale) ** -0.5
        simulated = [
            head_count(draw(mean, conditional_sd, refit.scale**0.5))
            for _ in range(POPULATIONS)
        ]
        errors.append(np.mean(simulated, axis=0) - head_count(y))
    return np.array(errors)


def time_head_counts() -> str:
    """Report the time of bootstrapped head counts, beside that of plain NumPy."""
    population = census_frame(10**6, 200, 0)
    sample = with_response(population.groupby("area").head(10), 200)
    results = fit_normal(sample)

    table, our_cost = measure(
        lambda: results.area_indicators(
            population, "head_count", POVERTY_LINE, reps=REPLICATES, rng=0
        )
    )
    errors, plain_cost = measure(
        lambda: plain_bootstrap_errors(results, sample, population, PLAIN_REPLICATES)
    )
    plain_seconds = plain_cost["seconds"] * REPLICATES / PLAIN_REPLICATES
    return (
        f"Head counts, {REPLICATES} replicates: {our_cost['seconds']:.1f} s; "
        f"plain NumPy, from {PLAIN_REPLICATES} replicates: {plain_seconds:.0f} s; "
        f"ratio {plain_seconds / our_cost['seconds']:.0f}; "
        f"mean MSE {table['mse'].mean():.5f} and {np.mean(errors**2):.5f}"
    )


def main() -> None:
    """Print the times of proportions, of means from Parquet and of head counts."""
    for areas in (1000, AREAS):
        print(in_new_process(time_proportions, areas), flush=True)
    if sys.argv[1:] == ["proportions"]:
        return

    with tempfile.TemporaryDirectory() as folder:
        for k in range(FILES):
            path = Path(folder, f"part.{k}.parquet")
            census_frame(ROWS_PER_FILE, AREAS, seed=k + 1).to_parquet(path)
        print(in_new_process(time_parquet_means, folder), flush=True)
    print(time_head_counts())


if __name__ == "__main__":
    main()
