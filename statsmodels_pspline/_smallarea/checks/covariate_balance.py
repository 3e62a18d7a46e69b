"""Whether each covariate means the same in the sample and in the population."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._design.data import ids
from ..._design.data.sample import Sample
from ..._design.matrix.design import Design
from ..._inference.bands.critical_values import critical
from ..._survey.direct import DirectEstimator
from ..._typing import Array
from ..estimators.rates.units import Offsets
from ..population.aggregation import pieces_of, reduce_frame
from ..population.request import PopulationRows, Wanted
from ..predictor import SampledAreas

_LARGE, _LEVEL = 0.1, 0.05  # in standard deviations; and of all the tests together
_SINGLE = 2e-7  # the rounding error of a census that is kept in single precision


@dataclass(frozen=True)
class _Covariate:
    """A number, a column of a matrix, or a factor's level; with its sampled range."""

    name: str
    variable: int
    column: int | None = None
    level: int | None = None
    low: float = 0.0
    high: float = 1.0

    def of(self, values: list[Array]) -> Array:
        own = values[self.variable]
        if self.level is not None:
            return 1.0 * (own == self.level)
        return own if self.column is None or not len(own) else own[:, self.column]


def _covariates(design: Design, values: list[Array]) -> list[_Covariate]:
    found: dict[str, _Covariate] = {}
    for i in design.needed:
        label, levels = design.variables[i].expression.label, design.variables[i].levels
        each = [_Covariate(label, i)]
        if levels is not None:
            each = [
                _Covariate(f"{label}[{v}]", i, level=k) for k, v in enumerate(levels)
            ]
        elif values[i].ndim == 2:
            each = [
                _Covariate(f"{label}[{k}]", i, k) for k in range(values[i].shape[1])
            ]
        for one in each:
            x = one.of(values)
            found[one.name] = replace(one, low=x.min(), high=x.max())
    return list(found.values())


@dataclass(frozen=True)
class _CovariateSums:
    """Sums by area: the units, then each covariate's two moments and its outsiders."""

    covariates: list[_Covariate]

    def __call__(self, design: Design, units: PopulationRows) -> tuple[Array, Array]:
        keys, codes, _ = pieces_of(units)
        counts = np.ones(len(codes)) if units.counts is None else units.counts
        sums = [np.bincount(codes, counts, len(keys))]
        for one in self.covariates:
            x = one.of([*units.values, units.lines + np.zeros(len(codes))])
            near = _SINGLE * np.abs(x)
            outside = (x < one.low - near) | (x > one.high + near)
            each = x - one.low, (x - one.low) ** 2, outside
            sums += [np.bincount(codes, v * counts, len(keys)) for v in each]
        return keys, np.array(sums, float).T


def balance(
    sample: Sample,
    areas: SampledAreas,
    population: Any,
    counts: Any,
    offsets: Offsets | None = None,
) -> pd.DataFrame:
    """Compare the two over the areas that both have."""
    design, values = sample.design.without_pi(), list(sample.values)
    covariates, wanted = _covariates(design, values), Wanted(counts)
    if offsets is not None and offsets.given:
        x, wanted = np.asarray(offsets.own), replace(wanted, line=offsets)
        name = " + ".join(
            f"log({label})" if role == "exposure" else str(label)
            for role, label in offsets.given.items()
        )
        covariates.append(_Covariate(name, -1, low=x.min(), high=x.max()))
        values.append(x)
    plain = replace(areas, subgroups=None)
    found = reduce_frame(design, plain, population, wanted, _CovariateSums(covariates))
    cells = found.cells
    place = ids.match(areas.ids, cells.labels[0], "the population")[cells.keys[:, 0]]
    size = np.bincount(place + 1, cells.sums[:, 0], len(areas.ids) + 1)[1:]
    if not size.any():
        raise ValueError(
            "The population has no area in common with the sample, whose ids are "
            f"{listing(areas.ids, 5)}."
        )
    totals = cells.sums[place >= 0, 1:].sum(axis=0) / size.sum()
    mean, square, outside = totals.reshape(-1, 3).T
    sd = np.sqrt(np.maximum(square - mean**2, 0))
    mean = mean + [one.low for one in covariates]
    # Without weights of its own, each unit stands for its share of its area.
    own = DirectEstimator.of(sample, areas.direct.n / np.maximum(size, areas.direct.n))
    own = replace(own, codes=np.where(size[own.codes] > 0, 0, -1), count=1)
    direct = [own(one.of(values)) for one in covariates]
    estimate = np.array([d.estimate[0] for d in direct])
    error = np.sqrt(np.nan_to_num([d.variance[0] for d in direct]))
    # Both sides have the same areas, so chance plays no part in a covariate of theirs.
    of_areas = set(found.profile.constants) - set(areas.varying)
    exact = np.array([one.variable in of_areas for one in covariates], bool)
    area = sample.groups.values
    shares = (size / areas.direct.n / size.sum())[area]
    estimate[exact] = [shares @ one.of(values) for one in compress(covariates, exact)]
    gap = np.where(np.isclose(estimate, mean, _SINGLE, 0), 0.0, estimate - mean)
    with np.errstate(divide="ignore"):
        difference = gap / np.where(gap == 0, 1.0, sd)
    # A skewed covariate's sample understates its error, so the population's counts too.
    weights = own.weights[own.codes == 0]
    least = sd * np.sqrt(weights @ weights) / weights.sum()
    df = np.inf if sample.sampling is None else max(sample.sampling.df, 1)
    chance = critical(_LEVEL / max(len(gap), 1), df) * np.maximum(error, least)
    flagged = (np.abs(difference) > _LARGE) & (np.abs(gap) > chance * ~exact)
    table = {"sample": estimate, "population": mean, "difference": difference}
    index = pd.Index([one.name for one in covariates], name="covariate")
    return pd.DataFrame(table | {"outside": outside, "flagged": flagged}, index)
