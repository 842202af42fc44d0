"""The manual as a site: ``sphinx-build -W docs site``."""

import phasestep

project = "phasestep"
author = "The phasestep developers"
release = phasestep.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinxcontrib.katex"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Browsers draw MathML themselves, so equations show without a network.
katex_options = "output: 'mathml'"
katex_css_path = "katex-math.css"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = "phasestep"
html_show_copyright = False
