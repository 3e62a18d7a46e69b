"""The numbers of a result that must not change when its file is opened."""

import numpy as np
import pandas as pd

from .variants import frame


def has_rows(res):
    return res.fittedvalues is not None


def fit_numbers(res):
    """Return the estimates, criteria, predictions and tests that every model has."""
    optional = ("llf", "deviance", "curve_efficiency")
    numbers = {
        "params": res.params,
        "bse": res.bse,
        "limits": res.conf_int(),
        "edf": res.edf,
        "criteria": [res.cp, res.gcv, res.scale],
        "own": [getattr(res, name, np.nan) for name in optional],
        "prediction": res.get_prediction(frame(1).head(6)).summary_frame(),
        "efficiency": res.relative_efficiency(),
        "tests": res.smooth_table().drop(columns="lam"),
    }
    if len(res.lam):
        at = [0.15, 0.25] if "ps(pi" in res.lam.index[0] else [0.5, 1.5]
        numbers["curve"] = res.smooth(0, at)
        numbers["band"] = res.smooth(0, at, simultaneous=True)
    if has_rows(res):
        numbers["fitted"] = res.fittedvalues
    return numbers


def gee_numbers(res):
    """Return a GEE's mean curve, QIC and working correlation."""
    return {
        "mean curve": res.smooth(0, [1.0], which="mean"),
        "qic": res.qic(),
        "correlation": np.nan_to_num(np.array(res.cov_struct.dep_params, float)),
    }


def area_mean_numbers(res, *population):
    """Return the areas' means and MSEs, with bootstrap MSEs if there are rows."""
    numbers = {"areas": res.area_means(*population)[["estimate", "mse"]]}
    if has_rows(res):
        table = res.area_means(*population, mse="bootstrap", reps=10, rng=0)
        numbers["bootstrap"] = table["mse"]
    return numbers


def unit_level_numbers(res):
    """Return those of a unit-level model's area estimates that it can still give."""
    population = pd.concat([frame(), frame(1)])
    is_generalized = hasattr(res, "family")
    is_weighted = "pseudo-EBLUP" in str(res.summary())
    if (is_generalized or is_weighted) and not has_rows(res):
        return {}
    if is_generalized:
        table = res.area_means(population)
        return {"rates": table[["estimate", "mse", "lower", "upper"]]}

    numbers = area_mean_numbers(res, population)
    numbers["without pi"] = res.area_means(population, pi_known=False)["mse"]
    if has_rows(res) and res.robust_weights is None:
        table = res.area_indicators(
            population, "head_count", 0, mse=None, pi_known=False
        )
        numbers["head counts"] = table["estimate"]
    return numbers


def describe(res):
    """Return a result's numbers by name, as lists that JSON can hold."""
    numbers = fit_numbers(res)
    if hasattr(res, "qic"):
        numbers |= gee_numbers(res)
    if hasattr(res, "area_indicators"):
        numbers |= unit_level_numbers(res)
    elif hasattr(res, "area_means"):
        numbers |= area_mean_numbers(res)

    assert "Cp" in str(res.summary())
    return {
        name: np.asarray(values, float).tolist() for name, values in numbers.items()
    }
