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
from .test_gee import STRUCTURES, gee, series, visits

links = sm.families.links


def shuffled():
    return (
        visits().query("wave < 4").sample(frac=1, random_state=1).reset_index(drop=True)
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_fitted_structure_has_statsmodels_matrices_also_after_loading(structure):
    data = visits().query("wave < 4").reset_index(drop=True)
    res = gee("z + t", data, structure=structure).fit()
    plain = sm.GEE(
        data["gaussian"],
        res.model.exog,
        data["id"],
        data[["wave"]].to_numpy(),
        cov_struct=STRUCTURES[structure](),
        dep_data=data["half"].to_numpy(),
    ).fit(ctol=1e-8, maxiter=200)
    for found in (res.cov_struct, pickle.loads(pickle.dumps(res)).cov_struct):
        for k, size in enumerate(data.groupby("id").size()):
            pair = (
                s.covariance_matrix(np.ones(size), k)[0]
                for s in (found, plain.cov_struct)
            )
            close(*pair, 1e-4)
        assert str(found.summary()) == str(res.cov_struct.summary())


@pytest.mark.parametrize("given", ["labels", "pairs"])
def test_equivalence_follows_the_users_rows_past_dropped_ones(given):
    def structure(data):
        if given == "labels":
            return cs.Equivalence(labels=data["wave"] // 2, return_cov=True)
        pairs = {}
        for subject, rows in data.groupby("id").indices.items():
            a, b = (rows[k] for k in np.triu_indices(len(rows), 1))
            near = np.abs(data["wave"].to_numpy()[a] - data["wave"].to_numpy()[b]) == 1
            pairs[subject] = {"own": (rows, rows), "next": (a[near], b[near])}
        return cs.Equivalence(pairs, return_cov=True)

    data = shuffled().assign(
        gaussian=lambda d: 10 * d["gaussian"].mask(d.index % 17 == 0)
    )
    kept = data.dropna().reset_index(drop=True)
    plain = smf.gee("gaussian ~ z + t", "id", kept, cov_struct=structure(kept)).fit(
        ctol=1e-8
    )
    model = smf.pspline_gee(
        "gaussian ~ z + t", "id", data, time="wave", cov_struct=structure(data)
    )
    close(model.fit().params, plain.params, 1e-5)
    close(model.fit().bse, plain.bse, 1e-5)
    # The structure holds the scale already, and statsmodels applies it a second time.
    expected = plain.standard_errors("naive") / np.sqrt(plain.scale)
    close(model.fit(cov_type="naive").bse, expected, 0.03)
    with pytest.raises(ValueError, match="Equivalence"):
        smf.pspline_gee("z ~ t", "id", data, cov_struct=structure(data[:-9][::-1]))


def test_a_used_binomial_family_is_as_good_as_new():
    data, used = visits(), sm.families.Binomial()
    sm.GLM(np.array([[3, 4], [5, 1]]), np.ones(2), family=used).fit()
    res = smf.pspline_gee("binomial ~ t", "id", data, family=used).fit()
    assert res.deviance == pytest.approx(
        smf.glm("binomial ~ t", data, family=sm.families.Binomial()).fit().deviance
    )
    assert used.n.tolist() == [7, 6]


def test_ordered_words_are_times_and_an_unused_one_is_a_gap():
    data = series(0.7, times=(0, 1, 3))
    words = pd.Categorical.from_codes(
        data["wave"], ["start", "early", "mid", "end"], ordered=True
    )
    res, expected = (
        gee("ss(wave)", data, structure="ar", time=t).fit() for t in (words, "wave")
    )
    assert_same(res, expected)
    assert res.cov_struct.dep_params == pytest.approx(expected.cov_struct.dep_params)


@pytest.mark.parametrize("growth", [1.25, 0.8])
def test_a_changing_spread_does_not_pass_for_correlation(growth):
    data = series(0.9, times=range(6))
    data["gaussian"] = (data["gaussian"] - np.sin(data["wave"])) * growth ** data[
        "wave"
    ]
    res = gee("wave", data, structure="ar").fit()
    assert res.converged and res.cov_struct.dep_params == pytest.approx(0.9, abs=0.1)
    assert res.cov_struct.dep_params < 0.95


@pytest.mark.parametrize("structure", ["exchangeable", "ar", "unstructured"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_is_found_under_any_correlation(family, structure):
    data = shuffled().assign(first=lambda d: 1 * (d["wave"] == 0))
    data[family] *= 1 - data["first"]
    with pytest.warns(ConvergenceWarning, match="separate"):
        assert not gee("first + z", data, family, structure).fit().converged


@pytest.mark.parametrize(
    "link", [links.Logit, links.CLogLog, links.LogLog, links.Probit]
)
def test_a_probability_far_outside_the_data_has_an_error_of_zero(link):
    res = smf.pspline_gee(
        "binomial ~ t", "id", visits(), family=sm.families.Binomial(link())
    ).fit()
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
    data = visits().assign(y=lambda d: d["poisson"] + 1 + d["t"])
    res = smf.pspline_gee("y ~ t", "id", data, family=family()).fit()
    edge = -res.params["Intercept"] / res.params["t"]
    inside = {"t": [edge + 1e-3 * np.sign(res.params["t"])]}
    found, linear = (res.get_prediction(inside, which=w) for w in ("mean", "linear"))
    other = res.family.link.inverse(linear.conf_int()[0, 1])
    close(found.conf_int()[0], [other if end is None else end for end in limits])
    if not isinstance(res.family.link, links.Identity):
        with pytest.warns(ExtrapolationWarning, match="no mean"):
            beyond = res.predict({"t": [edge - np.sign(res.params["t"])]})
        assert beyond.isna().all()


@pytest.mark.parametrize("structure", ["stationary", "own"])
def test_a_subject_too_large_for_a_matrix_is_refused(structure):
    data = pd.DataFrame({"wave": np.arange(5010), "gaussian": np.arange(5010) % 7})
    with pytest.raises(ValueError, match="Subject 0 of groups has 5,001 rows.*5,000"):
        gee("wave", data.assign(id=data["wave"] // 5001), structure=structure)
