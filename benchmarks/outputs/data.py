"""The small simulated data sets of the cases. Each call returns a new frame."""

import numpy as np
import pandas as pd

import statsmodels_pspline as sp

AREAS = 12


def panel(seed: int = 0) -> pd.DataFrame:
    """Return 8 visits to 15 areas, with columns that suit every model.

    The files in ``tests/saved`` were fitted to these rows, with seed 0.
    """
    rng = np.random.default_rng(seed)
    row = np.arange(120)
    area = row % 15
    data = pd.DataFrame(
        {
            "area": area,
            "x": rng.permutation(120) / 32,
            "z": rng.integers(-40, 40, 120) / 16,
            "g": rng.choice(["a", "b", "c"], 120),
            "pi": rng.uniform(0.1, 0.3, 120),
            "w": rng.integers(4, 17, 120) / 8,
            "visit": row // 15,
            "half": row // 15 % 2,
        }
    )
    noise = rng.normal(0, 0.3, 15)[area] + rng.normal(0, 0.4, 120)
    y = np.round(256 * (np.sin(2 * data["x"]) + data["z"] / 2 + noise)) / 256
    return data.assign(
        y=y,
        var=data["w"] / 16,
        day=pd.Timestamp("2020", tz="Europe/Paris") + pd.to_timedelta(data["x"], "W"),
        yes=1 * (y > 0),
        count=np.round(np.exp(y / 2)),
        positive=np.exp(y / 2),
        holed=y.mask(row % 11 == 3),
        name=[f"area {k}" for k in row],
        rate=0.2,
        rank=row % 7 % 4 + 1,
        times=row % 3 + 1,
        village=row % 45,
        stratum=row % 45 % 2,
        villages=60,
        **{f"w{k}": data["w"] * (row % 9 != k) for k in range(9)},
    )


def population() -> pd.DataFrame:
    """Return 12 areas of 5 villages of 12 units, with an informative ``pi``."""
    rng = np.random.default_rng(0)
    n = AREAS * 60
    village = np.arange(n) // 12
    area = village // 5
    x = rng.uniform(0, 3, n)
    z = rng.normal(size=n)
    urban = np.arange(n) % 2
    error = rng.normal(0, 0.4, n) * (1 + urban / 2)
    eta = np.sin(2 * x) + z * rng.normal(0.5, 0.3, AREAS)[area]
    eta += rng.normal(0, 0.6, AREAS)[area] + rng.normal(0, 0.4, 60)[village]
    pi = 0.12 + 0.3 / (1 + np.exp(-2 * error - rng.normal(0, 0.7, n)))
    trials = rng.integers(1, 6, n)
    chance = 1 / (1 + np.exp(-eta))
    return pd.DataFrame(
        {
            "area": area,
            "village": village,
            "region": area % 3,
            "urban": urban,
            "g": rng.choice(["a", "b", "c"], n),
            "x": x,
            "z": z,
            "noise": rng.random(n),
            "persons": rng.integers(1, 6, n),
            "pi": pi,
            "w": 1 / pi,
            "line": 4.5 + urban / 2,
            "y": 6 + eta + error,
            "wild": 6 + eta + error + 6 * (rng.random(n) < 0.04) + 3 * (area == 5),
            "income": np.exp(1.6 + (eta + error) / 3),
            "yes": 1 * (rng.random(n) < chance),
            "trials": trials,
            "successes": rng.binomial(trials, chance),
            "count": rng.poisson(trials * np.exp(eta / 2)),
        }
    )


def sample() -> pd.DataFrame:
    """Return a Poisson sample of `population` that misses area 0 and some villages."""
    units = population()
    drawn = np.random.default_rng(1).random(len(units)) < units["pi"]
    return units[drawn & (units["area"] > 0) & (units["village"] % 5 < 4)]


def districts() -> pd.DataFrame:
    """Return direct estimates of a grid of 6 by 6 areas, three of them unsampled."""
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(36), 6)
    x = rng.random(36)
    truth = np.sin(4 * x) + np.sin(row + column / 2) / 2 + rng.normal(0, 0.5, 36)
    variance = rng.uniform(0.05, 0.3, 36)
    y = rng.normal(truth, np.sqrt(variance))
    n = rng.integers(8, 40, 36)
    rate = rng.binomial(n, 1 / (1 + np.exp(2 - truth))) / n
    data = pd.DataFrame(
        {
            "name": [f"a{k}" for k in range(36)],
            "row": row,
            "column": column,
            "region": row // 2,
            "size": rng.integers(100, 900, 36),
            "x": x,
            "z": rng.normal(size=36),
            "y": y,
            "wild": y + 6 * (np.arange(36) % 17 == 1),
            "d": variance,
            "income": np.exp(1 + y / 2),
            "income_d": np.exp(2 + y) * variance / 4,
            "n": n,
            "rate": rate,
            "rate_d": rate * (1 - rate) / n,
        }
    )
    data.loc[[4, 15, 29], ["y", "wild", "income", "rate"]] = np.nan
    return data


def borders() -> dict[str, list[str]]:
    """Return each district's neighbours to the east and to the south."""
    neighbours = {f"a{k}": [f"a{k + 6}"] for k in range(30)}
    for k in range(36):
        if k % 6 < 5:
            neighbours.setdefault(f"a{k}", []).append(f"a{k + 1}")
    return neighbours


def jackknife() -> sp.SurveyDesign:
    """Return the design of the nine replicate weights of `panel`."""
    replicates = [f"w{k}" for k in range(9)]
    return sp.SurveyDesign("w", replicates=replicates, replicate_scale=8 / 9)
