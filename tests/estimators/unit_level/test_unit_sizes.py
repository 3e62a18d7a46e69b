"""Units whose size bears on their response, their selection or their weight."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Poisson

from statsmodels_pspline.exceptions import (
    DataWarning,
    SamplingWarning,
)

from ...support.compare import close


def counts_drawn_by_size():
    """Return counts whose rate falls with the exposure, drawn in proportion to it."""
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(30), 1000)
    pop = pd.DataFrame(
        {"area": area, "e": rng.lognormal(0, 0.7, len(area)), "rate": 0.1}
    )
    pop["y"] = rng.poisson(2 * np.sqrt(pop["e"]) * rng.lognormal(0, 0.3, 30)[area])
    pop["pi"] = (0.1 * pop["e"] / pop["e"].mean()).clip(upper=1)
    pop["one"] = 1
    return pop, pop[rng.random(len(pop)) < pop["pi"]]


@pytest.mark.parametrize("weights", [None, "one"])
def test_an_unknown_pi_may_follow_the_exposure(weights):
    pop, sample = counts_drawn_by_size()
    res = smf.pspline_mixed(
        "y ~ pi_spline(pi, rate=rate)", sample, "area", family=Poisson(), exposure="e"
    ).fit()

    table = res.area_means(pop.drop(columns="pi"), pi_known=False, pop_weights=weights)

    close(table["estimate"].mean() / pop["y"].mean(), 1, 0.04)


def test_indicators_warn_of_an_unknown_pi_that_follows_a_covariate():
    pop, sample = counts_drawn_by_size()
    sample = sample.assign(y=np.log(sample["e"]) + sample["e"] + sample["y"] / 9)
    formula = "y ~ np.log(e) + pi_spline(pi, rate=rate, knots=2)"
    res = smf.pspline_mixed(formula, sample, "area").fit(lam=np.inf)

    with pytest.warns(SamplingWarning, match="pi is related to the other covariates"):
        res.area_indicators(pop, "head_count", 1, mse=None, pi_known=False)


@pytest.mark.parametrize("options", [{}, {"family": Poisson()}])
def test_weights_that_predict_the_response_must_be_covariates(options):
    pop, _ = counts_drawn_by_size()
    sample = pop[::10]

    res = smf.pspline_mixed("y ~ 1", sample, "area", **options).fit()
    with pytest.warns(DataWarning, match="too low. Add 'e' to the formula"):
        res.area_means(pop, pop_weights="e", mse=None)

    res = smf.pspline_mixed("y ~ ps(e)", sample, "area", **options).fit()
    assert len(res.area_means(sample, pop_weights="e", mse=None)) == 30


def test_a_table_of_overdispersed_counts_warns():
    pop, _ = counts_drawn_by_size()
    pop["y"] *= 3
    res = smf.pspline_mixed("y ~ 1", pop[::50], "area", family=Poisson()).fit()

    with pytest.warns(DataWarning, match="overdispersed.*subgroups="):
        res.area_means(pop)
