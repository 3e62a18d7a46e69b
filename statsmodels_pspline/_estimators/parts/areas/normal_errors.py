"""Normal errors of a common or a known variance: the default of both area models."""

from dataclasses import dataclass
from functools import partial

from ...._checks import refuse_given
from ...._engine.core.crossproducts import CrossProducts
from ...._engine.core.fit import Fit, Refit, Refitter
from ...._engine.core.likelihood import Likelihood, log_likelihood
from ...._engine.core.problem import Problem
from ...._engine.core.spectrum import Spectrum
from ...._engine.core.variance_posterior import PosteriorNode
from ...._smallarea.checks import plausibility
from ...._smallarea.parts.model import FittedModel
from ...._smallarea.parts.mse_formulas import MseFormulas
from ...._smallarea.predictor import Resampling
from ...._smallarea.uncertainty.analytic_mse import (
    MseInputs,
    posterior_average_mse,
    second_order_mse,
    shared_error_roots,
)
from ...._smallarea.uncertainty.resampling import NormalResampling
from ...._smallarea.uncertainty.spatial_mse import spatial_mse
from ...._typing import Array
from ..record import NullHypothesis
from .error_model import ErrorModel
from .record import AreaRecord
from .setup import AreaSetup

AnyAreaRecord = AreaRecord[AreaSetup]


def model_at(
    record: AnyAreaRecord,
    *,
    data: CrossProducts,
    preliminary_coef: Array,
    fit: Refit,
    is_robust: bool = False,
) -> FittedModel:
    """Describe a record's model to the area estimators, at a ``fit`` of ``data``."""
    return FittedModel(
        design=record.design,
        data=data,
        to_local=record.coordinates.to_local,
        preliminary_coef=preliminary_coef,
        fit=fit,
        nonlinear=plausibility.nonlinear_variables(
            record.design, record.curve_ratios, record.setup.areas.varying
        ),
        is_robust=is_robust,
    )


@dataclass(frozen=True, kw_only=True)
class NormalErrors(ErrorModel[AnyAreaRecord]):
    """Nothing is estimated of the errors but their scale."""

    def modelled_problem(self, record: AnyAreaRecord) -> Problem:
        """Return the sample's own problem, weighted by the error variances alone."""
        return record.setup.problem

    def variance_problem(self, record: AnyAreaRecord) -> Problem:
        return self.modelled_problem(record)

    def working_fit(self, record: AnyAreaRecord) -> Fit:
        """Return the fit with the effects that the working problem predicts."""
        return record.fit

    def predicting_fit(self, record: AnyAreaRecord) -> Refit:
        """Return the coefficients, effects and variances that predict the areas."""
        fit = record.fit
        return Refit(
            coef=fit.coef,
            effects=fit.effects,
            psi=fit.psi,
            scale=record.scale,
            converged=fit.converged,
        )

    def variance_nodes(self, record: AnyAreaRecord) -> list[PosteriorNode] | None:
        """With subgroups the area variance is too poorly known for an expansion."""
        if record.setup.areas.subgroups is None:
            return None
        return record.variance_posterior(Likelihood())

    def log_likelihood(self, record: AnyAreaRecord) -> float:
        problem = self.modelled_problem(record)
        state = problem.data.eliminate(record.fit.psi)
        llf = log_likelihood(problem, state, record.fit.theta, record.likelihood)
        return record.on_data_scale(llf)

    def lack_of_fit(self, record: AnyAreaRecord) -> float:
        products = self.modelled_problem(record).data
        return record.setup.weighting.residual_sum(products, record.fit)

    def test_spectrum(
        self,
        record: AnyAreaRecord,
        null: NullHypothesis,
        gram: Array,
    ) -> Spectrum:
        return null(record.problem).decompose(gram)

    def mse_inputs(self, record: AnyAreaRecord) -> MseInputs:
        return MseInputs(
            problem=record.problem,
            unweighted=self.modelled_problem(record).data,
            fit=self.working_fit(record),
            likelihood=record.likelihood,
            scale=record.working_scale,
            root=record.covariance_root,
        )

    def fitted_model(
        self, record: AnyAreaRecord, bias_correction: float | None
    ) -> FittedModel:
        refuse_given({"bias_correction": bias_correction}, "needs fit(robust=)")
        problem = self.modelled_problem(record)
        return model_at(
            record,
            data=problem.data,
            preliminary_coef=problem.preliminary_coef,
            fit=self.predicting_fit(record),
        )

    def mse_formulas(
        self, record: AnyAreaRecord, bias_correction: float | None
    ) -> MseFormulas:
        inputs = self.mse_inputs(record)
        if record.variance_ratios.spatial_rho is not None:
            analytic = partial(spatial_mse, inputs)
        elif record.variance_nodes is not None:
            analytic = partial(posterior_average_mse, inputs, record.variance_nodes)
        else:
            analytic = partial(second_order_mse, inputs)
        return MseFormulas(
            analytic=analytic,
            shared_errors=partial(shared_error_roots, inputs),
        )

    def resampling(
        self, record: AnyAreaRecord, bias_correction: float | None
    ) -> Resampling:
        problem = self.modelled_problem(record)
        refit = Refitter(
            blocks=problem.blocks,
            fixed_ratios=record.fixed_ratios,
            likelihood=record.likelihood,
            start=record.fit,
            tol=record.conventions.replicate_search_tol,
            data=problem.data,
        )
        return NormalResampling(refit=refit, nodes=record.variance_nodes)


NORMAL_ERRORS = NormalErrors()
