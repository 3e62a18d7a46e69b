"""The models with area effects under each option: mixed/, glmm/, fh/ and fence/."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import statsmodels_pspline as sp

from .. import areas, data, results
from ..recorder import Case, Recorder

TERMS = "ps(x, knots=4) + z"
PI = "pi_spline(pi, knots=2, rate=0.27)"
WEIGHTS = sp.SurveyDesign("w")
PSUS = sp.SurveyDesign("w", strata="region", psu="village")
ROBUST = {"robust": True}
SELECT = {"select": True}
FENCE = {"reps": 50, "rng": 0}


def unit_level(
    name: str,
    formula: str = f"y ~ {TERMS}",
    fit: dict[str, Any] | None = None,
    *,
    thorough: bool = False,
    quick: bool = False,
    **options: Any,
) -> Case:
    """Return the case of a mixed model, or of its fence, for the sample of units."""
    from_formula = smf.pspline_fence if "fence/" in name else smf.pspline_mixed
    fit_options = fit or {}

    def record(recorder: Recorder) -> None:
        population = data.population()
        new = population.iloc[5::130]
        model = recorder.build(
            "model",
            lambda: from_formula(formula, data.sample(), groups="area", **options),
        )
        res = recorder.build("fit", lambda: model.fit(**fit_options))
        if res is None:
            return

        def probe(recorder: Recorder, res: Any) -> None:
            results.record_estimates(recorder, res, new)
            areas.record_unit_tables(recorder, res, population)

        results.record_saving(recorder, res, probe)
        probe(recorder, res)
        results.record_inference(recorder, res, new)
        areas.record_unit_options(recorder, res, population)
        if thorough:
            results.record_variations(recorder, res, new)
            results.record_saved_model(recorder, model, fit_options)
            areas.record_unit_variations(recorder, res, population)
        if "family" not in options and "robust" not in fit_options:
            areas.record_indicators(recorder, res, population)

    return Case(name, record, quick)


def area_level(
    name: str,
    formula: str = f"y ~ {TERMS}",
    fit: dict[str, Any] | None = None,
    *,
    thorough: bool = False,
    quick: bool = False,
    **options: Any,
) -> Case:
    """Return the case of a Fay-Herriot model, or of its fence, for the districts."""
    from_formula = smf.pspline_fence if "fence/" in name else smf.pspline_fh
    options = {"vardir": "d", "areas": "name"} | options
    fit_options = fit or {}

    def record(recorder: Recorder) -> None:
        districts = data.districts()
        new = districts.head(6)
        model = recorder.build(
            "model", lambda: from_formula(formula, districts, **options)
        )
        res = recorder.build("fit", lambda: model.fit(**fit_options))
        if res is None:
            return

        def probe(recorder: Recorder, res: Any) -> None:
            results.record_estimates(recorder, res, new)
            areas.record_area_tables(recorder, res)

        results.record_saving(recorder, res, probe)
        probe(recorder, res)
        results.record_inference(recorder, res, new)
        areas.record_area_options(recorder, res, districts)
        if thorough:
            results.record_variations(recorder, res, new)
            results.record_saved_model(recorder, model, fit_options)

    return Case(name, record, quick)


def record_arrays(recorder: Recorder) -> None:
    """Record a mixed model and a Fay-Herriot model that are built from arrays."""
    sample = data.sample()
    population = data.population()
    smooths = [
        sp.Spline(sample["x"], knots=4),
        sp.Spline.pi_spline(sample["pi"], knots=1),
    ]
    mixed = sp.PSplineMixedLM(
        sample["y"],
        sample[["z"]],
        smooths,
        groups=sample["area"],
        exog_re=sample[["z"]],
    ).fit()
    results.record_estimates(recorder.under("mixed"), mixed, population.head(6))
    areas.record_unit_tables(recorder.under("mixed"), mixed, population)

    districts = data.districts()
    surface = sp.Spline.te(districts["x"], districts["z"], knots=1)
    fay_herriot = sp.PSplineFayHerriot(
        districts["y"].to_numpy(), None, [surface], vardir=districts["d"].to_numpy()
    ).fit()
    results.record_estimates(recorder.under("fh"), fay_herriot, districts.head(6))
    areas.record_area_tables(recorder.under("fh"), fay_herriot)


def mixed_cases() -> Iterator[Case]:
    """Yield the linear mixed model under each option."""
    case = unit_level
    income = f"income ~ {TERMS}"
    wild = f"wild ~ {TERMS}"
    log_pi = "pi_spline(pi, knots=1, rate=0.27, log=True)"

    yield case("mixed/plain", f"y ~ {TERMS} + g", thorough=True, quick=True)
    yield case("mixed/ml_fixed_lam", fit={"reml": False, "lam": 2.0})
    yield case("mixed/pi", f"y ~ {TERMS} + {PI}", thorough=True)
    yield case("mixed/no_area_variance", "I(5 + noise) ~ ps(x, knots=3)")
    yield case("mixed/subgroups", subgroups="village", thorough=True)
    yield case("mixed/slopes", re_formula="~ z", thorough=True)
    yield case("mixed/select", f"y ~ {TERMS} + noise", SELECT)
    yield case("mixed/design", design=WEIGHTS, thorough=True)
    yield case("mixed/design_psus", design=PSUS, quick=True)
    yield case("mixed/scale", scale_formula="~ urban + ps(x, knots=2)", thorough=True)
    yield case("mixed/log", income, transform="log", thorough=True)
    yield case("mixed/log_pi", f"{income} + {log_pi}", transform="log", quick=True)
    yield case(
        "mixed/log_shift_design", income, transform="log", shift="reml", design=PSUS
    )
    yield case("mixed/boxcox", income, transform="boxcox", shift=1)
    yield case("mixed/robust", wild, ROBUST, thorough=True, quick=True)
    yield case("mixed/robust_design", wild, {"robust": 2.0}, design=PSUS)
    yield Case("mixed/arrays", record_arrays)


def glmm_cases() -> Iterator[Case]:
    """Yield the mixed model under each family and link."""
    case = unit_level
    binary = f"yes ~ {TERMS}"
    counts = f"count ~ {TERMS}"
    trials = f"successes + I(trials - successes) ~ {TERMS}"
    logit = families.Binomial()
    probit = families.Binomial(links.Probit())
    cloglog = families.Binomial(links.CLogLog())
    poisson = families.Poisson()

    yield case("glmm/logit", binary, family=logit, thorough=True, quick=True)
    yield case("glmm/logit_design", binary, family=logit, design=PSUS)
    yield case("glmm/probit_pi", f"{binary} + {PI}", {"reml": False}, family=probit)
    yield case("glmm/cloglog_trials", trials, family=cloglog)
    yield case(
        "glmm/exposure", counts, family=poisson, exposure="trials", thorough=True
    )
    yield case(
        "glmm/offset_subgroups",
        counts,
        family=poisson,
        offset="noise",
        subgroups="village",
    )


def fay_herriot_cases() -> Iterator[Case]:
    """Yield the Fay-Herriot model under each method, transform and option."""
    case = area_level
    rates = f"rate ~ {TERMS}"
    income = f"income ~ {TERMS}"
    log: dict[str, Any] = {"transform": "log", "vardir": "income_d"}
    sizes: dict[str, Any] = {"n_eff": "n", "vardir": None}
    borders = data.borders()

    yield case("fh/plain", thorough=True, quick=True)
    yield case("fh/ml_fixed_lam", fit={"method": "ml", "lam": 3.0}, areas=None)
    yield case("fh/adjusted", fit={"method": "adjusted"}, areas=["row", "column"])
    yield case("fh/no_area_variance", vardir=np.full(36, 3.0))
    yield case("fh/select", fit=SELECT)
    yield case("fh/robust", f"wild ~ {TERMS}", ROBUST, thorough=True, quick=True)
    yield case("fh/spatial", neighbours=borders, thorough=True, quick=True)
    yield case("fh/spatial_log", income, {"method": "ml"}, neighbours=borders, **log)
    yield case("fh/log", income, thorough=True, quick=True, **log)
    yield case("fh/arcsine", rates, transform="arcsine", quick=True, **sizes)
    yield case("fh/arcsine_vardir", rates, transform="arcsine", vardir="rate_d")
    yield case("fh/logit", rates, transform="logit", thorough=True, quick=True, **sizes)
    yield case(
        "fh/logit_adjusted", rates, {"method": "adjusted"}, transform="logit", **sizes
    )


def cases() -> Iterator[Case]:
    """Yield the cases of the models with area effects."""
    yield from mixed_cases()
    yield from glmm_cases()
    yield from fay_herriot_cases()
    yield unit_level("fence/mixed", fit=FENCE)
    yield area_level("fence/fh", fit=FENCE, thorough=True, quick=True)
