"""Sphinx's settings. `make docs` builds the manual into build/docs, and needs no network."""

import re

from pygments.lexers.special import TextLexer

from bluesky_tomo import __version__

project = "bluesky_tomo"
author = copyright = "the bluesky_tomo contributors"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
exclude_patterns = ["**/.ipynb_checkpoints"]
myst_heading_anchors = 3
# Docstrings put code between single backquotes.
default_role = "literal"
# It would turn the two hyphens of an option into a dash.
smartquotes = False
highlight_language = "text"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_attr_annotations = False

html_theme = "furo"
html_title = f"bluesky_tomo {release}"
html_show_copyright = False


def _keep_plain_text(app, what, name, documented, options, lines):
    """Docstrings are written for `help`, where "`Metric`s" and "stokes_" are no markup."""
    for index, line in enumerate(lines):
        line = re.sub(r"`[^`]+`(s\b)?", lambda m: m[0][:-1] + r"\ s" if m[1] else m[0], line)
        lines[index] = re.sub(r"(?<=[a-z])_(?= )", r"\\_", line)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", _keep_plain_text)
