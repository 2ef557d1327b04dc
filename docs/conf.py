"""The site that `make docs` builds.

Its source is the whole repository, so that one relative link between the README, a page and a
notebook works both in the Markdown and on the site.
"""

import io
import logging
import re
from contextlib import redirect_stdout
from pathlib import Path

from docutils import nodes
from pygments.lexers import TextLexer
from sphinx.application import Sphinx

from qcp import __version__, cli

# Importing Aer runs transpiler passes, whose log lines would bury the warnings.
logging.getLogger("qiskit").setLevel(logging.WARNING)

project, release = "qcp", __version__
root_doc = "docs/index"
include_patterns = ["*.md", "docs/**.md", "notebooks/*.ipynb", "circuits/README.md"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Notebooks are shown with their stored outputs. The tests execute them.
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "literal"
autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_preserve_defaults = True
# The docstrings say what each argument is, and NumPy's type aliases expand to several lines.
autodoc_typehints, napoleon_attr_annotations = "none", False
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_title = f"qcp {release}"
html_show_copyright = False
html_copy_source = False
# A page at the site's root that leads to the contents.
html_extra_path = ["site/index.html"]
html_static_path, html_css_files = ["site/wide.css"], ["wide.css"]

HELP_MARKER = "<!-- the help of each command -->"

# What the overview of the Python interface names is public, and the rest is internal.
PUBLIC = set(
    re.findall(r"`(\w+)", (Path(__file__).parent / "reference/python.md").read_text("utf-8"))
)


def skip_internal(app: Sphinx, what: str, name: str, obj: object, skip: bool, options: object):
    return True if name not in {*PUBLIC, "__call__"} else None


def hide_constructor(app: Sphinx, what: str, name: str, obj: object, *signature: object):
    """A class that documents no arguments is a result, which users do not construct."""
    return ("", None) if what == "class" and "Args:" not in (obj.__doc__ or "") else None


def keep_kets(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]):
    """Escape the bar of |0⟩ and |x| outside code, where it would start a substitution."""
    for index, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[index] = re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line)


def link_pages(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]):
    """Turn a docstring's "docs/page.md" into a link, which the build then checks."""
    lines[:] = [
        re.sub(r"`*\b(docs/[\w/-]+)\.md\b(#[\w-]+)?`*", r":doc:`/\1`", line) for line in lines
    ]


def keep_tags(app: Sphinx, doctree: nodes.document) -> None:
    """Sphinx wraps a formula of several lines in `split`, where LaTeX allows no equation number."""
    for formula in doctree.findall(nodes.math_block):
        if r"\tag" in formula.astext():
            formula["no-wrap"] = formula["nowrap"] = True
            formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]


def help_of_commands() -> str:
    """A section for each command, with what its `--help` prints."""
    sections = []
    for command in cli.COMMANDS:
        with redirect_stdout(io.StringIO()) as printed:
            cli.app([command, "--help"], prog_name="qcp", standalone_mode=False, terminal_width=100)
        sections.append(f"### qcp {command}\n\n```text\n{printed.getvalue()}```\n")
    return "\n".join(sections)


def insert_help(app: Sphinx, page: str, source: list[str]) -> None:
    if HELP_MARKER in source[0]:
        source[0] = source[0].replace(HELP_MARKER, help_of_commands())


def setup(app: Sphinx) -> None:
    app.connect("source-read", insert_help)
    app.connect("autodoc-skip-member", skip_internal)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", keep_kets)
    app.connect("autodoc-process-docstring", link_pages)
    app.connect("doctree-read", keep_tags)
    app.add_lexer("csv", TextLexer)
