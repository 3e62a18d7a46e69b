"""The methods behind the statistics that a fit computes on demand.

Saved results must keep giving their numbers. So where a method has changed between
releases, a record asks its `Conventions`, and `_io.saved.format1` overrides them.
"""

from ..._engine.control import REPLICATE_SEARCH_TOL
from ..._engine.core.spectrum import Spectrum
from ..._engine.fence.adaptive import SCREENING, Screening
from ..._inference.bands.curves import FittedCurve
from ..._inference.covariance.base import CovarianceEstimate
from ..._inference.dependence.base import AnyDependence
from ..._inference.dependence.rows import WeightedRows
from ..._inference.hypotheses.hypothesis import Hypothesis
from ..._inference.hypotheses.likelihood_ratio import likelihood_ratio
from ..._typing import Array


class Conventions:
    """The methods of this release."""

    # What gives a curve its standard errors and bands.
    curve_class: type[FittedCurve] = FittedCurve
    # How far a bootstrap replicate's search for the variances goes.
    replicate_search_tol = REPLICATE_SEARCH_TOL
    # Which candidates the fence may select in a bootstrap replicate.
    fence_screening: Screening = SCREENING
    # Whether the limits of an unsampled area allow for the area variance's error.
    widens_synthetic_limits = True
    # Whether a GEE's REML allows for an error that a subject's rows share.
    smooths_by_subject = True

    def likelihood_ratio_test(self, spectrum: Spectrum) -> tuple[float, float]:
        """Return a curve's likelihood-ratio statistic and its p-value."""
        return likelihood_ratio(spectrum)

    def robust_test(
        self,
        errors: AnyDependence,
        rows: WeightedRows,
        covariance: CovarianceEstimate,
        hypothesis: Hypothesis,
        gram: Array,
    ) -> tuple[float, float]:
        """Test a curve of a GLS or GLM fit as its errors' dependence prescribes.

        Return the statistic and its p-value. ``gram`` holds the cross-products of the
        working columns and the response.
        """
        return errors.test(rows, covariance, hypothesis, gram)


CURRENT_CONVENTIONS = Conventions()
