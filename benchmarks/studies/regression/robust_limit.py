"""The power that robustness itself costs, on the designs of robust_tests.

Both tests here know the effect's shape and the errors' covariance, so nothing is
smoothed. One is the t test, at a power of 85%. The other flips the units' scores.
"""

from dataclasses import asdict

import numpy as np
from scipy import stats

from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.robust_designs import CURVES, DESIGN_COLUMNS, DESIGNS, Design
from benchmarks.shared.tables import show

SIGN_FLIPS = 999


def orthonormal_basis(design: Design, x: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Return orthonormal columns for a constant, a line in x and the design's curve.

    Where clusters share an error, its correlation of a half is whitened first.
    """
    columns = np.column_stack([np.ones(len(x)), x, CURVES[design.covariate](x)])
    if design.is_efficient_under_shared_errors:
        sizes = np.bincount(cluster)
        means = np.transpose(
            [np.bincount(cluster, column) / sizes for column in columns.T]
        )
        columns -= (means * (1 - (1 + sizes[:, None]) ** -0.5))[cluster]
    basis, _ = np.linalg.qr(columns)
    return basis


def rejections(
    basis: np.ndarray, k: int, cluster: np.ndarray, rng: np.random.Generator
) -> Row:
    """Draw an effect of 3 standard errors along column k, and test it in two ways.

    The earlier columns are projected out. One test is the t test, and the other
    flips the signs of the clusters' scores.
    """
    y = 3 * basis[:, k] + rng.normal(size=len(cluster))
    y -= basis[:, :k] @ (y @ basis[:, :k])
    scores = np.bincount(cluster, basis[:, k] * y)
    estimate = scores.sum()

    df = len(cluster) - k - 1
    t = estimate / np.sqrt((y @ y - estimate**2) / df)
    flipped = rng.choice([-1, 1], (SIGN_FLIPS, len(scores))) @ scores
    as_extreme = np.sum(np.abs(flipped) >= abs(estimate) - 1e-12)
    return {
        "sign flips": (as_extreme + 1) / (SIGN_FLIPS + 1) <= 0.05,
        "t": abs(t) > stats.t.ppf(0.975, df),
    }


def power_ratio(rejections_by_run: list[Row]) -> float:
    """Return the power of the sign-flipping test over that of the t test."""
    power = column_means(rejections_by_run)
    return power["sign flips"] / power["t"]


def study(design: Design, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return a design's ratios of power, against a slope and against a curve."""
    of_slope = []
    of_curve = []
    for _ in range(runs):
        data = design.draw_covariate(rng)
        cluster = data["g"].to_numpy()
        basis = orthonormal_basis(design, data["x"].to_numpy(), cluster)
        of_slope.append(rejections(basis, 1, cluster, rng))
        of_curve.append(rejections(basis, 2, cluster, rng))
    ratios = {"ratio": power_ratio(of_slope), "ratio, bend": power_ratio(of_curve)}
    return [asdict(design) | ratios]


def main() -> None:
    """Run the designs and print their table."""
    table = run_cases(study, DESIGNS, parse_options(__doc__, runs=2000))
    show("Power over the t test's", table.set_index(DESIGN_COLUMNS), 2)


if __name__ == "__main__":
    main()
