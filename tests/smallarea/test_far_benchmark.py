"""The warning of a far benchmark, which every Fay-Herriot model gives alike."""

import warnings

import numpy as np
import pandas as pd
import pytest

from statsmodels_pspline.exceptions import SamplingWarning

from .direct_rates import TRANSFORMS, fit_direct_rates

BOOTSTRAP = {"mse": "bootstrap", "reps": 25, "rng": 0}
FAR = "moves the estimates by more than twice their errors"


@pytest.fixture(scope="module", params=TRANSFORMS)
def results(request):
    return fit_direct_rates(request.param)


def overall_mean(results):
    """Return the mean of the estimates; the areas are of equal size."""
    return results.area_means(mse=None)["estimate"].mean()


def quiet_means(results, **options):
    """Return the benchmarked table, and fail on any warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return results.area_means(sizes="size", **options)


def test_a_far_benchmark_warns_once_and_is_met(results):
    figure = overall_mean(results) + 0.1
    with pytest.warns(SamplingWarning, match=FAR) as caught:
        table = results.area_means(benchmark=figure, sizes="size", **BOOTSTRAP)

    assert len(caught) == 1
    assert table["estimate"].mean() == pytest.approx(figure)


def test_the_warning_names_the_far_region(results):
    estimates = results.area_means(mse=None)["estimate"].to_numpy()
    north, south = estimates.reshape(2, -1).mean(axis=1)
    figures = pd.Series({"north": north, "south": south + 0.1})

    with pytest.warns(SamplingWarning, match=f"for 'south' {FAR}"):
        results.area_means(
            benchmark=figures, benchmark_by="province", sizes="size", **BOOTSTRAP
        )


def test_a_near_or_direct_benchmark_does_not_warn(results):
    quiet_means(results, benchmark=overall_mean(results) + 0.01, **BOOTSTRAP)
    quiet_means(results, benchmark="direct", **BOOTSTRAP)


def test_an_analytic_mse_counts_the_adjustment_and_does_not_warn(results):
    plain = results.area_means()
    far = quiet_means(results, benchmark=overall_mean(results) + 0.1)

    adjustment = far["estimate"] - plain["estimate"]
    np.testing.assert_allclose(far["mse"], plain["mse"] + adjustment**2)
