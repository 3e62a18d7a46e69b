"""The sections of a saved file. The manual's page on saving says what each key means.

The keys never change. To rename an attribute, write "key=attribute". To add a field,
add its key here and give it a default, which earlier files will take. `document`
puts these sections together.
"""

from ..._design.data.absorb import AbsorbedFactors
from ..._design.data.area_list import AreaList
from ..._design.data.columns import Axis
from ..._design.data.row_arguments import RowArgument, RowArguments
from ..._design.data.sample import Sample
from ..._design.data.subgroups import Subgroups
from ..._design.data.transform import Transform
from ..._design.data.variables import Variable
from ..._design.formula.expressions import Expression
from ..._design.matrix.candidate_list import CandidateList
from ..._design.matrix.design import Design
from ..._design.matrix.parametric import Interaction, ParametricPart
from ..._design.matrix.slopes import SlopeColumns
from ..._design.matrix.smooths import Smooth
from ..._engine.core.coordinate_systems import Coordinates, CurveColumns
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.fit import Fit
from ..._engine.core.problem import Problem
from ..._engine.errors.sampling import Sampling, Stage
from ..._engine.errors.shared_errors import SharedErrorSummary
from ..._engine.errors.timeline import Timeline
from ..._engine.errors.whitening.absorbed import Absorbed
from ..._engine.errors.whitening.autoregression import Innovations
from ..._engine.errors.whitening.base import Whitening
from ..._engine.errors.whitening.matrix import CovarianceMatrix
from ..._engine.errors.whitening.weights import Weights
from ..._engine.fence.adaptive import FenceChoice, Frequencies
from ..._engine.random.graph import Graph
from ..._engine.random.intercepts import RandomIntercepts
from ..._engine.random.nested import NestedIntercepts
from ..._engine.random.slopes import RandomSlopes
from ..._engine.random.spatial import SpatialEffects
from ..._engine.random.structure import RandomStructure
from ..._estimators.area_level.record import AreaLevelRecord
from ..._estimators.area_level.setup import AreaLevelSetup
from ..._estimators.fence.selection import FenceOutcome
from ..._estimators.gee.record import GEERecord
from ..._estimators.gee.setup import GEESetup
from ..._estimators.glm.record import GLMRecord
from ..._estimators.glm.setup import GLMSetup
from ..._estimators.gls.record import GLSRecord
from ..._estimators.gls.setup import GLSSetup
from ..._estimators.parts.areas.huber_errors import HuberErrors
from ..._estimators.parts.areas.laplace_errors import LaplaceErrors
from ..._estimators.parts.areas.normal_errors import NormalErrors
from ..._estimators.parts.areas.record import AreaRecord
from ..._estimators.parts.cached_statistics import CachedStatistics
from ..._estimators.parts.family.likelihood import FamilyMeasures
from ..._estimators.parts.record import FitRecord
from ..._estimators.parts.response_scale import Link
from ..._estimators.parts.setup import Setup
from ..._estimators.unit_level.error_models import (
    FamilyErrors,
    ModelledVariances,
    ScaleTerms,
)
from ..._estimators.unit_level.record import UnitLevelRecord
from ..._estimators.unit_level.setup import UnitLevelSetup
from ..._smallarea.error_scale import ErrorScale
from ..._smallarea.population.unknown_pi import PiDistribution
from ..._smallarea.predictor import SampledAreas
from ..._splines.spline import FrozenSpline
from ..._splines.tensor import Margin, TensorSpline
from ..._survey.direct import DirectEstimates
from ..._survey.reading import DesignFacts
from . import parts
from .error_dependence import Pairs, SavedErrors
from .sections import ByName, Codec, Either, OneOf, Part, PartOfHolder, Section, StandIn

# The terms, and how they turn new data into columns.
AXIS = Section(Axis, "kind zone")
EXPRESSION = Section(Expression, "code columns names memory bare")
VARIABLE = Section(
    Variable,
    "expression role levels axis rowwise linear extent",
    expression=EXPRESSION,
    axis=AXIS,
)
PARAMETRIC = Section(
    ParametricPart,
    "interactions=products names term term_names spare=added_intercept",
    interactions=Section(Interaction, "variables contrasts"),
)
SPLINE = Section(FrozenSpline, "kind knots lower upper centre scale degree order")
TENSOR = Section(
    TensorSpline, "margins", margins=Section(Margin, "spline gram main", spline=SPLINE)
)
SMOOTH = Section(
    Smooth,
    "name labels spline axes inputs by levels rate log lam",
    spline=Either(SPLINE, margins=TENSOR),
    axes=AXIS,
)
TERMS = Section(
    Design,
    "variables parametric centre scale smooths pi rate slopes variance",
    variables=VARIABLE,
    parametric=PARAMETRIC,
    smooths=SMOOTH,
    slopes=Section(SlopeColumns, "part centre scale", part=PARAMETRIC),
)
# The terms of the errors' variance have the same keys, but no variance of their own.
TERMS.nested["variance"] = Section(Design, " ".join(TERMS.keys), None, **TERMS.nested)

