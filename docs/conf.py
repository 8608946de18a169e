"""Settings of the manual's site, which `make docs` builds."""

from sinrlab import __version__

project = "sinrlab"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "literal"

html_theme = "furo"
html_title = "sinrlab"
html_show_copyright = False
html_show_sourcelink = False

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_class_signature = "mixed"
napoleon_use_ivar = True
