"""Direct estimates under each kind of design, drawing samples, and the data sets."""

from collections.abc import Iterator
from functools import partial

import statsmodels.formula.api as smf

import statsmodels_pspline as sp

from .. import data
from ..recorder import Case, Recorder

DESIGNS = {
    "none": None,
    "weights": sp.SurveyDesign("w"),
    "zero_weights": sp.SurveyDesign("w0", strata="stratum"),
    "psus": sp.SurveyDesign("w", strata="stratum", psu="village"),
    "fpc": sp.SurveyDesign("w", strata=["stratum"], psu="village", fpc="villages"),
    "stages": sp.SurveyDesign(
        "w", psu=["area", "half"], fpc=["villages", "halves", "visits"]
    ),
    "replicates": data.jackknife(),
    "lonely": sp.SurveyDesign("w", strata="part", psu="village"),
    **{
        f"lonely_{rule}": sp.SurveyDesign("w", "part", "village", lonely_psu=rule)
        for rule in ("remove", "adjust", "average")
    },
}


def record_design(design: sp.SurveyDesign | None, recorder: Recorder) -> None:
    """Record direct estimates, their smoothed variances and a fit under a design."""
    rows = data.panel().assign(halves=3, visits=10)
    rows["part"] = rows["village"].clip(upper=1)
    recorder.call("repr", lambda: repr(design))
    for response, areas in [("holed", "area"), ("yes", ["area", "g"]), ("y", None)]:
        direct = recorder.method(
            sp, "direct_estimates", rows, response, areas, design, 0.1
        )
        if direct is not None:
            recorder.method(sp, "smooth_variances", direct)
    recorder.call(
        "fit",
        lambda: smf.pspline_gls("y ~ ps(x, 4)", rows, design=design).fit().cov_params(),
    )


def record_sampling(recorder: Recorder) -> None:
    """Record inclusion probabilities, and seeded PPS and ranked set samples."""
    units = data.population()[["area", "x", "y", "income", "pi"]]
    pi = recorder.method(sp, "inclusion_probabilities", units, "income", 8, "area")
    recorder.method(sp, "inclusion_probabilities", units, units["income"] ** 6, 200)
    recorder.method(sp, "pps_sample", units.assign(pi=pi), "pi", "area", rng=0)
    recorder.method(sp, "pps_sample", units, pi, rng=0)
    recorder.method(sp, "pps_sample", units, "pi", rng=0)
    recorder.method(sp, "ranked_set_sample", units, 3, 8, "y", rng=0)
    recorder.method(sp, "ranked_set_sample", units, 3, [2, 4, 6], "x", rng=0)
    formula = "y ~ ps(x, knots=3)"
    recorder.method(sp, "rss_efficiency", formula, units, 3, 10, "y", reps=20, rng=0)


def record_terms(recorder: Recorder) -> None:
    """Record the columns that the formula terms give when called by themselves."""
    rows = data.panel()
    for basis in ("truncated", "bspline", "natural", "radial"):
        recorder.method(sp, "ps", rows["x"], knots=3, basis=basis)
    recorder.method(sp, "ps", rows["x"], rows["z"], knots=5)
    recorder.method(sp, "ss", rows["visit"])
    recorder.method(sp, "pi_spline", rows["pi"], knots=2)


def record_datasets(recorder: Recorder) -> None:
    """Record the size and the first rows of each of the package's data sets."""
    for name in ("airquality", "hospitals", "obesity", "schools"):
        frame = getattr(sp.datasets, f"load_{name}")()
        recorder.call(f"{name} size", partial(len, frame))
        recorder.call(name, frame.head)


def cases() -> Iterator[Case]:
    """Yield the cases of designs and of sampling."""
    for name, design in DESIGNS.items():
        yield Case(f"survey/{name}", partial(record_design, design), name == "stages")
    yield Case("survey/sampling", record_sampling, quick=True)
    yield Case("survey/terms", record_terms)
    yield Case("survey/datasets", record_datasets)
