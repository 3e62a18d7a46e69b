"""The statistics of the first release, which results saved by it still give."""

from ...._engine.core.spectrum import Spectrum
from ...._estimators.parts.conventions import Conventions
from ...._inference.covariance.base import CovarianceEstimate
from ...._inference.covariance.ranked_set import RankedSet
from ...._inference.dependence.base import AnyDependence
from ...._inference.dependence.independent import IndependentErrors
from ...._inference.dependence.rows import WeightedRows
from ...._inference.hypotheses.hypothesis import Hypothesis
from ...._inference.hypotheses.likelihood_ratio import likelihood_ratio
from ...._typing import Array
from .bands import Format1Curve
from .fence import Unscreened
from .likelihood_ratio import simulated_p_value
from .sign_flips import sign_flip_test


class Format1Conventions(Conventions):
    """The methods of the release that wrote format 1."""

    curve_class = Format1Curve
    replicate_search_tol = 1e-8
    fence_screening = Unscreened()
    widens_synthetic_limits = False
    smooths_by_subject = False

    def likelihood_ratio_test(self, spectrum: Spectrum) -> tuple[float, float]:
        """Return a curve's likelihood-ratio statistic and its simulated p-value."""
        return likelihood_ratio(spectrum, simulated_p_value)

    def robust_test(
        self,
        errors: AnyDependence,
        rows: WeightedRows,
        covariance: CovarianceEstimate,
        hypothesis: Hypothesis,
        gram: Array,
    ) -> tuple[float, float]:
        """Test a curve of a GLS fit by flipping the signs of its units' scores."""
        strata = None
        if isinstance(errors, IndependentErrors) and isinstance(
            errors.formula, RankedSet
        ):
            strata = errors.formula.ranks
        spectrum = hypothesis.decompose(gram)
        return sign_flip_test(rows, spectrum, errors.unit_codes, strata)


FORMAT1_CONVENTIONS = Format1Conventions()
