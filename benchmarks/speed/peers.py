"""Time and memory beside R and Python peers, on the same data in one run.

Each contender has a process of its own. This package and R are timed from the formula
and data frame to a printed summary. Name some rows to run only those.
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.typing import ArrayLike

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row
from benchmarks.shared.tables import show
from benchmarks.shared.timing import Cost, in_new_process, measure
from benchmarks.speed.workloads import (
    TWO_SMOOTHS,
    binary_units,
    firms,
    nested_units,
    surface,
    units,
    visits,
)

REPLICATES = 1000
TIMED_FITS = 20  # of R's, from which the time of all the replicates is scaled up
AGREEMENT = 0.1  # the curves' RMS difference may be this share of their spread

# A contender does the timed work, and returns an untimed way to its fitted values.
FittedValues = Callable[[], ArrayLike]
Contender = Callable[[pd.DataFrame], FittedValues]


def our_fit(
    function: str,
    formula: str,
    data: pd.DataFrame,
    fit_options: dict[str, Any] | None = None,
    **model_options: Any,
) -> FittedValues:
    """Fit the model of the named ``smf`` function, and render its summary."""
    model = getattr(smf, function)(formula, data=data, **model_options)
    results = model.fit(**(fit_options or {}))
    assert np.isfinite(results.bse).all()
    assert "Cp" in str(results.summary())
    return lambda: results.fittedvalues


def our_bootstrap(data: pd.DataFrame) -> FittedValues:
    """Fit a mixed model, and bootstrap the MSE of its area means."""
    results = smf.pspline_mixed(TWO_SMOOTHS, data, "area").fit()
    results.area_means(units(18_000, 20), mse="bootstrap", reps=REPLICATES, rng=0)
    return lambda: results.fittedvalues


@cache
def fitted_mixed_model() -> sp.PSplineMixedLMResults:
    """Return a mixed model's results, fitted once so that repeats time no fit."""
    return smf.pspline_mixed(TWO_SMOOTHS, units(10_000, 2000), "area").fit()


def our_prediction(new_rows: pd.DataFrame) -> FittedValues:
    """Predict new rows from a mixed model."""
    predicted = fitted_mixed_model().predict(new_rows)
    return lambda: predicted


def our_prediction_with_errors(new_rows: pd.DataFrame) -> FittedValues:
    """Predict new rows from a mixed model, with standard errors."""
    prediction = fitted_mixed_model().get_prediction(new_rows)
    return lambda: prediction.predicted_mean


def our_fence(hospitals: pd.DataFrame) -> FittedValues:
    """Choose among 22 splines by the fence; their lacks of fit are compared."""
    formula = "failure_rate ~ ps(severity)"
    model = smf.pspline_fence(formula, hospitals, vardir="variance")
    results = model.fit(reps=REPLICATES, rng=0)
    assert len(results.candidates) == 22
    assert np.isfinite(results.bse).all()
    return lambda: results.candidates["lack_of_fit"]


def ols_loop(hospitals: pd.DataFrame) -> FittedValues:
    """Refit the fence's 22 candidates to every replicate by statsmodels' OLS."""
    y = hospitals["failure_rate"].to_numpy()
    designs = []
    for knots in range(7):
        lowest_degree = 1 if knots else 0
        for degree in range(lowest_degree, 4):
            basis = sp.ps(
                hospitals["severity"], knots=knots, degree=degree, placement="cover"
            )
            designs.append(np.column_stack([np.ones(len(y)), basis]))

    for noise in np.random.default_rng(0).normal(0, y.std(), (REPLICATES, len(y))):
        for design in designs:
            _ = sm.OLS(y + noise, design).fit().ssr
    return lambda: [sm.OLS(y, design).fit().ssr for design in designs]


def pyfixest_fit(data: pd.DataFrame) -> FittedValues:
    """Fit an unpenalized spline with two absorbed effects by pyfixest."""
    import pyfixest

    basis = pd.DataFrame(np.asarray(sp.ps(data["x"], knots=20))).add_prefix("b")
    formula = f"y ~ z + {' + '.join(basis)} | area + year"
    results = pyfixest.feols(
        formula, pd.concat([data, basis], axis=1), "iid", fixef_rm="none"
    )
    results.tidy()
    return lambda: data["y"] - results.resid()


def gamfit_fit(data: pd.DataFrame) -> FittedValues:
    """Fit two smooths by gamfit."""
    import gamfit

    model = gamfit.fit(data, "y ~ s(x, k=37) + s(z, k=37)", family="gaussian")
    return lambda: model.predict(data)


