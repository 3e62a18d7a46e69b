"""A census in regions, a sample of it, and the fits that several test files share."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod import families


def simulate_population():
    """Return lognormal incomes in 12 areas of 100 to 320 units, in three regions."""
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(12), 100 + 20 * np.arange(12))
    n = len(area)

    pop = pd.DataFrame({"area": area, "x": rng.normal(size=n)})
    pop["g"] = rng.choice(list("ab"), n)
    pop["region"] = np.array(list("nsw"))[area % 3]
    pop["y"] = np.exp(2 + pop["x"] / 3 + area / 12 + rng.normal(0, 0.4, n))
    return pop


POP = simulate_population()
AREA = POP["area"].to_numpy()
SAMPLE = POP[AREA < 11].groupby("area").head(25)  # area 11 has no sample
REGION = POP.groupby("area")["region"].first()
MODELS = {
    "plain": ("y", {}),
    "log": ("y", {"transform": "log"}),
    "binary": ("I(y < 9)", {"family": families.Binomial()}),
}


def fit(name="plain"):
    """Return the unit-level fit of one of the MODELS to the SAMPLE."""
    response, options = MODELS[name]
    return smf.pspline_mixed(f"{response} ~ x + g", SAMPLE, "area", **options).fit()


def by_region(table):
    """Return each region's mean of a table's estimates, weighted by N."""
    sums = table[["N"]].assign(y=table["estimate"] * table["N"]).groupby(REGION).sum()
    return sums["y"] / sums["N"]
