"""Settings of the manual. It builds without a network."""

import argparse

from docutils import nodes
from sphinx.util.docutils import SphinxDirective
from sphinx_astropy.conf.v1 import *  # noqa: F403
from sphinx_astropy.conf.v1 import extensions

import acscte
from acscte.cli._main import build_parser

project = "acscte"
author = "The acscte developers"
copyright = f"2026, {author}"
release = version = acscte.__version__

# These would fetch inventories, MathJax or fonts.
_NEED_NETWORK = ("intersphinx", "mathjax", "generate_config", "missing_static")
extensions = [name for name in extensions if not any(part in name for part in _NEED_NETWORK)]
html_theme = "alabaster"
html_theme_options = {"page_width": "1100px", "description": "CTE correction for ACS/WFC"}
html_sidebars = {"**": ["about.html", "searchfield.html", "navigation.html"]}
html_favicon = None
html_title = f"acscte {release}"
default_role = "py:obj"
automodapi_inheritance_diagram = False
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False


class CommandHelp(SphinxDirective):
    """The help of every subcommand, straight from the parser."""

    def run(self):
        return list(self._help_of(build_parser()))

    def _help_of(self, parser):
        groups = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
        if not groups:
            yield nodes.rubric(text=parser.prog)
            yield nodes.literal_block(text=parser.format_help(), language="text")
        for group in groups:
            for child in group.choices.values():
                yield from self._help_of(child)


def setup(app):
    app.add_directive("command-help", CommandHelp)
