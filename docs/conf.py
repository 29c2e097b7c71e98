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
    """Docstrings are written for `help`, where "`Metric`s", "stokes_" and "|i>" are no markup."""

    def escaped(found):
        code, plural, sign = found.groups()
        return f"\\{sign}" if sign else code + r"\ s" * bool(plural)

    lines[:] = [re.sub(r"(`[^`]+`)(s\b)?|(\||(?<=[a-z])_(?= ))", escaped, each) for each in lines]


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", _keep_plain_text)
