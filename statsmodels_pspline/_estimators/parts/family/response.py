"""Checking a sample's response and weights against a family."""

from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ...._checks import listing
from ...._design.data.row_arguments import RowArgument
from ...._design.data.sample import Sample
from ...._design.data.weights import check_sign
from ...._engine.irls.glm.family import mean_range
from ...._typing import Array, Family


def check_response(family: Family, y: Array, index: pd.Index, name: str) -> None:
    """Refuse a response that the family cannot give."""
    low, high = mean_range(family)
    if isinstance(family, families.Gamma | families.InverseGaussian):
        too_low = y <= low
        rule = "positive"
    else:
        too_low = y < low
        rule = "between 0 and 1" if high == 1 else "zero or more"

    outside = too_low | (y > high)
    if outside.any():
        raise ValueError(
            f"{name} must be {rule} in the {type(family).__name__} family, but rows "
            f"{listing(index[outside], 5)} have {listing(y[outside], 5)}."
        )


def _as_proportions(sample: Sample, failures: Array, name: str) -> Sample:
    """Turn binomial successes and failures into a share and a number of trials."""
    for label, counts in ((name, sample.y), ("The failures", failures)):
        if (counts < 0).any():
            check_sign(counts, sample.index, label, zero=True)

    trials = sample.y + failures
    sample = sample.with_arguments(failures=None, trials=RowArgument("trials", trials))
    return replace(sample, y=sample.y / np.where(trials > 0, trials, 1))


def for_family(sample: Sample, family: Family, name: str) -> Sample:
    """Check a sample whose response has that name, and put it in the family's form.

    Successes and failures become proportions, and ``weights`` becomes the product of
    the trials, the variance weights and the frequency weights.
    """
    has_exposure = sample.arguments.exposure is not None
    if has_exposure and not isinstance(family.link, families.links.Log):
        raise ValueError("exposure needs the log link; otherwise use offset.")

    failures = sample.arguments.failures
    if failures is not None:
        if not isinstance(family, families.Binomial):
            raise ValueError("A response of two columns needs family=Binomial().")
        sample = _as_proportions(sample, failures.values, name)

    arguments = sample.arguments
    if arguments.exposure is not None:
        check_sign(arguments.exposure.values, sample.index, "exposure", zero=False)
    factors = {
        "trials": arguments.trials,
        "var_weights": arguments.var_weights,
        "freq_weights": arguments.freq_weights,
    }
    for label, argument in ({"weights": arguments.weights} | factors).items():
        if argument is not None:
            check_sign(argument.values, sample.index, label, zero=True)
    check_response(family, sample.y, sample.index, name)

    present = [factor.values for factor in factors.values() if factor is not None]
    if not present:
        return sample
    weights = RowArgument("weights", np.prod(present, axis=0))
    return sample.with_arguments(weights=weights)


def unit_precision(sample: Sample) -> Array:
    """Return what divides the variance of one of the units that a row stands for."""
    frequencies = sample.frequencies
    return sample.weights / np.where(frequencies > 0, frequencies, 1)
