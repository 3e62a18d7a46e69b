"""statsmodels' families, links and structures, as users hand them over."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct as cs

from statsmodels_pspline.exceptions import ConvergenceWarning, ExtrapolationWarning

from ...support.cases import assert_same
from ...support.compare import close
from .longitudinal import STRUCTURES, ar1_series, gee, visits

links = sm.families.links


def shuffled_visits():
    """Return the first four waves of the visits, in a random order."""
    data = visits().query("wave < 4")
    return data.sample(frac=1, random_state=1).reset_index(drop=True)


def equivalence(data, form):
    """Return an Equivalence structure for these rows, from "labels" or "pairs"."""
    if form == "labels":
        return cs.Equivalence(labels=data["wave"] // 2, return_cov=True)

    wave = data["wave"].to_numpy()
    pairs = {}
    for subject, rows in data.groupby("id").indices.items():
        first, second = (rows[k] for k in np.triu_indices(len(rows), 1))
        adjacent = np.abs(wave[first] - wave[second]) == 1
        pairs[subject] = {
            "own": (rows, rows),
            "next": (first[adjacent], second[adjacent]),
        }
    return cs.Equivalence(pairs, return_cov=True)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_fitted_structure_has_statsmodels_matrices_also_after_loading(structure):
    data = visits().query("wave < 4").reset_index(drop=True)

    res = gee("z + t", data, structure=structure).fit()
    loaded = pickle.loads(pickle.dumps(res))
    plain = sm.GEE(
        data["gaussian"],
        res.model.exog,
        data["id"],
        data[["wave"]].to_numpy(),
        cov_struct=STRUCTURES[structure](),
        dep_data=data["half"].to_numpy(),
    ).fit(ctol=1e-8, maxiter=200)

    for cov_struct in (res.cov_struct, loaded.cov_struct):
        for subject, size in enumerate(data.groupby("id").size()):
            actual, _ = cov_struct.covariance_matrix(np.ones(size), subject)
            expected, _ = plain.cov_struct.covariance_matrix(np.ones(size), subject)
            close(actual, expected, 1e-4)
        assert str(cov_struct.summary()) == str(res.cov_struct.summary())


@pytest.mark.parametrize("form", ["labels", "pairs"])
def test_equivalence_follows_the_users_rows_past_dropped_ones(form):
    data = shuffled_visits()
    data["gaussian"] = 10 * data["gaussian"].mask(data.index % 17 == 0)
    complete = data.dropna().reset_index(drop=True)

    plain = smf.gee(
        "gaussian ~ z + t", "id", complete, cov_struct=equivalence(complete, form)
    ).fit(ctol=1e-8)
    model = smf.pspline_gee(
        "gaussian ~ z + t", "id", data, time="wave", cov_struct=equivalence(data, form)
    )

    close(model.fit().params, plain.params, 1e-5)
    close(model.fit().bse, plain.bse, 1e-5)
    # The structure holds the scale already, and statsmodels applies it a second time.
    expected = plain.standard_errors("naive") / np.sqrt(plain.scale)
    close(model.fit(cov_type="naive").bse, expected, 0.03)

    for_other_rows = equivalence(data[:-9][::-1], form)
    with pytest.raises(ValueError, match="Equivalence"):
        smf.pspline_gee("z ~ t", "id", data, cov_struct=for_other_rows)


def test_a_used_binomial_family_is_as_good_as_new():
    data = visits()
    used_family = sm.families.Binomial()
    sm.GLM(np.array([[3, 4], [5, 1]]), np.ones(2), family=used_family).fit()

    res = smf.pspline_gee("binomial ~ t", "id", data, family=used_family).fit()
    expected = smf.glm("binomial ~ t", data, family=sm.families.Binomial()).fit()

    assert res.deviance == pytest.approx(expected.deviance)
    assert used_family.n.tolist() == [7, 6]


def test_ordered_words_are_times_and_an_unused_one_is_a_gap():
    data = ar1_series(0.7, times=(0, 1, 3))
    words = pd.Categorical.from_codes(
        data["wave"], ["start", "early", "mid", "end"], ordered=True
    )

    res = gee("ss(wave)", data, structure="ar", time=words).fit()
    expected = gee("ss(wave)", data, structure="ar", time="wave").fit()

    assert_same(res, expected)
    assert res.cov_struct.dep_params == pytest.approx(expected.cov_struct.dep_params)


@pytest.mark.parametrize("growth", [1.25, 0.8])
def test_a_changing_spread_does_not_pass_for_correlation(growth):
    data = ar1_series(0.9, times=range(6))
    errors = data["gaussian"] - np.sin(data["wave"])
    data["gaussian"] = errors * growth ** data["wave"]

    res = gee("wave", data, structure="ar").fit()

    assert res.converged
    assert res.cov_struct.dep_params == pytest.approx(0.9, abs=0.1)
    assert res.cov_struct.dep_params < 0.95


@pytest.mark.parametrize("structure", ["exchangeable", "ar", "unstructured"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_is_found_under_any_correlation(family, structure):
    data = shuffled_visits()
    data["first"] = 1 * (data["wave"] == 0)
    data[family] *= 1 - data["first"]

    with pytest.warns(ConvergenceWarning, match="separate"):
        res = gee("first + z", data, family, structure).fit()

    assert not res.converged


@pytest.mark.parametrize(
    "link", [links.Logit, links.CLogLog, links.LogLog, links.Probit]
)
def test_a_probability_far_outside_the_data_has_an_error_of_zero(link):
    family = sm.families.Binomial(link())
    res = smf.pspline_gee("binomial ~ t", "id", visits(), family=family).fit()

    table = res.get_prediction({"t": [-1e6, 1e6, np.nan]}).summary_frame()

    close(table["mean_se"], [0, 0, np.nan], atol=1e-12)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("family", "limits"),
    [
        (lambda: sm.families.Gamma(), [None, np.inf]),
        (lambda: sm.families.InverseGaussian(), [None, np.inf]),
        (lambda: sm.families.Poisson(links.Sqrt()), [0, None]),
        (lambda: sm.families.Poisson(links.Identity()), [0, None]),
    ],
)
def test_limits_stop_where_the_link_ends(family, limits):
    """A limit given as None is the inverse link of the linear predictor's upper one."""
    data = visits()
    data["y"] = data["poisson"] + 1 + data["t"]
    res = smf.pspline_gee("y ~ t", "id", data, family=family()).fit()
    edge = -res.params["Intercept"] / res.params["t"]
    inward = np.sign(res.params["t"])
    just_inside = {"t": [edge + 1e-3 * inward]}

    mean = res.get_prediction(just_inside, which="mean")
    linear = res.get_prediction(just_inside, which="linear")

    ordinary_limit = res.family.link.inverse(linear.conf_int()[0, 1])
    expected = [ordinary_limit if limit is None else limit for limit in limits]
    close(mean.conf_int()[0], expected)

    if not isinstance(res.family.link, links.Identity):
        with pytest.warns(ExtrapolationWarning, match="no mean"):
            beyond = res.predict({"t": [edge - inward]})
        assert beyond.isna().all()


@pytest.mark.parametrize("structure", ["stationary", "own"])
def test_a_subject_too_large_for_a_matrix_is_refused(structure):
    data = pd.DataFrame({"wave": np.arange(5010), "gaussian": np.arange(5010) % 7})
    with pytest.raises(ValueError, match="Subject 0 of groups has 5,001 rows.*5,000"):
        gee("wave", data.assign(id=data["wave"] // 5001), structure=structure)
