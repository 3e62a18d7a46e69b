"""Breaks one formula at a time in a copy of the project, and runs its tests.

mutations.txt lists them. Arguments select mutations by a part of their name.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from joblib import Parallel, delayed

ROOT = Path(__file__).parents[1]
TABLE = Path(__file__).with_suffix(".txt").read_text("utf-8")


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
    rows = [line.split(" | ") for line in TABLE.splitlines()[1:]]
    rows = [row for row in rows if any(w in row[0] for w in sys.argv[1:] or [""])]
    parallel = Parallel(n_jobs=-1, prefer="threads", return_as="generator")
    for name, test in parallel(delayed(caught_by)(*row) for row in rows):
        print(f"{name:34}{test}", flush=True)
