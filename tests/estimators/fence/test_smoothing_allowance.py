"""How far an adaptive fence smooths the spline that it selects."""

import numpy as np
import pytest

import statsmodels_pspline as sp


@pytest.mark.parametrize("n_knots", [4, 7])
def test_smoothing_adds_one_error_variance_per_knot_to_the_rss(n_knots):
    """That is what the knots are expected to fit of independent errors.

    The variance is the ML estimate under the best-fitting candidate.
    """
    rng = np.random.default_rng(0)
    x = rng.random(200)
    data = {"x": x, "y": np.sin(2 * np.pi * x) + rng.normal(0, 0.5, 200)}
    candidates = [(0, 0), (1, n_knots), (3, 12)]

    model = sp.FencedSelection.from_formula("y ~ ps(x)", data, candidates=candidates)
    res = model.fit(rng=0)

    X = res.model.exog
    unpenalized_rss = np.linalg.lstsq(X, data["y"], rcond=None)[1][0]
    smoothed_rss = np.sum((data["y"] - res.predict(data)) ** 2)
    best_rss = res.candidates["lack_of_fit"].min()
    allowance = n_knots * best_rss / 200

    assert (res.degree, res.n_knots) == (1, n_knots)
    # The fence itself would allow more smoothing.
    assert unpenalized_rss + allowance < best_rss + res.c
    assert smoothed_rss - unpenalized_rss == pytest.approx(allowance)
