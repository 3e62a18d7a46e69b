"""Breaks one formula at a time in a copy of the project, and runs its tests.

mutations.toml lists the formulas. Each is CAUGHT by a test, or MISSED, or INVALID: its
entry is stale, the changed code cannot run, or the test fails without the change too.
The exit status is 1 unless all are caught.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pytest
from joblib import Parallel, delayed

try:
    import tomllib
except ModuleNotFoundError:
    import tomli as tomllib  # pytest brings it to Python 3.10

ROOT = Path(__file__).parents[2]
TABLE = Path(__file__).with_name("mutations.toml")

# These errors show that the new text does not fit the code, not that a test works.
# They are sought in the whole traceback, as patsy, doctest and workers wrap them.
STALE_CODE = re.compile(
    r"^(?:E\s+|\s*)(NameError|UnboundLocalError|AttributeError|ImportError"
    r"|ModuleNotFoundError|SyntaxError|IndentationError): .*",
    re.MULTILINE,
)
# A line of pytest's summary. A parameter's id may hold spaces and dashes.
FAILED_TEST = re.compile(
    r"^(?:FAILED|ERROR) (\S+::[^\s\[]+(?:\[.*?\])?)(?: - .*)?$", re.MULTILINE
)


class Mutation(NamedTuple):
    """An entry of mutations.toml, which describes the fields."""

    name: str
    file: str
    old: str
    new: str
    tests: str


class Outcome(NamedTuple):
    """A verdict of CAUGHT, MISSED or INVALID, with the failing test or the reason."""

    verdict: str
    detail: str = ""


def read_mutations(name_parts: list[str]) -> list[Mutation]:
    """Return the mutations whose names hold one of the parts, or all without any."""
    entries = tomllib.loads(TABLE.read_text("utf-8"))["mutation"]
    mutations = [Mutation(**entry) for entry in entries]
    if not name_parts:
        return mutations
    return [
        mutation
        for mutation in mutations
        if any(part in mutation.name for part in name_parts)
    ]


def why_stale(mutation: Mutation) -> str | None:
    """Return the reason if a mutation's old text is not exactly once in its file."""
    path = ROOT / mutation.file
    if not path.is_file():
        return f"there is no {mutation.file}"
    count = path.read_text("utf-8").count(mutation.old)
    if count != 1:
        return f"{mutation.file} holds {mutation.old!r} {count} times"
    return None


def copy_project(folder: Path) -> None:
    """Copy the package into a folder, with all that its tests read."""
    for name in ("statsmodels_pspline", "tests", "docs"):
        shutil.copytree(
            ROOT / name,
            folder / name,
            ignore=shutil.ignore_patterns("__pycache__", "_build"),
        )
    for name in ("pyproject.toml", "README.rst"):
        shutil.copy(ROOT / name, folder)


def run_tests(folder: Path, tests: str) -> Outcome:
    """Run pytest in a copy of the project up to its first failure, and judge that."""
    report = folder / "report.xml"
    command = [
        sys.executable,
        "-B",  # cached bytecode could outlive a change of the source
        "-m",
        "pytest",
        "-qx",
        "--color=no",
        "--ignore=tests/io",  # stored results of our own do not count
        f"--junitxml={report}",
        tests,
    ]
    # Processes that a test starts must import this copy too.
    environment = os.environ | {"PYTHONPATH": str(folder)}
    run = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True
    )

    if run.returncode == pytest.ExitCode.OK:
        return Outcome("MISSED")
    failed_test = FAILED_TEST.search(run.stdout)
    if run.returncode != pytest.ExitCode.TESTS_FAILED or failed_test is None:
        return Outcome("INVALID", f"pytest could not import, collect or run {tests}")

    traceback = "\n".join(ElementTree.parse(report).getroot().itertext())
    stale_code = STALE_CODE.search(traceback)
    if stale_code:
        return Outcome("INVALID", stale_code[0].removeprefix("E").strip())
    return Outcome("CAUGHT", failed_test[1])


def try_mutation(mutation: Mutation) -> Outcome:
    """Apply a mutation to a copy of the project, and say whether a test catches it."""
    reason = why_stale(mutation)
    if reason:
        return Outcome("INVALID", reason)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        copy_project(folder)
        path = folder / mutation.file
        source = path.read_text("utf-8")
        path.write_text(source.replace(mutation.old, mutation.new), "utf-8")

        outcome = run_tests(folder, mutation.tests)
        if outcome.verdict == "MISSED":
            outcome = run_tests(folder, "tests")
        if outcome.verdict != "CAUGHT":
            return outcome

        path.write_text(source, "utf-8")
        if run_tests(folder, outcome.detail).verdict != "MISSED":
            return Outcome("INVALID", f"{outcome.detail} fails without the mutation")
        return outcome


def check_table(mutations: list[Mutation]) -> bool:
    """Print the mutations whose old text is stale, and return whether none is."""
    stale_count = 0
    for mutation in mutations:
        reason = why_stale(mutation)
        if reason:
            print(f"{mutation.name:34}{reason}")
            stale_count += 1
    print(f"{stale_count} of {len(mutations)} mutations are stale.")
    return stale_count == 0


def try_mutations(mutations: list[Mutation], jobs: int) -> bool:
    """Print the outcome of each mutation, and return whether all were caught."""
    parallel = Parallel(n_jobs=jobs, prefer="threads", return_as="generator")
    outcomes = parallel(delayed(try_mutation)(mutation) for mutation in mutations)

    caught_count = 0
    for mutation, outcome in zip(mutations, outcomes, strict=True):
        print(f"{mutation.name:34}{outcome.verdict:9}{outcome.detail}", flush=True)
        if outcome.verdict == "CAUGHT":
            caught_count += 1
    print(f"{caught_count} of {len(mutations)} mutations were caught.")
    return caught_count == len(mutations)


def main() -> None:
    """Check or try the mutations that the command line selects."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.mutations", description=__doc__
    )
    parser.add_argument("names", nargs="*", help="parts of some mutations' names")
    parser.add_argument(
        "--check",
        action="store_true",
        help="only verify that each old text stands exactly once in its file",
    )
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()

    mutations = read_mutations(options.names)
    if not mutations:
        parser.error("no mutation has such a name")
    if options.check:
        succeeded = check_table(mutations)
    else:
        succeeded = try_mutations(mutations, options.jobs)
    sys.exit(0 if succeeded else 1)


if __name__ == "__main__":
    main()
