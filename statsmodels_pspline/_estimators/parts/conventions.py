"""The statistics that results of the first saved format compute in their own way."""

from ..._engine.control import REPLICATE_SEARCH_TOL


class Conventions:
    """Today's methods. `_io.saved.format1` has those of the first release."""

    format1 = False
    replicate_search_tol = REPLICATE_SEARCH_TOL


CURRENT_CONVENTIONS = Conventions()
