"""The notes below a summary."""

import numpy as np

from .._checks import listing
from .._estimators.parts.areas.record import AreaRecord
from .._estimators.parts.areas.robust_fitting import options_against_robust
from .._estimators.parts.record import FitRecord
from .._inference.bands import curves
from .._splines.tensor import TensorSpline
from .._typing import Array

# A covariate has a long tail if it reaches this many interquartile ranges from its
# median. A million normal values reach 3.6.
_LONG_TAIL_IQRS = 4.0

# A curve bends sharply where its estimated bias exceeds this many standard errors.
_SHARP_BEND_ERRORS = 1.5


def _band_note(record: FitRecord, j: int) -> str | None:
    """Return a note if curve j's bands may be too narrow somewhere, and else None.

    The causes are a covariate's long tail, and a bend that the smoothing flattens.
    Surfaces and the ``pi_spline`` are not checked.
    """
    name, term = record.design.curves[j]
    curve = record.curve(j)
    spline = curve.spline
    if j == record.design.pi_curve:
        return None
    if len(term.labels) > 1 or isinstance(spline, TensorSpline):
        return None

    reach = np.abs([spline.lower, spline.upper] - spline.centre).max()
    if reach > _LONG_TAIL_IQRS * spline.scale[0]:
        return (
            f"{term.labels[0]} has a long tail, where the bands of {name} rest on "
            "few rows and on the others' spread, and may be too narrow. A smooth "
            "of its logarithm, or of its np.arcsinh, is safer."
        )

    (x,) = curves.grid(spline)
    rows = curve.rows([x])
    errors = curves.standard_errors(rows, record.covariance_root)
    excess_bias = np.abs(curve.bias([x], rows, 0)) - _SHARP_BEND_ERRORS * errors
    if excess_bias.max() <= 0:
        return None

    axis = term.axes[0]
    position = axis.restore(x[[excess_bias.argmax()]])[0]
    if axis.kind == "number":
        position = f"{position:.3g}"
    return (
        f"{name} bends sharply near {position}, where its bands may be too narrow. "
        "Try basis='bspline' with more knots, or a smaller lam."
    )


def _polynomial_note(record: FitRecord, j: int) -> str | None:
    """Return a note if curve j is smoothed to its unpenalized polynomial, else None."""
    name, term = record.design.curves[j]
    if name in record.dropped_terms or record.curve_ratios[j] != 0:
        return None

    degree = term.spline.penalty.powers.sum(axis=1).max()
    if degree == 0:
        shape = "constant"
    elif degree == 1:
        shape = "a straight line" if len(term.labels) == 1 else "a plane"
    else:
        shape = f"a polynomial of degree {degree}"
    return (
        f"{name} is estimated to be {shape} (lam is infinite). Its bands "
        "cannot allow for wiggles too weak to detect; those of a few knots "
        "with lam=0 do."
    )


def _tensor_notes(record: FitRecord) -> list[str]:
    """Return a note for each tensor product: on its ``lam``, and what it leaves out."""
    notes = []
    for term in record.design.smooths:
        if not isinstance(term.spline, TensorSpline):
            continue
        margins = zip(term.labels, term.spline.margins, strict=True)
        omitted = " and ".join(label for label, margin in margins if not margin.main)
        note = f"{term.name} shows the least of its values in lam."
        if omitted:
            note += f" It leaves the main effect of {omitted} to other terms."
        notes.append(note)
    return notes


def _outlier_remedies(record: FitRecord) -> str:
    """Return the end of a sentence that names the model's remedies for outliers."""
    if record.setup.response_scale.is_transformed:
        return ""
    remedies = ", or transform a skewed response"
    if isinstance(record, AreaRecord) and not options_against_robust(record.setup):
        remedies += "; fit(robust=True) resists outliers"
    return remedies


def _outlier_note(record: FitRecord) -> str | None:
    """Return a note that lists the rows with gross residuals, or else None."""
    outliers = record.outliers
    if not len(outliers):
        return None
    if len(outliers) == 1:
        rows = f"Row {listing(outliers.index)} is a gross outlier"
    else:
        rows = f"Rows {listing(outliers.index)} are gross outliers"
    return (
        f"{rows}, up to {outliers.abs().max():.0f} standard "
        f"deviations from the fit. Check the data{_outlier_remedies(record)}."
    )


def _pi_note(record: FitRecord) -> str | None:
    """Return a note on the spline in the inclusion probabilities; None without one."""
    if record.design.pi is None:
        return None
    if record.design.pi_curve is None:
        return "pi is constant, so pi_spline has dropped out."
    return "P(none) of pi_spline tests whether the design is informative."


def on_fit(record: FitRecord) -> list[str]:
    """Return the notes that any model may have."""
    has_smooths = bool(record.design.smooths)
    notes: list[str | None] = list(record.setup.layout.notes)
    if not record.fit.converged:
        notes.append("The fit did not converge.")
    if has_smooths:
        notes.append("P(none) and P(linear) are p-values for no effect and for a line.")
    if record.coordinates.optional:
        notes.append(
            f"select=True dropped {listing(record.dropped_terms, 30) or 'no term'}. "
            "The estimates are shrunk, and their errors are those with every term kept."
        )

    notes += [_polynomial_note(record, j) for j in record.estimated_curves]
    notes += [_band_note(record, j) for j in record.estimated_curves]
    notes += _tensor_notes(record)
    for name in record.short_of_knots:
        notes.append(
            f"{name} may have too few knots: it uses nearly all that they allow, "
            "or leaves a pattern in the residuals. Refit with more."
        )

    notes.append(_outlier_note(record))
    notes.append(_pi_note(record))
    if record.cov_type == "frequentist" and has_smooths:
        notes.append("Frequentist errors leave out the bias that smoothing causes.")
    return [note for note in notes if note is not None]


def on_coefficients(record: FitRecord, shown: Array) -> list[str]:
    """Return notes on how to read the coefficients that ``shown`` flags."""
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
