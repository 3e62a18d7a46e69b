"""Whether each covariate means the same in the sample and in the population."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._design.data import ids
from ..._design.data.sample import Sample
from ..._design.matrix.design import Design
from ..._inference.bands.critical_values import critical_value
from ..._survey.direct import DirectEstimator
from ..._typing import Array, Label
from ..arguments import AreaArguments
from ..population.aggregation import area_domains_of, reduce_frame
from ..population.rows import PopulationRows
from ..population.sample_source import SampleSource
from ..predictor import SampledAreas

# A difference in means is flagged only above this many of the population's standard
# deviations, so that a large sample does not flag a trifle.
MIN_FLAGGED_DIFFERENCE = 0.1

# The level of all the covariates' tests together, shared out by Bonferroni's rule.
BALANCE_TEST_LEVEL = 0.05

# The relative rounding error of a census that is kept in single precision.
_SINGLE_PRECISION = 2e-7


@dataclass(frozen=True)
class _Covariate:
    """A number, a column of a matrix, or a factor's level; with its sampled range."""

    name: str
    variable: int
    column: int | None = None
    level: int | None = None
    low: float = 0.0
    high: float = 1.0

    def read(self, values: list[Array]) -> Array:
        """Return the covariate in each row, from the values of all the variables."""
        variable = values[self.variable]
        if self.level is not None:
            return 1.0 * (variable == self.level)
        if self.column is None or not len(variable):
            return variable
        return variable[:, self.column]


def _covariates(design: Design, values: list[Array]) -> list[_Covariate]:
    """List a model's covariates, with their ranges in the sample's ``values``.

    A factor gives one for each level, and a matrix one for each column.
    """
    by_name: dict[str, _Covariate] = {}
    for i in design.needed:
        label = design.variables[i].expression.label
        levels = design.variables[i].levels
        if levels is not None:
            covariates = [
                _Covariate(name=f"{label}[{level}]", variable=i, level=k)
                for k, level in enumerate(levels)
            ]
        elif values[i].ndim == 2:
            covariates = [
                _Covariate(name=f"{label}[{k}]", variable=i, column=k)
                for k in range(values[i].shape[1])
            ]
        else:
            covariates = [_Covariate(name=label, variable=i)]

        for covariate in covariates:
            x = covariate.read(values)
            by_name[covariate.name] = replace(covariate, low=x.min(), high=x.max())
    return list(by_name.values())


def _offset_covariate(columns: Mapping[str, Label], offset: Array) -> _Covariate:
    """Describe a model's offset plus log exposure as a covariate, the last variable."""
    name = " + ".join(
        f"log({label})" if role == "exposure" else str(label)
        for role, label in columns.items()
    )
    return _Covariate(name=name, variable=-1, low=offset.min(), high=offset.max())


@dataclass(frozen=True)
class _CovariateSums:
    """Sums a population's covariates by area."""

    covariates: list[_Covariate]

    def __call__(self, design: Design, units: PopulationRows) -> tuple[Array, Array]:
        """Return the areas of some population rows, and a row of sums for each.

        The first column counts the units. Each covariate then has three: the sums of
        ``x - low`` and of its square, and the count outside the sampled range.
        """
        keys, codes, _ = area_domains_of(units)
        counts = np.ones(len(codes)) if units.counts is None else units.counts
        sums = [np.bincount(codes, counts, len(keys))]
        values = units.values if units.offset is None else [*units.values, units.offset]
        for covariate in self.covariates:
            x = covariate.read(values)
            rounding = _SINGLE_PRECISION * np.abs(x)
            outside = (x < covariate.low - rounding) | (x > covariate.high + rounding)
            for term in (x - covariate.low, (x - covariate.low) ** 2, outside):
                sums.append(np.bincount(codes, term * counts, len(keys)))
        return keys, np.array(sums, float).T


