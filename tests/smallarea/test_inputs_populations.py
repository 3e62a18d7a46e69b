"""Every estimator that takes a population treats it alike."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from statsmodels_pspline.exceptions import SamplingWarning

from ..support.compare import close
from ..support.simulated import survey

FORMULA = "y ~ ps(x, knots=4) + pi_spline(pi, knots=2)"


@pytest.fixture(params=["means", "slopes", "log", "fence", "indicators"])
def estimator(request):
    """Return a function that fits a sample, and returns a function of a population."""
    kind = request.param

    def fit(sample):
        if kind == "fence":
            model = smf.pspline_fence(FORMULA, sample, groups="area")
            return model.fit(reps=50, rng=0).area_means

        options = {"slopes": {"re_formula": "~ x"}, "log": {"transform": "log"}}
        res = smf.pspline_mixed(FORMULA, sample, "area", **options.get(kind, {})).fit()

        def mean_indicator(pop, **options):
            table = res.area_indicators(pop, "mean", reps=10, rng=0, **options)
            return table.droplevel(1)

        return mean_indicator if kind == "indicators" else res.area_means

    return fit


def test_bad_populations_are_refused(estimator):
    pop, sample = survey()
    means = estimator(sample)

    for spoilt, message in [
        (pop.drop(pop.index[5:60]), r"Areas 0 have N = 5.0 .* n = 8"),
        (pop.assign(area=pop["area"] + 100), "no area in common.*100"),
        (pop.astype({"area": str}), "'0'.*differ only by type"),
        (pop.assign(x=pop["x"].mask(pop.index < 3)), r"x \(3 rows\)"),
        (pop.assign(area=pop["area"].mask(pop.index < 2)), r"area \(2 rows\)"),
        (pop.drop(columns="pi"), "'pi'.*pi_known=False"),
        (
            pop.assign(pi=pop["pi"].mask(pop.index < 4)),
            r"pi \(4 rows\).*pi_known=False",
        ),
        (pop.drop(columns="x"), "column 'x'"),
        (pop.drop(columns="area"), "column 'area'"),
        (pop.assign(pi=1 / pop["pi"]), "looks like a weight"),
        (pop.iloc[:0], "no area in common"),
    ]:
        with pytest.raises(ValueError, match=message):
            means(spoilt)
    with pytest.raises(ValueError, match="counts.*rows 0 have -1"):
        means(pop, counts=np.r_[-1, np.ones(719)])


def test_areas_with_one_no_or_all_units(estimator):
    pop, sample = survey()
    one_unit = sample[sample["area"] == 0][:1]
    all_units = pop[pop["area"] == 2]
    sample = pd.concat([sample[sample["area"] > 2], one_unit, all_units])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SamplingWarning)  # the rates do differ
        table = estimator(sample)(pop)

    assert table["n"].tolist()[:3] == [1, 0, 60]
    assert (table["mse"] > 0).tolist() == [k != 2 for k in range(12)]
    close(table["estimate"][2], all_units["y"].mean(), 1e-14)


def test_order_dtypes_and_missing_areas(estimator):
    """None of them changes an area's estimate, and the population is left alone."""
    pop, sample = survey()
    original = pop.copy()
    means = estimator(sample)
    expected = means(pop)

    shuffled = pop.sample(frac=1, random_state=0)
    close(means(shuffled.convert_dtypes().astype({"area": "category"})), expected, 1e-9)

    with pytest.warns(SamplingWarning, match="0, 11"):
        partial = means(pop[pop["area"].between(1, 10)])
    close(partial["estimate"], expected["estimate"][1:11], 1e-10)
    pd.testing.assert_frame_equal(pop, original)
