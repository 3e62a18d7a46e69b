"""Lines of a summary's header that several models share."""

from ..._estimators.parts.record import FitRecord
from ..._io.summary import Header, number
from ..._survey.reading import DesignFacts

# The covariance types whose t tests have degrees of freedom of their own.
COV_TYPES_WITH_OWN_DF = ("cluster", "two-way", "HAC", "survey")


def design_header(survey: DesignFacts | None) -> Header:
    """Return the header's lines on a survey's design, if the model has one."""
    if survey is None:
        return [], []

    left = [("Survey weights:", str(survey.weights))]
    if survey.weightless:
        left.append(("Rows of weight 0:", str(survey.weightless)))

    right = []
    if survey.psus:
        right.append(("Strata, PSUs:", f"{survey.strata}, {survey.psus}"))
    if survey.replicates:
        right.append(("Replicates:", str(survey.replicates)))
    return left, right


def covariance_header(record: FitRecord, aic: float) -> Header:
    """Return the header's lines on the errors of a model without random effects."""
    name = "two-way cluster" if record.cov_type == "two-way" else record.cov_type
    left = [("Covariance Type:", name)]
    if record.cov_type == "cluster":
        left.append(("No. Clusters:", f"{record.df + 1:.0f}"))

    right = []
    if record.setup.survey is None:
        right.append(("AIC:", number(aic, 2)))
    if record.cov_type in COV_TYPES_WITH_OWN_DF:
        right.append(("Df of t tests:", f"{record.df:.0f}"))
    return left, right
