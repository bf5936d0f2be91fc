"""How Sphinx builds the manual: sphinx-build docs build/site."""

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

import mtsift

project = "mtsift"
author = "The mtsift developers"
release = mtsift.__version__
html_theme = "furo"
html_show_copyright = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "py:obj"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
autodoc_typehints = "none"  # the docstrings give the types in words, with units and shapes
autodoc_member_order = "bysource"

lexers["csv"] = TextLexer()  # Pygments has none, and the tutorials are run by their languages
