"""The warning of a far benchmark, which every Fay-Herriot model gives alike."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import statsmodels_pspline  # noqa: F401
from statsmodels_pspline.exceptions import SamplingWarning

AREAS = 40
BOOTSTRAP = {"mse": "bootstrap", "reps": 25, "rng": 0}
FAR = "moves the estimates by more than twice their errors"


@pytest.fixture(scope="module", params=[None, "log", "arcsine", "logit"])
def results(request):
    """Fit direct rates near 0.3, whose errors are about 0.02, on each scale."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, AREAS)
    true_rate = special.expit(-0.85 + 0.6 * x + rng.normal(0, 0.2, AREAS))
    rate = rng.binomial(500, true_rate) / 500
    data = pd.DataFrame(
        {
            "rate": rate,
            "x": x,
            "variance": rate * (1 - rate) / 500,
            "n": 500,
            "size": 10_000,
            "region": np.repeat(["north", "south"], AREAS // 2),
        }
    )
    transform = request.param
    if transform in ("arcsine", "logit"):
        return smf.pspline_fh("rate ~ x", data, n_eff="n", transform=transform).fit()
    return smf.pspline_fh("rate ~ x", data, "variance", transform=transform).fit()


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
            benchmark=figures, benchmark_by="region", sizes="size", **BOOTSTRAP
        )


def test_a_near_or_direct_benchmark_does_not_warn(results):
    quiet_means(results, benchmark=overall_mean(results) + 0.01, **BOOTSTRAP)
    quiet_means(results, benchmark="direct", **BOOTSTRAP)


def test_an_analytic_mse_counts_the_adjustment_and_does_not_warn(results):
    plain = results.area_means()
    far = quiet_means(results, benchmark=overall_mean(results) + 0.1)

    adjustment = far["estimate"] - plain["estimate"]
    np.testing.assert_allclose(far["mse"], plain["mse"] + adjustment**2)
