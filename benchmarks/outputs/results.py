"""The calls that are made of every fit, before and after it is saved."""

import copy
import io
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary2 import summary_col

from .document import saved_document
from .recorder import Recorder

# Records some outputs of a fit. The results come wrapped, so they have no named type.
Probe = Callable[[Recorder, Any], None]


def record_estimates(recorder: Recorder, res: Any, new: pd.DataFrame) -> None:
    """Record a fit's attributes, summary, first curve and predictions at new rows."""
    recorder.call("repr", lambda: repr(res))
    recorder.attributes(res, skip=("model",))
    recorder.method(res, "cov_params")
    recorder.method(res, "smooth_table")
    recorder.method(res, "summary")
    recorder.method(res, "relative_efficiency")
    recorder.method(res, "smooth", 0, simultaneous=True)
    recorder.method(res, "predict", new)
    recorder.call(
        "get_prediction(new)", lambda: res.get_prediction(new).summary_frame()
    )
    if hasattr(res, "qic"):
        recorder.method(res, "qic")


def record_inference(recorder: Recorder, res: Any, new: pd.DataFrame) -> None:
    """Record a fit's model, tests, other curves, contrasts, margins and influence."""
    recorder.under("model").attributes(res.model)
    recorder.method(res.model, "predict", np.asarray(res.params))

    restrictions = np.eye(len(res.params))[:2]
    recorder.method(res, "conf_int", 0.1)
    recorder.method(res, "t_test", restrictions)
    recorder.method(res, "wald_test", restrictions, scalar=True)
    recorder.method(res, "wald_test_terms")

    for term in range(1, len(res.knots)):
        recorder.method(res, "smooth", term)
    recorder.method(res, "smooth", 0, deriv=1, alpha=0.1)

    recorder.method(res, "predict")
    recorder.method(res, "get_prediction")
    recorder.method(res, "contrast", new, new.assign(x=1.0))
    recorder.call("get_margeff()", lambda: res.get_margeff().summary_frame())
    if hasattr(res, "get_influence"):
        recorder.method(res, "get_influence")
    if hasattr(res, "family"):
        recorder.method(res, "smooth", 0, which="mean")
        recorder.method(res, "get_prediction", new, which="linear")
    if hasattr(res, "area_means"):
        recorder.method(res, "get_prediction", new, include_re=False)


def record_variations(recorder: Recorder, res: Any, new: pd.DataFrame) -> None:
    """Record a fit's methods under their rarer options, and at awkward rows."""
    for form in ("as_csv", "as_html", "as_latex"):
        recorder.method(res.summary(full=True, alpha=0.1, title="Title"), form)
    recorder.call("summary_col", lambda: summary_col([res, res], stars=True).as_text())
    recorder.method(res, "relative_efficiency", res)
    recorder.method(res, "f_test", np.eye(len(res.params))[:2])
    recorder.method(res, "wald_test_terms", skip_single=True)
    recorder.method(res, "design_matrix", new)

    recorder.method(res, "smooth", 0, [0.5, 9.0], simultaneous=True, alpha=0.2)
    recorder.method(res, "smooth", 0, deriv=1, simultaneous=True)
    recorder.method(res, "smooth", 0, deriv=2)
    recorder.method(res, "contrast", new, new.assign(x=1.0), simultaneous=True)
    recorder.method(res, "contrast", new, new.head(1))
    recorder.method(res, "smooth", "x")

    recorder.method(res, "get_margeff", "mean", "eyex")
    recorder.method(res, "get_margeff", "median", "dyex")
    recorder.call("margins' summary", lambda: res.get_margeff(method="eydx").summary())

    awkward = new.head(3).assign(x=[np.nan, 9.0, 1.0], area=[1, 2, 99])
    recorder.method(res, "predict", awkward)
    recorder.method(res, "get_prediction", awkward)
    recorder.method(res, "predict", new.drop(columns="area", errors="ignore"))
    recorder.call("limits", lambda: res.get_prediction(new).conf_int(alpha=0.2))

    ones = np.ones(len(new))
    if hasattr(res, "rsquared"):
        recorder.method(res, "get_prediction", new, weights=2 * ones)
    if hasattr(res, "family"):
        recorder.method(res, "predict", new, which="linear")
        recorder.method(res, "get_prediction", new, offset=ones)
        recorder.method(res, "predict", new, exposure=2 * ones)
        recorder.method(res, "smooth", 0, which="mean", deriv=1)
        recorder.method(res, "smooth", 0, which="mean", simultaneous=True)
    if hasattr(res, "area_means"):
        recorder.method(res, "predict", include_re=False)
    if hasattr(res, "get_influence"):
        recorder.call("influence", lambda: res.get_influence().summary_frame())
    if hasattr(res, "compare_selectors"):
        recorder.method(res, "compare_selectors")


def save(res: Any, remove_data: bool = False) -> bytes:
    """Return the bytes of the file that a fit is saved as."""
    file = io.BytesIO()
    res.save(file, remove_data)
    return file.getvalue()


def record_saving(recorder: Recorder, res: Any, probe: Probe) -> None:
    """Record a fit's saved files, and its outputs once loaded and without its rows."""
    file = save(res)
    recorder.call("file", lambda: saved_document(file))
    recorder.call("file without rows", lambda: saved_document(save(res, True)))
    probe(recorder.under("loaded"), res.load(io.BytesIO(file)))

    bare = copy.copy(res)
    bare.remove_data()
    probe(recorder.under("without rows"), bare)


def record_saved_model(recorder: Recorder, model: Any, options: dict[str, Any]) -> None:
    """Record a pickled model, and the coefficients of a fit of it once loaded."""
    file = pickle.dumps(model)
    recorder.call("model's file", lambda: saved_document(file))
    recorder.call("refit", lambda: pickle.loads(file).fit(**options).params)
