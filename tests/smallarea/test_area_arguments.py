"""``compare_areas`` takes the keywords of ``area_means``, with the same defaults."""

import inspect

import pytest

from statsmodels_pspline._models.fay_herriot import results as area_level
from statsmodels_pspline._models.mixed import results as unit_level
from statsmodels_pspline._smallarea.arguments import AreaArguments


@pytest.mark.parametrize(
    ("results_class", "keywords"),
    [
        (unit_level.PSplineMixedLMResults, unit_level._MEANS_KEYWORDS),
        (area_level.PSplineFayHerriotResults, area_level._MEANS_KEYWORDS),
    ],
)
def test_the_keywords_and_defaults_are_those_of_area_means(results_class, keywords):
    parameters = inspect.signature(results_class.area_means).parameters
    assert list(parameters) == ["self", *keywords]

    defaults = AreaArguments()
    for name in set(keywords) - {"population"}:
        assert getattr(defaults, name) == parameters[name].default
