"""Area and region estimates from a few clusters in each area.

30 areas in 5 regions have 40 clusters of 25 units, and 8 units are drawn from each of
3. The unequal case draws 1 to 6 clusters of 10 to 60 units, and has a skewed x.
"""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.shared.monte_carlo import Row, parse_options, run_cases
from benchmarks.shared.tables import covers, show, widths, with_rmse

AREAS = 30
CLUSTERS_PER_AREA = 40
CLUSTERS = AREAS * CLUSTERS_PER_AREA
# The standard deviations of areas and of clusters; the errors' is 1.
EFFECT_SDS = {"usual": (0.3, 0.5), "no area effect": (0.0, 0.5), "unequal": (0.6, 0.3)}
FORMULA = "y ~ ps(x)"
BOOTSTRAP_EVERY = 5  # runs


def draw(case: str, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw a population of clusters within areas, and return it with its sample."""
    area_sd, cluster_sd = EFFECT_SDS[case]
    unequal = case == "unequal"
    sizes = rng.integers(10, 61, CLUSTERS) if unequal else np.full(CLUSTERS, 25)
    cluster = np.repeat(np.arange(CLUSTERS), sizes)
    area, cluster_in_area = np.divmod(cluster, CLUSTERS_PER_AREA)
    n = len(cluster)

    x = rng.lognormal(0, 0.5, CLUSTERS)[cluster] if unequal else rng.uniform(0, 3, n)
    y = np.sin(2 * x) + rng.normal(0, area_sd, AREAS)[area] + rng.normal(size=n)
    y += rng.normal(0, cluster_sd, CLUSTERS)[cluster]
    population = pd.DataFrame(
        {"area": area, "cluster": cluster_in_area, "x": x, "y": y}
    )

    sampled_clusters = rng.integers(1, 7, AREAS)[area] if unequal else 3
    unit_in_cluster = np.arange(n) - (np.cumsum(sizes) - sizes)[cluster]
    sample = population[(cluster_in_area < sampled_clusters) & (unit_in_cluster < 8)]
    return population.assign(region=area % 5), sample


def study(case: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Score the means of areas and regions, with and without cluster effects."""
    rows = []
    for run in range(runs):
        population, sample = draw(case, rng)
        plain = smf.pspline_mixed(FORMULA, sample, "area").fit()
        nested = smf.pspline_mixed(FORMULA, sample, "area", subgroups="cluster").fit()
        estimators = {
            "areas only": partial(plain.area_means, population),
            "subgroups": partial(nested.area_means, population),
            "no ids in the census": partial(
                nested.area_means, population.drop(columns="cluster")
            ),
        }
        if run % BOOTSTRAP_EVERY == 0:
            estimators["bootstrap"] = partial(
                nested.area_means, population, mse="bootstrap", reps=60, rng=rng
            )

        for by in ("area", "region"):
            truth = population.groupby(by)["y"].mean().to_numpy()
            for name, estimator in estimators.items():
                table = estimator(by=by)
                rows.append(
                    {
                        "case": case,
                        "by": by,
                        "route": name,
                        "mse": ((table["estimate"] - truth) ** 2).mean(),
                        "coverage": covers(table, truth).mean(),
                        "width": widths(table).mean(),
                    }
                )
    return rows


def main() -> None:
    """Run the cases and print the mean scores of each estimator."""
    scores = run_cases(study, EFFECT_SDS, parse_options(__doc__, runs=300))
    show("Means", with_rmse(scores.groupby(["case", "by", "route"]).mean()))


if __name__ == "__main__":
    main()
