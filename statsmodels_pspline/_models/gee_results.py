"""The results of smoothing splines by generalized estimating equations."""

from __future__ import annotations

import numbers
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks import option, strict
from .._design import columns
from .._design.frames import side
from .._design.weights import check_sign
from .._reporting import summary as tables
from .._solvers.crossproducts import group_sums
from .._solvers.gee import covariance
from .._solvers.gee.scoring import State
from .._solvers.hypothesis import Hypothesis
from .._solvers.sandwich import covariance_root
from .._typing import Array
from . import families, structures
from .base import Located
from .gee_selection import SelectorMethods
from .lookup import find_curve
from .prediction import MeanPrediction
from .refusals import unsupported
from .report_methods import Pairs
from .results import Estimate, SplineResults

_NO_LIKELIHOOD = "GEE has no likelihood; use qic()."
_SHOWN_CORRELATIONS = 15


class GEESmoothSplineResults(SelectorMethods):
    """The results of `GEESmoothSpline.fit`.

    The baseline of ``relative_efficiency()`` is working independence with the same
    effective degrees of freedom, by term. ``cp`` and ``gcv`` use the deviance.

    Attributes
    ----------
    deviance : float
    """

    _title = "GEE Smoothing Spline Results"
    _stored = (*SplineResults._stored, "_structure", "deviance")
    model: Any

    def __init__(self, model: Any, estimate: Estimate, state: State) -> None:
        super().__init__(model, estimate)
        solver, time = state.equations.correlation, model._rows.sides.get("time")
        self._state, self.deviance = state, state.deviance
        self._structure = structures.fitted_structure(
            model.cov_struct, solver, state.params
        )
        names = time.axis.restore if time else np.asarray
        self._kept["correlations"] = structures.describe(solver, state.params, names)
        sizes = solver.panel.sizes
        self._kept["subjects"] = [len(sizes), int(sizes.min()), int(sizes.max())]

    @property
    def _default_use_t(self) -> bool:
        return self.cov_type != "naive"

    def _settle(self) -> None:
        # The state of the scoring is not saved, so draw from it all that is needed.
        if "_state" in vars(self):
            super()._settle()
            self._average_rows()

    def __reduce__(self) -> tuple[Any, ...]:
        self._settle()
        return super().__reduce__()

    def __copy__(self) -> Any:
        self._settle()
        return super().__copy__()

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F tests: one less than the subjects."""
        return self._kept["subjects"][0] - 1.0

    @cached_property
    def cov_struct(self) -> Any:
        """A copy of the model's structure, with the estimate in ``dep_params``."""
        return self.model._with_rows(self._structure)

    @property
    def family(self) -> Any:
        """The model's family."""
        return self.model.family

    @property
    def _lack_of_fit(self) -> float:
        return self.deviance

    def _fitted(self) -> Array:
        return self.family.link.inverse(super()._fitted() + self.model._offset)

    @property
    def resid_pearson(self) -> Array | None:
        """The weighted residuals over the root of the variance function."""
        return None if self.model._sample is None else self._pearson()

    def _pearson(self) -> Array:
        mu, weights = self._fitted(), self.model._side("weights", 1.0)
        return (self.model._rows.y - mu) * np.sqrt(weights / self.family.variance(mu))

    def _standardized(self) -> tuple[Array, Array | None]:
        return self._pearson() / np.sqrt(self.scale), None

    def _clusters(self) -> Array | None:
        return self.model._rows.sides["groups"].values

    @strict
    def qic(self, scale: float | None = None) -> tuple[float, float]:
        """Return Pan's (2001) QIC, and QICu, whose penalty is twice the edf.

        Parameters
        ----------
        scale : float, optional
            This fit's by default. To compare models whose scale is estimated, give
            them all the largest model's.

        Returns
        -------
        qic, qicu : float
        """
        scale = self.scale if scale is None else scale
        if not scale > 0:
            raise ValueError(f"scale must be positive; got {scale!r}.")
        root = self._estimate.root
        trace = self._remember(
            "qic",
            lambda: float(
                np.sum(covariance.independence_gram(self._state) @ root * root)
            ),
        )
        return (
            self.deviance + 2 * trace
        ) / scale, self.deviance / scale + 2 * self._total_edf

    def _offset(self, exog: Any, new: Located, given: dict[str, Any]) -> Array:
        """Return the offset of every row: as given, or from the model's own columns."""
        total = np.zeros(len(new.index))
        frame = (
            pd.DataFrame(index=new.index)
            if exog is None
            else self.model._new_frame(exog)
        )
        for name, value in given.items():
            label = self.model._offset_columns.get(name)
            if value is None and label is None:
                continue
            if value is None and exog is not None and label not in frame.columns:
                neutral = int(name == "exposure")
                raise ValueError(
                    f"The model has an {name}, and the new data have no column "
                    f"{label!r}. Pass {name}=, for example {name}={neutral}."
                )
            if value is None:
                value = self.model._rows.sides[name].values if exog is None else label
            elif isinstance(value, numbers.Real):
                value = np.full(len(total), value)
            values = columns.numeric(side(frame, value, name), name)[0]
            if name == "exposure" and len(values):
                check_sign(values, new.index, name, zero=False)
            total += np.log(values) if name == "exposure" else values
        return total

    def _predictor(
        self, exog: Any, which: str, offset: Any, exposure: Any
    ) -> tuple[Located, Array]:
        option("which", which, ("mean", "linear"))
        new = self.model._new_rows(exog)
        shift = self._offset(exog, new, {"offset": offset, "exposure": exposure})
        return new, new.spread(self._linear(new.rows)) + shift

    @strict
    def predict(
        self,
        exog: Any = None,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Predict the population-average response.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows; the default is the sample.
        which : {"mean", "linear"}
            The response scale, or the link scale.
        offset, exposure : float, str or array_like, optional
            By default a model that has one looks for its own column in ``exog``.

        Returns
        -------
        Series
            NaN where an input is missing.
        """
        new, eta = self._predictor(exog, which, offset, exposure)
        return self._label_rows(
            families.mean_of(self.family, eta) if which == "mean" else eta,
            exog,
            new.index,
        )

    @strict
    def get_prediction(
        self,
        exog: Any = None,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> MeanPrediction:
        """Predict with standard errors, and intervals formed on the link scale.

        Parameters
        ----------
        exog, which, offset, exposure
            As in `predict`.

        Returns
        -------
        MeanPrediction
        """
        new, eta = self._predictor(exog, which, offset, exposure)
        variance = np.where(np.isnan(eta), np.nan, new.spread(self._variance(new.rows)))
        return MeanPrediction(
            eta, variance, new.index, self._df, self.family if which == "mean" else None
        )

    def _average_rows(self) -> Array:
        """For each curve, the mean working columns of the rows that it applies to."""

        def compute() -> Array:
            rows, found = self.model._rows.rows, []
            for j in range(len(self._curve_names)):
                inside = np.zeros(rows.count)
                inside[self._curve_rows(j)] = 1.0
                sums = group_sums(rows, np.zeros(rows.count, np.intp), 1, inside)[0]
                found.append(
                    sums @ self._estimate.problem.coordinates.to_local / sums[0]
                )
            return np.array(found)

        return self._remember("average rows", compute)

    @strict
    def smooth(
        self,
        term: int | str = 0,
        at: Any = None,
        *,
        deriv: int = 0,
        simultaneous: bool = False,
        alpha: float = 0.05,
        which: str = "linear",
    ) -> pd.DataFrame:
        """Evaluate a smooth on the link scale, or as the mean response.

        Parameters
        ----------
        term, at, deriv, simultaneous, alpha
            As for the other models.
        which : {"linear", "mean"}
            "linear" is the centred curve. "mean" adds the other terms at their
            averages, with no offset, and applies the inverse link.

        Returns
        -------
        DataFrame
            The covariate, ``fit``, ``se``, ``lower`` and ``upper``.
        """
        design = self.model._about.design
        j = find_curve(design, term)
        if option("which", which, ("linear", "mean")) == "linear":
            return self._curve(j, at, deriv, simultaneous, alpha)
        if deriv or not design.curves[j][1].centred:
            raise ValueError(
                "which='mean' does not apply to slopes or varying coefficients."
            )
        table = self._curve(j, at, 0, simultaneous, alpha, self._average_rows()[j])
        family, linear = self.family, table.iloc[:, -4:].to_numpy()
        eta, se = linear[:, 0], linear[:, 1]
        table.iloc[:, -4:] = np.column_stack(
            [
                families.mean_of(family, eta),
                se * families.mean_slope(family, eta),
                families.mean_limits(family, eta, linear[:, 2:]),
            ]
        )
        return table

    @strict
    def plot_smooth(
        self,
        term: int | str | None = None,
        *,
        deriv: int = 0,
        simultaneous: bool = False,
        alpha: float = 0.05,
        which: str = "linear",
        ax: Any = None,
        fig: Any = None,
    ) -> Any:
        """Draw smooths with their bands.

        Parameters
        ----------
        term, deriv, simultaneous, alpha, ax, fig
            As for the other models.
        which : {"linear", "mean"}
            As in `smooth`.

        Returns
        -------
        Figure
        """
        label = f"Mean {self.model._about.response}" if which == "mean" else None
        return self._plot(
            term,
            ax,
            fig,
            label,
            deriv=deriv,
            simultaneous=simultaneous,
            alpha=alpha,
            which=which,
        )

    @property
    def _link_name(self) -> str:
        return type(self.family.link).__name__.lower()

    def _effect_label(self) -> str:
        link, response = self._link_name, super()._effect_label()
        return response if link == "identity" else f"{response} ({link} scale)"

    def _test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        if self.cov_type == "naive":
            return super()._test(hypothesis, gram)
        return self._robust_test(self._state.units, hypothesis, gram)

    def _efficiency(self) -> pd.Series:
        def compute() -> pd.Series:
            states = (covariance.independence_fit(self._state), self._state)
            reduced = self.cov_type == "bias_reduced"
            roots = [
                covariance_root(s.fit, covariance.meat_root(s, reduced, self._given)[0])
                for s in states
            ]
            return self._efficiency_by_term(self._term_variances(roots[0]), roots[1])

        return self._remember("efficiency", compute).copy()

    def _header(self) -> tuple[Pairs, Pairs]:
        count, low, high = self._kept["subjects"]
        left = [
            ("No. Subjects:", str(count)),
            ("Family:", f"{type(self.family).__name__}, {self._link_name}"),
            ("Dependence:", type(self._structure).__name__),
            ("Covariance Type:", self.cov_type),
        ]
        qic, qicu = (tables.number(value, 2) for value in self.qic())
        right = [
            ("Deviance:", tables.number(self.deviance)),
            ("QIC:", qic),
            ("QICu:", qicu),
        ]
        return left, [*right, ("Rows per subject:", f"{low} to {high}")]

    def _tables(self) -> list[tables.Table]:
        estimates = (
            self._kept["correlations"].head(_SHOWN_CORRELATIONS).to_frame("estimate")
        )
        return [tables.Table.of(estimates, "Working correlation")]

    def _efficiency_table(self, shown: Array) -> tables.Table:
        return tables.efficiency_table(self._efficiency(), "working independence")

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if len(self._kept["correlations"]) > _SHOWN_CORRELATIONS:
            notes.append(
                "cov_struct.dep_params holds the rest of the working correlation."
            )
        if self.cov_type == "robust" and self._kept["subjects"][0] < 40:
            notes.append("With so few subjects, prefer cov_type='bias_reduced'.")
        shared = np.max(self._estimate.noise, initial=0) > 2 * self.scale
        if shared and self.method not in ("reml", "scvd"):
            notes.append(
                f"method={self.method!r} takes the rows for independent, and so "
                "smooths too little here. 'reml' and 'scvd' allow for the subjects."
            )
        if self.cov_type == "naive":
            notes.append("Naive errors and tests trust the working correlation.")
        return notes

    llf = property(unsupported("llf", _NO_LIKELIHOOD))
    aic = property(unsupported("aic", _NO_LIKELIHOOD))
    bic = property(unsupported("bic", _NO_LIKELIHOOD))
