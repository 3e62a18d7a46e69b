"""Sphinx settings."""

from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

project = "statsmodels_pspline"
extensions = ["sphinx.ext.autodoc", "numpydoc"]
default_role = "py:obj"
exclude_patterns = ["_build"]
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "LikelihoodModelResults,Results,GLS,RegressionModel,"
    "LikelihoodModel,Model",
}
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1250px", "sidebar_width": "310px"}
html_math_renderer = "mathml"  # browsers draw it themselves, with no network


def _formula(writer: Any, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    for part in node.astext().split("\n\n"):
        formula = tex2mathml(part, as_block=block)
        writer.body.append(f"<p>{formula}</p>" if block else formula)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
