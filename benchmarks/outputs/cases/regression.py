"""The models without area effects under each option: gls/, glm/, gee/ and fence/."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct, families
from statsmodels.genmod.families import links

import statsmodels_pspline as sp

from .. import results
from ..data import jackknife, panel
from ..recorder import Case, Recorder

TERMS = "z + ps(x, knots=4)"
SHORT = f"y ~ {TERMS}"
LONG = "y ~ ps(np.sqrt(x + 1), knots=5) + C(g) + center(z) + pi_spline(pi, knots=3)"
PSUS = sp.SurveyDesign("w", strata="stratum", psu="village")
PANEL: dict[str, Any] = {"time": "visit", "groups": "area"}
BY_AREA: dict[str, Any] = {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}
TWO_WAY = {"cov_type": "cluster", "cov_kwds": {"groups": ["area", "visit"]}}
HAC: dict[str, Any] = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
SELECT = {"select": True}


def record_fit(
    build: Callable[[], Any], fit: dict[str, Any], thorough: bool, recorder: Recorder
) -> None:
    """Build and fit a model, and record its outputs; if thorough, the rare ones too."""
    model = recorder.build("model", build)
    res = recorder.build("fit", lambda: model.fit(**fit))
    if res is None:
        return

    new = panel(1).head(6)
    probe = partial(results.record_estimates, new=new)
    results.record_saving(recorder, res, probe)
    probe(recorder, res)
    results.record_inference(recorder, res, new)
    if thorough:
        results.record_variations(recorder, res, new)
        results.record_saved_model(recorder, model, fit)


def case(
    name: str,
    formula: str = SHORT,
    fit: dict[str, Any] | None = None,
    *,
    thorough: bool = False,
    quick: bool = False,
    rows: int = 120,
    **options: Any,
) -> Case:
    """Return the case of a formula for `panel`; the name's group says which model."""
    from_formula = getattr(smf, f"pspline_{name.partition('/')[0]}")

    def build() -> Any:
        data = panel().head(rows)
        return from_formula(formula, data=data, eval_env={"np": np, "k": 2}, **options)

    return Case(name, partial(record_fit, build, fit or {}, thorough), quick)


def array_case(
    name: str, kind: type, fit: dict[str, Any] | None = None, **columns: str
) -> Case:
    """Return the case of a model built from arrays, with these columns as arguments."""

    def build() -> Any:
        data = panel()
        arguments = {key: data[column] for key, column in columns.items()}
        return kind(
            data["y"], data[["z"]], [sp.Spline(data["x"], knots=4)], **arguments
        )

    return Case(name, partial(record_fit, build, fit or {}, False))


