"""Log and Box-Cox transforms of the response."""

import io

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special

from ..support.compare import close
from ..support.simulated import survey

FORMULA = "y ~ ps(x, knots=6)"


def fit(data, reml=True, **options):
    return smf.pspline_mixed(FORMULA, data, "area", **options).fit(reml=reml)


def cubed(**sizes):
    return (d.assign(y=(d["y"] - 1) ** 3) for d in survey(**sizes))


def test_the_log_is_the_model_of_the_log():
    _, data = cubed()
    res = fit(data, False, transform="log", shift=3)
    expected = fit(data.assign(y=np.log(data["y"] + 3)), False)
    close(res.params, expected.params)
    close(res.predict(data), expected.predict(data))
    assert res.llf == pytest.approx(expected.llf - np.log(data["y"] + 3).sum())
    assert (res.power, expected.power) == (0, None)
    assert "log(y + 3)" in str(res.summary())


@pytest.mark.parametrize("reml", [True, False])
def test_the_power_maximizes_the_likelihood(reml):
    _, data = cubed(areas=30)
    res, centre = fit(data, reml, transform="boxcox"), np.exp(np.log(data["y"]).mean())

    def loss(power):
        scaled = special.boxcox(data["y"], power) / centre ** (power - 1)
        return -fit(data.assign(y=scaled), reml).llf

    best = optimize.minimize_scalar(loss, bounds=(0, 2))
    assert res.power == pytest.approx(best.x, abs=1e-4) and 0.1 < res.power < 0.6
    assert res.llf == pytest.approx(-best.fun)
    close(
        res.params,
        fit(data.assign(y=special.boxcox(data["y"], res.power)), reml).params,
    )
    assert reml or res.aic == pytest.approx(-2 * res.llf + 2 * 6)
    assert res.model.fit(reml=reml).power == res.power


@pytest.mark.parametrize("transform", ["log", "boxcox"])
@pytest.mark.parametrize("unit", [1e6, 1e-30])
def test_units_change_nothing(transform, unit):
    pop, data = cubed()
    table, expected = (
        fit(data.assign(y=data["y"] * k), transform=transform).area_means(pop)
        for k in (unit, 1)
    )
    close(table["estimate"] / unit, expected["estimate"])
    close(table["mse"] / unit**2, expected["mse"], 1e-4)


def test_means_have_no_back_transformation_bias():
    pop, _ = survey(areas=2000, size=20)
    pop["y"] = np.exp(1.5 * pop["y"])
    res = fit(pop.groupby("area").head(5), transform="log")
    assert res.area_means(pop)["estimate"].mean() == pytest.approx(
        pop["y"].mean(), 0.08
    )
    assert np.exp(res.predict(pop)).mean() < 0.8 * pop["y"].mean()


@pytest.mark.parametrize("pi_known", [True, False])
@pytest.mark.parametrize("transform", ["log", "boxcox"])
def test_analytic_mse_is_near_the_bootstrap(transform, pi_known):
    pop, data = cubed(areas=30)
    formula = FORMULA + " + pi_spline(pi, knots=3)"
    res = smf.pspline_mixed(
        formula, data[data["area"] > 2], "area", transform=transform
    ).fit()
    analytic, boot = (
        res.area_means(pop, mse=mse, reps=100, rng=0, pi_known=pi_known)
        for mse in ("analytic", "bootstrap")
    )
    # The bootstrap draws each area's level anew; the analytic MSE knows it.
    level = analytic["estimate"] / analytic["estimate"].mean()
    ratio = analytic["mse"] / level ** (2 - 2 * res.power) / boot["mse"]
    assert ratio.mean() == pytest.approx(1, abs=0.2)


def test_saved_results_keep_the_transform():
    pop, data = cubed()
    res, file = fit(data, transform="boxcox", shift=1), io.BytesIO()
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
    data = survey()[1].reset_index(drop=True)
    with pytest.raises(ValueError, match=message):
        fit(data.assign(y=data["y"].mask(data.index == 4, -1)), **options)
