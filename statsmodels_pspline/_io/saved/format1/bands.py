"""The standard errors and bands of curves in results that were saved in format 1."""

from ...._inference.bands.curves import BandErrors, FittedCurve, standard_errors
from ...._inference.bias import estimated_bias
from ...._typing import Array


class Format1Curve(FittedCurve):
    """A curve whose errors allow for no curvature that its fit does not show."""

    def pointwise_root(self, grid_rows: Array) -> Array:
        return self.root

    def simultaneous_errors(
        self, x: list[Array], rows: Array, deriv: int
    ) -> BandErrors:
        """Return the standard errors, and the bias with the fit as the truth."""
        return BandErrors(
            root=self.root,
            sd=standard_errors(rows, self.root),
            bias=rows @ estimated_bias(self.fit, self.problem.blocks),
        )
