"""The time of simulated indicators with their bootstrap MSE.

It uses only what the first release had, so that it can be run on that too.
"""

from functools import partial

import statsmodels.formula.api as smf
from measure import best_time
from workloads import units

import statsmodels_pspline  # noqa: F401

census = units(25_000, 94).eval("y = exp(y / 2)")
for transform in ("log", "boxcox"):
    res = smf.pspline_mixed(
        "y ~ x + z", census[:2000], "area", transform=transform
    ).fit()
    wanted = ["gini", 0.1, 0.25, 0.5, 0.75, 0.9]
    seconds = best_time(partial(res.area_indicators, census, wanted, reps=50, rng=0))
    print(f"{transform}: {seconds:.2f} s")
