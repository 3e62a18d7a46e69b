"""The models and options of which each version of the format has a saved file."""

import copy
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structs
from statsmodels.genmod import families

import statsmodels_pspline as sp

from ..support.cases import CASES, clean

FORMULA = "y ~ C(g) + center(z) + ps(np.sqrt(x), knots=5) + pi_spline(pi, knots=3)"
SHORT = "y ~ z + ps(x, knots=4)"
RANKS = np.arange(120) % 7 % 4 + 1
BY_AREA = {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}
AR = 0.5 ** np.abs(np.arange(40)[:, None] - np.arange(40))

PANEL = {"time": "visit", "groups": "area"}
CHAIN = {k: [k + 15] for k in range(30)}
SHARES = "I(np.minimum(count, 5) / 9) ~ ps(x, 4)"
LOGIT = {"family": families.Binomial()}
COUNTS = {"family": families.Poisson(), "exposure": "pi"}
PSUS = {"design": sp.SurveyDesign("w", strata="stratum", psu="village")}
JACKKNIFE = sp.SurveyDesign(
    "w", replicates=[f"w{k}" for k in range(9)], replicate_scale=8 / 9
)


def frame(seed=0):
    """Return the data of `clean`, with the further columns that the variants use."""
    data = clean(seed)
    return data.assign(
        day=pd.Timestamp("2020", tz="Europe/Paris") + pd.to_timedelta(data["x"], "W"),
        yes=1 * (data["y"] > 0),
        count=np.round(np.exp(data["y"] / 2)),
        holed=data["y"].mask(data.index % 11 == 3),
        name=[f"area {k}" for k in data.index],
        rate=0.2,
        village=data.index % 45,
        stratum=data.index % 45 % 2,
        **{f"w{k}": data["w"] * (data.index % 9 != k) for k in range(9)},
    )


@dataclass
class Variant:
    """A case of tests.support.cases, with other options for the model and its fit.

    Without a ``formula`` the model is given arrays. It is fitted to the first ``rows``
    rows, and ``bare`` saves it without them.
    """

    case: str
    formula: str = SHORT
    model: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    bare: bool = False
    rows: int = 120

    def fitted(self):
        """Return the variant's results."""
        case = next(case for case in CASES if case.name == self.case)
        data = frame().head(self.rows)
        if self.formula is None:
            smooths = [sp.Spline(data["x"], knots=4)]
            arguments = {name: data[column] for name, column in case.sides.items()}
            model = case.kind(data["y"], data[["z"]], smooths, **arguments)
        else:
            options = copy.deepcopy(self.model)  # a cov_struct keeps its estimates
            model = case.model(self.formula, data, {"k": 2}, **options)
        return model.fit(**case.options | self.fit)


def gee(structure, formula=SHORT, fit=None, **options):
    """Return the variant of a GEE with that working correlation."""
    return Variant("gee", formula, {"cov_struct": structure, **options}, fit or {})


