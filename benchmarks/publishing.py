"""Selection, unequal variances, an estimated shift, comparisons and the check."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from common import chosen, covers, options, run_cases, show
from numpy.random import Generator

Row = dict[str, Any]
AREAS, SIZE = 30, 200
AREA = np.repeat(np.arange(AREAS), SIZE)
NOISE = [f"n{k}" for k in range(25)]


def drawn(population: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Take 4 to 16 units of each area."""
    n = rng.integers(4, 17, AREAS)
    return population[np.arange(len(AREA)) % SIZE < n[AREA]]


def effects(rng: Generator, sd: float = 0.5) -> Any:
    return rng.normal(0, sd, AREAS)[AREA]


def scored(table: pd.DataFrame, truth: Any, **labels: Any) -> Row:
    error, width = table["estimate"].to_numpy() - truth, table["upper"] - table["lower"]
    found = {"mse": np.mean(error**2), "coverage": covers(table, truth).mean()}
    return labels | found | {"width": width.mean(), "error": error}


def selection(rng: Generator, weak: float) -> Iterator[Row]:
    names = ["a", "b", "c", *NOISE]
    x = rng.normal(size=(len(AREA), 28)) + rng.normal(0, 0.5, (AREAS, 28))[AREA]
    x += 0.4 * rng.normal(size=(len(AREA), 1))
    population = pd.DataFrame(x, columns=names).assign(area=AREA)
    y = x[:, :3] @ [1, 0.5, 0.3] + weak * x[:, 3:].sum(axis=1)
    population["y"] = y + effects(rng) + rng.normal(size=len(AREA))
    truth = population.groupby("area")["y"].mean().to_numpy()
    model = smf.pspline_mixed(
        "y ~ " + " + ".join(names), drawn(population, rng), "area"
    )
    for select in (False, True):
        res = model.fit(select=select)
        kept = np.isin(names, res.selected_terms)
        shares = {"real kept": kept[:3].mean(), "others kept": kept[3:].mean()}
        yield scored(res.area_means(population), truth, option=select, **shares)


def unequal(rng: Generator, ratio: float, log: bool = False) -> Iterator[Row]:
    urban = 1 * (rng.random(len(AREA)) < AREA / (AREAS - 1))
    x, sd = rng.normal(size=len(AREA)), 0.6 * np.where(urban, ratio, 1)
    y = x + urban / 2 + effects(rng, 0.4) + sd * rng.normal(size=len(AREA))
    line, own = (np.exp(-0.5), {"transform": "log"}) if log else (-1.0, {})
    population = pd.DataFrame({"area": AREA, "urban": urban, "x": x})
    population["y"] = np.exp(y / 2) if log else y
    truth = (population["y"] < line).groupby(AREA).mean().to_numpy()
    sample = drawn(population, rng)
    for formula in (None, "~ urban"):
        model = smf.pspline_mixed(
            "y ~ x + urban", sample, "area", scale_formula=formula, **own
        )
        table = model.fit().area_indicators(
            population, "head_count", line, reps=75, rng=rng
        )
        yield scored(table, truth, option=bool(formula))


def shifted(rng: Generator) -> Iterator[Row]:
    population = pd.DataFrame({"area": AREA, "x": rng.normal(size=len(AREA))})
    eta = population["x"] / 3 + effects(rng, 0.2) + rng.normal(0, 0.4, len(AREA))
    population["y"] = np.exp(eta) + 2
    truth, sample = (
        population.groupby("area")["y"].mean().to_numpy(),
        drawn(population, rng),
    )
    for shift in (0, "reml"):
        res = smf.pspline_mixed(
            "y ~ x", sample, "area", transform="log", shift=shift
        ).fit()
        yield scored(res.area_means(population), truth, option=bool(shift))


def compared(rng: Generator, kind: str, reference: Any = None) -> Iterator[Row]:
    population = pd.DataFrame({"area": AREA, "x": rng.normal(effects(rng))})
    eta, own = (
        np.sin(population["x"]) + effects(rng, 0.3 if kind == "weak" else 0.7),
        {},
    )
    population["y"] = eta + rng.normal(size=len(AREA))
    if kind == "log":
        population["y"], own = np.exp(population["y"] / 2), {"transform": "log"}
    if kind == "binary":
        population["y"] = 1 * (eta + rng.logistic(size=len(AREA)) > 0.5)
        own = {"family": sm.families.Binomial()}
    truth = population.groupby("area")["y"].mean()
    res = smf.pspline_mixed("y ~ ps(x)", drawn(population, rng), "area", **own).fit()
    table, ranks = res.compare_areas(population, reference), truth.rank()
    base = truth.mean() if reference is None else truth[reference]
    yield {
        "option": True,
        "all differences": covers(table, (truth - base).to_numpy()).all(),
        "all ranks": ranks.between(table["rank_lower"], table["rank_upper"]).all(),
        "differ": (table["lower"] * table["upper"] > 0).mean(),
        "rank width": (table["rank_upper"] - table["rank_lower"]).mean(),
    }


def checked(rng: Generator, gap: float) -> Iterator[Row]:
    columns = {"x": rng.lognormal(effects(rng)), "z": rng.normal(size=len(AREA))}
    columns["g"] = rng.choice(list("abc"), len(AREA), p=[0.6, 0.3, 0.1])
    population = pd.DataFrame(columns).assign(area=AREA, y=rng.normal(effects(rng)))
    res = smf.pspline_mixed("y ~ x + z + g", drawn(population, rng), "area").fit()
    table = res.population_check(population.assign(z=population["z"] + gap))
    yield {"option": True, "flagged": table["flagged"].any()}


CASES = {
    "select": (selection, 0.0),
    "select, 25 weak terms": (selection, 0.06),
    "spread threefold": (unequal, 3),
    "spread threefold, log": (unequal, 3, True),
    "spread equal": (unequal, 1),
    "shift": (shifted,),
    "compare": (compared, "normal"),
    "compare, with one area": (compared, "normal", 0),
    "compare, weak effects": (compared, "weak"),
    "compare, log": (compared, "log"),
    "compare, binary": (compared, "binary"),
    "check, no gap": (checked, 0.0),
    "check, a gap of 0.3": (checked, 0.3),
}


def study(case: str, rng: Generator, runs: int) -> list[Row]:
    function, *arguments = CASES[case]
    rows = pd.DataFrame([row for _ in range(runs) for row in function(rng, *arguments)])
    lines = []
    for option, own in rows.groupby("option"):
        found = (
            own.drop(columns=["error", "option"], errors="ignore").astype(float).mean()
        )
        if "error" in own:
            found["rmse"] = found.pop("mse") ** 0.5
            found["abs bias"] = np.abs(np.mean(list(own["error"]), axis=0)).mean()
        lines.append({"case": case, "option": option, **found})
    return lines


if __name__ == "__main__":
    args = options(__doc__, 200)
    table = run_cases(study, chosen(CASES, args), args).set_index(["case", "option"])
    show("Without and with each option", table, 4)
