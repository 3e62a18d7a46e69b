"""What the models with a family and a link share."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from .._checks import warn
from .._design.data import columns
from .._design.data.frames import side
from .._design.data.row_arguments import RowArgument
from .._design.data.sample import Sample
from .._design.data.weights import check_sign
from .._engine.core.crossproducts import group_sums
from .._engine.irls.reweighting import Reweighted
from .._typing import Array
from ..exceptions import ConvergenceWarning
from .families import check_response, mean_of, mean_slope
from .margins import averaging_weights
from .record import FitRecord, Predictions, finding
from .setup import Setup

_FACTORS = ("trials", "var_weights", "freq_weights")  # of a row's weight


def _proportions(sample: Sample, family: Any, name: str) -> Sample:
    """Turn successes and failures into their share, and the number of trials."""
    other = sample.sides["failures"]
    if not isinstance(family, families.Binomial):
        raise ValueError("A response of two columns needs family=Binomial().")
    for label, values in ((name, sample.y), ("The failures", other.values)):
        if (values < 0).any():
            check_sign(values, sample.index, label, zero=True)
    trials = sample.y + other.values
    sample = sample.with_arguments(failures=None, trials=RowArgument("trials", trials))
    return replace(sample, y=sample.y / np.where(trials > 0, trials, 1))


def checked(sample: Sample, family: Any, name: str) -> Sample:
    """Return a sample that suits the family, with all its weights in "weights"."""
    if "exposure" in sample.sides and not isinstance(family.link, families.links.Log):
        raise ValueError("exposure needs the log link; otherwise use offset.")
    if "failures" in sample.sides:
        sample = _proportions(sample, family, name)
    own = sample.sides
    for key in ("exposure", "weights", *_FACTORS):
        if key in own:
            check_sign(own[key].values, sample.index, key, zero=key != "exposure")
    check_response(family, sample.y, sample.index, name)
    factors = [own[key].values for key in _FACTORS if key in own]
    if not factors:
        return sample
    weights = RowArgument("weights", np.prod(factors, axis=0))
    return sample.with_arguments(weights=weights)


def offset_columns(sample: Sample) -> dict[str, Any]:
    return {n: s.label for n, s in sample.sides.items() if n in ("offset", "exposure")}


def warn_unsettled(state: Reweighted, advice: str) -> None:
    """Warn if reweighting did not converge, and say why."""
    if state.separated:
        advice = "fitted means reach the edge of their range, as when the covariates "
        advice += "separate the responses"
    if not state.fit.converged:
        warn(
            f"The fit did not converge: {advice}. The results are its last estimate.",
            ConvergenceWarning,
        )


@dataclass(frozen=True, kw_only=True)
class LinkedSetup(Setup):
    """``offset_columns`` names the column of "offset" and "exposure" in new data."""

    family: Any
    offset_columns: dict[str, Any]

    @property
    def offset(self) -> Array:
        return self.kept.side("offset", 0.0) + np.log(self.kept.side("exposure", 1.0))

    @property
    def precision(self) -> Array:
        """What divides the variance of one of the units that a row stands for."""
        times = self.kept.side("freq_weights", 1.0)
        return self.kept.side("weights", 1.0) / np.where(times > 0, times, 1)

    def new_offset(self, exog: Any, index: pd.Index, given: dict[str, Any]) -> Array:
        """Return the offset of new rows: as given, or from the model's own columns."""
        total = np.zeros(len(index))
        frame = pd.DataFrame(index=index) if exog is None else self.new_frame(exog)
        for name, value in given.items():
            label = self.offset_columns.get(name)
            if value is None and label is None:
                continue
            if value is None and exog is not None and label not in frame.columns:
                raise ValueError(
                    f"The model has an {name}, and the new data have no column "
                    f"{label!r}. Pass {name}=, for example "
                    f"{name}={int(name == 'exposure')}."
                )
            if value is None:
                value = self.kept.sides[name].values if exog is None else label
            elif isinstance(value, numbers.Real):
                value = np.full(len(total), value)
            values = columns.numeric(side(frame, value, name), name)[0]
            if name == "exposure" and len(values):
                check_sign(values, index, name, zero=False)
            total += np.log(values) if name == "exposure" else values
        return total


@dataclass(frozen=True, kw_only=True)
class LinkedRecord(FitRecord):
    setup: LinkedSetup
    deviance: float

    @property
    def lack_of_fit(self) -> float:
        return self.deviance

    def eta(self) -> Array:
        """Return the sample's whole linear predictor."""
        return super().fitted() + self.setup.offset

    def fitted(self) -> Array:
        with np.errstate(over="ignore"):
            return self.setup.family.link.inverse(self.eta())

    def response(self, eta: Array) -> tuple[Array, Array]:
        link = self.setup.family.link
        with np.errstate(all="ignore"):
            sign = np.where(link.inverse_deriv(eta) < 0, -1, 1)
        return mean_of(self.setup.family, eta), sign * mean_slope(
            self.setup.family, eta
        )

    def predictions(self, frame: pd.DataFrame) -> Predictions:
        found, given = super().predictions(frame), {"offset": None, "exposure": None}
        offset = self.setup.new_offset(frame, found.new.index, given)
        return replace(found, eta=found.eta + offset)

    def pearson(self) -> Array:
        mu, precision = self.fitted(), self.setup.precision
        return (self.setup.kept.y - mu) * np.sqrt(
            precision / self.setup.family.variance(mu)
        )

    def standardized(self) -> Array:
        return self.pearson() / np.sqrt(self.scale)

    def suspects(self) -> list[Array]:
        """A rare event has a large residual, and is no outlier."""
        return [self.residuals] * isinstance(self.setup.family, families.Gaussian)

    @finding
    def average_rows(self) -> Array:
        """For each curve, the mean working columns of the rows that it applies to."""
        sample, weights, found = self.setup.kept, averaging_weights(self), []
        for j in range(len(self.design.curves)):
            inside = np.zeros(len(sample.y), np.intp)
            inside[sample.curve_rows(j)] = 1
            sums = group_sums(sample.rows, inside, 2, weights)[1]
            found.append(sums @ self.coordinates.to_local / sums[0])
        return np.array(found)
