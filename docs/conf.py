"""How `make docs` builds the manual."""

import re

project = "Lagcast"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
suppress_warnings = ["misc.highlighting_failure"]  # There is no lexer for CSV.
default_role = "code"  # Docstrings mark code with single backticks.
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True


def without_private_constructors(app, what, name, thing, options, signature, returns):
    """Results are made by Lagcast, so only the client shows how it is constructed."""
    return ("", None) if what in ("class", "exception") and name != "lagcast.Client" else None


def with_links(app, what, name, thing, options, lines):
    """A docstring names a page by its path."""
    lines[:] = [re.sub(r"docs/(\w+)\.md", r":doc:`\1`", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", with_links)
    app.connect("autodoc-process-signature", without_private_constructors)
