"""Sphinx settings for `make book`. See publishing.md.

The source folder is the checkout itself, so a relative link that works on GitHub works here.
"""

import re
import shutil
from fnmatch import fnmatchcase
from pathlib import Path

from docutils import nodes
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer
from sphinx.application import Sphinx

# The sidebar. Each pattern adds the pages that no earlier one has named.
CONTENTS = {
    "Notebooks": ["notebooks/[0-9][0-9]_*"],
    "The book and Walk": [
        "docs/install",
        "docs/notebooks",
        "docs/walk",
        "docs/workers",
        "docs/speed",
        "figures/claims",
        "notebooks/*",
    ],
    "The solver": [
        "docs/recipes",
        "docs/interface",
        "docs/problems",
        "docs/method",
        "docs/performance",
    ],
    "The project": ["docs/*"],
}

project = html_title = "bmclib"
root_doc = "README"
include_patterns = ["README.md", "notebooks/*.ipynb", "notebooks/*.md", "figures/*.md", "docs/*.md"]
exclude_patterns = [".*", "**/.*", "build"]  # or Sphinx would walk through .venv
extensions = ["myst_nb", "sphinx-mathjax-offline", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["sphinx.ext.viewcode"]  # links from the reference to the source
extensions += ["sphinx_copybutton"]
copybutton_selector = "div:not(.output) > div.highlight > pre"

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True  # as in Jupyter, $$ needs no blank line before it
myst_heading_anchors = 4  # GitHub's anchors
smartquotes = False  # would turn --quick into a dash

default_role = "code"  # of the docstrings' backticks
autodoc_typehints = "none"
napoleon_use_ivar = True

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # math and tables in a cell's output
nb_merge_streams = True
nb_code_prompt_show = "Show the code"
nb_code_prompt_hide = "Hide the code"
# A widget needs a kernel, and its scripts would come from the network.
nb_ipywidgets_js: dict[str, dict[str, str]] = {}
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]

html_theme = "sphinx_book_theme"
html_theme_options = {"navbar_persistent": [], "footer_content_items": []}  # one search box, no ©
html_static_path = ["book.css"]
html_css_files = ["book.css"]
html_use_index = False


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Append the contents to the front page here, because GitHub would show them as code."""
    if name != root_doc:
        return
    left = set(app.env.found_docs)
    for caption, patterns in CONTENTS.items():
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
        for pattern in patterns:
            pages = {page for page in left if fnmatchcase(page, pattern)}
            source[0] += "".join(f"{page}\n" for page in sorted(pages))
            left -= pages
        source[0] += "```\n"


def complete_title(app: Sphinx, doctree: nodes.document) -> None:
    """The text calls the notebooks by number and the claims the ledger, so titles should too."""
    number, title = Path(app.env.docname).name[:2], doctree.next_node(nodes.title)
    if number.isdigit() and title and not title.astext()[0].isdigit():
        title.insert(0, nodes.Text(f"{number}. "))
    elif app.env.docname == "figures/claims" and title:
        title.insert(0, nodes.Text("Ledger: "))


def keep_equations_as_written(app: Sphinx, doctree: nodes.document) -> None:
    r"""Sphinx would wrap an equation of several lines in `split`, where \tag is an error."""
    for equation in doctree.findall(nodes.math_block):
        equation["no-wrap"] = equation["nowrap"] = True
        equation[:] = [nodes.Text(rf"\[{equation.astext()}\]")]


def describe_figures(app: Sphinx, doctree: nodes.document) -> None:
    """Give each figure that a cell drew its caption, which follows it, as alternative text."""
    waiting: list[nodes.image] = []
    for node in doctree.findall(nodes.Element):
        if isinstance(node, nodes.image) and "jupyter_execute" in node.get("alt", node["uri"]):
            waiting.append(node)
        elif isinstance(node, nodes.paragraph) and node.astext().startswith("Fig"):
            for image in waiting:
                image["alt"] = node.astext()
            waiting = []


def open_linked_files(app: Sphinx, name: str, template: str, page: dict, doctree: object) -> None:
    """Let the browser show a linked file rather than save it. Source has a page of its own."""
    body = page.get("body", "").replace('download internal" download=""', 'internal"')
    page["body"] = re.sub(r'(href="[./]*_downloads/[^"]*\.py)"', r'\1.html"', body)


def add_source_pages(app: Sphinx, error: Exception | None) -> None:
    """A bare file does not say that it is UTF-8, and a browser would garble its Greek."""
    for source in Path(app.outdir, "_downloads").glob("*/*.py"):
        look = HtmlFormatter(nobackground=True)
        code = highlight(source.read_text("utf-8"), PythonLexer(), look)
        head = f'<meta charset="utf-8"><title>{source.name}</title><style>{look.get_style_defs()}'
        source.with_suffix(".py.html").write_text(f"<!DOCTYPE html>{head}</style>{code}", "utf-8")


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Web servers look for index.html."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("doctree-read", complete_title, priority=400)  # before titles are collected
    app.connect("doctree-read", keep_equations_as_written)
    app.connect("doctree-read", describe_figures)
    app.connect("html-page-context", open_linked_files)
    app.connect("build-finished", add_source_pages)
    app.connect("build-finished", add_index)
