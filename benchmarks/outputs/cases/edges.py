"""Valid data and options that take a rare branch of an estimator."""

import copy
import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct, families

import statsmodels_pspline as sp

from .. import areas, data, results
from ..areas import BOOTSTRAP
from ..recorder import Case, Recorder
from .regression import BY_AREA, PANEL, SHORT, case
from .report import drawn
from .small_areas import PSUS, area_level


def regression_cases() -> Iterator[Case]:
    """Yield the rare branches that a formula and options for `panel` can reach."""
    # Row 7 alone has the level True, so its leverage is 1.
    lone_row = f"{SHORT} + I(name == 'area 7')"
    yield case("gls/lone_row_hc1", lone_row, {"cov_type": "HC1"})
    yield case("gls/lone_row_cluster", lone_row, BY_AREA)
    yield case("gls/lone_row_design", lone_row, design=sp.SurveyDesign("w"))
    yield case("gls/lone_row_replicates", lone_row, design=data.jackknife())
    yield case("gls/refined_knots", "I(y + 4 * np.sin(2 * visit)) ~ ps(visit) + x")
    yield case("gls/spanned_curve", "y ~ C(visit) + ps(visit, knots=3) + x")
    yield case("gls/shared_line", "y ~ g + ps(x, knots=3) + ps(x, knots=3, by=g)")
    yield case("gls/absorb_spans", f"{SHORT} + z:visit", absorb="visit")
    yield case("gls/contrasts", f"{SHORT} + C(g, Treatment('b')) + C(rank, Poly)")
    yield case("gls/ar1_long", errors="ar1", time="x", weights="w")

    labels = np.arange(120) // 15 % 2
    equivalence = cov_struct.Equivalence(labels=labels, return_cov=True)
    yield case("gee/equivalence", cov_struct=equivalence, groups="area")
    yield case("gee/refined_knots", "I(y + 4 * np.sin(2 * visit)) ~ ps(visit)", **PANEL)

    spatial_rates: dict[str, Any] = {
        "vardir": None,
        "n_eff": "n",
        "neighbours": data.borders(),
    }
    for transform in ("logit", "arcsine"):
        name = f"fh/spatial_{transform}"
        yield area_level(name, "rate ~ ps(x, 4)", transform=transform, **spatial_rates)


def record_exact_areas(
    response: str, options: dict[str, Any], recorder: Recorder
) -> None:
    """Record a Fay-Herriot model with a missing variance and any exact areas."""
    districts = data.districts()
    districts["n_eff"] = districts["n"].astype(float)
    districts.loc[[0, 20], "n_eff"] = np.inf
    districts.loc[7, ["d", "n_eff"]] = np.nan
    formula = f"{response} ~ ps(x, 4)"
    res = recorder.build(
        "fit", lambda: smf.pspline_fh(formula, districts, areas="name", **options).fit()
    )
    recorder.method(res, "summary")
    areas.record_area_tables(recorder, res)
    areas.record_area_options(recorder, res, districts)
    sizes = districts.set_index("name")["size"]
    recorder.method(res, "area_means", benchmark="direct", sizes=sizes)
    recorder.method(res, "area_means", benchmark="direct", sizes=sizes.to_dict())


def record_awkward_areas(
    formula: str, options: dict[str, Any], fit: dict[str, Any], recorder: Recorder
) -> None:
    """Record a mixed model with an area of one row, one whole and one not listed."""
    sample = data.sample()
    sample = sample[(sample["area"] != 3) | ~sample["area"].duplicated()]
    population = data.population()
    sampled = population.index.isin(sample.index)
    area = population["area"]
    population = population[(area != 4) & ((area != 2) | sampled)]

    res = recorder.build(
        "fit", lambda: smf.pspline_mixed(formula, sample, "area", **options).fit(**fit)
    )
    recorder.method(res, "summary")
    areas.record_unit_tables(recorder, res, population)
    recorder.method(res, "area_means", population, benchmark="direct")
    recorder.method(res, "compare_areas", population)
    indicators = ["head_count", "gini"]
    seeded = {"reps": 3, "draws": 4, "rng": 0}
    recorder.method(
        res, "area_indicators", population, indicators, areas.median_line, **seeded
    )

    means = population.groupby("area", as_index=False).agg(
        x=("x", "mean"), z=("z", "mean"), units=("x", "size")
    )
    recorder.under("means").method(res, "area_means", means, counts="units")


def record_later_columns(recorder: Recorder) -> None:
    """Record which of the sample's columns a saved fit can still group by."""
    population = data.population()
    res = smf.pspline_mixed("y ~ ps(x, 4) + g", data.sample(), "area").fit()
    res.area_means(population, by="urban")
    loaded = res.load(io.BytesIO(results.save(res)))
    for options in (
        {"by": "urban"},
        {"by": "g"},
        {"by": "region"},
        {"pop_weights": "persons"},
    ):
        recorder.method(loaded, "area_means", population, **options)
    recorder.call("deep copy", lambda: copy.deepcopy(res).area_means(population))


