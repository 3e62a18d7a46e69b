"""The options for publishing area estimates, on 30 areas of 200 units.

They are the selection of terms, unequal variances, an estimated shift, comparisons of
areas, and the check of a population against its sample.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from benchmarks.shared.monte_carlo import Row, parse_options, run_cases, select_cases
from benchmarks.shared.tables import covers, show, widths

AREAS = 30
AREA_SIZE = 200
UNITS = AREAS * AREA_SIZE
AREA = np.repeat(np.arange(AREAS), AREA_SIZE)  # of each unit


def draw_sample(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Take the first 4 to 16 units of each area."""
    sample_sizes = rng.integers(4, 17, AREAS)
    return population[np.arange(UNITS) % AREA_SIZE < sample_sizes[AREA]]


def draw_effects(rng: np.random.Generator, sd: float = 0.5) -> np.ndarray:
    """Draw a normal effect for each area, and return that of each unit."""
    return rng.normal(0, sd, AREAS)[AREA]


def score(table: pd.DataFrame, truth: np.ndarray) -> Row:
    """Return the MSE, coverage and width over areas, and each area's error."""
    error = table["estimate"].to_numpy() - truth
    return {
        "mse": np.mean(error**2),
        "coverage": covers(table, truth).mean(),
        "width": widths(table).mean(),
        "error": error,
    }


def term_selection(rng: np.random.Generator, weak_slope: float) -> Iterator[Row]:
    """Score area means without and with selection among 3 real and 25 weak terms."""
    names = ["a", "b", "c", *(f"n{k}" for k in range(25))]
    x = rng.normal(size=(UNITS, 28)) + rng.normal(0, 0.5, (AREAS, 28))[AREA]
    x += 0.4 * rng.normal(size=(UNITS, 1))
    mean = x[:, :3] @ [1, 0.5, 0.3] + weak_slope * x[:, 3:].sum(axis=1)
    population = pd.DataFrame(x, columns=names).assign(area=AREA)
    population["y"] = mean + draw_effects(rng) + rng.normal(size=UNITS)
    truth = population.groupby("area")["y"].mean().to_numpy()

    sample = draw_sample(population, rng)
    model = smf.pspline_mixed("y ~ " + " + ".join(names), sample, "area")
    for select in (False, True):
        results = model.fit(select=select)
        is_selected = np.isin(names, results.selected_terms)
        yield {
            "option": select,
            "real kept": is_selected[:3].mean(),
            "others kept": is_selected[3:].mean(),
            **score(results.area_means(population), truth),
        }


def unequal_variances(
    rng: np.random.Generator, sd_ratio: float, transform: str | None = None
) -> Iterator[Row]:
    """Score head counts without and with a model of urban units' greater spread."""
    urban = (rng.random(UNITS) < AREA / (AREAS - 1)).astype(int)
    x = rng.normal(size=UNITS)
    sd = 0.6 * np.where(urban, sd_ratio, 1)
    y = x + urban / 2 + draw_effects(rng, 0.4) + sd * rng.normal(size=UNITS)
    line = -1.0
    if transform == "log":
        y = np.exp(y / 2)
        line = np.exp(line / 2)
    population = pd.DataFrame({"area": AREA, "urban": urban, "x": x, "y": y})
    truth = (population["y"] < line).groupby(AREA).mean().to_numpy()

    sample = draw_sample(population, rng)
    for scale_formula in (None, "~ urban"):
        results = smf.pspline_mixed(
            "y ~ x + urban",
            sample,
            "area",
            scale_formula=scale_formula,
            transform=transform,
        ).fit()
        table = results.area_indicators(
            population, "head_count", line, reps=75, rng=rng
        )
        yield {"option": scale_formula is not None, **score(table, truth)}


def estimated_shift(rng: np.random.Generator) -> Iterator[Row]:
    """Score the means of a shifted lognormal, without and with an estimated shift."""
    population = pd.DataFrame({"area": AREA, "x": rng.normal(size=UNITS)})
    eta = population["x"] / 3 + draw_effects(rng, 0.2) + rng.normal(0, 0.4, UNITS)
    population["y"] = np.exp(eta) + 2
    truth = population.groupby("area")["y"].mean().to_numpy()

    sample = draw_sample(population, rng)
    for shift in (0, "reml"):
        model = smf.pspline_mixed("y ~ x", sample, "area", transform="log", shift=shift)
        table = model.fit().area_means(population)
        yield {"option": shift == "reml", **score(table, truth)}


