"""Settings of the manual. It builds without a network, unless ACSCTE_DOCS_ONLINE is set."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from cycler import cycler
from docutils import nodes
from sphinx.util.docutils import SphinxDirective
from sphinx_astropy.conf.v2 import *  # noqa: F403
from sphinx_astropy.conf.v2 import extensions

import acscte
from acscte.cli._main import build_parser
from acscte.report import COLOURS

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))
from examples import notebook  # noqa: E402

project = "acscte"
author = "The acscte developers"
copyright = f"2026, {author}"
release = version = acscte.__version__

_UNUSED = ["generate_config", "missing_static"]
if not (os.environ.get("ACSCTE_DOCS_ONLINE") or os.environ.get("READTHEDOCS")):
    _UNUSED.append("intersphinx")
extensions = [name for name in extensions if not any(part in name for part in _UNUSED)]
intersphinx_mapping = {
    "python": ("https://docs.python.org/3", None),
    "numpy": ("https://numpy.org/doc/stable", None),
    "matplotlib": ("https://matplotlib.org/stable", None),
    "astropy": ("https://docs.astropy.org/en/stable", None),
    "ccdproc": ("https://ccdproc.readthedocs.io/en/stable", None),
    "photutils": ("https://photutils.readthedocs.io/en/stable", None),
}
html_theme_options = {
    "navigation_depth": 2,
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": ["copyright"],
    "footer_end": ["sphinx-version"],
}
html_sidebars = {"index": []}
html_static_path = ["_static"]
html_css_files = ["acscte.css"]
html_title = f"acscte {release}"
smartquotes_action = "qe"  # Two hyphens start a flag, and must not become a dash.
default_role = "py:obj"
autodoc_typehints = "none"  # The docstrings give the types, without the private aliases.
automodapi_inheritance_diagram = False
plot_formats = [("png", 130), "pdf"]
plot_html_show_source_link = False
plot_apply_rcparams = True
plot_rcparams = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "figure.constrained_layout.use": True,
    "image.cmap": "gray",
    "image.origin": "lower",
    "legend.fontsize": 9,
    "pdf.fonttype": 42,
}


class CommandHelp(SphinxDirective):
    """The help of every subcommand, straight from the parser."""

    def run(self):
        return list(self._help_of(build_parser()))

    def _help_of(self, parser):
        groups = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
        if not groups:
            section = nodes.section(ids=[nodes.make_id(parser.prog)])
            section += nodes.title(text=parser.prog)
            section += nodes.literal_block(text=parser.format_help(), language="text")
            yield section
        for group in groups:
            for child in group.choices.values():
                yield from self._help_of(child)


def prepare_examples(app):
    """Give the examples an empty folder to write in, and write the tutorial as a notebook."""
    folder = Path(app.doctreedir, "examples")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    app.config.plot_working_directory = str(folder)
    Path(app.outdir).mkdir(parents=True, exist_ok=True)
    Path(app.outdir, "tutorial.ipynb").write_text(notebook(HERE / "tutorial.rst"), "utf-8")


def publish_reports(app, error):
    """The reports that the examples wrote are the manual's samples."""
    for report in Path(app.doctreedir, "examples").glob("*-report"):
        shutil.copytree(report, Path(app.outdir, "samples", report.name), dirs_exist_ok=True)


def setup(app):
    app.add_directive("command-help", CommandHelp)
    app.connect("builder-inited", prepare_examples)
    app.connect("build-finished", publish_reports)
