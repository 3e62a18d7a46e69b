"""Size and power of the robust 5% tests of "no effect" and "linear".

Size is under a spread that grows with x. Power is under equal variances, beside that
of the model-based test which is then right: GLS, or the mixed model if clusters share
an error. The effects are scaled so that the latter has a power of about 80%.
"""

from dataclasses import asdict

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.robust_designs import (
    CURVES,
    DESIGN_COLUMNS,
    DESIGNS,
    Design,
    RobustResults,
)
from benchmarks.shared.tables import show


def rejects(results: RobustResults | sp.PSplineMixedLMResults, column: str) -> bool:
    """Return whether the first smooth's p-value in that column is at most 5%."""
    return results.smooth_table()[column].iloc[0] <= 0.05


def effective_size(design: Design, rows: int) -> float:
    """Return about how many independent rows would say as much of an effect of x."""
    if design.level == "between":
        return 1.6 * design.units
    if design.is_efficient_under_shared_errors:
        return 2 * rows
    return rows


def detections(
    design: Design,
    data: pd.DataFrame,
    shape: pd.Series,
    column: str,
    rng: np.random.Generator,
) -> tuple[bool, bool]:
    """Draw an effect of that shape; say if the robust and model-based tests find it."""
    effect = 3.1 * shape / shape.std() / np.sqrt(effective_size(design, len(data)))
    if design.is_efficient_under_shared_errors:
        data = data.assign(y=design.draw_errors(rng, data, growing=False) + effect)
        true_model = smf.pspline_mixed("y ~ ps(x)", data, "g")
    else:
        data = data.assign(y=rng.normal(size=len(data)) + effect)
        true_model = smf.pspline_gls("y ~ ps(x)", data)
    return rejects(design.fit(data), column), rejects(true_model.fit(), column)


def one_run(design: Design, rng: np.random.Generator) -> Row:
    """Return which tests reject, under no effect, under a slope and under a curve."""
    data = design.draw_covariate(rng)
    x = data["x"]
    curvature = CURVES[design.covariate](x)
    curvature -= np.polyval(np.polyfit(x, curvature, 1), x)

    # Both hypotheses hold; the test of a line does not depend on its slope.
    null = design.fit(data.assign(y=design.draw_errors(rng, data, growing=True)))
    row = {
        "size": rejects(null, "pvalue"),
        "size, linear": rejects(null, "pvalue_nonlinear"),
    }
    row["power"], row["model's"] = detections(design, data, x, "pvalue", rng)
    row["power, bend"], row["model's, bend"] = detections(
        design, data, curvature, "pvalue_nonlinear", rng
    )
    return row


def study(design: Design, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return a design's rejection rates, and the robust power over the model's."""
    rates = column_means([one_run(design, rng) for _ in range(runs)])
    rates["ratio"] = rates["power"] / rates["model's"]
    rates["ratio, bend"] = rates["power, bend"] / rates["model's, bend"]
    return [asdict(design) | rates]


def main() -> None:
    """Run the designs and print their table."""
    options = parse_options(__doc__, runs=800)
    table = run_cases(study, DESIGNS, options)
    show("Rejection rates", table.set_index(DESIGN_COLUMNS))
    print(f"Standard error of a size: {np.sqrt(0.05 * 0.95 / options.runs):.3f}")


if __name__ == "__main__":
    main()
