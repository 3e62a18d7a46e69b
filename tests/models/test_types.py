"""The annotations that an editor reads, against what comes back at run time."""

import io
from typing import get_type_hints

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.genmod.families import Poisson

import statsmodels_pspline as sp

from ..support.cases import clean, every_model


@every_model
def test_fit_names_the_public_class_of_its_results(case):
    promised = get_type_hints(case.kind.fit)["return"]
    assert promised is getattr(sp, f"{case.kind.__name__}Results")

    res = case.fit("y ~ ps(x)", clean())
    assert isinstance(res, ResultsWrapper)
    assert isinstance(res._results, promised)

    file = io.BytesIO()
    res.save(file)
    file.seek(0)
    assert isinstance(promised.load(file)._results, promised)


@every_model
def test_from_formula_names_its_model(case):
    assert get_type_hints(case.kind.from_formula)["return"] is case.kind


def test_a_mixed_model_with_a_family_has_the_promised_class():
    data = clean().eval("count = floor(exp(y))")
    res = smf.pspline_mixed("count ~ x + z", data, "area", family=Poisson()).fit()
    assert isinstance(res._results, get_type_hints(sp.PSplineMixedLM.fit)["return"])


@pytest.mark.parametrize("name", ["params", "bse", "fittedvalues", "resid"])
def test_labelled_members_are_annotated_as_the_series_that_they_are(name):
    member = getattr(sp.PSplineGLSResults, name)
    getter = member.fget if isinstance(member, property) else member.func
    assert pd.Series in get_type_hints(getter)["return"].__args__

    res = smf.pspline_gls("y ~ ps(x)", clean()).fit()
    assert isinstance(getattr(res, name), pd.Series)


def test_an_unknown_keyword_names_no_private_class():
    res = smf.pspline_gls("y ~ ps(x)", clean()).fit()
    with pytest.raises(TypeError, match=r"^smooth\(\) got .* Did you mean 'deriv'"):
        res.smooth(derive=1)
    with pytest.raises(TypeError, match=r"^PSplineGLS.fit\(\) got"):
        res.model.fit(max_iter=1)
