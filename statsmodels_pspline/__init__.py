"""Penalized splines for statsmodels.

Importing the package adds its ``pspline_*`` functions to
``statsmodels.formula.api``, and teaches ``summary_col`` its results. The names in
``__all__`` are the public interface.
"""

import statsmodels.formula.api as _smf

from . import datasets, exceptions
from ._design.formula.array_terms import Spline
from ._design.formula.terms import pi_spline, ps, ss
from ._estimators.area_level.variance_function import smooth_variances
from ._estimators.gls.ranked_set_planning import rss_efficiency
from ._io.plots.areas import plot_areas, plot_direct
from ._io.plots.maps import plot_map
from ._models.base import summary_col as _side_by_side
from ._models.fay_herriot.model import PSplineFayHerriot
from ._models.fay_herriot.results import PSplineFayHerriotResults
from ._models.fence.model import FencedSelection
from ._models.fence.results import FencedSelectionResults
from ._models.gee.model import GEESmoothSpline
from ._models.gee.results import GEESmoothSplineResults
from ._models.glm.model import PSplineGLM
from ._models.glm.results import PSplineGLMResults
from ._models.gls.model import PSplineGLS
from ._models.gls.results import PSplineGLSResults
from ._models.mixed.model import PSplineMixedLM
from ._models.mixed.results import PSplineMixedLMResults
from ._models.report import write_report
from ._smallarea.checks.goodness_of_fit import direct_test
from ._survey.design import SurveyDesign
from ._survey.estimates import direct_estimates
from ._survey.pps import inclusion_probabilities, pps_sample
from ._survey.ranked_set import ranked_set_sample

__version__ = "0.1.0"

__all__ = [
    "FencedSelection",
    "FencedSelectionResults",
    "GEESmoothSpline",
    "GEESmoothSplineResults",
    "PSplineFayHerriot",
    "PSplineFayHerriotResults",
    "PSplineGLM",
    "PSplineGLMResults",
    "PSplineGLS",
    "PSplineGLSResults",
    "PSplineMixedLM",
    "PSplineMixedLMResults",
    "Spline",
    "SurveyDesign",
    "datasets",
    "direct_estimates",
    "direct_test",
    "exceptions",
    "inclusion_probabilities",
    "pi_spline",
    "plot_areas",
    "plot_direct",
    "plot_map",
    "pps_sample",
    "ps",
    "ranked_set_sample",
    "rss_efficiency",
    "smooth_variances",
    "ss",
    "write_report",
]

_smf.pspline_fence = FencedSelection.from_formula
_smf.pspline_fh = PSplineFayHerriot.from_formula
_smf.pspline_gee = GEESmoothSpline.from_formula
_smf.pspline_glm = PSplineGLM.from_formula
_smf.pspline_gls = PSplineGLS.from_formula
_smf.pspline_mixed = PSplineMixedLM.from_formula
_side_by_side.install()
