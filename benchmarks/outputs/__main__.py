"""Check that a change to the code leaves every output of the package as it was.

From the project's root, with ``OPENBLAS_NUM_THREADS=1``::

    git worktree add ../before COMMIT
    python -m benchmarks.outputs record FOLDER --package ../before
    python -m benchmarks.outputs compare FOLDER
    python -m benchmarks.outputs compare FOLDER --quick
    python -m benchmarks.outputs compare FOLDER gee/ robust
    python -m benchmarks.outputs list

A word selects the cases that have it in their name. The cases use only the public
interface. Each number is compared relative to its own size. Labels, orders, dtypes,
missing values, texts, warnings and errors must be equal. The exit code is 1 if anything
differs. A record holds for one machine and one version of each dependency.
"""

import argparse
import pickle
import sys
from pathlib import Path

from .comparison import Comparison
from .recorder import Case

PROJECT = Path(__file__).parents[2]


def parse_arguments() -> argparse.Namespace:
    """Return the command line's arguments."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.outputs",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("action", choices=["record", "compare", "list"])
    parser.add_argument("folder", type=Path, nargs="?", help="where the record is")
    parser.add_argument("words", nargs="*", help="parts of the names of cases")
    parser.add_argument("--quick", action="store_true", help="a few of each model")
    parser.add_argument("--rtol", type=float, default=1e-9, help="default: 1e-9")
    parser.add_argument("--show", type=int, default=4, help="differences for a case")
    parser.add_argument(
        "--package",
        type=Path,
        default=PROJECT,
        help="the folder that holds statsmodels_pspline; default: this project",
    )
    arguments = parser.parse_intermixed_args()
    if arguments.folder is None and arguments.action != "list":
        parser.error(f"{arguments.action} needs a folder")
    return arguments


def import_cases(tree: Path) -> list[Case]:
    """Import the package from a source tree, and return all the cases."""
    sys.path.insert(0, str(tree.resolve()))
    import statsmodels_pspline

    source = Path(statsmodels_pspline.__file__).parent
    if source.parent != tree.resolve():
        sys.exit(f"{tree} does not hold statsmodels_pspline")
    print(f"Package: {source}", flush=True)

    from .cases import all_cases

    return all_cases()


def select(cases: list[Case], words: list[str], quick: bool) -> list[Case]:
    """Return the cases whose names hold any of the words, or all without words."""
    if quick:
        cases = [case for case in cases if case.quick]
    if words:
        cases = [case for case in cases if any(word in case.name for word in words)]
    return cases


def record(cases: list[Case], folder: Path) -> None:
    """Run the cases, and write each one's outputs to a file in the folder."""
    for case in cases:
        path = folder / f"{case.name}.pickle"
        path.parent.mkdir(parents=True, exist_ok=True)
        # Rename, so that a comparison under way never reads half a file.
        partial = path.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(case.run().outputs))
        partial.replace(path)
    print(f"Recorded {len(cases)} cases in {folder}")


def compare(cases: list[Case], folder: Path, rtol: float, show: int) -> bool:
    """Run the cases, print how they differ from the record, and tell if all agree."""
    comparison = Comparison(rtol)
    for case in cases:
        path = folder / f"{case.name}.pickle"
        if not path.exists():
            print(f"{case.name}: not recorded")
            comparison.different += 1
            continue

        expected = pickle.loads(path.read_bytes())
        differences = comparison.add(expected, case.run())
        for difference in differences[:show]:
            print(f"{case.name}: {difference}", flush=True)
        if len(differences) > show:
            print(f"{case.name}: and {len(differences) - show} more")

    print(
        f"{len(cases)} cases: {comparison.identical} values identical, "
        f"{comparison.close} within {rtol:g}, {comparison.different} different"
    )
    return comparison.different == 0


def main() -> None:
    """Do what the command line asks."""
    arguments = parse_arguments()
    cases = select(import_cases(arguments.package), arguments.words, arguments.quick)
    if not cases:
        sys.exit("No case has such a name")

    if arguments.action == "list":
        print(*(case.name for case in cases), sep="\n")
    elif arguments.action == "record":
        record(cases, arguments.folder)
    elif not compare(cases, arguments.folder, arguments.rtol, arguments.show):
        sys.exit(1)


if __name__ == "__main__":
    main()
