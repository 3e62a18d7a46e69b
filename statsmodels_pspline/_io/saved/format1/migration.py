"""From format 1, which mirrored the private objects of its release, to format 2.

Each section of format 1 has a tag, which `decode` leaves under the key "format1".
"""

from typing import Any

import numpy as np

from ...._typing import Array
from ..values import Fields

# Each maps format 1's name to format 2's: of a kind of model, of a key of any section,
# and of a statistic that results had cached.
_KINDS = {"gls": "gls", "gee": "gee", "mixed": "mixed", "fh": "fay_herriot"}
_KEYS = {"products": "interactions", "sides": "arguments", "listing": "listed"}
_CACHED_STATISTICS = {
    "tests": "tests",
    "short of knots": "short_of_knots",
    "efficiency": "efficiency",
    "ranked efficiency": "ranked_efficiency",
    "qic": "qic_trace",
    "average rows": "average_rows",
    "pi mixture": "pi_distribution",
}


def _untagged(value: Any) -> Any:
    """Copy a value of format 1, without its sections' tags and with their new keys.

    A key loses its leading underscore, and a few keys are renamed.
    """
    if isinstance(value, Fields):
        section = Fields()
        for old_key, item in value.items():
            if old_key != "format1":
                key = old_key.lstrip("_")
                section[_KEYS.get(key, key)] = _untagged(item)
        return section
    if type(value) is dict:
        return {key: _untagged(item) for key, item in value.items()}
    if type(value) is tuple:
        return tuple(_untagged(item) for item in value)
    return value


def _sums(problem: Fields) -> Fields:
    """Return format 2's section "sums", from a problem of format 1."""
    products = problem["data"]
    areas = products.pop("areas")
    if areas is None:
        random = Fields(kind="none")
    else:
        kind = "intercepts" if areas["root"].shape[1] == 1 else "slopes"
        random = Fields(kind=kind, root=areas["root"], sums=areas["sums"])
    return Fields(products=Fields(products, random=random), shift=problem["shift"])


def _weights(precision: Array | None, balance: Array | None = None) -> Fields:
    """Return format 2's section "weights", from the rows' precision and design weights.

    In format 1, a matrix ``precision`` is the Cholesky factor of their covariance.
    """
    if precision is None and balance is None:
        return Fields(kind="none")
    if precision is None:
        precision = np.ones_like(balance)
    if precision.ndim == 2:
        return Fields(kind="matrix", factor=precision)
    return Fields(kind="vector", precision=precision, balance=balance)


def _model_weights(kind: str, weighting: Fields | None, rows: Fields | None) -> Fields:
    """Return the section "weights" of a model of format 1.

    Only GLS had a ``weighting``. Other models had theirs among the rows' arguments.
    """
    if rows is not None:
        arguments = rows["arguments"]
        if kind == "fay_herriot":
            return _weights(1 / arguments["vardir"]["values"])
        if kind == "gee" and "weights" in arguments:
            return _weights(arguments["weights"]["values"])
    if weighting:
        return _weights(weighting["precision"], weighting.get("balance"))
    return _weights(None)


def _model(tagged: Fields) -> Fields:
    """Return format 2's section "model", from a model of format 1 with its tag."""
    kind = _KINDS[tagged["format1"].split()[0]]
    model = _untagged(tagged)
    description = model.pop("about")
    problem = model.pop("problem")
    rows = model.pop("sample")
    weighting = model.pop("weighting", None)

    if rows is not None:
        del rows["design"], rows["dropped"]  # the model has them
    if kind == "gls":
        ranks = model["ranks"]
        model["rank_counts"] = None if ranks is None else np.bincount(ranks)

    model["kind"] = kind
    model["limits"] = None
    model["terms"] = description.pop("design")
    model["columns"] = problem["coordinates"]
    model["sums"] = _sums(problem)
    model["rows"] = rows
    model["weights"] = _model_weights(kind, weighting, rows)
    return Fields(model, **description)


def _degrees_of_freedom(results: Fields, kind: str) -> float:
    """Return the degrees of freedom of t tests, which format 1 did not save.

    They are the subjects or the clusters less one, or else the residuals'.
    """
    estimate = results["estimate"]
    cached = results["kept"]
    if kind == "gee":
        return float(cached["subjects"][0] - 1)
    if kind == "gls" and "clusters" in cached:
        return float(cached["clusters"] - 1)

    edf = estimate["fit"]["edf"].sum() + estimate["fit"]["area_edf"]
    df = estimate["problem"]["data"]["nobs"] - edf
    if kind != "gls":
        return float(df)
    if estimate["cov_type"] == "ranked_set":
        df -= len(cached["rank counts"]) - 1
    return float(max(df, 1))


def _gee_keys(results: Fields) -> Fields:
    """Return the keys that only a GEE's fit has, from its results of format 1."""
    cached = results["kept"]
    return Fields(
        subjects=tuple(cached["subjects"]),
        structure=results["cov_struct"],
        deviance=results["deviance"],
        correlations=cached["correlations"],
    )


def _gls_keys(results: Fields) -> Fields:
    """Return the keys that only a GLS fit has, from its results of format 1."""
    keys = Fields(
        logdet=results["kept"]["logdet"],
        filling=results["meat"],
        rank_variances=results["variances"],
    )
    weighting = results["weighting"]
    if weighting:  # it went with the rows
        keys["clusters"] = weighting["units"]["clusters"]
        keys["weights"] = _weights(weighting["precision"], weighting.get("balance"))
    return keys


def _fit(results: Fields, kind: str) -> Fields:
    """Return format 2's section "fit", from untagged results of format 1."""
    estimate = results["estimate"]
    cached = results["kept"]
    findings = {new: cached.get(old) for old, new in _CACHED_STATISTICS.items()}
    fit = Fields(
        kind=kind,
        scale=estimate["scale"],
        method=estimate["method"],
        cov_type=estimate["cov_type"],
        optimum=estimate["fit"],
        covariance_root=estimate["root"],
        df=_degrees_of_freedom(results, kind),
        findings=Fields(findings),
        sums=_sums(estimate["problem"]),
        format1=True,
    )

    if results.get("selection"):
        fit["selection"] = Fields(results["selection"], screened=False)
    if kind == "gee":
        fit |= _gee_keys(results)
    if kind == "gls":
        fit |= _gls_keys(results)
    return fit


def migrate(old: Fields) -> Fields:
    """Return a model or results of format 1 as a document of format 2."""
    has_results = old["format1"].endswith("results")
    old_model = old.pop("model") if has_results else old

    # The fence wrapped the model that it selected from.
    model = _model(old_model.get("_inner", old_model))
    document = Fields(model=model)
    if "_base" in old_model:
        document["base"] = _model(old_model["_base"])
        document["candidates"] = _untagged(old_model["_menu"])

    if has_results:
        results = _untagged(old)
        document["fit"] = _fit(results, model["kind"])
        document["use_t"] = results["use_t"]
        if model["kind"] == "gls":  # the results kept these even without the rows
            model["rank_counts"] = results["kept"].get("rank counts")
    return document
