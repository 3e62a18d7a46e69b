"""A fit to a survey of villages, and its domains' means, for several test files."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from ..support.simulated import clustered


def fitted(formula="y ~ z + ps(x, knots=4)", areas=12, **options):
    """Return a population with a poverty line in each row, a sample, and its fit."""
    pop, sample = (
        frame.assign(line=4 + frame["urban"] + frame["x"] / 5)
        for frame in clustered(areas=areas)
    )
    return pop, sample, smf.pspline_mixed(formula, sample, "area", **options).fit()


def weighted_mean(values, pop, by, weights):
    """Return the values' mean in each domain, weighted by a column if one is named."""
    sizes = pop[weights] if weights else pd.Series(1, pop.index)
    keys = [pop[name] for name in np.atleast_1d(by or "area")]
    return (values * sizes).groupby(keys).sum() / sizes.groupby(keys).sum()
