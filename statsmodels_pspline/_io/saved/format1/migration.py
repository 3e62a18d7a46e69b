"""From format 1, which mirrored the private objects of its release, to format 2."""

from typing import Any

import numpy as np

from ...._typing import Array
from ..values import Fields

_KINDS = {"gls": "gls", "gee": "gee", "mixed": "mixed", "fh": "fay_herriot"}
_RENAMED = {"products": "interactions", "sides": "arguments", "listing": "listed"}
_FINDINGS = {
    "tests": "tests",
    "short of knots": "short_of_knots",
    "efficiency": "efficiency",
    "ranked efficiency": "ranked_efficiency",
    "qic": "qic_trace",
    "average rows": "average_rows",
    "pi mixture": "pi_distribution",
}


def _plain(value: Any) -> Any:
    """Drop the sections' tags, and the underscores of their keys."""
    if isinstance(value, Fields):
        pairs = ((k.lstrip("_"), v) for k, v in value.items() if k != "format1")
        return Fields({_RENAMED.get(k, k): _plain(v) for k, v in pairs})
    if type(value) is dict:
        return {key: _plain(item) for key, item in value.items()}
    return tuple(map(_plain, value)) if type(value) is tuple else value


def _sums(problem: Fields) -> Fields:
    data, random = problem["data"], Fields(kind="none")
    areas = data.pop("areas")
    if areas is not None:
        kind = "intercepts" if areas["root"].shape[1] == 1 else "slopes"
        random = Fields(kind=kind, root=areas["root"], sums=areas["sums"])
    return Fields(products=Fields(data, random=random), shift=problem["shift"])


def _weights(precision: Array | None, balance: Array | None = None, **_: Any) -> Fields:
    if precision is None and balance is None:
        return Fields(kind="none")
    if precision is not None and precision.ndim == 2:
        return Fields(kind="matrix", factor=precision)
    precision = np.ones_like(balance) if precision is None else precision
    return Fields(kind="vector", precision=precision, balance=balance)


def _model(tagged: Fields) -> Fields:
    model, kind = _plain(tagged), _KINDS[tagged["format1"].split()[0]]
    about, problem, rows = (model.pop(key) for key in ("about", "problem", "sample"))
    weighting = model.pop("weighting", None) or {"precision": None}
    if rows is not None:
        del rows["design"], rows["dropped"]
        if kind == "fay_herriot":
            weighting = {"precision": 1 / rows["arguments"]["vardir"]["values"]}
        elif kind == "gee" and "weights" in rows["arguments"]:
            weighting = {"precision": rows["arguments"]["weights"]["values"]}
    if kind == "gls":
        ranks = model["ranks"]
        model["rank_counts"] = None if ranks is None else np.bincount(ranks)
    model |= {"terms": about.pop("design"), "columns": problem["coordinates"]}
    model |= {"sums": _sums(problem), "rows": rows, "weights": _weights(**weighting)}
    return Fields(model, kind=kind, limits=None, **about)


def _fit(results: Fields, model: Fields) -> Fields:
    old, kept, kind = results["estimate"], results["kept"], model["kind"]
    findings = Fields({new: kept.get(key) for key, new in _FINDINGS.items()})
    fit = Fields({key: old[key] for key in ("scale", "method", "cov_type")}, kind=kind)
    fit |= {"optimum": old["fit"], "covariance_root": old["root"], "findings": findings}
    fit |= {"sums": _sums(old["problem"]), "format1": True}
    edf = old["fit"]["edf"].sum() + old["fit"]["area_edf"]
    df = old["problem"]["data"]["nobs"] - edf
    if results.get("selection"):
        fit["selection"] = Fields(results["selection"], screened=False)
    if kind == "gee":
        df, fit["subjects"] = kept["subjects"][0] - 1, tuple(kept["subjects"])
        fit |= {"structure": results["cov_struct"], "deviance": results["deviance"]}
        fit["correlations"] = kept["correlations"]
    if kind == "gls":
        weighting, model["rank_counts"] = results["weighting"], kept.get("rank counts")
        if old["cov_type"] == "ranked_set":
            df -= len(kept["rank counts"]) - 1
        df = kept["clusters"] - 1 if "clusters" in kept else max(df, 1)
        fit |= {"logdet": kept["logdet"], "filling": results["meat"]}
        fit["rank_variances"] = results["variances"]
        fit["clusters"] = weighting and weighting["units"]["clusters"]
        fit["weights"] = weighting and _weights(**weighting)
    return Fields(fit, df=float(df))


def migrate(old: Fields) -> Fields:
    """Return the same model or results as a document of format 2."""
    model = old.pop("model") if old["format1"].endswith("results") else old
    new = Fields(model=_model(model.get("_inner", model)))
    if "_base" in model:
        new |= {"base": _model(model["_base"]), "candidates": _plain(model["_menu"])}
    if model is not old:
        new |= {"fit": _fit(_plain(old), new["model"]), "use_t": old["_use_t"]}
    return new