def gls_cases() -> Iterator[Case]:
    """Yield least squares under each criterion, covariance and kind of errors."""
    yield case("gls/plain", LONG, weights="w", thorough=True, quick=True)
    yield array_case("gls/arrays", sp.PSplineGLS, weights="w")
    for method in ("ml", "gcv", "cp", "aicc"):
        yield case(f"gls/{method}", fit={"method": method})
    for cov_type in ("frequentist", "HC0", "HC1", "HC3"):
        fit = {"cov_type": cov_type}
        yield case(
            f"gls/{cov_type.lower()}", fit=fit, weights="w", quick="3" in cov_type
        )
    yield case("gls/fixed_lam", LONG, {"lam": [2.0, 0.5]})
    yield case("gls/select", f"{LONG} + w", SELECT, thorough=True)
    yield case("gls/select_cluster", f"{SHORT} + w", SELECT | BY_AREA)
    yield case("gls/missing", f"holed ~ {TERMS}", sigma="var")
    yield case("gls/zero_weights", fit={"cov_type": "HC1"}, weights="w0")
    yield case("gls/constant_sigma", sigma=2.0)
    lags = np.abs(np.arange(40)[:, None] - np.arange(40))
    yield case("gls/matrix_sigma", sigma=0.5**lags, rows=40, thorough=True)

    by_level = "y ~ g + ps(x, knots=5, by=g)"
    uncorrected = {"cov_kwds": {"groups": "village", "use_correction": False}}
    yield case("gls/cluster", fit=BY_AREA, weights="w", thorough=True, quick=True)
    yield case("gls/cluster_by_level", by_level, BY_AREA)
    yield case("gls/cluster_gcv", fit=BY_AREA | uncorrected | {"method": "gcv"})
    yield case("gls/two_way", fit=TWO_WAY, quick=True)
    yield case("gls/hac", fit=HAC)
    yield case("gls/hac_panel", fit=HAC, quick=True, **PANEL)
    yield case("gls/ar1", errors="ar1")
    yield case(
        "gls/ar1_gaps_cluster", f"holed ~ {TERMS}", BY_AREA, errors="ar1", **PANEL
    )
    yield case("gls/ar1_absorb", errors="ar1", absorb="area", quick=True, **PANEL)
    yield case("gls/absorb", absorb="area", weights="w", thorough=True)
    yield case("gls/absorb_hc3", fit={"cov_type": "HC3"}, absorb="area")
    yield case("gls/absorb_hac", fit=HAC, absorb="area", **PANEL)
    yield case("gls/absorb_two_cluster", fit=BY_AREA, absorb=["area", "visit"])
    yield case("gls/absorb_two_way", fit=TWO_WAY, absorb=["area", "visit", "g"])

    yield case("gls/design", design=PSUS, thorough=True, quick=True)
    yield case("gls/design_select", f"holed ~ w + {TERMS}", SELECT, design=PSUS)
    yield case("gls/design_replicates", fit={"method": "ml"}, design=jackknife())
    yield case("gls/ranked", LONG, ranks="rank", thorough=True, quick=True)
    yield case("gls/ranked_variances", fit={"rank_variances": True}, ranks="rank")
    yield case("gls/ranked_covariate", ranks="rank", ranked_on="covariate")


def term_cases() -> Iterator[Case]:
    """Yield least squares with each basis and each kind of term."""
    formulas = {
        "bspline": "ps(x, basis='bspline', knots=5, order=3) + C(g, Sum) + bs(w, df=3)",
        "natural": "ps(x, basis='natural', knots=[1, 2, 3]) + g * z",
        "radial": "ps(x, basis='radial', knots=4, placement='equal') + ss(visit)",
        "cyclic": "ps(x * k, 4, basis='cyclic', period=8) + ps(pi, 2, by=z)",
        "surface": "ps(x, z, knots=8)",
        "tensor": "te(x, z, knots=2)",
        "dates": "ps(day, knots=3, degree=2) + ps(z, knots=0, degree=2)",
        "defaults": "ps(x) + ps(z, knots=3, lam=0)",
        "parametric": "x + z",
    }
    for name, terms in formulas.items():
        yield case(f"gls/term_{name}", f"y ~ {terms}", quick=name == "tensor")


def glm_cases() -> Iterator[Case]:
    """Yield generalized linear models under each family, weight and covariance."""
    binary = f"yes ~ {TERMS}"
    counts = f"count ~ {TERMS}"
    positive = f"positive ~ {TERMS}"
    trials = f"yes + I(times - yes) ~ {TERMS}"
    logit: dict[str, Any] = {"family": families.Binomial()}
    poisson: dict[str, Any] = {"family": families.Poisson()}

    yield case("glm/gaussian", LONG, var_weights="w")
    yield array_case("glm/arrays", sp.PSplineGLM, var_weights="w", offset="pi")
    yield case("glm/logit", binary, thorough=True, quick=True, **logit)
    yield case("glm/probit_ml", binary, {"method": "ml"}, family=binomial(links.Probit))
    yield case("glm/cloglog_trials", trials, family=binomial(links.CLogLog))
    yield case("glm/exposure", counts, exposure="pi", thorough=True, **poisson)
    yield case("glm/quasi", counts, {"scale": "X2"}, offset="pi", **poisson)
    yield case("glm/fixed", counts, {"scale": 2.0, "lam": 1.0}, **poisson)
    yield case("glm/frequencies", counts, freq_weights="times", **poisson)
    yield case("glm/gamma", positive, family=families.Gamma(links.Log()))
    yield case("glm/tweedie", counts, family=families.Tweedie(var_power=1.5))
    yield case(
        "glm/negative_binomial", counts, family=families.NegativeBinomial(alpha=1)
    )
    yield case("glm/select", f"{binary} + w", SELECT, **logit)
    yield case("glm/tensor", "count ~ te(x, z, knots=1)", **poisson)
    yield case("glm/separated", "I(1 * (x > 2)) ~ ps(x, knots=3)", **logit)

    for cov_type in ("frequentist", "HC0", "HC1", "HC3"):
        fit = {"cov_type": cov_type}
        yield case(
            f"glm/{cov_type.lower()}", counts, fit, freq_weights="times", **poisson
        )
    yield case("glm/cluster", binary, BY_AREA, quick=True, **logit)
    yield case("glm/two_way", counts, TWO_WAY, **poisson)
    yield case("glm/hac", counts, HAC, **poisson)
    yield case("glm/design", binary, design=PSUS, thorough=True, quick=True, **logit)
    yield case("glm/design_replicates", counts, design=jackknife(), **poisson)


