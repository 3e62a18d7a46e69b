"""The fence with its default candidates: on clear curves, and at both extremes.

The extremes are pure noise, and a strong signal from the largest candidate.
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.tables import show

FORMULA = "y ~ ps(x)"
CLEAR_CURVES = {
    "sine": lambda x: np.sin(2 * np.pi * x),
    "two waves": lambda x: np.sin(4 * np.pi * x),
    "bump": lambda x: x + 2 * np.exp(-60 * (x - 0.5) ** 2),
    "kink": lambda x: 4 * np.abs(x - 0.4),
    "root": lambda x: 3 * np.sqrt(x),
}
MODEL_OPTIONS = {
    "plain": {},
    "area-level": {"vardir": "d"},
    "unit-level": {"groups": "area"},
}


def clear_curves(
    case: tuple[str, int], rng: np.random.Generator, runs: int
) -> list[Row]:
    """Return the fence's RMSE and that of ``ps(x)`` by REML, in a third of the runs."""
    name, n = case
    mses = []
    for _ in range(runs // 3):
        x = rng.random(n)
        truth = CLEAR_CURVES[name](x)
        data = {"x": x, "y": truth + rng.normal(0, 0.3, n)}
        fits = {
            "fence": smf.pspline_fence(FORMULA, data).fit(rng=rng),
            "REML": smf.pspline_gls(FORMULA, data).fit(),
        }
        mses.append(
            {
                label: np.mean((fit.fittedvalues - truth) ** 2)
                for label, fit in fits.items()
            }
        )

    rmse = {label: np.sqrt(mse) for label, mse in column_means(mses).items()}
    return [{"curve": name, "n": n, **rmse, "ratio": rmse["fence"] / rmse["REML"]}]


def draw_noise(kind: str, m: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw m rows whose response is only the errors of that kind of model."""
    data = pd.DataFrame(
        {
            "x": rng.random(m),
            "d": rng.uniform(0.1, 2, m),
            "area": np.arange(m) % (m // 4),
        }
    )
    effects = rng.normal(size=m)[data["area"]] if kind == "unit-level" else 0
    variance = 0.5 + data["d"] if kind == "area-level" else 0.5
    return data.assign(y=effects + rng.normal(0, np.sqrt(variance), m))


def extremes(case: tuple[str, int], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the percentages of right choices, for noise and for a strong signal."""
    kind, m = case
    fence = partial(smf.pspline_fence, FORMULA, **MODEL_OPTIONS[kind])
    successes = []
    for _ in range(runs):
        noise = draw_noise(kind, m, rng)
        of_noise = fence(noise).fit(rng=rng)

        # The signal is a random curve of the largest candidate.
        largest = tuple(of_noise.candidates.iloc[-1][["degree", "knots"]])
        largest_fit = fence(noise, candidates=[largest]).fit(c=0, reps=10)
        basis, _ = np.linalg.qr(largest_fit.model.exog)
        signal = 20 * np.sqrt(m) * basis @ rng.normal(size=basis.shape[1])
        of_signal = fence(noise.assign(y=noise["y"] + signal)).fit(rng=rng)

        successes.append(
            {
                "noise: constant": (of_noise.degree, of_noise.n_knots) == (0, 0),
                "signal: largest": (of_signal.degree, of_signal.n_knots) == largest,
            }
        )
    return [{"data": kind, "m": m, **(100 * pd.DataFrame(successes).mean())}]


def main() -> None:
    """Run both studies and print their tables."""
    options = parse_options(__doc__, runs=300)
    table = run_cases(
        clear_curves, itertools.product(CLEAR_CURVES, [50, 150, 400]), options
    )
    show("RMSE on clear curves", table.set_index(["curve", "n"]))

    table = run_cases(extremes, itertools.product(MODEL_OPTIONS, [20, 40]), options)
    show("The default candidates: percent right", table.set_index(["data", "m"]), 0)


if __name__ == "__main__":
    main()
