"""Penalized splines for statsmodels.

Importing the package adds its ``pspline_*`` functions to
``statsmodels.formula.api``, and teaches ``summary_col`` its results. The names in
``__all__`` are the public interface.
"""

import statsmodels.formula.api as _smf

from . import datasets, exceptions
from ._design.arrays import Spline
from ._design.terms import pi_spline, ps, ss
from ._models import side_by_side as _side_by_side
from ._models.fay_herriot import PSplineFayHerriot
from ._models.fay_herriot_results import PSplineFayHerriotResults
from ._models.fence import FencedSelection
from ._models.fence_results import FencedSelectionResults
from ._models.gee import GEESmoothSpline
from ._models.gee_results import GEESmoothSplineResults
from ._models.gls import PSplineGLS
from ._models.gls_results import PSplineGLSResults
from ._models.mixed import PSplineMixedLM
from ._models.mixed_results import PSplineMixedLMResults
from ._reporting.areas import plot_areas, plot_direct
from ._sampling.efficiency import rss_efficiency
from ._sampling.pps import inclusion_probabilities, pps_sample
from ._sampling.ranked_set import ranked_set_sample
from ._smallarea.agreement import direct_test

__version__ = "0.1.0"

__all__ = [
    "FencedSelection",
    "FencedSelectionResults",
    "GEESmoothSpline",
    "GEESmoothSplineResults",
    "PSplineFayHerriot",
    "PSplineFayHerriotResults",
    "PSplineGLS",
    "PSplineGLSResults",
    "PSplineMixedLM",
    "PSplineMixedLMResults",
    "Spline",
    "datasets",
    "direct_test",
    "exceptions",
    "inclusion_probabilities",
    "pi_spline",
    "plot_areas",
    "plot_direct",
    "pps_sample",
    "ps",
    "ranked_set_sample",
    "rss_efficiency",
    "ss",
]

_smf.pspline_fence = FencedSelection.from_formula
_smf.pspline_fh = PSplineFayHerriot.from_formula
_smf.pspline_gee = GEESmoothSpline.from_formula
_smf.pspline_gls = PSplineGLS.from_formula
_smf.pspline_mixed = PSplineMixedLM.from_formula
_side_by_side.install()
