"""How the variances of the units' errors differ, if they do."""

from dataclasses import dataclass

from ..._design.matrix.design import Design
from ..._engine.core.crossproducts import CrossProducts
from ..._typing import Array
from ..error_scale import ErrorScale


class UnitVariances:
    """Every unit's error has the same variance, which is the model's scale."""

    differ = False
    error_scale: ErrorScale | None = None

    def relative(
        self, design: Design, values: list[Array], count: int
    ) -> Array | float:
        """Return the error variances of ``count`` units, over the scale."""
        return 1.0

    def plain_products(self, fitted: CrossProducts) -> CrossProducts:
        """Return the ``fitted`` cross-products without the variances' weights."""
        return fitted


EQUAL_VARIANCES = UnitVariances()


@dataclass(frozen=True, kw_only=True)
class UnequalVariances(UnitVariances):
    """The errors' variances follow ``error_scale``, and the fit is weighted by them.

    ``unweighted`` holds the sample's cross-products without those weights.
    """

    error_scale: ErrorScale
    unweighted: CrossProducts

    differ = True

    def relative(self, design: Design, values: list[Array], count: int) -> Array:
        return self.error_scale.relative(design, values, count)

    def plain_products(self, fitted: CrossProducts) -> CrossProducts:
        return self.unweighted
