"""Saves each model in the current format: python -m tests.saved.make

A file that exists is never written again, as later releases must open it.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import Autoregressive, Nested

from statsmodels_pspline import _saved

from ..models import CASES, clean

FORMULA = "y ~ C(g) + center(z) + ps(np.sqrt(x), knots=5) + pi_spline(pi, knots=3)"


# Options that add records of their own to a file.
VARIANTS = {
    "mixed_boxcox": ("mixed", {"transform": "boxcox", "shift": 4, "re_formula": "~ z"}),
    "gls_ranked": ("gls", {"ranks": np.arange(120) % 7 % 4 + 1}),
    "gee_ar": ("gee", {"cov_struct": Autoregressive(grid=False), "offset": "z"}),
    "gls_hc3": ("gls", {}),
    "gls_cluster": ("gls", {}),
    "gee_nested": ("gee", {"cov_struct": Nested(), "dep_data": "g"}),
    "fence_wave": ("fence_fh", {}),
}
FITS = {
    "gls_hc3": {"cov_type": "HC3"},
    "gls_cluster": {"cov_type": "cluster", "cov_kwds": {"groups": "area"}},
}
FORMULAS = {
    "gls_cluster": "y ~ g + ps(x, knots=5, by=g)",
    "fence_wave": "y ~ z + ps(x, knots=8)",
}


def describe(res):
    """Return the numbers that must not change when a file is opened."""
    new = clean(1).head(6)
    found = {
        "params": res.params,
        "bse": res.bse,
        "edf": res.edf,
        "fitted": res.fittedvalues,
        "criteria": [res.cp, res.gcv, res.scale],
        "curve": res.smooth(0, at=[0.5, 1.5]),
        "prediction": res.get_prediction(new).summary_frame(),
        "efficiency": res.relative_efficiency(),
        "tests": res.smooth_table().drop(columns="lam"),
        "band": res.smooth(0, at=[0.5, 1.5], simultaneous=True),
    }
    if "FencedFay" in repr(res):
        found["bootstrap"] = res.area_means(mse="bootstrap", reps=10, rng=0)["mse"]
    if hasattr(res, "area_means"):
        population = [pd.concat([clean(), clean(1)])] * ("Mixed" in repr(res))
        found["areas"] = res.area_means(*population)[["estimate", "mse"]]
    if hasattr(res, "area_indicators"):
        found["head counts"] = res.area_indicators(
            *population, "head_count", 0, mse=None, pi_known=False
        )["estimate"]
    assert "Cp" in str(res.summary())
    return {name: np.asarray(v, float).tolist() for name, v in found.items()}


if __name__ == "__main__":
    cases = {case.name: case for case in CASES}
    for name, (kind, options) in ({n: (n, {}) for n in cases} | VARIANTS).items():
        path = Path(__file__).parent / f"v{_saved.VERSION}_{name}.pickle"
        if not path.exists():
            model = cases[kind].model(FORMULAS.get(name, FORMULA), clean(), **options)
            res = model.fit(**cases[kind].options | FITS.get(name, {}))
            res.save(path)  # first, so that the file holds nothing that was cached
            path.with_suffix(".json").write_text(json.dumps(describe(res)))