# The working columns, and the data as their sums.
COLUMNS = Section(
    Coordinates,
    "to_local to_params from_params parametric curves level means optional",
    curves=Section(
        CurveColumns, "local null penalized monomials mean gram spanned parts"
    ),
)
GRAPH = Section(Graph, "count edges")
RANDOM = OneOf(
    none=Section(RandomStructure, ""),
    intercepts=Section(RandomIntercepts, "root sums"),
    slopes=Section(RandomSlopes, "root sums"),
    spatial=Section(SpatialEffects, "graph weight means", graph=GRAPH),
    nested=Section(NestedIntercepts, "area weight means relative=relative_variance"),
)
PRODUCTS = Section(CrossProducts, "within nobs random", random=RANDOM)
SUMS = Section(Problem, "products=data shift=preliminary_coef", products=PRODUCTS)

# The data row by row, with their weights.
ARGUMENT = Section(RowArgument, "label values levels axis", axis=AXIS)
SAMPLING = Section(
    Sampling,
    "weights stages lonely replicates scales labelled",
    stages=Section(
        Stage, "unit stratum drawn=sample_sizes unsampled=fpc chance=earlier_fraction"
    ),
)
ROWS = Section(
    Sample,
    "y values arguments index positions sampling sources",
    arguments=ByName(RowArguments, ARGUMENT),
    sampling=SAMPLING,
)
TIMELINE = Section(Timeline, "order gaps")
INNER = OneOf(
    none=Section(Whitening, ""),
    vector=Section(Weights, "precision balance"),
    matrix=Section(CovarianceMatrix, "factor"),
    ar1=Section(Innovations, "timeline rho precision", timeline=TIMELINE),
)
WEIGHTS = OneOf(**INNER.kinds, absorbed=Section(Absorbed, "inner codes", inner=INNER))

# The model, with what only some kinds of model have.
FACTORS = Section(AbsorbedFactors, "labels levels linked=components df singletons")
DIRECT = Section(DirectEstimates, "n mean estimate variance size final")
AREAS = Section(
    SampledAreas,
    "label ids direct weighted varying subgroups",
    direct=DIRECT,
    subgroups=Section(Subgroups, "label ids area code n"),
)
SURVEY = Section(DesignFacts, "weights strata psus replicates weightless")


def _model(
    build: type, keys: str, scale: Part | None = None, **nested: Codec
) -> Section:
    """Return the section of a setup that has these keys beside the shared ones."""
    shared = "formula response labelled dropped limits weights=whitening survey"
    return Section(
        build,
        f"{shared} {keys}",
        None if scale is None else {"response_scale": scale},
        weights=WEIGHTS,
        survey=SURVEY,
        **nested,
    )


TRANSFORM = Section(Transform, "shift power unit estimated estimated_shift")
LISTED = Section(
    AreaList, "label ids sampled values positions index unrated=lacks_vardir exact"
)
LINK = Part(Link, "family offset_columns")
UNIT_SCALE = PartOfHolder(
    parts.unit_scale,
    "transform log_slope=log_jacobian",
    transform=TRANSFORM,
)
# A mixed model with a family has the keys of a transform too, and leaves them unused.
UNIT_LINK = PartOfHolder(
    parts.unit_link,
    "transform log_slope=log_jacobian",
    {"link": LINK},
)
_MODEL_KINDS = {
    GLSSetup: "gls",
    GLMSetup: "glm",
    GEESetup: "gee",
    UnitLevelSetup: "mixed",
    AreaLevelSetup: "fay_herriot",
}


def _model_kind(setup: Setup) -> str:
    """Return the "kind" that a file gives a model."""
    kind = _MODEL_KINDS[type(setup)]
    return "glmm" if kind == "mixed" and setup.response_scale.is_linked else kind


MODEL = OneOf(
    _model_kind,
    gls=_model(
        GLSSetup,
        "weight_column ranks rank_counts ranked_on factors errors step=time_step "
        "total=total_squares",
        factors=FACTORS,
    ),
    gee=_model(GEESetup, "cov_struct", LINK),
    glm=_model(GLMSetup, "", LINK),
    mixed=_model(UnitLevelSetup, "areas used=used_columns", UNIT_SCALE, areas=AREAS),
    glmm=_model(UnitLevelSetup, "areas used=used_columns", UNIT_LINK, areas=AREAS),
    fay_herriot=_model(
        AreaLevelSetup,
        "areas listed graph",
        PartOfHolder(parts.area_scale, "transform"),
        areas=AREAS,
        listed=LISTED,
        graph=GRAPH,
    ),
)

