"""One way to call every model, for the tests that hold for them all."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.cov_struct import Exchangeable

import statsmodels_pspline as sp

from .compare import close, close_on_scale


@dataclass
class Case:
    """A model's formula function, and its side arguments as column names."""

    name: str
    kind: type
    sides: dict
    options: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)

    @property
    def make(self):
        return getattr(smf, f"pspline_{self.name.partition('_')[0]}")

    @property
    def selects(self):
        return self.kind is sp.FencedSelection

    def model(self, formula, data, variables=None, **kwargs):
        scope = {"np": np, "sp": sp} | (variables or {})
        return self.make(
            formula, data=data, eval_env=scope, **(self.sides | self.settings | kwargs)
        )

    def fit(self, formula, data, variables=None, **kwargs):
        return self.model(formula, data, variables, **kwargs).fit(**self.options)


FENCE = {"rng": 0, "reps": 200}
CASES = [
    Case(
        "gee",
        sp.GEESmoothSpline,
        {"groups": "area", "time": "visit", "weights": "w"},
        settings={"cov_struct": Exchangeable()},
    ),
    Case("gls", sp.PSplineGLS, {"weights": "w"}),
    Case("glm", sp.PSplineGLM, {"var_weights": "w"}),
    Case("mixed", sp.PSplineMixedLM, {"groups": "area"}),
    Case("mixed_nested", sp.PSplineMixedLM, {"groups": "area", "subgroups": "half"}),
    Case("fh", sp.PSplineFayHerriot, {"vardir": "var"}),
    Case("fence", sp.FencedSelection, {}, FENCE),
    Case("fence_fh", sp.FencedSelection, {"vardir": "var"}, FENCE),
    Case("fence_mixed", sp.FencedSelection, {"groups": "area"}, FENCE),
]
every_model = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)


def clean(seed=0, n=120):
    """Return data that suit every model; x and z are exact in single precision."""
    rng = np.random.default_rng(seed)
    area = np.arange(n) % 15
    data = pd.DataFrame(
        {
            "area": area,
            "x": rng.permutation(n) / 32,
            "z": rng.integers(-40, 40, n) / 16,
            "g": rng.choice(["a", "b", "c"], n),
            "pi": rng.uniform(0.1, 0.3, n),
            "w": rng.integers(4, 17, n) / 8,
            "visit": np.arange(n) // 15,
            "half": np.arange(n) // 15 % 2,
        }
    )
    noise = rng.normal(0, 0.3, 15)[area] + rng.normal(0, 0.4, n)
    data["y"] = np.round(256 * (np.sin(2 * data["x"]) + data["z"] / 2 + noise)) / 256
    return data.assign(var=data["w"] / 16)


def assert_same(found, expected, rtol=1e-6, stretch=1.0):
    """Check that two fits have the same curves, errors, edf and p-values."""
    assert found.converged and found.nobs == expected.nobs
    close(found.edf.sum(), expected.edf.sum(), rtol)
    a, b = found.smooth_table(), expected.smooth_table()
    close(a["edf"], b["edf"], rtol)
    close(a[["pvalue", "pvalue_nonlinear"]], b[["pvalue", "pvalue_nonlinear"]], 1e-4)
    close(a["statistic"], b["statistic"], 100 * rtol)
    for j in range(len(b)):
        curve = found.smooth(j)
        expected_curve = expected.smooth(j)
        close_on_scale(curve["fit"] / stretch, expected_curve["fit"], rtol)
        close(curve["se"] / stretch, expected_curve["se"], rtol)


# For tests that set the knots or the basis, which the fence does itself.
given_knots = pytest.mark.parametrize(
    "case", [c for c in CASES if not c.selects], ids=lambda case: case.name
)
