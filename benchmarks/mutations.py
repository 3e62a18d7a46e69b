"""Breaks one formula at a time in a copy of the project, and runs its tests.

Arguments select mutations by a part of their name.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from joblib import Parallel, delayed

ROOT = Path(__file__).parents[1]
# name | file | the formula | what replaces it | the tests that are run first
TABLE = """
GEE's smoothing bias | _inference/covariance/base | return bias_root(rows.fit,
rows.problem.blocks, rows.noise) | return None if self.estimator == "gee" else
bias_root(rows.fit, rows.problem.blocks, rows.noise) | inference ranked-set smoothing
bias | _inference/covariance/ranked_set | rows.problem, rows.noise) | rows.problem,
rows.noise / 2) | inference sign of the ML correction | _smallarea/mse | mse -
np.minimum(covariance @ score | mse - np.minimum((1 if likelihood.adjusted else -1) *
covariance @ score | smallarea/test_mse.py estimated_bias | _inference/bias | return
-fit.root @ | return fit.root @ | inference BIC | _models/gls/results |
np.log(self.nobs) * | np.log(self.df_resid) * | inference GEE's degrees of freedom |
_inference/covariance/gee | sizes) - 1.0 | sizes) - 0.0 | inference ranked-set degrees
of freedom | _inference/covariance/ranked_set | - int(rows.strata.max()) | - 0 |
inference MSE of additive indicators | _smallarea/additive | mse = 2 * self._share(bend
* unsure) ** 2 | mse = 0 * self._share(bend * unsure) ** 2 | smallarea/test_mse.py g3
counted once | _smallarea/mse | + 2 * g3 | + g3 | smallarea/test_area_means.py
smoothing term of the MSE | _smallarea/mse | : len(free)] / 2) | : len(free)]) |
smallarea/test_area_means.py bootstrap's non-sampled errors | _smallarea/additive |
return self._share(expected) + errors | return self._share(expected) + 0.8 * errors |
smallarea/test_mse.py error of the scale in a log mean | _smallarea/additive |
law.scale) ** 2 / df | law.scale) ** 2 / df / 2 | smallarea/test_mse.py common error of
unknown pi | _smallarea/linear | moved**2 + self.common**2 | moved**2 + 0 *
self.common**2 | smallarea/test_unknown_pi.py poverty gap's variance |
_smallarea/indicators | limit * gap + sd * below | limit * gap - sd * below |
smallarea/test_indicators.py Hajek's finite correction | _survey/direct | total(unsure *
(scores - centre[codes]) ** 2) | total((scores - centre[codes]) ** 2) |
smallarea/test_area_means.py pooled direct variance | _survey/direct | weights=n - 1) |
weights=n) | smallarea/test_mse.py direct_test's denominator | _smallarea/agreement |
(used["direct_var"] + used["mse"])).sum() | used["direct_var"]).sum() | smallarea REML's
Hessian | _engine/likelihood | hessian = 2 * second | hessian = second | engine area
effects' edf | _engine/random/areas | own - spread.trace(0, 1, 2) | own | engine AICc |
_engine/criteria | left = n - edf - 2 | left = n - edf - 1 | estimators/test_gls.py
design effect | _engine/shared_errors | effects[j] += self.psi * | effects[j] += 0.9 *
self.psi * | inference cluster factor | _inference/covariance/cluster | * (n - 1) / max
| * n / max | estimators/test_gls.py Box-Cox Jacobian | _design/transform | (self.power
- 1) * logs | self.power * logs | smallarea/test_transform.py QIC's penalty |
_models/gee/results | 2 * self._record.qic_trace | self._record.qic_trace |
estimators/test_gee.py variance of an unseen bend | _inference/curves |
np.sqrt(self.noise * lacking) | np.sqrt(self.noise * lacking / 2) | inference wild
bootstrap's leverage | _inference/wild | r = r / np.sqrt(np.maximum(1 - leverage,
0.01))[:, None] | r = r + 0 * leverage[:, None] | inference fence's room for smoothing |
_engine/fence/candidates | float(whole - polynomial) | float(whole) / 2 |
estimators/test_fence.py Cook's distance | _models/gls/influence | / (left * edf) | /
edf | estimators/test_gls.py
"""


def caught_by(name: str, file: str, old: str, new: str, first: str) -> tuple[str, str]:
    """Return the first test that fails. Stored results of our own do not count."""
    with tempfile.TemporaryDirectory() as folder:
        for part in ("statsmodels_pspline", "tests", "docs"):
            shutil.copytree(ROOT / part, Path(folder, part))
        for part in ("pyproject.toml", "README.rst"):
            shutil.copy(ROOT / part, folder)
        path = Path(folder, "statsmodels_pspline", f"{file}.py")
        source = path.read_text("utf-8")
        if source.count(old) != 1:
            raise ValueError(f"{name}: {file} must hold {old!r} once.")
        path.write_text(source.replace(old, new), "utf-8")
        for tests in (f"tests/{first}", "tests"):
            command = [
                sys.executable,
                "-m",
                "pytest",
                "-qx",
                "--ignore=tests/io",
                tests,
            ]
            run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            for line in run.stdout.splitlines():
                if line.startswith(("FAILED", "ERROR")):
                    return name, line.split()[1]
    return name, "MISSED"


if __name__ == "__main__":
    rows = [line.split(" | ") for line in TABLE.strip().splitlines()]
    rows = [row for row in rows if any(w in row[0] for w in sys.argv[1:] or [""])]
    parallel = Parallel(n_jobs=-1, prefer="threads", return_as="generator")
    for name, test in parallel(delayed(caught_by)(*row) for row in rows):
        print(f"{name:34}{test}", flush=True)
