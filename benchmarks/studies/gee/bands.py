"""Coverage along the curve of 95% GEE bands, with a wrong working correlation.

The true correlation is autoregressive, 0.5 between neighbouring visits of ten.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.tables import covers, show, widths
from benchmarks.studies.gee.correlated_binary import CorrelatedBinary

TIMES = np.arange(10)
ETA = 0.8 * np.sin(2 * np.pi * TIMES / 9)
CORRELATION = 0.5 ** np.abs(TIMES[:, None] - TIMES)
FAMILIES = {
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
    "gaussian": sm.families.Gaussian,
}


class Case(NamedTuple):
    """The size and family of the data, and how the GEE treats their correlation."""

    subjects: int
    cov_type: str
    family: str
    working: str


CASES = [
    Case(subjects=subjects, cov_type=cov_type, family=family, working=working)
    for subjects, cov_type in [
        (50, "robust"),
        (50, "naive"),
        (10, "robust"),
        (10, "bias_reduced"),
    ]
    for family in FAMILIES
    for working in ("Independence", "Exchangeable")
]


def score_bands(results: sp.GEESmoothSplineResults, mean: np.ndarray) -> Row:
    """Score a GEE's bands for the mean, and for the centred linear predictor."""
    pointwise = results.smooth(0, TIMES, which="mean")
    centred = results.smooth(0, TIMES)
    simultaneous = results.smooth(0, TIMES, which="mean", simultaneous=True)
    return {
        "mean": covers(pointwise, mean).mean(),
        "centred": covers(centred, ETA - ETA.mean()).mean(),
        "simultaneous": covers(simultaneous, mean).all(),
        "centred width": widths(centred).mean(),
        "converged": results.converged,
    }


def study(case: Case, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the bands' mean scores in one case."""
    family = FAMILIES[case.family]()
    mean = family.link.inverse(ETA)
    binary = CorrelatedBinary(mean, CORRELATION) if case.family == "binomial" else None
    data = pd.DataFrame(
        {
            "id": np.repeat(range(case.subjects), len(TIMES)),
            "t": np.tile(TIMES, case.subjects),
        }
    )

    scores = []
    for _ in range(runs):
        errors = rng.multivariate_normal(
            np.zeros(len(TIMES)), CORRELATION, case.subjects
        )
        if binary is not None:
            y = binary.draw(case.subjects, rng)
        elif case.family == "poisson":
            y = stats.poisson.ppf(special.ndtr(errors), mean)
        else:
            y = mean + errors
        data["y"] = y.ravel()

        working = getattr(sm.cov_struct, case.working)()
        model = smf.pspline_gee(
            "y ~ ss(t)", "id", data, family=family, cov_struct=working
        )
        scores.append(score_bands(model.fit(cov_type=case.cov_type), mean))
    return [case._asdict() | column_means(scores)]


def main() -> None:
    """Run the cases and print their table."""
    table = run_cases(study, CASES, parse_options(__doc__, runs=500))
    show("Coverage", table.set_index(list(Case._fields)))


if __name__ == "__main__":
    main()
