"""The populations and samples of the small-area studies."""

from __future__ import annotations

import numpy as np
import pandas as pd

import statsmodels_pspline as sp

# The area sizes of Chytrasari, Kartiko and Danardono (2020).
SIZES = [945, 886, 984, 838, 997, 841, 972, 985, 865, 947]
SIZES += [952, 919, 856, 889, 905, 806, 979, 833, 926, 875]


def paper_frame(rng: np.random.Generator) -> pd.DataFrame:
    """Return the areas and the covariate, which stay fixed over populations."""
    area = np.repeat(np.arange(len(SIZES)), SIZES)
    return pd.DataFrame({"area": area, "x": rng.normal(1, np.sqrt(2), len(area))})


def paper_population(
    frame: pd.DataFrame, alpha: float, invariant: bool, n: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Add both responses, and Asparouhov's inclusion probabilities."""
    v, v_star = rng.normal(size=(2, len(SIZES)))[:, frame["area"]]
    e, e_star = rng.normal(0, np.sqrt(1.5), (2, len(frame)))
    linked, free = (e, e_star) if invariant else (e + v, e_star + v_star)
    size = 1 / (1 + np.exp(-(linked / alpha + np.sqrt(1 - alpha**-2) * free)))
    linear = 1 + frame["x"] + v + e
    pi = sp.inclusion_probabilities(frame, size, n, "area")
    return frame.assign(linear=linear, quadratic=linear + frame["x"] ** 2, pi=pi)


def schools() -> pd.DataFrame:
    """Return the schools, with 10% of each county to be drawn by enrolment."""
    pop = sp.datasets.load_schools()
    size = pop.groupby("county").size()
    n = (0.1 * size).round().clip(lower=2)
    pop["pi"] = sp.inclusion_probabilities(pop, "enroll", n, "county")
    pop["rate"] = pop["county"].map(n / size)
    return pop
