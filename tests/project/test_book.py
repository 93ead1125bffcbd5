"""The site that `make book` builds, and the files that publish it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

ROOT = Path(__file__).parents[2]
EQUATION = r"\begin{aligned} a &= b \\ c &< d \end{aligned} \tag{3}"
WIDGET = "application/vnd.jupyter.widget-{}+json"


def run(*command, cwd=ROOT):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def sample_notebook():
    """One cell of each kind that docs/publishing.md lists."""

    def cell(data, *tags):
        output = new_output("display_data", data)
        return new_code_cell("raise SystemExit", outputs=[output], metadata={"tags": list(tags)})

    prose = "Zebras $x$ [link](../docs/new.md#a-heading)\n\n| a |\n| - |\n| 1 |"
    cells = [
        new_markdown_cell(f"# Sample\n\nText\n$${EQUATION}$$"),
        cell({"text/markdown": prose}, "hide-input"),
        cell({WIDGET.format("view"): {"model_id": "0"}, "text/plain": "Slider()"}),
    ]
    widgets = {WIDGET.format("state"): {"state": {"0": {}}}}
    return new_notebook(
        cells=cells, metadata={"language_info": {"name": "python"}, "widgets": widgets}
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The site of a copy of the checkout, with a new notebook and a new page of the manual."""
    if os.name == "nt" or not shutil.which("make"):
        pytest.skip("the site is built by make")
    copy = tmp_path_factory.mktemp("book") / "checkout"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".venv", ".git", "build", "*cache*"))
    (copy / "docs/new.md").write_text("# New\n\n## A heading\n")
    nbformat.write(sample_notebook(), copy / "notebooks/99_sample.ipynb")
    run("make", "book", "--assume-old=.venv/.book", f"RUN='{sys.executable}' -m", cwd=copy)
    return copy / "build/book"


@pytest.fixture(scope="module")
def pages(site):
    return {
        path: BeautifulSoup(path.read_text("utf-8"), "html.parser")
        for path in site.rglob("*.html")
        if path.relative_to(site).parts[0] != "_static"
    }


def addresses(page):
    for attribute in "href", "src", "srcset", "data", "poster", "action":
        for tag in page.select(f"[{attribute}]"):
            yield tag, urlsplit(tag[attribute])


def test_nothing_is_loaded_from_the_network(site, pages):
    for path, page in pages.items():
        remote = [tag for tag, url in addresses(page) if url.netloc and tag.name != "a"]
        inline = [tag for tag in page(["script", "style"]) if re.search("https?://", str(tag))]
        assert not remote + inline, path.name
    for sheet in site.rglob("*.css"):
        loads = r"""(?:url\(|@import)\s*["']?(?:https?:)?//.{0,60}"""
        assert not re.findall(loads, sheet.read_text("utf-8")), sheet.name


def test_every_link_and_anchor_resolves(site, pages):
    anchors = {path: {tag["id"] for tag in page.select("[id]")} for path, page in pages.items()}
    for path, page in pages.items():
        for tag, url in addresses(page):
            if url.scheme or url.netloc:
                continue
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            assert target.is_file() and target.is_relative_to(site), f"{path.name}: {tag}"
            if url.fragment:
                assert unquote(url.fragment) in anchors[target], f"{path.name}: {tag}"


def test_the_sidebar_lists_every_page_once_and_the_notebooks_in_order(site, pages):
    def written(pattern):
        found = sorted(site.parents[1].glob(pattern))
        return [path.relative_to(site.parents[1]).with_suffix(".html").as_posix() for path in found]

    listed = [link["href"] for link in pages[site / "index.html"].select(".toctree-l1 > a")]
    notebooks = written("notebooks/*.ipynb")
    others = [*written("docs/**/*.md"), "figures/claims.html", "notebooks/bibliography.html"]
    assert listed[: len(notebooks)] == notebooks
    assert sorted(listed[len(notebooks) :]) == sorted(others)


def test_outputs_and_equations_are_rendered(site, pages):
    page = pages[site / "notebooks/99_sample.html"]
    prose = page.select_one(".tag_hide-input .cell_output")
    assert all(prose.select(part) for part in ("p .math", "table", "a[href$='.html#a-heading']"))
    assert not prose.select("pre") and "zebra" in (site / "searchindex.js").read_text("utf-8")
    assert page.select(".tag_hide-input details .cell_input")
    assert page.select_one("div.math").text.strip() == rf"\[{EQUATION}\]"
    assert page.select("script[src*=mathjax]")


def test_every_figure_has_alternative_text(pages):
    images = [image for page in pages.values() for image in page.select("img[src*=_images]")]
    assert len(images) > 20
    assert [image["src"] for image in images if len(image["alt"].split()) < 6] == []


def test_the_reference_links_to_the_source(site, pages):
    links = pages[site / "docs/reference.html"].select("a:has(.viewcode-link)")
    assert any(link["href"].endswith("methods/backward.html#backward") for link in links)


def test_the_ledger_can_be_found_and_links_to_its_notebooks(site, pages):
    ledger = pages[site / "figures/claims.html"].select_one("article")
    assert "Ledger" in ledger.h1.text and len(ledger.select("a[href^='../notebooks/0']")) == 8


def test_linked_source_is_a_page_that_says_it_is_utf_8(site, pages):
    links = [url.path for page in pages.values() for _, url in addresses(page)]
    assert not [link for link in links if link.endswith(".py")]
    (walk,) = site.glob("_downloads/*/walk.py.html")
    assert pages[walk].select("meta[charset=utf-8]") and "Φ(X(0))" in pages[walk].text


def test_code_has_a_copy_button(site, pages):
    assert pages[site / "docs/recipes.html"].select("script[src*=copybutton]")


def test_jupyterlab_is_served_from_the_root_so_that_links_out_of_notebooks_open():
    (command,) = re.findall(r"jupyterlab (.*)", (ROOT / "Makefile").read_text())
    assert all(word.startswith(("--LabApp.default_url", "$(")) for word in command.split())


def test_the_workflow_follows_the_schema():
    workflows = ROOT.glob(".github/workflows/*.yml")
    run(sys.executable, "-m", "check_jsonschema", "--builtin-schema=github-workflows", *workflows)