def pygam_fit(data: pd.DataFrame) -> FittedValues:
    """Fit two smooths by pyGAM's grid search."""
    from pygam import LinearGAM, s

    X = data[["x", "z"]].to_numpy()
    model = LinearGAM(s(0, 37) + s(1, 37))
    model.gridsearch(X, data["y"].to_numpy(), progress=False)
    return lambda: model.predict(X)


def statsmodels_gee(data: pd.DataFrame) -> FittedValues:
    """Fit an unpenalized spline to binary visits by statsmodels' GEE."""
    results = smf.gee(
        "y ~ bs(t, df=6)",
        "id",
        data,
        family=BINOMIAL,
        cov_struct=sm.cov_struct.Exchangeable(),
    ).fit()
    return lambda: results.fittedvalues


def gam(formula: str) -> str:
    """Return the R call that fits the formula by mgcv's ``gam`` with REML."""
    return f"gam({formula}, data = d, method = 'REML')"


def bam(formula: str, family: str = "gaussian") -> str:
    """Return the R call that fits the formula by mgcv's discretized ``bam``."""
    return f"bam({formula}, {family}, d, discrete = TRUE, nthreads = 2)"


class Comparison(NamedTuple):
    """Our contender and its peers, on the same data."""

    data: Callable[[], pd.DataFrame]
    ours: Contender
    peers: dict[str, Contender | str]  # a string is an R expression of the frame d
    target: float  # the least ratio of a peer's time to ours
    peer_repeats: float = 1  # of the peer's timed work, to match ours


BINOMIAL = sm.families.Binomial()
GLS = partial(our_fit, "pspline_gls", TWO_SMOOTHS)
MIXED = partial(our_fit, "pspline_mixed", TWO_SMOOTHS, groups="area")
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}
CUBIC = "y ~ ps(x, knots=35, basis='bspline') + ps(z, knots=35, basis='bspline')"

R_TWO_SMOOTHS = "y ~ s(x, k = 37, bs = 'cr') + s(z, k = 37, bs = 'cr')"
R_CUBIC = "y ~ s(x, k = 39, bs = 'ps') + s(z, k = 39, bs = 'ps')"
R_AREAS = R_TWO_SMOOTHS + " + s(area, bs = 're')"
R_LMER = "lmer(y ~ bs(x, 36, degree = 1) + bs(z, 36, degree = 1) + (1 | area), d)"
R_GEEGLM = "geeglm(y ~ bs(t, 6), binomial, d, id = id, corstr = 'exchangeable')"

COMPARISONS = {
    "summary": Comparison(
        data=partial(units, 200),
        ours=GLS,
        peers={"gam": gam(R_TWO_SMOOTHS)},
        target=5,
    ),
    "million": Comparison(
        data=partial(units, 10**6),
        ours=GLS,
        peers={"bam": bam(R_TWO_SMOOTHS)},
        target=8,
    ),
    "HC3": Comparison(
        data=partial(units, 10**6),
        ours=partial(GLS, fit_options={"cov_type": "HC3"}),
        peers={"plain": GLS},
        target=1 / 5,
    ),
    "clusters": Comparison(
        data=partial(units, 10**6, 50_000),
        ours=partial(GLS, fit_options=CLUSTERED),
        peers={"plain": GLS},
        target=1 / 5,
    ),
    "subgroups": Comparison(
        data=partial(nested_units, 10**6),
        ours=partial(MIXED, subgroups="psu"),
        peers={"plain": MIXED},
        target=1 / 3,
    ),
    "robust": Comparison(
        data=partial(units, 10**6, 2000),
        ours=partial(MIXED, fit_options={"robust": True}),
        peers={"plain": MIXED},
        target=1 / 10,
    ),
    "prediction": Comparison(
        data=partial(units, 10**6, 2000),
        ours=our_prediction_with_errors,
        peers={"predict": our_prediction},
        target=1 / 4,
    ),
    "absorb": Comparison(
        data=partial(firms, 10**6),
        ours=partial(
            our_fit, "pspline_gls", "y ~ z + ps(x, knots=20)", absorb=["area", "year"]
        ),
        peers={"pyfixest": pyfixest_fit},
        target=1,
    ),
    "tensor": Comparison(
        data=partial(surface, 10**6),
        ours=partial(our_fit, "pspline_gls", "y ~ te(x, z)"),
        peers={"bam": bam("y ~ te(x, z, k = 8)")},
        target=1.5,
    ),
    "cubic": Comparison(
        data=partial(units, 10**6),
        ours=partial(our_fit, "pspline_gls", CUBIC),
        peers={"bam": bam(R_CUBIC)},
        target=3,
    ),
    "python": Comparison(
        data=partial(units, 10**5),
        ours=GLS,
        peers={"gamfit": gamfit_fit, "pyGAM": pygam_fit},
        target=30,
    ),
    "areas": Comparison(
        data=partial(units, 10**5, 2000),
        ours=MIXED,
        peers={"bam": bam(R_AREAS)},
        target=300,
    ),
    "logistic": Comparison(
        data=partial(binary_units, 10**6),
        ours=partial(our_fit, "pspline_glm", TWO_SMOOTHS, family=BINOMIAL),
        peers={"bam": bam(R_TWO_SMOOTHS, "binomial")},
        target=2,
    ),
    "proportions": Comparison(
        data=partial(binary_units, 10**5, 2000),
        ours=partial(MIXED, family=BINOMIAL),
        peers={"bam": bam(R_AREAS, "binomial")},
        target=100,
    ),
    "lmer": Comparison(
        data=partial(units, 10**5, 2000),
        ours=MIXED,
        peers={"lmer": R_LMER},
        target=15,
    ),
    "small": Comparison(
        data=partial(units, 200, 20),
        ours=MIXED,
        peers={"gam": gam(R_AREAS)},
        target=5,
    ),
    "bootstrap": Comparison(
        data=partial(units, 200, 20),
        ours=our_bootstrap,
        peers={"gam": f"{{for (k in 1:{TIMED_FITS}) f <- {gam(R_AREAS)}; f}}"},
        target=150,
        peer_repeats=REPLICATES / TIMED_FITS,
    ),
    "gee": Comparison(
        data=partial(visits, 5000),
        ours=partial(
            our_fit,
            "pspline_gee",
            "y ~ ss(t)",
            groups="id",
            family=BINOMIAL,
            cov_struct=sm.cov_struct.Exchangeable(),
        ),
        peers={"geeglm": R_GEEGLM, "statsmodels": statsmodels_gee},
        target=2,
    ),
    "fence": Comparison(
        data=sp.datasets.load_hospitals,
        ours=our_fence,
        peers={"OLS loop": ols_loop},
        target=50,
    ),
}


