"""The notes below a summary, and its lines on a survey's design."""

import numpy as np

from .._checks import listing
from .._estimators.parts.areas.record import AreaRecord
from .._estimators.parts.areas.robust_fitting import options_against_robust
from .._estimators.parts.record import FitRecord
from .._inference.bands import curves
from .._splines.tensor import TensorSpline
from .._survey.reading import DesignFacts
from .._typing import Array
from .summary import Header, number

# In interquartile ranges from the median; a million normal values reach 3.6.
_LONG_TAIL = 4.0
FEW_DF = ("cluster", "two-way", "HAC", "survey")  # covariances with df of their own
_SHARP = 1.5  # standard errors of estimated bias


def _band_note(record: FitRecord, j: int) -> str | None:
    """Say why curve j's bands may be too narrow somewhere, and what to use."""
    design, curve = record.design, record.curve(j)
    (name, term), spline = design.curves[j], curve.spline
    if j == design.pi_curve or len(term.labels) > 1 or isinstance(spline, TensorSpline):
        return None
    reach = np.abs([spline.lower, spline.upper] - spline.centre).max()
    if reach > _LONG_TAIL * spline.scale[0]:
        return (
            f"{term.labels[0]} has a long tail, where the bands of {name} rest on "
            "few rows and on the others' spread, and may be too narrow. A smooth "
            "of its logarithm, or of its np.arcsinh, is safer."
        )
    (x,) = curves.grid(spline)
    rows = curve.rows([x])
    allowed = _SHARP * curves.standard_errors(rows, record.covariance_root)
    excess = np.abs(curve.bias([x], rows, 0)) - allowed
    if excess.max() <= 0:
        return None
    where = term.axes[0].restore(x[[excess.argmax()]])[0]
    shown = f"{where:.3g}" if term.axes[0].kind == "number" else where
    return (
        f"{name} bends sharply near {shown}, where its bands may be too narrow. "
        "Try basis='bspline' with more knots, or a smaller lam."
    )


def _remedies(record: FitRecord) -> str:
    """Name what else the model offers against outliers."""
    if record.setup.response_scale.is_transformed:
        return ""
    resists = isinstance(record, AreaRecord) and not options_against_robust(
        record.setup
    )
    return (
        ", or transform a skewed response"
        + "; fit(robust=True) resists outliers" * resists
    )


def design_header(survey: DesignFacts | None) -> Header:
    """Return the header's lines on a design."""
    if survey is None:
        return [], []
    right = [("Strata, PSUs:", f"{survey.strata}, {survey.psus}")] * bool(survey.psus)
    right += [("Replicates:", str(survey.replicates))] * bool(survey.replicates)
    left = [("Survey weights:", str(survey.weights))]
    left += [("Rows of weight 0:", str(survey.weightless))] * bool(survey.weightless)
    return left, right


def covariance_header(record: FitRecord, aic: float) -> Header:
    """Return the header's lines on the errors of a model without random effects."""
    left = [
        (
            "Covariance Type:",
            record.cov_type + " cluster" * (record.cov_type == "two-way"),
        )
    ]
    right = [("AIC:", number(aic, 2))] * (record.setup.survey is None)
    if record.cov_type == "cluster":
        left.append(("No. Clusters:", f"{record.df + 1:.0f}"))
    if record.cov_type in FEW_DF:
        right.append(("Df of t tests:", f"{record.df:.0f}"))
    return left, right


def on_fit(record: FitRecord) -> list[str]:
    """Return the notes that any model may have."""
    design, fit, notes = record.design, record.fit, list(record.setup.layout.notes)
    if not fit.converged:
        notes.append("The fit did not converge.")
    if design.smooths:
        notes.append("P(none) and P(linear) are p-values for no effect and for a line.")
    if record.coordinates.optional:
        notes.append(
            f"select=True dropped {listing(record.dropped_terms, 30) or 'no term'}. "
            "The estimates are shrunk, and their errors are those with every term kept."
        )
    kept = [
        j
        for j in record.estimated_curves
        if design.curves[j][0] not in record.dropped_terms
    ]
    for j in (j for j in kept if record.curve_ratios[j] == 0):
        name, term = design.curves[j]
        degree = term.spline.penalty.powers.sum(axis=1).max()
        line = "a straight line" if len(term.labels) == 1 else "a plane"
        shape = {0: "constant", 1: line}.get(degree, f"a polynomial of degree {degree}")
        notes.append(
            f"{name} is estimated to be {shape} (lam is infinite). Its bands "
            "cannot allow for wiggles too weak to detect; those of a few knots "
            "with lam=0 do."
        )
    notes += filter(None, (_band_note(record, j) for j in record.estimated_curves))
    for term in design.smooths:
        if isinstance(term.spline, TensorSpline):
            margins = zip(term.labels, term.spline.margins, strict=True)
            left = " and ".join(label for label, margin in margins if not margin.main)
            notes.append(
                f"{term.name} shows the least of its values in lam."
                + f" It leaves the main effect of {left} to other terms." * bool(left)
            )
    for name in record.short_of_knots:
        notes.append(
            f"{name} may have too few knots: it uses nearly all that they allow, "
            "or leaves a pattern in the residuals. Refit with more."
        )
    if len(far := record.outliers):
        rows = (
            "Row {} is a gross outlier"
            if len(far) == 1
            else "Rows {} are gross outliers"
        )
        notes.append(
            f"{rows.format(listing(far.index))}, up to {far.abs().max():.0f} standard "
            f"deviations from the fit. Check the data{_remedies(record)}."
        )
    if design.pi is not None and design.pi_curve is None:
        notes.append("pi is constant, so pi_spline has dropped out.")
    elif design.pi is not None:
        notes.append("P(none) of pi_spline tests whether the design is informative.")
    if record.cov_type == "frequentist" and design.smooths:
        notes.append("Frequentist errors leave out the bias that smoothing causes.")
    return notes


def on_coefficients(record: FitRecord, shown: Array) -> list[str]:
    """Say how to read the coefficients that are shown."""
    notes = []
    if (shown & ~record.interpretable()).any():
        notes.append(
            "A smooth's polynomial coefficients are not its slope: a truncated "
            "spline's describe it left of its first knot only. smooth(deriv=1) "
            "gives the slope."
        )
    if record.coordinates.means is not None:
        notes.append(
            "Beside its by= curves, a factor's coefficients compare their means "
            "over the whole sample."
        )
    return notes
