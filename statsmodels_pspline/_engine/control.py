"""The tolerances and iteration limits of every fit.

Each iterative loop has a named `StoppingRule` here. A `Control` carries the
``maxiter`` and ``tol`` of a call to ``fit``, and replaces those of the loops that
decide whether the fit has converged. Inner loops, and loops that are meant to be
rough, keep their own rules.
"""

from dataclasses import dataclass
from typing import NamedTuple


class StoppingRule(NamedTuple):
    """A loop stops once its change is below ``tol``, or after ``maxiter`` steps."""

    maxiter: int
    tol: float


@dataclass(frozen=True)
class Control:
    """The iteration limit and tolerance of a fit; None keeps each loop's default."""

    maxiter: int | None = None
    tol: float | None = None

    @property
    def sets_limit(self) -> bool:
        """Whether ``maxiter`` is set. A loop that then fails to end must say so."""
        return self.maxiter is not None

    def applied_to(self, rule: StoppingRule) -> StoppingRule:
        """Return ``rule`` with whichever of the limit and the tolerance are set."""
        return StoppingRule(
            maxiter=rule.maxiter if self.maxiter is None else self.maxiter,
            tol=rule.tol if self.tol is None else self.tol,
        )

    def shortens(self, rule: StoppingRule) -> bool:
        """Tell whether ``maxiter`` allows fewer steps than ``rule`` does.

        A loop that uses up such a limit was cut short. Its fit has not converged,
        and no fallback may carry on in its place.
        """
        return self.maxiter is not None and self.maxiter < rule.maxiter


DEFAULT_CONTROL = Control()

# Loops that decide convergence. A `Control` replaces their limits and tolerances.

# Newton's search for the variance ratios. The tolerance is on the decrement: twice the
# fall in the criterion, a deviance, that a step predicts.
NEWTON = StoppingRule(maxiter=100, tol=1e-8)

# Iteratively reweighted least squares, for GLMs and GEEs. The tolerance is on the
# squared length of a step in the linear predictor, in standard errors.
REWEIGHTING = StoppingRule(maxiter=100, tol=1e-11)

# The reweighting that opens the search for the Laplace approximation's maximum.
# Newton's method takes over after these steps, so a `Control` can only lower the limit.
LAPLACE_REWEIGHTING = StoppingRule(maxiter=10, tol=REWEIGHTING.tol)

# The reweighting of a robust fit with Huber's weights, and with redescending ones.
# The tolerances are as in `REWEIGHTING`.
ROBUST_REWEIGHTING = StoppingRule(maxiter=300, tol=1e-12)
REDESCENDING_REWEIGHTING = StoppingRule(maxiter=100, tol=1e-12)

# Sweeps over the smoothing parameters of a GEE, each of which minimizes the selector
# along one parameter at a time. The tolerance is on the change in any log ratio.
SELECTOR_SWEEPS = StoppingRule(maxiter=6, tol=1e-2)

# Loops that alternate between a fit and something that is estimated from it.

# The mean, and the model of the error variance. The tolerance is on the change in any
# row's log variance.
SCALE_MODEL = StoppingRule(maxiter=50, tol=1e-4)

# A GLM, and the smoothing of its working model under clustered or surveyed errors.
# The tolerance is on the change in the effective degrees of freedom.
GLM_SMOOTHING = StoppingRule(maxiter=6, tol=0.01)

# A survey fit, and the design-based noise that each curve is smoothed against. The
# tolerance is on the change in the log of any curve's noise variance.
SURVEY_SMOOTHING = StoppingRule(maxiter=12, tol=0.01)

# Inner loops, which keep their rules whatever the `Control`.

# How often a step is halved before it is given up: in Newton's search, in that search
# on the exact Laplace criterion (where each trial is a whole fit), and in reweighting.
NEWTON_HALVINGS = 20
LAPLACE_HALVINGS = 5
REWEIGHTING_HALVINGS = 30

# Newton's search is as good as done once its decrement is below the first of these: a
# step may then rise by a rounding error, and running out of steps is no failure. If no
# halving of a step descends, a decrement below the second counts as converged.
NEWTON_FLAT_TOL = 1e-5
NEWTON_STALLED_TOL = 1e-3

# Passes over the variance ratios in search of a lower optimum. The tolerance is the
# fall in deviance by which another optimum must be better.
RIVAL_PASSES = StoppingRule(maxiter=5, tol=1e-6)

# Fisher scoring for the subgroups' variance at a posterior node of the areas'. The
# tolerance is on the squared step, in standard errors.
SUBGROUP_SCORING = StoppingRule(maxiter=3, tol=0.01)

# The random intercepts of a robust fit. Their tolerance is the reweighting's, to the
# power of 1.5, on an area's squared step in standard deviations.
ROBUST_EFFECTS_MAXITER = 200

# Huber's estimate of the scale of residuals or effects. The tolerance is on its
# relative change.
HUBER_SCALE = StoppingRule(maxiter=100, tol=1e-4)