# What was estimated.
OPTIMUM = Section(
    Fit, "theta psi estimated coef root effects edf area_edf rss prss history converged"
)
FINDINGS = Section(
    CachedStatistics,
    "tests short_of_knots efficiency ranked_efficiency qic_trace average_rows "
    "pi_distribution pooled_efficiency outliers fixed_effects total_squares",
    pi_distribution=Section(
        PiDistribution, "shares=bin_weights basis within variance error"
    ),
)
CONVENTIONS = StandIn(parts.SavedConventions, "format1")
ERRORS = StandIn(
    SavedErrors,
    "clusters pairs",
    pairs=Section(Pairs, "ways timeline lags rho variance", timeline=TIMELINE),
)


def _fit(
    build: type,
    keys: str = "",
    flattened: dict[str, Part] | None = None,
    **nested: Codec,
) -> Section:
    """Return the section of a record that has these keys beside the shared ones."""
    shared = "optimum=fit scale covariance_root df method cov_type dependence"
    return Section(
        build,
        f"{shared} findings=cached {keys}",
        {"conventions": CONVENTIONS, **(flattened or {})},
        optimum=OPTIMUM,
        dependence=Section(SharedErrorSummary, "psi=unit_variance_ratio noise"),
        findings=FINDINGS,
        **nested,
    )


# The error model of each kind of fit.
MEASURES = Part(
    FamilyMeasures, "deviance pearson_chi2 loglike overdispersed dispersion"
)
NORMAL = {"error_model": Part(NormalErrors, "")}
MODELLED_VARIANCES = Part(
    ModelledVariances,
    "error_scale scale_terms=terms plain=unweighted_products",
    plain=PRODUCTS,
    error_scale=Section(ErrorScale, "coef root limits"),
    scale_terms=Section(ScaleTerms, "params bse edf logdet"),
)
FAMILY_ERRORS = Part(FamilyErrors.of, "marginal=marginal_llf", {"measures": MEASURES})
BINOMIAL_ERRORS = Part(parts.binomial_errors, "deviance criterion=marginal_deviance")
HUBER_ERRORS = Section(
    HuberErrors,
    "constant plain=unweighted_products area_weights lowest=lowest_weights "
    "errors=error_moments doubt=outlier_variance overall=overall_means",
    plain=PRODUCTS,
)
# By the record's class, and by that of an area model's errors.
_FIT_KINDS: dict[tuple[type, type | None], str] = {
    (GLSRecord, None): "gls",
    (GLMRecord, None): "glm",
    (GEERecord, None): "gee",
    (UnitLevelRecord, NormalErrors): "mixed",
    (UnitLevelRecord, ModelledVariances): "scaled",
    (UnitLevelRecord, HuberErrors): "robust_mixed",
    (UnitLevelRecord, FamilyErrors): "glmm",
    (AreaLevelRecord, NormalErrors): "fay_herriot",
    (AreaLevelRecord, HuberErrors): "robust_fay_herriot",
    (AreaLevelRecord, LaplaceErrors): "binomial",
}


def _fit_kind(record: FitRecord) -> str:
    """Return the "kind" that a file gives a fit."""
    errors = type(record.error_model) if isinstance(record, AreaRecord) else None
    return _FIT_KINDS[type(record), errors]


FIT = OneOf(
    _fit_kind,
    gls=_fit(
        GLSRecord, "logdet filling=meat_root rank_variances rho", {"errors": ERRORS}
    ),
    gee=_fit(GEERecord, "deviance structure correlations subjects"),
    glm=_fit(GLMRecord, "filling=meat_root", {"measures": MEASURES, "errors": ERRORS}),
    mixed=_fit(UnitLevelRecord, "", NORMAL),
    scaled=_fit(UnitLevelRecord, "", {"error_model": MODELLED_VARIANCES}),
    glmm=_fit(UnitLevelRecord, "", {"error_model": FAMILY_ERRORS}),
    robust_mixed=_fit(
        UnitLevelRecord, "resistance=error_model", resistance=HUBER_ERRORS
    ),
    fay_herriot=_fit(AreaLevelRecord, "rho_statistic", NORMAL),
    binomial=_fit(AreaLevelRecord, "rho_statistic", {"error_model": BINOMIAL_ERRORS}),
    robust_fay_herriot=_fit(
        AreaLevelRecord,
        "resistance=error_model",
        resistance=HUBER_ERRORS,
    ),
)

# The fence.
CANDIDATES = Section(CandidateList, "name placement pairs degree knots")
CHOICE = Section(
    FenceChoice,
    "c reason selected lack_of_fit frequencies room=smoothing_allowance",
    frequencies=Section(Frequencies, "c p_star modal"),
)
SELECTION = Section(FenceOutcome, "pairs choice curve lam rule reps", choice=CHOICE)