def _pooled_estimator(
    sample: Sample, areas: SampledAreas, sizes: Array
) -> DirectEstimator:
    """Return the direct estimator of one mean over the areas that have a population.

    ``sizes`` are the sampled areas' population sizes. Without weights of its own, each
    unit stands for its share of its area.
    """
    rates = areas.direct.n / np.maximum(sizes, areas.direct.n)
    by_area = DirectEstimator.of(sample, rates)
    return replace(by_area, codes=np.where(sizes[by_area.codes] > 0, 0, -1), count=1)


def _chance_margins(
    estimator: DirectEstimator, se: Array, population_sd: Array, df: float
) -> Array:
    """Return how far chance may put each covariate's sample mean from the population's.

    A skewed covariate's sample understates its standard error ``se``, so the error that
    the population's standard deviation implies is a floor.
    """
    weights = estimator.weights[estimator.codes == 0]
    least_se = population_sd * np.sqrt(weights @ weights) / weights.sum()
    level = BALANCE_TEST_LEVEL / max(len(se), 1)
    return critical_value(level, df) * np.maximum(se, least_se)


def balance_table(
    source: SampleSource, areas: SampledAreas, arguments: AreaArguments
) -> pd.DataFrame:
    """Compare each covariate's mean in the sample with its mean in the population.

    Both means are over the areas that the two have in common.
    """
    sample = source.sample()
    design = sample.design.without_pi()
    values = list(sample.values)
    covariates = _covariates(design, values)
    if source.offset is not None:
        covariates.append(_offset_covariate(source.offset_columns, source.offset))
        values.append(source.offset)

    # The population's side.
    whole_areas = replace(areas, subgroups=None)
    summary = reduce_frame(
        design,
        whole_areas,
        arguments,
        _CovariateSums(covariates),
        offset_columns=source.offset_columns,
    )
    cells = summary.cells
    area = ids.match(areas.ids, cells.labels[0], "the population")[cells.keys[:, 0]]
    sizes = np.bincount(area + 1, cells.sums[:, 0], len(areas.ids) + 1)[1:]
    if not sizes.any():
        raise ValueError(
            "The population has no area in common with the sample, whose ids are "
            f"{listing(areas.ids, 5)}."
        )
    averages = cells.sums[area >= 0, 1:].sum(axis=0) / sizes.sum()
    above_low, mean_square, outside = averages.reshape(-1, 3).T
    sd = np.sqrt(np.maximum(mean_square - above_low**2, 0))
    population_mean = above_low + [covariate.low for covariate in covariates]

    # The sample's side.
    estimator = _pooled_estimator(sample, areas, sizes)
    direct = [estimator(covariate.read(values)) for covariate in covariates]
    sample_mean = np.array([d.estimate[0] for d in direct])
    se = np.sqrt(np.nan_to_num([d.variance[0] for d in direct]))

    # Both sides have the same areas, so chance plays no part in a covariate of theirs.
    area_variables = set(summary.covariate_ranges.constants) - set(areas.varying)
    area_level = np.array([c.variable in area_variables for c in covariates], bool)
    row_weights = (sizes / areas.direct.n / sizes.sum())[sample.groups.values]
    sample_mean[area_level] = [
        row_weights @ covariate.read(values)
        for covariate in compress(covariates, area_level)
    ]

    equal = np.isclose(sample_mean, population_mean, rtol=_SINGLE_PRECISION, atol=0)
    gap = np.where(equal, 0.0, sample_mean - population_mean)
    with np.errstate(divide="ignore"):
        difference = gap / np.where(gap == 0, 1.0, sd)
    df = np.inf if sample.sampling is None else max(sample.sampling.df, 1)
    margin = _chance_margins(estimator, se, sd, df) * ~area_level
    flagged = (np.abs(difference) > MIN_FLAGGED_DIFFERENCE) & (np.abs(gap) > margin)

    return pd.DataFrame(
        {
            "sample": sample_mean,
            "population": population_mean,
            "difference": difference,
            "outside": outside,
            "flagged": flagged,
        },
        index=pd.Index([covariate.name for covariate in covariates], name="covariate"),
    )