def binomial(link: type) -> families.Binomial:
    """Return the binomial family with a link of this class."""
    return families.Binomial(link())


class Halving(cov_struct.CovStruct):
    """A user's working correlation, which halves with each step in time."""

    def update(self, params: np.ndarray) -> None:
        self.dep_params = 0.5

    def covariance_matrix(self, expval: np.ndarray, index: int) -> tuple[Any, bool]:
        steps = np.arange(len(expval))
        return 0.5 ** np.abs(steps[:, None] - steps), True

    def summary(self) -> str:
        return "Halving"


def gee_cases() -> Iterator[Case]:
    """Yield GEEs under each working correlation, selector and covariance."""
    gee = partial(case, time="visit", groups="area")
    exchangeable = partial(gee, cov_struct=cov_struct.Exchangeable())
    holed = f"holed ~ {TERMS}"
    binary = "yes ~ ps(x, 4) + ss(visit)"
    counts = f"count ~ {TERMS}"
    reduced = {"cov_type": "bias_reduced"}

    yield exchangeable("gee/exchangeable", LONG, weights="w", thorough=True, quick=True)
    yield array_case("gee/arrays", sp.GEESmoothSpline, groups="area")
    yield gee("gee/ar", holed, cov_struct=cov_struct.Autoregressive(grid=False))
    yield gee(
        "gee/ar_grid", offset="z", cov_struct=cov_struct.Autoregressive(grid=True)
    )
    yield gee("gee/nested", cov_struct=cov_struct.Nested(), dep_data="g")
    yield gee("gee/unstructured", cov_struct=cov_struct.Unstructured(), rows=45)
    yield gee("gee/custom", cov_struct=Halving())
    yield gee("gee/binary", binary, reduced, family=binomial(links.Probit), quick=True)
    yield gee(
        "gee/stationary_counts",
        counts,
        {"cov_type": "naive"},
        cov_struct=cov_struct.Stationary(2, grid=True),
        family=families.Poisson(),
        exposure="pi",
        thorough=True,
    )
    yield exchangeable("gee/bias_reduced", holed, reduced, weights="w0")
    yield exchangeable("gee/fixed_lam", fit={"lam": 2.0})
    for method in ("gcv_gs", "gcv_r", "aic_r", "acv", "gacv", "aic_ct", "aic_ct_star"):
        yield exchangeable(f"gee/{method}", "y ~ ss(x)", {"method": method}, rows=60)
    yield exchangeable(
        "gee/scvd", counts, {"method": "scvd"}, family=families.Poisson()
    )


def fence_cases() -> Iterator[Case]:
    """Yield the fence without area effects, under each rule."""
    seeded = {"reps": 50, "rng": 0}
    listed = [(1, 0), (1, 3)]
    yield case("fence/plain", fit=seeded, thorough=True, quick=True)
    yield case("fence/lower_bound", LONG, seeded | {"rule": "lower_bound"})
    yield case("fence/listed", "y ~ ps(x)", seeded | {"c": 2.0}, candidates=listed)
    yield case("fence/polynomial", "y ~ x + ps(z, knots=3)", seeded)
    yield array_case("fence/arrays", sp.FencedSelection, seeded)


def cases() -> Iterator[Case]:
    """Yield the cases of the models without area effects."""
    yield from gls_cases()
    yield from term_cases()
    yield from glm_cases()
    yield from gee_cases()
    yield from fence_cases()
