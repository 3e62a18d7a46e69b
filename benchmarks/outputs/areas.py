"""The calls that make tables of areas, from unit-level and from area-level fits."""

from typing import Any

import numpy as np
import pandas as pd

import statsmodels_pspline as sp

from .recorder import Recorder

BOOTSTRAP: dict[str, Any] = {"mse": "bootstrap", "reps": 4, "rng": 0}
CLOSED_FORMS = ["mean", "total", "head_count", "poverty_gap", "poverty_severity"]
SIMULATED = {"gini": "gini", "ratio": "quintile_share", "median": 0.5, "sd": np.std}


def record_unit_tables(recorder: Recorder, res: Any, population: pd.DataFrame) -> None:
    """Record a mixed model's area means with both MSEs, and its head counts."""
    recorder.method(res, "area_means", population)
    recorder.method(res, "area_means", population, **BOOTSTRAP)
    line = float(population["y"].median())
    recorder.method(res, "area_indicators", population, "head_count", line, mse=None)


def record_unit_options(recorder: Recorder, res: Any, population: pd.DataFrame) -> None:
    """Record a mixed model's area means under each option, and compare the areas."""
    table = recorder.method(res, "area_means", population, alpha=0.1)
    recorder.method(sp, "direct_test", table)
    recorder.method(res, "area_means", population, mse=None)
    recorder.method(res, "compare_areas", population)

    level = round(1.02 * float(table["estimate"].mean()), 3)
    by_region = pd.Series([level, 1.05 * level, 0.95 * level])
    choices: list[dict[str, Any]] = [
        {"by": "region"},
        {"by": ["area", "urban"], "pop_weights": "persons"},
        {"counts": "persons", "benchmark": "direct"},
        {"benchmark": by_region, "benchmark_by": "region"},
    ]
    if res.robust_weights is not None:
        choices.append({"bias_correction": True})
    if "pi_spline" in (res.model.formula or ""):
        choices.append({"pi_known": False})
        choices.append({"pi_known": False, "by": "urban", "pop_weights": "persons"})
    for options in choices:
        recorder.method(res, "area_means", population, **options)
        recorder.method(res, "area_means", population, **options, **BOOTSTRAP)
    recorder.method(res, "area_means", population, benchmark=1.5 * level)


def record_unit_variations(
    recorder: Recorder, res: Any, population: pd.DataFrame
) -> None:
    """Record a mixed model's tables for rarer options and for awkward populations."""
    recorder.method(res, "population_check", population)
    recorder.method(res, "population_check", population, "persons")
    recorder.method(res, "compare_areas", population, 3, False, 0.1)
    recorder.method(res, "compare_areas", population, by="region")
    recorder.method(res, "compare_areas", population, benchmark="direct")
    recorder.method(res, "compare_areas", population, **BOOTSTRAP | {"reps": 20})
    recorder.method(
        res, "area_means", population, benchmark="direct", benchmark_by="region"
    )

    # One area lacks its frame, and another is sampled in full.
    sampled = population.index.isin(res.fittedvalues.index)
    area = population["area"]
    frames = {
        "no villages": population.drop(columns="village"),
        "shifted": population.assign(x=population["x"] + 1),
        "whole area": population[(area != 4) & ((area != 2) | sampled)],
    }
    for label, frame in frames.items():
        recorder.under(label).method(res, "area_means", frame)
    recorder.under("whole area").method(
        res, "area_means", frames["whole area"], benchmark="direct", **BOOTSTRAP
    )


def median_line(y: np.ndarray, weights: np.ndarray) -> float:
    """Return a poverty line that is estimated from the sample."""
    return 0.9 * float(np.median(y))


def record_indicators(recorder: Recorder, res: Any, population: pd.DataFrame) -> None:
    """Record a mixed model's closed-form and simulated indicators, with options."""

    def indicators(*args: Any, **options: Any) -> None:
        options = {"reps": 3, "draws": 4, "rng": 0} | options
        recorder.method(res, "area_indicators", population, *args, **options)

    by_area = pd.Series(np.linspace(4.5, 5.5, population["area"].nunique()))
    indicators(CLOSED_FORMS, 5.0)
    indicators(SIMULATED)
    indicators(["head_count", "gini"], "line", by="urban", pop_weights="persons")
    indicators(["poverty_gap", 0.25], median_line, counts="persons", by="region")
    indicators(["mean", "head_count"], by_area, benchmark="direct", alpha=0.1)
    indicators("head_count", 5.0, benchmark=0.6, mse=None)
    indicators("mean", benchmark="direct", benchmark_by="region", mse=None)
    if "pi_spline" in (res.model.formula or ""):
        indicators(["mean", "head_count", "gini"], 5.0, pi_known=False)


def record_area_tables(recorder: Recorder, res: Any) -> None:
    """Record a Fay-Herriot model's area means with both MSEs."""
    recorder.method(res, "area_means")
    recorder.method(res, "area_means", **BOOTSTRAP)


def record_area_options(recorder: Recorder, res: Any, data: pd.DataFrame) -> None:
    """Record a Fay-Herriot model's means under each option, and compare the areas."""
    table = recorder.method(res, "area_means", alpha=0.1)
    recorder.method(sp, "direct_test", table)
    recorder.method(res, "area_means", mse=None)

    sizes = data["size"].to_numpy()
    level = round(1.02 * float(np.average(table["estimate"], weights=sizes)), 3)
    by_region = pd.Series([level, 1.05 * level, 0.95 * level])
    regions = data["region"].to_numpy()
    choices: list[dict[str, Any]] = [
        {"benchmark": level, "sizes": sizes},
        {"benchmark": "direct", "sizes": "size", "benchmark_by": "region"},
        {"benchmark": by_region, "sizes": sizes, "benchmark_by": regions},
    ]
    if res.robust_weights is not None:
        choices.append({"bias_correction": 1.0})
    for options in choices:
        recorder.method(res, "area_means", **options)
        recorder.method(res, "area_means", **options, **BOOTSTRAP)
    recorder.under("far").method(res, "area_means", benchmark=3 * level, sizes=sizes)

    recorder.method(res, "compare_areas")
    recorder.method(res, "compare_areas", table.index[2], False, 0.1)
    recorder.method(res, "compare_areas", sizes=sizes, benchmark="direct")
    recorder.method(res, "compare_areas", **BOOTSTRAP | {"reps": 10})
