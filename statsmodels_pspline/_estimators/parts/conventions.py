"""The statistics that results of the first saved format compute in their own way."""

from ..._engine.control import REPLICATE_SEARCH_TOL
from ..._engine.fence.adaptive import SCREENING, Screening


class Conventions:
    """Today's methods. `_io.saved.format1` has those of the first release."""

    format1 = False
    # How far a bootstrap replicate's search for the variances goes.
    replicate_search_tol = REPLICATE_SEARCH_TOL
    # Which candidates the fence may select in a bootstrap replicate.
    fence_screening: Screening = SCREENING
    # Whether the limits of an unsampled area allow for the area variance's error.
    widens_synthetic_limits = True
    # Whether a GEE's REML allows for an error that a subject's rows share.
    smooths_by_subject = True


CURRENT_CONVENTIONS = Conventions()
