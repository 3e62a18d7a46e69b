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
    """A model, with the arguments that make and fit it on the data of `clean`.

    ``kind`` is the model's class, and ``sides`` maps each of its per-row arguments
    to a column's name. ``settings`` go to the model, and ``options`` to its ``fit``.
    """

    name: str
    kind: type
    sides: dict
    options: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)

    @property
    def make(self):
        """The model's formula function, such as ``smf.pspline_gls``."""
        model_name = self.name.partition("_")[0]
        return getattr(smf, f"pspline_{model_name}")

    @property
    def selects(self):
        """Whether the model is the fence, which selects its degree and knots."""
        return self.kind is sp.FencedSelection

    def model(self, formula, data, variables=None, **kwargs):
        """Return the model, whose formula may use np, sp and ``variables``."""
        scope = {"np": np, "sp": sp} | (variables or {})
        arguments = self.sides | self.settings | kwargs
        return self.make(formula, data=data, eval_env=scope, **arguments)

    def fit(self, formula, data, variables=None, **kwargs):
        """Return the fitted model; ``kwargs`` go to the model, not to ``fit``."""
        return self.model(formula, data, variables, **kwargs).fit(**self.options)


FENCE = {"rng": 0, "reps": 200}
CASES = [
    Case(
        name="gee",
        kind=sp.GEESmoothSpline,
        sides={"groups": "area", "time": "visit", "weights": "w"},
        settings={"cov_struct": Exchangeable()},
    ),
    Case(name="gls", kind=sp.PSplineGLS, sides={"weights": "w"}),
    Case(name="glm", kind=sp.PSplineGLM, sides={"var_weights": "w"}),
    Case(name="mixed", kind=sp.PSplineMixedLM, sides={"groups": "area"}),
    Case(
        name="mixed_nested",
        kind=sp.PSplineMixedLM,
        sides={"groups": "area", "subgroups": "half"},
    ),
    Case(name="fh", kind=sp.PSplineFayHerriot, sides={"vardir": "var"}),
    Case(name="fence", kind=sp.FencedSelection, sides={}, options=FENCE),
    Case(
        name="fence_fh", kind=sp.FencedSelection, sides={"vardir": "var"}, options=FENCE
    ),
    Case(
        name="fence_mixed",
        kind=sp.FencedSelection,
        sides={"groups": "area"},
        options=FENCE,
    ),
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


def assert_same(actual, expected, rtol=1e-6, response_scale=1.0):
    """Assert that two fits have the same curves, errors, edf and p-values.

    The response of ``actual`` is ``response_scale`` times that of ``expected``.
    """
    assert actual.converged
    assert actual.nobs == expected.nobs
    close(actual.edf.sum(), expected.edf.sum(), rtol)

    table = actual.smooth_table()
    expected_table = expected.smooth_table()
    pvalues = ["pvalue", "pvalue_nonlinear"]
    close(table["edf"], expected_table["edf"], rtol)
    close(table[pvalues], expected_table[pvalues], 1e-4)
    close(table["statistic"], expected_table["statistic"], 100 * rtol)

    for j in range(len(expected_table)):
        curve = actual.smooth(j)
        expected_curve = expected.smooth(j)
        close_on_scale(curve["fit"] / response_scale, expected_curve["fit"], rtol)
        close(curve["se"] / response_scale, expected_curve["se"], rtol)


# For tests that set the knots or the basis, which the fence does itself.
given_knots = pytest.mark.parametrize(
    "case", [c for c in CASES if not c.selects], ids=lambda case: case.name
)
