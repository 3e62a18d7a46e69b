"""Poverty lines by row, by area, and estimated from the data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning, SamplingWarning

from ..support import dense
from ..support.compare import close
from ..support.simulated import clustered
from .villages import fitted, weighted_mean


@pytest.mark.parametrize("weights", [None, "persons"])
@pytest.mark.parametrize("by", [None, "region", ["area", "urban"]])
@pytest.mark.parametrize("kind", ["column", "series", "function"])
def test_head_counts_under_each_kind_of_line(kind, by, weights):
    """They average the units' normal probabilities of lying below their lines."""
    pop, sample, res = fitted(design=sp.SurveyDesign("w"))
    sample_weights = sample["w"] * (sample[weights] if weights else 1)
    area_lines = pd.Series(4 + np.arange(12) / 6)
    threshold, line = {
        "column": ("line", pop["line"]),
        "series": (area_lines[::-1], pop["area"].map(area_lines)),
        "function": (
            lambda y, w: 0.9 * np.average(y, weights=w),
            0.9 * sample_weights @ sample["y"] / sample_weights.sum(),
        ),
    }[kind]
    options = {"by": by, "pop_weights": weights, "reps": 4, "rng": 0}

    table = res.area_indicators(
        pop, ["head_count", "poverty_gap"], threshold, **options
    )

    kish = sample.groupby("area")["w"].agg(lambda w: w.sum() ** 2 / (w**2).sum())
    n_eff = pop["area"].map(kish).fillna(0)
    conditional_variance = 1 / (1 / res.area_variance + n_eff / res.scale)
    sd = np.sqrt(conditional_variance + res.scale)
    probability = pd.Series(stats.norm.cdf(line, res.predict(pop), sd))
    values = probability.mask(pop.index.isin(sample.index), 1.0 * (pop["y"] < line))
    cells = by if isinstance(by, list) else "area"
    values += dense.left_behind(pop, sample, values - probability, weights, cells)
    close(table["estimate"][::2], weighted_mean(values, pop, by, weights), 1e-9)
    assert (table["mse"] > 0).all()


def test_a_line_in_each_row_has_the_errors_of_a_shifted_response():
    pop, sample, res = fitted("y ~ z + x + urban", areas=30)
    shifted = smf.pspline_mixed("I(y - line) ~ z + x + urban", sample, "area").fit()
    actual = res.area_indicators(pop, "head_count", "line", reps=100, rng=0)
    expected = shifted.area_indicators(pop, "head_count", 0, reps=100, rng=0)

    close(actual["estimate"], expected["estimate"], 1e-6)
    close(actual["mse"].mean(), expected["mse"].mean(), 0.05)


def test_a_line_from_the_data_has_the_error_of_a_simulation():
    pop, sample, res = fitted("y ~ z + x", areas=30)
    pop = pop.assign(all=1)
    rng = np.random.default_rng(0)

    def below_median(res, **options):
        """Return the table of the whole population's share below the median."""
        return res.area_indicators(
            pop, "head_count", lambda y, w: np.median(y), by="all", **options
        )

    table = below_median(res, reps=600, rng=0)

    mean = res.predict(pop, include_re=False)
    errors = []
    for _ in range(150):
        y = mean + rng.normal(0, res.area_variance**0.5, 30)[pop["area"]]
        y += rng.normal(0, res.scale**0.5, len(y))
        refit = smf.pspline_mixed("y ~ z + x", sample.assign(y=y), "area").fit()
        errors.append(below_median(refit, mse=None)["estimate"].item() - 0.5)
    close(table["mse"], [np.mean(np.square(errors))], 0.3)


def test_lines_in_other_units_are_noticed():
    pop, _, res = fitted()

    with pytest.warns(DataWarning, match="far outside the values of y"):
        res.area_indicators(
            pop.assign(line=12 * pop["line"]), "head_count", "line", mse=None
        )


def test_lines_by_row_are_not_taken_for_lines_by_area():
    pop, sample = clustered()
    res = smf.pspline_mixed("y ~ x", sample, "area").fit()
    lines = pd.Series(5.0 + pop["urban"])

    with pytest.raises(ValueError, match="480 lines, far more than there are areas"):
        res.area_indicators(pop, "head_count", lines, mse=None)

    table = res.area_indicators(pop, "head_count", lines.rename_axis("area"), mse=None)
    assert len(table) == 12


def test_a_line_from_the_data_is_that_of_all_the_sampled_areas():
    pop, sample = clustered(areas=30)
    res = smf.pspline_mixed("y ~ x + z", sample, "area").fit()
    richest = pop.groupby("area")["y"].mean().drop(0).nlargest(3).index
    options = {"threshold": lambda y, w: np.median(y), "reps": 150, "rng": 0}

    with pytest.warns(SamplingWarning, match="lacks"):
        table = res.area_indicators(
            pop[pop["area"].isin(richest)], "head_count", **options
        )

    expected = res.area_indicators(pop, "head_count", **options).loc[richest]
    close(table["mse"].mean() / expected["mse"].mean(), 1, 0.25)
