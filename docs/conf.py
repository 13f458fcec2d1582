"""Sphinx's settings. `sphinx-build docs site` builds the manual, which needs no network to read."""

import sys
from pathlib import Path

import fuzzyjax

sys.path.insert(0, str(Path(__file__).with_name("_tools")))

project, release = "fuzzyjax", fuzzyjax.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "mathml",
    "reference",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"  # so that backticks in a docstring mean what they do in Markdown
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_numpy_docstring = False
napoleon_use_param = napoleon_use_rtype = False
python_maximum_signature_line_length = 88
strip_signature_backslash = True  # or `coef_` would be read as a link
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
