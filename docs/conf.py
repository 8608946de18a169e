"""Settings of the manual's site, which `make docs` builds."""

from sinrlab.nodes import VERSION

project, release = "sinrlab", VERSION
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_heading_anchors = 4
html_theme, html_title, html_show_copyright, html_show_sourcelink = "furo", "sinrlab", False, False
default_role = "literal"
autodoc_member_order, autodoc_typehints, autodoc_class_signature = "bysource", "none", "mixed"
napoleon_use_ivar = True
