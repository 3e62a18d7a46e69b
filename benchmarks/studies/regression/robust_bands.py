"""Coverage and width of 95% robust bands, on unfriendly designs.

Pointwise coverage is averaged over the sample's values of x, and "tail" is that at the
largest. "Unwarned" counts the simultaneous bands that miss with no note on bands in the
summary. "Coefficient" is the coverage for a treatment that is given to whole units.
"""

import itertools
from dataclasses import asdict

import numpy as np

from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.robust_designs import CURVES, DESIGN_COLUMNS, DESIGNS, Design
from benchmarks.shared.tables import covers, show, widths


def one_run(design: Design, growing: bool, rng: np.random.Generator) -> Row:
    """Fit one sample of a design, and score its bands and its treatment's interval."""
    true_curve = CURVES[design.covariate]
    data = design.draw_covariate(rng)
    data["y"] = true_curve(data["x"]) + 0.7 * design.draw_errors(rng, data, growing)
    results = design.fit(data.assign(arm=data["g"] % 2), "y ~ arm + ps(x)")

    x = np.unique(data["x"])
    centre = true_curve(data["x"]).mean()
    pointwise = results.smooth(0, x)
    covered = covers(pointwise, true_curve(x) - centre)
    error = pointwise["fit"] - true_curve(x) + centre

    band = results.smooth(0, simultaneous=True)
    band_covers = covers(band, true_curve(band["x"].to_numpy()) - centre).all()
    lower, upper = results.conf_int().loc["arm"]
    return {
        "pointwise": covered.mean(),
        "tail": covered[-1],
        "width": widths(pointwise).mean(),
        "simultaneous": band_covers,
        "its width": widths(band).median(),
        "unwarned": not band_covers and "bands" not in results.summary().extra_txt,
        "coefficient": lower < 0 < upper,
        "edf": results.edf.iloc[-1],
        "mse": np.mean(error**2),
    }


def study(case: tuple[Design, bool], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return a design's mean scores, under an equal or a growing spread."""
    design, growing = case
    means = column_means([one_run(design, growing, rng) for _ in range(runs)])
    means["RMSE"] = np.sqrt(means.pop("mse"))
    return [{**asdict(design), "spread": "growing" if growing else "equal", **means}]


def main() -> None:
    """Run the designs and print their table."""
    cases = itertools.product(DESIGNS, [False, True])
    table = run_cases(study, cases, parse_options(__doc__, runs=400))
    show("Coverage and width", table.set_index([*DESIGN_COLUMNS, "spread"]))


if __name__ == "__main__":
    main()
