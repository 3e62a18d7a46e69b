"""The statistics of the first release, which results saved by it still give."""

from ...._estimators.parts.conventions import Conventions
from .fence import Unscreened


class Format1Conventions(Conventions):
    """The methods of the release that wrote format 1."""

    format1 = True
    replicate_search_tol = 1e-8
    fence_screening = Unscreened()
    widens_synthetic_limits = False
    smooths_by_subject = False


FORMAT1_CONVENTIONS = Format1Conventions()
