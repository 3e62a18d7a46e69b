"""The time of simulated indicators with their bootstrap MSE.

It uses only what the first release had, so that it can be run on that too.
"""

from functools import partial

import statsmodels.formula.api as smf

from benchmarks.shared.timing import best_time
from benchmarks.speed.workloads import units

INDICATORS = ["gini", 0.1, 0.25, 0.5, 0.75, 0.9]


def main() -> None:
    """Print the time of the Gini and five quantiles under each transform."""
    census = units(25_000, 94).eval("y = exp(y / 2)")
    for transform in ("log", "boxcox"):
        model = smf.pspline_mixed(
            "y ~ x + z", census[:2000], "area", transform=transform
        )
        work = partial(model.fit().area_indicators, census, INDICATORS, reps=50, rng=0)
        print(f"{transform}: {best_time(work):.2f} s")


if __name__ == "__main__":
    main()
