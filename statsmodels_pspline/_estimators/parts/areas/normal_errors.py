"""Normal errors of a common or a known variance: the default of both area models."""

from dataclasses import dataclass
from functools import partial

from ...._checks import refuse_given
from ...._engine.core.fit import Fit, Refit, Refitter
from ...._engine.core.likelihood import Likelihood, log_likelihood
from ...._engine.core.problem import Problem
from ...._engine.core.spectrum import Spectrum
from ...._engine.core.variance_posterior import PosteriorNode
from ...._smallarea.checks import plausibility
from ...._smallarea.options import AreaOptions
from ...._smallarea.predictor import AreaPredictor
from ...._smallarea.uncertainty.analytic_mse import (
    posterior_average_mse,
    second_order_mse,
    shared_error_roots,
)
from ...._smallarea.uncertainty.spatial_mse import spatial_mse
from ...._typing import Array
from ..record import NullHypothesis
from .error_model import ErrorModel
from .record import AreaRecord
from .setup import AreaSetup

AnyAreaRecord = AreaRecord[AreaSetup]


@dataclass(frozen=True, kw_only=True)
class NormalErrors(ErrorModel[AnyAreaRecord]):
    """Nothing is estimated of the errors but their scale."""

    def modelled_problem(self, record: AnyAreaRecord) -> Problem:
        return record.setup.problem

    def variance_problem(self, record: AnyAreaRecord) -> Problem:
        return self.modelled_problem(record)

    def working_fit(self, record: AnyAreaRecord) -> Fit:
        return record.fit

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

    def predictor(self, record: AnyAreaRecord) -> AreaPredictor:
        problem = self.modelled_problem(record)
        fit = record.fit
        areas = record.setup.areas
        estimated = record.estimated

        if record.variance_ratios.spatial_rho is not None:
            analytic_mse = partial(spatial_mse, estimated)
        elif record.variance_nodes is not None:
            analytic_mse = partial(
                posterior_average_mse, estimated, record.variance_nodes
            )
        else:
            analytic_mse = partial(second_order_mse, estimated)

        return AreaPredictor(
            design=record.design,
            areas=areas,
            data=problem.data,
            to_local=record.coordinates.to_local,
            preliminary_coef=problem.preliminary_coef,
            fit=Refit(
                coef=fit.coef,
                effects=fit.effects,
                psi=fit.psi,
                scale=record.scale,
                converged=fit.converged,
            ),
            refit=Refitter(
                blocks=problem.blocks,
                fixed_ratios=record.fixed_ratios,
                likelihood=record.likelihood,
                start=fit,
                tol=record.conventions.replicate_search_tol,
                data=problem.data,
            ),
            analytic_mse=analytic_mse,
            nonlinear=plausibility.nonlinear_variables(
                record.design, record.curve_ratios, areas.varying
            ),
            nodes=record.variance_nodes,
            common_errors=partial(shared_error_roots, estimated),
        )

    def predictor_for(
        self,
        record: AnyAreaRecord,
        options: AreaOptions,
    ) -> AreaPredictor:
        refuse_given({"bias_correction": options.bias_correction}, "needs fit(robust=)")
        return self.predictor(record)


NORMAL_ERRORS = NormalErrors()
