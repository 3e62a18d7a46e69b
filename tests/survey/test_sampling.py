"""Inclusion probabilities, and samples with probability proportional to size."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_pspline as sp

from ..support.compare import close

UNITS = pd.DataFrame(
    {"size": [1, 2, 3, 40, 9, 0, 1, 1, 2], "s": list("aaaaaabbb")},
    index=list("zyxwvuuuu"),
)


def test_probabilities_are_capped_in_turn():
    pi = sp.inclusion_probabilities(UNITS, "size", {"b": 1, "a": 3}, "s")

    close(pi, [1 / 6, 2 / 6, 3 / 6, 1, 1, 0, 0.25, 0.25, 0.5])
    assert pi.index.equals(UNITS.index)


def test_samples_have_fixed_size_and_the_given_probabilities():
    pi = sp.inclusion_probabilities(UNITS, "size", [3, 2], "s").to_numpy()
    copies = 20_000
    pop = pd.DataFrame({"unit": np.tile(range(9), copies), "pi": np.tile(pi, copies)})
    pop["s"] = 2 * (pop.index // 9) + (pop["unit"] > 5)

    sample = sp.pps_sample(pop, "pi", "s", rng=0)

    frequency = np.bincount(sample["unit"], minlength=9) / copies
    assert (sample.groupby("s").size() == np.tile([3, 2], copies)).all()
    assert (np.abs(frequency - pi) <= 4 * np.sqrt(pi * (1 - pi) / copies)).all()
    assert sample.equals(sp.pps_sample(pop, "pi", "s", rng=np.random.default_rng(0)))


def test_a_census_is_the_population():
    assert sp.pps_sample(UNITS, np.ones(9)).equals(UNITS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.inclusion_probabilities(UNITS, "size", 4, "s"), "strata 'b'"),
        (lambda: sp.inclusion_probabilities(UNITS, "size", 1.5), "whole"),
        (lambda: sp.inclusion_probabilities(UNITS, "size", {"a": 1}, "s"), "'b'"),
        (lambda: sp.inclusion_probabilities(UNITS, -UNITS["size"], 1), "negative"),
        (lambda: sp.inclusion_probabilities(UNITS, "sise", 1), "mean 'size'"),
        (lambda: sp.pps_sample(UNITS, np.full(9, 0.3)), "sums to 2.7"),
        (lambda: sp.pps_sample(UNITS, "size"), "looks like a weight"),
    ],
)
def test_bad_designs_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_schools():
    """The data set of schools is whole."""
    pop = sp.datasets.load_schools()

    assert len(pop) == 6157
    assert pop["county"].nunique() == 57
    assert pop["enroll"].sum() == 3811472
    assert pop.notna().all(axis=None)
