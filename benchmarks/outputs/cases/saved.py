"""The files of every released format that the tests keep, each loaded and used."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import statsmodels_pspline as sp

from .. import areas, results
from ..data import panel
from ..document import saved_document
from ..recorder import Case, Recorder

TESTS = Path(__file__).parents[3] / "tests"
QUICK = ["v1_gls_cluster", "v1_gee", "v1_mixed", "v1_fh", "v1_fence", "v2_mixed_counts"]


def record_file(path: Path, recorder: Recorder) -> None:
    """Record the outputs of a saved fit, and the file that it is saved as again."""
    res = recorder.build("load", lambda: sp.PSplineGLSResults.load(path))
    new = panel(1).head(6)
    recorder.call("saved again", lambda: saved_document(results.save(res)))
    results.record_estimates(recorder, res, new)
    if path.stem.startswith("v1"):
        # Later formats are also covered by the cases that save and load a fit.
        results.record_inference(recorder, res, new)

    if hasattr(res, "area_indicators"):
        population = pd.concat([panel(), panel(1)])
        areas.record_unit_tables(recorder, res, population)
        recorder.method(res, "area_means", population, pi_known=False)
    elif hasattr(res, "area_means"):
        areas.record_area_tables(recorder, res)


def cases() -> Iterator[Case]:
    """Yield a case for each saved file."""
    paths = sorted(TESTS.rglob("v[0-9]*_*.pickle"))
    if not paths:
        raise FileNotFoundError(f"no saved files under {TESTS}")
    for path in paths:
        yield Case(f"saved/{path.stem}", partial(record_file, path), path.stem in QUICK)
