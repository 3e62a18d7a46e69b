"""Log and Box-Cox transforms of the response."""

import io

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special

from ..support.compare import close
from ..support.simulated import survey

FORMULA = "y ~ ps(x, knots=6)"


def fit(sample, reml=True, **options):
    """Return the unit-level fit of FORMULA."""
    return smf.pspline_mixed(FORMULA, sample, "area", **options).fit(reml=reml)


def cubed(**sizes):
    """Return a population and a sample whose response is a cube, and so is skewed."""
    return (frame.assign(y=(frame["y"] - 1) ** 3) for frame in survey(**sizes))


def test_the_log_is_the_model_of_the_log():
    _, sample = cubed()
    res = fit(sample, False, transform="log", shift=3)
    expected = fit(sample.assign(y=np.log(sample["y"] + 3)), False)

    close(res.params, expected.params)
    close(res.predict(sample), expected.predict(sample))
    assert res.llf == pytest.approx(expected.llf - np.log(sample["y"] + 3).sum())
    assert (res.power, expected.power) == (0, None)
    assert "log(y + 3)" in str(res.summary())


@pytest.mark.parametrize("reml", [True, False])
def test_the_power_maximizes_the_likelihood(reml):
    _, sample = cubed(areas=30)
    geometric_mean = np.exp(np.log(sample["y"]).mean())

    def loss(power):
        """Return minus the log-likelihood of Box and Cox's normalized response."""
        normalized = special.boxcox(sample["y"], power) / geometric_mean ** (power - 1)
        return -fit(sample.assign(y=normalized), reml).llf

    res = fit(sample, reml, transform="boxcox")

    best = optimize.minimize_scalar(loss, bounds=(0, 2))
    assert res.power == pytest.approx(best.x, abs=1e-4)
    assert 0.1 < res.power < 0.6
    assert res.llf == pytest.approx(-best.fun)

    transformed = sample.assign(y=special.boxcox(sample["y"], res.power))
    close(res.params, fit(transformed, reml).params)
    assert res.model.fit(reml=reml).power == res.power
    if not reml:
        assert res.aic == pytest.approx(-2 * res.llf + 2 * 6)


@pytest.mark.parametrize("transform", ["log", "boxcox"])
@pytest.mark.parametrize("unit", [1e6, 1e-30])
def test_units_change_nothing(transform, unit):
    pop, sample = cubed()
    rescaled = sample.assign(y=sample["y"] * unit)

    table = fit(rescaled, transform=transform).area_means(pop)

    expected = fit(sample, transform=transform).area_means(pop)
    close(table["estimate"] / unit, expected["estimate"])
    close(table["mse"] / unit**2, expected["mse"], 1e-4)


def test_means_have_no_back_transformation_bias():
    pop, _ = survey(areas=2000, size=20)
    pop["y"] = np.exp(1.5 * pop["y"])
    truth = pop["y"].mean()

    res = fit(pop.groupby("area").head(5), transform="log")

    assert res.area_means(pop)["estimate"].mean() == pytest.approx(truth, 0.08)
    assert np.exp(res.predict(pop)).mean() < 0.8 * truth


@pytest.mark.parametrize("pi_known", [True, False])
@pytest.mark.parametrize("transform", ["log", "boxcox"])
def test_analytic_mse_is_near_the_bootstrap(transform, pi_known):
    pop, sample = cubed(areas=30)
    sample = sample[sample["area"] > 2]
    formula = FORMULA + " + pi_spline(pi, knots=3)"
    res = smf.pspline_mixed(formula, sample, "area", transform=transform).fit()
    options = {"reps": 100, "rng": 0, "pi_known": pi_known}

    analytic = res.area_means(pop, mse="analytic", **options)
    bootstrap = res.area_means(pop, mse="bootstrap", **options)

    # The bootstrap draws each area's level anew; the analytic MSE knows it.
    level = analytic["estimate"] / analytic["estimate"].mean()
    ratio = analytic["mse"] / level ** (2 - 2 * res.power) / bootstrap["mse"]
    assert ratio.mean() == pytest.approx(1, abs=0.2)


def test_saved_results_keep_the_transform():
    pop, sample = cubed()
    res = fit(sample, transform="boxcox", shift=1)
    file = io.BytesIO()
    res.save(file)
    loaded = res.load(io.BytesIO(file.getvalue()))

    close(loaded.area_means(pop), res.area_means(pop), 1e-12)

    loaded.remove_data()
    assert str(loaded.summary()) == str(res.summary())
    with pytest.raises(ValueError, match="remove_data"):
        loaded.area_means(pop)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "rows 4 have y = -1.0.*shift above 1"),
        ({"transform": "boxcox", "shift": 1}, "rows 4 have y = -1.0"),
        ({"transform": "sqrt"}, "'log', 'boxcox'"),
        ({"shift": 2}, "shift needs transform"),
        ({"transform": "log", "shift": "2"}, "shift must be"),
    ],
)
def test_bad_input_is_refused(options, message):
    sample = survey()[1].reset_index(drop=True)

    with pytest.raises(ValueError, match=message):
        fit(sample.assign(y=sample["y"].mask(sample.index == 4, -1)), **options)
