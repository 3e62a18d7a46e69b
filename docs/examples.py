"""Runs the README's example in the current directory."""

import re
import textwrap
from pathlib import Path

README = Path(__file__).parents[1] / "README.rst"


def run(page: Path, names: dict[str, object], most: int | None = None) -> int:
    """Run a page's first Python blocks in order, or all, and return their number."""
    pattern = r"\.\. code-block:: python\n((?:\n|    .*\n)+)"
    blocks = re.findall(pattern, page.read_text("utf-8"))[:most]
    for block in blocks:
        exec(textwrap.dedent(block), names)
    return len(blocks)


if __name__ == "__main__":
    run(README, {})
