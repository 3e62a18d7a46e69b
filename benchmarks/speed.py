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
from common import show
from measure import in_new_process, measure
from workloads import TWO, binary, firms, nested, surface, units, visits

import statsmodels_pspline as sp

CUBIC = TWO.replace("35", "35, basis='bspline'")
R_TWO = "y ~ s(x, k = 37, bs = 'cr') + s(z, k = 37, bs = 'cr')"
R_AREAS = R_TWO + " + s(area, bs = 're')"
GAM = f"gam({R_AREAS}, data = d, method = 'REML')"
REPLICATES, TIMED_FITS = 1000, 20
AGREEMENT = 0.1  # the curves' RMS difference may be this share of their spread

# A contender does the timed work, and returns the way to its fitted values.
Fitted = Callable[[], Any]


def ours(
    function: str, formula: str, data: pd.DataFrame, fit: Any = None, **sides: Any
) -> Fitted:
    res = getattr(smf, function)(formula, data=data, **sides).fit(**fit or {})
    assert np.isfinite(res.bse).all() and "Cp" in str(res.summary())
    return lambda: res.fittedvalues


def our_bootstrap(data: pd.DataFrame) -> Fitted:
    res = smf.pspline_mixed(TWO, data, "area").fit()
    res.area_means(units(18_000, 20), mse="bootstrap", reps=REPLICATES, rng=0)
    return lambda: res.fittedvalues


def predictions(method: str, new: pd.DataFrame) -> Fitted:
    found = getattr(_area_fit(), method)(new)
    return lambda: getattr(found, "predicted_mean", found)


@cache
def _area_fit() -> Any:
    return smf.pspline_mixed(TWO, units(10_000, 2000), "area").fit()


def pyfixest(data: pd.DataFrame) -> Fitted:
    import pyfixest as pf

    basis = pd.DataFrame(np.asarray(sp.ps(data["x"], knots=20))).add_prefix("b")
    formula = f"y ~ z + {' + '.join(basis)} | area + year"
    res = pf.feols(formula, pd.concat([data, basis], axis=1), "iid", fixef_rm="none")
    res.tidy()
    return lambda: data["y"] - res.resid()


def our_fence(data: pd.DataFrame) -> Fitted:
    model = smf.pspline_fence("failure_rate ~ ps(severity)", data, vardir="variance")
    res = model.fit(reps=REPLICATES, rng=0)
    assert len(res.candidates) == 22 and np.isfinite(res.bse).all()
    return lambda: res.candidates["lack_of_fit"]


def ols_loop(data: pd.DataFrame) -> Fitted:
    y, designs = data["failure_rate"].to_numpy(), []
    for degree, knots in [(d, k) for k in range(7) for d in range(k > 0, 4)]:
        own = sp.ps(data["severity"], knots=knots, degree=degree, placement="cover")
        designs.append(np.column_stack([np.ones(len(y)), own]))
    for noise in np.random.default_rng(0).normal(0, y.std(), (REPLICATES, len(y))):
        for design in designs:
            _ = sm.OLS(y + noise, design).fit().ssr
    return lambda: [sm.OLS(y, design).fit().ssr for design in designs]


def gamfit(data: pd.DataFrame) -> Fitted:
    import gamfit

    model = gamfit.fit(data, "y ~ s(x, k=37) + s(z, k=37)", family="gaussian")
    return lambda: model.predict(data)


def pygam(data: pd.DataFrame) -> Fitted:
    from pygam import LinearGAM, s

    X, model = data[["x", "z"]].to_numpy(), LinearGAM(s(0, 37) + s(1, 37))
    model.gridsearch(X, data["y"].to_numpy(), progress=False)
    return lambda: model.predict(X)


BINARY = {"family": sm.families.Binomial(), "cov_struct": sm.cov_struct.Exchangeable()}


def statsmodels_gee(data: pd.DataFrame) -> Fitted:
    sides = BINARY | {"cov_struct": sm.cov_struct.Exchangeable()}
    res = smf.gee("y ~ bs(t, df=6)", "id", data, **sides).fit()
    return lambda: res.fittedvalues


class Row(NamedTuple):
    """A comparison. A peer is a function, or an R expression of the frame d."""

    data: Callable[[], pd.DataFrame]
    ours: Callable[[pd.DataFrame], Fitted]
    peers: dict[str, Any]
    target: float
    repeats: float = 1  # of the peer's timed work


def bam(formula: str, family: str = "gaussian") -> str:
    return f"bam({formula}, {family}, d, discrete = TRUE, nthreads = 2)"


