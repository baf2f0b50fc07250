"""Sphinx builds the manual from the repository's root, so that links work in both places."""

import argparse
import os

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

import kernelgrid
from kernelgrid._cli.main import make_parser

project, release = "kernelgrid", kernelgrid.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["*.md", "docs/**.md"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
napoleon_use_param = napoleon_use_rtype = False  # Shapes are no names to link to.
default_role = "code"
autodoc_typehints, autodoc_member_order = "none", "bysource"
html_theme, html_title, html_show_copyright = "furo", "kernelgrid", False
html_static_path = ["static"]
html_css_files = ["code.css"]

CONTENTS = {
    "Learn": "tutorial builders trust gallery switching",
    "Questions": "optimum calibration probability",
    "Guides": "simulator fidelity table curves mesh cluster report export settings",
    "Look up": "conventions reference commands formats upgrading",
    "Background": "method benchmarks paper architecture ../CONTRIBUTING",
}
EXAMPLES = "field circuit fitting tolerances experiments properties sphere uncertainty"


def toctree(pages, caption=""):
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return f"\n```{{toctree}}\n{options}\n" + "\n".join(pages) + "\n```\n"


def add_contents(app, page, source):
    """The lists of pages are added here, where they do not clutter the Markdown."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += toctree([os.path.normpath(f"docs/{p}") for p in pages.split()], caption)
    if page == "docs/gallery":
        source[0] += toctree([f"gallery/{name}" for name in EXAMPLES.split()])


class CommandHelp(SphinxDirective):
    """A section for each command, with what its --help prints."""

    def run(self):
        os.environ["COLUMNS"] = "88"
        actions = make_parser()._actions  # noqa: SLF001 (argparse lists commands nowhere else)
        commands = next(a for a in actions if isinstance(a.choices, dict)).choices
        return [self.section(name, parser) for name, parser in commands.items()]

    def section(self, name: str, parser: argparse.ArgumentParser):
        text = nodes.literal_block(text=parser.format_help(), language="text")
        return nodes.section("", nodes.title(text=name), text, ids=[f"command-{name}"])


def setup(app):
    app.connect("source-read", add_contents)
    app.add_directive("command-help", CommandHelp)
