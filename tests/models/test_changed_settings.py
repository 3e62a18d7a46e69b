"""A model's settings may be changed after it is made."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from ..support.cases import clean
from ..support.compare import close


def test_a_gee_takes_another_family_and_structure():
    data = clean().assign(y=lambda d: np.round(np.exp(d["y"] / 2)))
    family = sm.families.Poisson()
    structure = sm.cov_struct.Exchangeable()
    model = smf.pspline_gee("y ~ ps(x)", "area", data)

    model.family = family
    model.cov_struct = structure

    expected = smf.pspline_gee(
        "y ~ ps(x)", "area", data, family=family, cov_struct=structure
    ).fit()
    close(model.fit().params, expected.params, 1e-12)
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.family = sm.families.Binomial()
