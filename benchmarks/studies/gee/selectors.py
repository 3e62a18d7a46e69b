"""The two simulations of Suliadi et al., for all nine selectors."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases
from benchmarks.shared.tables import show
from benchmarks.studies.gee.correlated_binary import CorrelatedBinary

SUBJECTS = 10
BATCHES = 2  # among which a design's runs are divided, to run in parallel


class Simulation(NamedTuple):
    """The times of the visits, the true log odds, and an exchangeable correlation."""

    times: np.ndarray
    log_odds: Callable[[np.ndarray], np.ndarray]
    correlation: float

    @property
    def mean(self) -> np.ndarray:
        """The probability of a 1 at each time."""
        return special.expit(self.log_odds(self.times))

    def sampler(self) -> CorrelatedBinary:
        """Return a source of subjects with these means and this correlation."""
        visits = len(self.times)
        return CorrelatedBinary(self.mean, np.full((visits, visits), self.correlation))


SIMULATIONS = {
    "sine": Simulation(
        times=np.arange(9, 181, 9),
        log_odds=lambda t: np.sin(np.pi * t / 90),
        correlation=0.1,
    ),
    "line": Simulation(
        times=np.arange(9, 109, 9),
        log_odds=lambda t: -1.1818 + 2 * t / 99,
        correlation=0.35,
    ),
}


def check_sampler(name: str, seed: int) -> None:
    """Verify on 400,000 subjects that a simulation has its means and correlation."""
    simulation = SIMULATIONS[name]
    y = simulation.sampler().draw(400_000, np.random.default_rng(seed))
    correlations = np.corrcoef(y.T)[np.triu_indices(len(simulation.times), 1)]
    print(
        f"{name}: correlations {correlations.min():.3f} to {correlations.max():.3f}, "
        f"for {simulation.correlation}"
    )
    assert np.abs(correlations - simulation.correlation).max() < 0.01
    assert np.abs(y.mean(axis=0) - simulation.mean).max() < 0.01


def score_selectors(model: sp.GEESmoothSpline, mean: np.ndarray) -> Iterator[Row]:
    """Yield the RMS and mean absolute error of the fit at each selector's lambda."""
    for selector, (lam, edf) in model.fit().compare_selectors().iterrows():
        failed = np.isnan(lam)
        error = (
            np.nan if failed else model.fit(lam=lam).fittedvalues[: len(mean)] - mean
        )
        yield {
            "selector": selector,
            "SRAD": np.sqrt(np.mean(error**2)),
            "AAD": np.mean(np.abs(error)),
            "edf": edf,
            "failed": failed,
        }


def study(case: tuple[str, int], rng: np.random.Generator, runs: int) -> list[Row]:
    """Score every selector, in each run of one batch of a simulation."""
    name, _batch = case
    simulation = SIMULATIONS[name]
    sampler = simulation.sampler()
    data = pd.DataFrame(
        {
            "id": np.repeat(range(SUBJECTS), len(simulation.times)),
            "t": np.tile(simulation.times, SUBJECTS),
        }
    )

    rows = []
    for _ in range(runs // BATCHES):
        model = smf.pspline_gee(
            "y ~ ss(t)",
            "id",
            data.assign(y=sampler.draw(SUBJECTS, rng).ravel()),
            family=sm.families.Binomial(),
            cov_struct=sm.cov_struct.Exchangeable(),
        )
        for scores in score_selectors(model, simulation.mean):
            rows.append({"design": name, **scores})
    return rows


def main() -> None:
    """Check the simulated data, and print each selector's errors beside the best."""
    options = parse_options(__doc__, runs=300)
    for name in SIMULATIONS:
        check_sampler(name, options.seed)

    scores = run_cases(study, itertools.product(SIMULATIONS, range(BATCHES)), options)
    table = scores.groupby(["design", "selector"], sort=False).mean()
    for column in ("SRAD", "AAD"):
        best = table.groupby("design")[column].transform("min")
        table[f"{column} / best"] = table[column] / best
    show("Means over runs", table, 4)


if __name__ == "__main__":
    main()