# The reweighting of a generalized mixed model at known variances: for the mode with or
# without survey weights, and for the effects' means. The tolerances are as in
# `REWEIGHTING`. An unconverged fit gets fewer steps, as separated means drift on.
AREA_MODE = StoppingRule(maxiter=150, tol=1e-9)
AREA_MEANS = StoppingRule(maxiter=150, tol=1e-6)
SEPARATED_AREA_MAXITER = 40

# The search for the mode of the coefficients and effects at each point of the Laplace
# criterion. The tolerance is as in `REWEIGHTING`.
LAPLACE_MODE = StoppingRule(maxiter=30, tol=1e-8)

# The Laplace search, and the Pearson estimate of an unknown scale. The tolerance is on
# the relative change in the scale.
LAPLACE_SCALE = StoppingRule(maxiter=20, tol=1e-6)

# The tightest tolerance that Newton's search is given on the exact Laplace criterion,
# whose values come from iterative fits.
LAPLACE_NEWTON_TOL = 1e-9

# Newton's search for the ratios at which the curves of a GEE under independence have
# the effective degrees of freedom of another fit. The tolerance is on the largest gap.
EDF_MATCHING = StoppingRule(maxiter=50, tol=1e-9)

# A GEE of very many subjects keeps its variance ratios once a step changes them by less
# than this share. Further steps would move them by less than pooling the subjects has.
POOLED_RATIOS_TOL = 2e-3

# The minimum of a GEE's selector along one log ratio.
SELECTOR_LINE_TOL = 2e-3

# The Box-Cox power or the shift of a transformed response.
TRANSFORM_TOL = 1e-5

# Fisher's z of the errors' autoregressive coefficient: in a model of AR(1) errors, in
# the working model of a HAC covariance, and under a test's null hypothesis.
AUTOREGRESSION_TOL = 1e-7
WORKING_AUTOREGRESSION_TOL = 1e-4
NULL_AUTOREGRESSION_TOL = 1e-3

# Scoring for the AR(1) coefficient of a GEE. Few steps will do, since the fit's own
# loop goes on until they vanish. The tolerance is on a step in Fisher's z, and ends
# the loop only if there are very many pairs of rows.
RHO_SCORING = StoppingRule(maxiter=4, tol=1e-3)

# Further rounds of that scoring for the symmetric estimate, where its bound may bind.
EXACT_RHO_SCORING = StoppingRule(maxiter=2, tol=1e-8)

# Passes between the curves' design effects and their variance ratios. They are few, as
# the former depend only a little on the latter.
DESIGN_EFFECT_PASSES = 5

# The regression of the squared residuals in a model of the error variance. The
# tolerance is as in `REWEIGHTING`.
VARIANCE_REGRESSION_TOL = 1e-8

# Conjugate gradients for absorbed effects, which raise an error at their limit. The
# tolerance is on the residual's squared norm, relative to the right side's.
CONJUGATE_GRADIENTS = StoppingRule(maxiter=20_000, tol=1e-22)

# Passes that flag the singletons of absorbed factors.
SINGLETON_PASSES = 100

# Passes of averaging over neighbours, to straighten a cut of a map. They decide only
# the order in which spatial effects are eliminated.
CUT_SMOOTHING_PASSES = 20

# Searches for a root, which keep their rules too.

# The log variance ratio at which a smoothed curve's lack of fit reaches the fence.
FENCE_LOG_RATIO_TOL = 1e-12

# The shift on a log or logit scale that meets a benchmark: of the areas' estimates,
# and of the distributions of a transformed area-level model.
BENCHMARK_SHIFT_TOL = 1e-14
TRANSFORMED_SHIFT_TOL = 1e-13

# Halvings of the bracket about a mixture's quantile, which leave 1e-12 of its width.
MIXTURE_QUANTILE_BISECTIONS = 40

# The bisections that bracket a rate's quantile, before a last linear interpolation.
RATE_QUANTILE_BISECTIONS = 18

# The steps that match a logit-normal's moments, which have no closed form.
MOMENT_MATCHING_STEPS = 8

# The power of the sample size in the variance function of direct estimates.
VARIANCE_POWER_TOL = 1e-9

# Loops that are meant to be rough, which also keep their rules.

# The reweighting of a GLM under a test's null hypothesis, of which only the weights
# are used. The tolerance is as in `REWEIGHTING`.
NULL_REWEIGHTING = StoppingRule(maxiter=25, tol=1e-4)

# A bootstrap replicate's last Newton step gains less deviance than this.
REPLICATE_SEARCH_TOL = 0.1

# A replicate's Box-Cox power: far below that power's own error.
REPLICATE_TRANSFORM_TOL = 5e-3

# A replicate's robust reweighting: a thirtieth of a standard error in all.
REPLICATE_ROBUST_TOL = 1e-3

# A replicate's reweighting in a generalized model: a tenth of a standard error in all.
REPLICATE_REWEIGHTING_TOL = 1e-2
