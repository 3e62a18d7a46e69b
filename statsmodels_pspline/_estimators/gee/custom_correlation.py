"""Covariance structures that are called a subject at a time, by their own methods."""

import copy
from typing import NamedTuple

import numpy as np
from statsmodels.genmod import cov_struct

from ..._engine.errors.panel import Panel, SubjectBatch
from ..._engine.errors.whitening.correlation import Correlation
from ..._engine.irls.reweighting import Linearized
from ..._typing import Array, CovStruct
from ..parts.family.links import known_scale


class CustomEstimate(NamedTuple):
    """A ``structure`` that holds its estimates, and the ``means`` that it last saw.

    ``scale`` is the dispersion that its covariance matrices include, or else 1.
    """

    structure: CovStruct
    means: list[Array]
    scale: float


class CustomCorrelation(Correlation):
    """Any statsmodels structure that has no batched version here."""

    def __init__(self, panel: Panel, initialized: CovStruct) -> None:
        super().__init__(panel)
        self.start = None
        self._template = initialized
        self._model = initialized.model

    def estimate(
        self,
        working: Linearized,
        edf: float,
        previous: CustomEstimate | None,
    ) -> CustomEstimate | None:
        """Update a copy of the structure, as statsmodels' own GEE would."""
        if self.panel.sizes.max() == 1:
            return None
        structure = copy.copy(previous.structure if previous else self._template)
        structure.dep_params = copy.deepcopy(structure.dep_params)
        structure.cov_adjust = []

        model = self._model
        means = model.cluster_list(working.mu)
        etas = model.cluster_list(working.eta)
        model.cached_means = list(zip(means, etas, strict=True))
        model.ddof_scale = edf
        model.df_resid = model.nobs - edf
        pearson_scale = working.pearson @ working.pearson / model.df_resid
        model.estimate_scale = lambda: known_scale(model.family) or pearson_scale

        # statsmodels' structures use only the length of this, as the model's df.
        structure.update(np.zeros(round(edf)))
        if type(structure) is cov_struct.Nested:  # its scale should use the exact edf
            structure.scale *= (model.nobs - round(edf)) / model.df_resid
        return CustomEstimate(
            structure=structure,
            means=means,
            scale=self._included_scale(structure, means),
        )

    def _included_scale(self, structure: CovStruct, means: list[Array]) -> float:
        """Return the dispersion that a structure's own covariance matrices include.

        It is their mean variance over the family's, or 1 if they are correlations.
        """
        if not getattr(structure, "return_cov", False):
            return 1.0
        ratios = [
            structure.covariance_matrix(mu, k)[0].diagonal()
            / self._model.family.variance(mu)
            for k, mu in enumerate(means)
        ]
        return float(np.concatenate(ratios).mean())

    def solve(
        self,
        params: CustomEstimate | None,
        batch: SubjectBatch,
        x: Array,
    ) -> Array:
        """Multiply each subject's block of ``x`` by its inverse working correlation."""
        if params is None:
            return x
        solved = np.empty(x.shape)
        for k, subject in enumerate(range(batch.subjects.start, batch.subjects.stop)):
            mu = params.means[subject]
            sd = np.sqrt(self._model.family.variance(mu))
            solution = params.structure.covariance_matrix_solve(
                mu, subject, sd, (x[k] * sd[:, None],)
            )
            if solution is None:
                raise np.linalg.LinAlgError("the working covariance is singular")
            solved[k] = solution[0] * sd[:, None]
        return solved * params.scale