GLS = partial(ours, "pspline_gls", TWO)
MIXED = partial(ours, "pspline_mixed", TWO, groups="area")
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}
ROWS = {
    "summary": Row(partial(units, 200), GLS, {"gam": GAM.replace(R_AREAS, R_TWO)}, 5),
    "million": Row(partial(units, 10**6), GLS, {"bam": bam(R_TWO)}, 8),
    "HC3": Row(
        partial(units, 10**6),
        partial(GLS, fit={"cov_type": "HC3"}),
        {"plain": GLS},
        1 / 5,
    ),
    "clusters": Row(
        partial(units, 10**6, 50_000), partial(GLS, fit=CLUSTERS), {"plain": GLS}, 1 / 5
    ),
    "subgroups": Row(
        partial(nested, 10**6), partial(MIXED, subgroups="psu"), {"plain": MIXED}, 1 / 3
    ),
    "robust": Row(
        partial(units, 10**6, 2000),
        partial(MIXED, fit={"robust": True}),
        {"plain": MIXED},
        1 / 10,
    ),
    "prediction": Row(
        partial(units, 10**6, 2000),
        partial(predictions, "get_prediction"),
        {"predict": partial(predictions, "predict")},
        1 / 4,
    ),
    "absorb": Row(
        partial(firms, 10**6),
        partial(
            ours, "pspline_gls", "y ~ z + ps(x, knots=20)", absorb=["area", "year"]
        ),
        {"pyfixest": pyfixest},
        1,
    ),
    "tensor": Row(
        partial(surface, 10**6),
        partial(ours, "pspline_gls", "y ~ te(x, z)"),
        {"bam": bam("y ~ te(x, z, k = 8)")},
        1.5,
    ),
    "cubic": Row(
        partial(units, 10**6),
        partial(ours, "pspline_gls", CUBIC),
        {"bam": bam(R_TWO.replace("37", "39").replace("'cr'", "'ps'"))},
        3,
    ),
    "python": Row(
        partial(units, 10**5),
        partial(ours, "pspline_gls", TWO),
        {"gamfit": gamfit, "pyGAM": pygam},
        30,
    ),
    "areas": Row(partial(units, 10**5, 2000), MIXED, {"bam": bam(R_AREAS)}, 300),
    "logistic": Row(
        partial(binary, 10**6),
        partial(ours, "pspline_glm", TWO, family=sm.families.Binomial()),
        {"bam": bam(R_TWO, "binomial")},
        2,
    ),
    "proportions": Row(
        partial(binary, 10**5, 2000),
        partial(MIXED, family=sm.families.Binomial()),
        {"bam": bam(R_AREAS, "binomial")},
        100,
    ),
    "lmer": Row(
        partial(units, 10**5, 2000),
        MIXED,
        {
            "lmer": "lmer(y ~ bs(x, 36, degree = 1) + bs(z, 36, degree = 1) + (1 | "
            "area), d)"
        },
        15,
    ),
    "small": Row(partial(units, 200, 20), MIXED, {"gam": GAM}, 5),
    "bootstrap": Row(
        partial(units, 200, 20),
        our_bootstrap,
        {"gam": f"{{for (k in 1:{TIMED_FITS}) f <- {GAM}; f}}"},
        150,
        repeats=REPLICATES / TIMED_FITS,
    ),
    "gee": Row(
        partial(visits, 5000),
        partial(ours, "pspline_gee", "y ~ ss(t)", groups="id", **BINARY),
        {
            "geeglm": "geeglm(y ~ bs(t, 6), binomial, d, id = id, corstr = "
            "'exchangeable')",
            "statsmodels": statsmodels_gee,
        },
        2,
    ),
    "fence": Row(sp.datasets.load_hospitals, our_fence, {"OLS loop": ols_loop}, 50),
}


def in_python(work: Any, data: pd.DataFrame) -> tuple[Any, dict[str, float]]:
    warnings.simplefilter("ignore")
    fitted, cost = measure(lambda: work(data))
    return np.asarray(fitted(), float), cost


def run(work: Any, data: pd.DataFrame) -> tuple[Any, dict[str, float]]:
    if callable(work):
        return in_new_process(in_python, work, data)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "names.txt").write_text("\n".join(data.columns) + "\n")
        data.to_numpy(float).tofile(Path(folder, "data.bin"))
        script = Path(__file__).with_name("peer.R")
        subprocess.run(["Rscript", script, folder, work], check=True)
        found = np.fromfile(Path(folder, "out.bin"))
    return found[2:], {"seconds": found[0], "MB": found[1]}


def compare(name: str, row: Row) -> list[dict[str, Any]]:
    data, lines = row.data(), []
    fitted, cost = run(row.ours, data)
    for peer, work in row.peers.items():
        theirs, other = run(work, data)
        difference = np.sqrt(np.mean((fitted - theirs) ** 2)) / fitted.std()
        # A plain peer is another model of ours.
        assert peer == "plain" or difference < AGREEMENT, (
            f"{name}: {peer} differs by {difference:.3f}"
        )
        lines.append(
            {
                "row": name,
                "peer": peer,
                "peer s": other["seconds"] * row.repeats,
                "ours s": cost["seconds"],
                "ratio": other["seconds"] * row.repeats / cost["seconds"],
                "target": row.target,
                "peer MB": round(other["MB"]),
                "ours MB": round(cost["MB"]),
                "difference": difference,
            }
        )
    return lines


if __name__ == "__main__":
    names = sys.argv[1:] or ROWS
    table = pd.DataFrame([line for name in names for line in compare(name, ROWS[name])])
    table["holds"] = table["ratio"] >= table["target"]
    show("Best times, and memory beyond the data", table.set_index(["row", "peer"]))
