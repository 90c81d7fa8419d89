"""Sphinx's settings."""

from ctapipe_dualmirror_muons import __version__

project = "ctapipe_dualmirror_muons"
author = "the ctapipe_dualmirror_muons developers"
copyright = f"2026, {author}"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