def record_dask_and_workers(recorder: Recorder) -> None:
    """Record indicators and checks of a Dask frame, and a bootstrap in two workers."""
    import dask.dataframe
    import joblib

    population = data.population()
    parts = dask.dataframe.from_pandas(population, 3)
    formula = "income ~ ps(x, 4) + g"
    res = smf.pspline_mixed(formula, data.sample(), "area", transform="log").fit()
    indicators = ["head_count", "gini"]
    recorder.method(
        res, "area_indicators", parts, indicators, 5.0, draws=4, **BOOTSTRAP
    )
    recorder.method(res, "population_check", parts)
    recorder.method(res, "area_means", parts, by=["area", "urban"])
    with joblib.parallel_config(backend="threading"):
        recorder.method(res, "area_means", population, n_jobs=2, **BOOTSTRAP)


def record_leveraged_outlier(recorder: Recorder) -> None:
    """Record a robust fit with an outlier that the curve could bend to pass through."""
    districts = data.districts()
    districts.loc[0, ["x", "y"]] = [1.6, 15.0]
    res = smf.pspline_fh("y ~ ps(x, 4)", districts, "d").fit(robust=True)
    results.record_estimates(recorder, res, districts.head(6))
    areas.record_area_tables(recorder, res)


def record_quantile_residuals(recorder: Recorder) -> None:
    """Record the diagnostic plots of each family, which alone show those residuals."""
    responses = [
        ("yes", families.Binomial()),
        ("count", families.NegativeBinomial(alpha=1)),
        ("positive", families.Gamma(families.links.Log())),
        ("count", families.Tweedie(var_power=1.5)),
    ]
    for response, family in responses:
        res = smf.pspline_glm(f"{response} ~ ps(x, 4)", data.panel(), family).fit()
        recorder.call(type(family).__name__, partial(drawn, res.plot_diagnostics))


def record_labels(recorder: Recorder) -> None:
    """Record a mixed model whose rows and areas have each kind of pandas label."""
    rows = data.panel()
    months = pd.period_range("2020-01", periods=15, freq="M")[rows["area"]]
    labels = {
        "text": rows["area"].astype(str),
        "categories": pd.Categorical(rows["area"], range(15, -1, -1)),
        "periods": months,
        "dates": months.to_timestamp().tz_localize("Europe/Paris"),
        "intervals": pd.cut(rows["area"], 15),
    }
    for kind, ids in labels.items():
        frame = rows.assign(area=ids).set_index(["name", "visit"])
        res = smf.pspline_mixed(SHORT, frame, "area").fit()
        population = pd.concat([frame, frame])
        probe = partial(record_labelled, population=population)
        probe(recorder.under(kind), res)
        results.record_saving(recorder.under(kind), res, probe)


def record_labelled(recorder: Recorder, res: Any, population: pd.DataFrame) -> None:
    """Record those outputs of a mixed model that carry the rows' or areas' labels."""
    recorder.call("random_effects", lambda: res.random_effects)
    recorder.call("resid", lambda: res.resid)
    recorder.method(res, "area_means", population)


def cases() -> Iterator[Case]:
    """Yield the cases of rare branches."""
    yield from regression_cases()

    exact: dict[str, tuple[str, dict[str, Any]]] = {
        "plain": ("y", {"vardir": "d"}),
        "arcsine": ("rate", {"n_eff": "n_eff", "transform": "arcsine"}),
        "logit": ("rate", {"n_eff": "n_eff", "transform": "logit"}),
    }
    for name, (response, options) in exact.items():
        yield Case(f"fh/exact_{name}", partial(record_exact_areas, response, options))

    awkward: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
        "mixed/awkward": ("y", {}, {}),
        "mixed/awkward_log": ("income", {"transform": "log", "design": PSUS}, {}),
        "mixed/awkward_scale": ("y", {"scale_formula": "~ I(1 * (area == 3))"}, {}),
        "mixed/awkward_robust": ("wild", {}, {"robust": True}),
        "glmm/awkward": ("yes", {"family": families.Binomial()}, {}),
    }
    for name, (response, options, fit) in awkward.items():
        formula = f"{response} ~ ps(x, 4) + z"
        yield Case(name, partial(record_awkward_areas, formula, options, fit))

    yield Case("mixed/later_columns", record_later_columns)
    yield Case("mixed/dask_and_workers", record_dask_and_workers)
    yield Case("mixed/labels", record_labels)
    yield Case("fh/robust_leverage", record_leveraged_outlier)
    yield Case("glm/quantile_residuals", record_quantile_residuals)
