"""Sphinx settings."""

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