VARIANTS = {case.name: Variant(case.name, FORMULA) for case in CASES}
VARIANTS |= {
    f"{case.name}_bare": Variant(case.name, bare=True, rows=45) for case in CASES
}
VARIANTS |= {
    "mixed_boxcox": Variant(
        "mixed", FORMULA, {"transform": "boxcox", "shift": 4, "re_formula": "~ z"}
    ),
    "mixed_log_ml": Variant(
        "mixed",
        f"{SHORT} + pi_spline(pi, knots=2, rate=rate, log=True)",
        {"transform": "log", "shift": 4},
        {"reml": False},
    ),
    "mixed_pi_bare": Variant("mixed", f"{SHORT} + pi_spline(pi, knots=2)", bare=True),
    "mixed_select": Variant("mixed", f"{FORMULA} + w", fit={"select": True}),
    "gls_select_bare": Variant("gls", f"{SHORT} + w", fit={"select": True}, bare=True),
    "mixed_scaled": Variant("mixed", model={"scale_formula": "~ g + ps(w, knots=3)"}),
    "mixed_scaled_design": Variant("mixed", model=PSUS | {"scale_formula": "~ g"}),
    "mixed_shift": Variant("mixed", model={"transform": "log", "shift": "reml"}),
    "mixed_arrays": Variant("mixed", None),
    "mixed_subgroups": Variant("mixed", FORMULA, {"subgroups": "village"}),
    "mixed_design": Variant("mixed", model=PSUS),
    "mixed_design_bare": Variant("mixed", model=PSUS, bare=True),
    "gls_design": Variant("gls", model={"weights": None} | PSUS),
    "gls_design_bare": Variant("gls", model={"weights": None} | PSUS, bare=True),
    "gls_replicates": Variant("gls", model={"weights": None, "design": JACKKNIFE}),
    "fh_unsampled": Variant(
        "fh", "holed ~ ps(x, 4)", {"areas": "name"}, {"method": "adjusted"}, rows=45
    ),
    "fh_spatial": Variant("fh", "holed ~ ps(x, 4)", {"neighbours": CHAIN}, rows=45),
    "fh_spatial_bare": Variant("fh", model={"neighbours": CHAIN}, bare=True, rows=45),
    "fh_log": Variant("fh", "np.exp(holed) ~ ps(x, 4)", {"transform": "log"}, rows=45),
    "fh_arcsine": Variant("fh", SHARES, {"transform": "arcsine", "n_eff": [9] * 120}),
    "fh_logit": Variant("fh", SHARES, {"transform": "logit", "n_eff": [9] * 120}),
    "fh_robust": Variant("fh", "holed ~ ps(x, 4)", fit={"robust": 1.5}, rows=45),
    "mixed_robust": Variant("mixed", fit={"robust": True}),
    "mixed_robust_bare": Variant("mixed", model=PSUS, fit={"robust": True}, bare=True),
    "fh_ml": Variant("fh", fit={"method": "ml", "lam": 3}, rows=45),
    "gls_ranked": Variant("gls", FORMULA, {"ranks": RANKS}),
    "gls_ranked_bare": Variant("gls", model={"ranks": RANKS}, bare=True),
    "gls_rank_variances": Variant(
        "gls",
        model={"ranks": RANKS, "ranked_on": "covariate"},
        fit={"rank_variances": True, "cov_type": "frequentist"},
    ),
    "gls_hc3": Variant("gls", FORMULA, fit={"cov_type": "HC3"}),
    "gls_absorbed": Variant("gls", model={"absorb": ["area", "visit"]}, fit=BY_AREA),
    "gls_ar1": Variant("gls", model=PANEL | {"errors": "ar1", "absorb": "area"}),
    "gls_ar1_bare": Variant("gls", model=PANEL | {"errors": "ar1"}, bare=True),
    "gls_hac": Variant(
        "gls", model=PANEL, fit={"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
    ),
    "gls_two_way": Variant(
        "gls", fit=BY_AREA | {"cov_kwds": {"groups": ["area", "visit"]}}
    ),
    "mixed_tensor": Variant("mixed", f"{SHORT} + te(x, z, knots=1)"),
    "gls_hc1": Variant("gls", fit={"cov_type": "HC1"}),
    "gls_cluster": Variant("gls", "y ~ g + ps(x, knots=5, by=g)", fit=BY_AREA),
    "gls_cluster_bare": Variant("gls", fit=BY_AREA, bare=True),
    "gls_sigma": Variant(
        "gls", model={"weights": None, "sigma": AR}, fit={"method": "gcv"}, rows=40
    ),
    "gls_variances": Variant(
        "gls", f"holed{SHORT[1:]}", {"weights": None, "sigma": "var"}, {"method": "cp"}
    ),
    "gls_constant": Variant(
        "gls", model={"weights": None, "sigma": 2.0}, fit={"method": "aicc"}
    ),
    "gls_bases": Variant(
        "gls",
        "y ~ C(g, Sum) + bs(w, df=3) + ps(x, basis='bspline', knots=3, lam=1)"
        " + ps(z * k, basis='cyclic', period=12, knots=4) + ps(pi, by=z, knots=2)",
        {"weights": None},
        {"method": "ml"},
    ),
    "gls_surface": Variant(
        "gls", "y ~ ps(pi, 3, basis='radial') + ps(w, z, knots=6) + ps(day, knots=3)"
    ),
    "gls_arrays": Variant("gls", None),
    "gee_ar": gee(structs.Autoregressive(grid=False), FORMULA, offset="z"),
    "gee_nested": gee(structs.Nested(), FORMULA, dep_data="g"),
    "gee_binary": gee(
        structs.Independence(),
        "yes ~ ps(x, 4) + ss(visit)",
        {"cov_type": "bias_reduced"},
        family=families.Binomial(families.links.Probit()),
    ),
    "gee_counts": gee(
        structs.Stationary(2, grid=True),
        "count ~ ps(x, 4)",
        {"cov_type": "naive", "method": "gcv_r"},
        family=families.Poisson(),
        exposure="pi",
    ),
    "gee_unstructured": Variant(
        "gee", model={"cov_struct": structs.Unstructured()}, rows=45
    ),
    "glm_counts": Variant("glm", "count ~ ps(x, 4)", COUNTS, {"scale": "X2"}),
    "glm_cluster": Variant("glm", "yes ~ ps(x, 4)", LOGIT, BY_AREA),
    "glm_design": Variant("glm", "yes ~ ps(x, 4)", LOGIT | PSUS),
    "mixed_counts": Variant("mixed", "count ~ ps(x, 4)", COUNTS),
    "mixed_trials": Variant("mixed", "yes + I(visit % 2 + 1 - yes) ~ ps(x, 4)", LOGIT),
    "mixed_binary_design": Variant("mixed", "yes ~ ps(x, 4)", LOGIT | PSUS),
    "mixed_binary_bare": Variant("mixed", "yes ~ ps(x, 4)", LOGIT, bare=True),
    "fence_wave": Variant("fence_fh", "y ~ z + ps(x, knots=8)"),
    "fence_listed": Variant(
        "fence", "y ~ ps(x)", {"candidates": [(1, 0), (1, 3)]}, {"c": 2.0}
    ),
    "fence_nothing": Variant("fence_mixed", "y ~ x + z"),
}
