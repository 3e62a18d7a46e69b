"""Run the Python examples of the README in the current directory."""

import re
import textwrap
from pathlib import Path

if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "README.rst").read_text("utf-8")
    names: dict[str, object] = {}
    for block in re.findall(r"\.\. code-block:: python\n((?:\n|    .*\n)+)", text):
        exec(textwrap.dedent(block), names)