def run_in_python(contender: Contender, data: pd.DataFrame) -> tuple[np.ndarray, Cost]:
    """Return the fitted values and the cost of a contender, run in this process."""
    warnings.simplefilter("ignore")
    fitted_values, cost = measure(lambda: contender(data))
    return np.asarray(fitted_values(), float), cost


def run_in_r(expression: str, data: pd.DataFrame) -> tuple[np.ndarray, Cost]:
    """Return the fitted values and the cost of an R expression, run by peer.R."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "names.txt").write_text("\n".join(data.columns) + "\n")
        data.to_numpy(float).tofile(Path(folder, "data.bin"))
        script = Path(__file__).with_name("peer.R")
        subprocess.run(["Rscript", script, folder, expression], check=True)
        output = np.fromfile(Path(folder, "out.bin"))
    return output[2:], {"seconds": output[0], "MB": output[1]}


def run(contender: Contender | str, data: pd.DataFrame) -> tuple[np.ndarray, Cost]:
    """Return the fitted values and the cost of a contender, in a process of its own."""
    if isinstance(contender, str):
        return run_in_r(contender, data)
    return in_new_process(run_in_python, contender, data)


def compare(name: str, comparison: Comparison) -> list[Row]:
    """Return a row of times and memory for each peer, whose fit must be near ours."""
    data = comparison.data()
    our_values, our_cost = run(comparison.ours, data)

    rows = []
    for peer, contender in comparison.peers.items():
        peer_values, peer_cost = run(contender, data)
        rms_difference = np.sqrt(np.mean((our_values - peer_values) ** 2))
        difference = rms_difference / our_values.std()
        if peer != "plain":  # which is another model of ours
            assert difference < AGREEMENT, f"{name}: {peer} differs by {difference:.3f}"

        peer_seconds = peer_cost["seconds"] * comparison.peer_repeats
        rows.append(
            {
                "row": name,
                "peer": peer,
                "peer s": peer_seconds,
                "ours s": our_cost["seconds"],
                "ratio": peer_seconds / our_cost["seconds"],
                "target": comparison.target,
                "peer MB": round(peer_cost["MB"]),
                "ours MB": round(our_cost["MB"]),
                "difference": difference,
            }
        )
    return rows


def main() -> None:
    """Print the comparisons that the command line names, or all of them."""
    rows = []
    for name in sys.argv[1:] or COMPARISONS:
        rows += compare(name, COMPARISONS[name])
    table = pd.DataFrame(rows)
    table["holds"] = table["ratio"] >= table["target"]
    show("Best times, and memory beyond the data", table.set_index(["row", "peer"]))


if __name__ == "__main__":
    main()