def area_comparison(
    rng: np.random.Generator, kind: str, reference: int | None = None
) -> Iterator[Row]:
    """Score the simultaneous intervals of the areas' differences and ranks."""
    population = pd.DataFrame({"area": AREA, "x": rng.normal(draw_effects(rng))})
    effect_sd = 0.3 if kind == "weak" else 0.7
    eta = np.sin(population["x"]) + draw_effects(rng, effect_sd)
    population["y"] = eta + rng.normal(size=UNITS)
    model_options = {}
    if kind == "log":
        population["y"] = np.exp(population["y"] / 2)
        model_options["transform"] = "log"
    elif kind == "binary":
        population["y"] = (eta + rng.logistic(size=UNITS) > 0.5).astype(int)
        model_options["family"] = sm.families.Binomial()
    truth = population.groupby("area")["y"].mean()
    baseline = truth.mean() if reference is None else truth[reference]

    sample = draw_sample(population, rng)
    results = smf.pspline_mixed("y ~ ps(x)", sample, "area", **model_options).fit()
    table = results.compare_areas(population, reference)
    yield {
        "option": True,
        "all differences": covers(table, (truth - baseline).to_numpy()).all(),
        "all ranks": truth.rank()
        .between(table["rank_lower"], table["rank_upper"])
        .all(),
        "differ": (table["lower"] * table["upper"] > 0).mean(),
        "rank width": (table["rank_upper"] - table["rank_lower"]).mean(),
    }


def population_check(rng: np.random.Generator, gap: float) -> Iterator[Row]:
    """Record whether the check flags a census in which z is off by the gap."""
    population = pd.DataFrame(
        {
            "x": rng.lognormal(draw_effects(rng)),
            "z": rng.normal(size=UNITS),
            "g": rng.choice(list("abc"), UNITS, p=[0.6, 0.3, 0.1]),
            "area": AREA,
            "y": rng.normal(draw_effects(rng)),
        }
    )
    sample = draw_sample(population, rng)
    results = smf.pspline_mixed("y ~ x + z + g", sample, "area").fit()
    table = results.population_check(population.assign(z=population["z"] + gap))
    yield {"option": True, "flagged": table["flagged"].any()}


# From a generator to the rows of one run.
CASES: dict[str, Callable[[np.random.Generator], Iterator[Row]]] = {
    "select": partial(term_selection, weak_slope=0.0),
    "select, 25 weak terms": partial(term_selection, weak_slope=0.06),
    "spread threefold": partial(unequal_variances, sd_ratio=3),
    "spread threefold, log": partial(unequal_variances, sd_ratio=3, transform="log"),
    "spread equal": partial(unequal_variances, sd_ratio=1),
    "shift": estimated_shift,
    "compare": partial(area_comparison, kind="normal"),
    "compare, with one area": partial(area_comparison, kind="normal", reference=0),
    "compare, weak effects": partial(area_comparison, kind="weak"),
    "compare, log": partial(area_comparison, kind="log"),
    "compare, binary": partial(area_comparison, kind="binary"),
    "check, no gap": partial(population_check, gap=0.0),
    "check, a gap of 0.3": partial(population_check, gap=0.3),
}


def study(case: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return a case's mean scores, without its option and with it."""
    all_scores = pd.DataFrame([row for _ in range(runs) for row in CASES[case](rng)])
    rows = []
    for option, scores in all_scores.groupby("option"):
        scalars = scores.drop(columns=["error", "option"], errors="ignore")
        means = scalars.astype(float).mean()
        if "error" in scores:
            means["rmse"] = means.pop("mse") ** 0.5
            means["abs bias"] = np.abs(np.mean(list(scores["error"]), axis=0)).mean()
        rows.append({"case": case, "option": option, **means})
    return rows


def main() -> None:
    """Run the cases and print their table."""
    options = parse_options(__doc__, runs=200)
    table = run_cases(study, select_cases(CASES, options), options)
    show("Without and with each option", table.set_index(["case", "option"]), 4)


if __name__ == "__main__":
    main()
