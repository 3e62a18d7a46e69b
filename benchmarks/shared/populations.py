"""The populations that several small-area studies draw their samples from."""

import numpy as np
import pandas as pd

import statsmodels_pspline as sp

# The area sizes of Chytrasari, Kartiko and Danardono (2020).
AREA_SIZES = [945, 886, 984, 838, 997, 841, 972, 985, 865, 947]
AREA_SIZES += [952, 919, 856, 889, 905, 806, 979, 833, 926, 875]


def chytrasari_frame(rng: np.random.Generator) -> pd.DataFrame:
    """Draw the areas and covariate of Chytrasari et al., which populations share."""
    area = np.repeat(np.arange(len(AREA_SIZES)), AREA_SIZES)
    return pd.DataFrame({"area": area, "x": rng.normal(1, np.sqrt(2), len(area))})


def chytrasari_population(
    frame: pd.DataFrame,
    alpha: float,
    measure: str,
    n: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Add a linear and a quadratic response, and Asparouhov's inclusion probabilities.

    A unit's size depends on its error e under the invariant ``measure`` "I", and on
    its area's effect v too under "NI". The dependence is strongest at an ``alpha`` of
    1, and absent at infinity. Each area is to have ``n`` sampled units.
    """
    v, v_star = rng.normal(size=(2, len(AREA_SIZES)))[:, frame["area"]]
    e, e_star = rng.normal(0, np.sqrt(1.5), (2, len(frame)))
    if measure == "I":
        informative = e
        noise = e_star
    else:
        informative = e + v
        noise = e_star + v_star

    log_odds = informative / alpha + np.sqrt(1 - alpha**-2) * noise
    size = 1 / (1 + np.exp(-log_odds))
    pi = sp.inclusion_probabilities(frame, size, n, "area")
    linear = 1 + frame["x"] + v + e
    return frame.assign(linear=linear, quadratic=linear + frame["x"] ** 2, pi=pi)


def school_population() -> pd.DataFrame:
    """Return the schools, with 10% of each county to be drawn by enrolment."""
    schools = sp.datasets.load_schools()
    county_sizes = schools.groupby("county").size()
    sample_sizes = (0.1 * county_sizes).round().clip(lower=2)
    schools["pi"] = sp.inclusion_probabilities(
        schools, "enroll", sample_sizes, "county"
    )
    schools["rate"] = schools["county"].map(sample_sizes / county_sizes)
    return schools
