"""The book's notebooks themselves. nbval checks their outputs at the full size."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from in_process import printed, run_notebook

from bmclib.paper import notebooks
from bmclib.paper.parameters import QUICK

ROOT = Path(__file__).parents[2]
NOTEBOOKS = notebooks.find([])
PAPER = NOTEBOOKS[:9]
OTHER = {"seed": 3, "x0": 0.3, "t": 0.25, "scheme": "euler", "Z": 2, "heating": 2}
TINY = {"n_paths": 2000, "dt": 0.01, "dts": [0.1, 0.05, 0.02, 0.01], "n_repeats": 4}


@pytest.fixture(scope="module")
def look(tmp_path_factory):
    """The folder that `--quick` makes of 00 to 08, in a copy of the library that has no solver."""
    copy = tmp_path_factory.mktemp("without solver")
    shutil.copytree(ROOT / "bmclib", copy / "bmclib", ignore=shutil.ignore_patterns("solver"))
    shutil.copytree(ROOT / "notebooks", copy / "notebooks")
    program = "from bmclib.paper.reproduce import main; main(); import bmclib; bmclib.solve"
    command = [sys.executable, "-c", program, "--quick", *(path.stem for path in PAPER)]
    environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, encoding="utf-8")
    assert "up to date" in done.stdout and "No module named 'bmclib.solver'" in done.stderr
    assert "Warning" not in done.stdout
    return copy / "build"


def measured(ledger):
    """(notebook, quantity) -> (value, its error, whether it was sampled)"""
    rows = {}
    for section in ledger.read_text("utf-8").split("\n## ")[1:]:
        for line in section.splitlines()[6:]:
            quantity, _, found, scatter = line.strip("| ").split(" | ")
            value, _, error = found.replace("−", "-").replace("%", "").partition(" ± ")
            last_digit = 10.0 ** -len(value.partition(".")[2])  # which may hide the error
            entry = float(value), float(error or 0) + last_digit / 2, scatter != "–"
            rows[section[:2], quantity] = entry
    return rows


def test_without_the_solver_the_first_look_has_the_figures_and_the_findings(look):
    figures = {path.name for path in ROOT.glob("figures/fig*.png")}
    assert len(figures) == 7 and figures < {path.name for path in look.iterdir()}
    quick, full = measured(look / "claims.md"), measured(ROOT / "figures/claims.md")
    assert quick.keys() == full.keys() and len(full) > 60
    for row, (value, error, sampled) in quick.items():
        allowed = 4 * math.hypot(error, full[row][1]) + 0.02 * abs(value) * (not sampled)
        assert abs(value - full[row][0]) <= allowed, row


def after_the_paper_as_trials(path):
    """There each point is a search for a guide, checked against a reference. nbval runs them."""
    return pytest.param(path, id=path.stem, marks=[pytest.mark.trial] * (path not in PAPER))


@pytest.mark.parametrize("path", [*map(after_the_paper_as_trials, NOTEBOOKS[:-1])])
def test_each_notebook_runs_with_other_parameters(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = run_notebook(path, QUICK[path.stem] | TINY | OTHER)
    assert shown not in ("", printed(path)) and not os.listdir()
    assert ("| We measure |" in shown) == ("01" <= path.stem < "09")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_quick_size_sets_the_notebooks_own_parameters(path):
    assert QUICK[path.stem].keys() <= notebooks.defaults(path).keys() - {"n_paths"}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_no_warning_is_silenced_without_a_word(path):
    cells = nbformat.read(path, 4).cells
    for before, cell in zip(cells, cells[1:]):
        if cell.cell_type == "code" and '"ignore"' in cell.source:
            assert re.search(r"#.*\bwarn", cell.source) or "silence" in before.source


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_committed_notebooks_are_complete_and_clean(path):
    notebook = nbformat.read(path, 4)
    assert notebooks.without_run_metadata(
        nbformat.read(path, 4), keep_parameters=False
    ) == path.read_text("utf-8")
    assert notebooks.defaults(path)["figure_dir"] is None
    for cell in notebook.cells:
        tags = set(cell.metadata.get("tags", []))
        assert "NBVAL" not in cell.source
        assert tags <= {"parameters", "hide-input", "nbval-ignore-output"}
        assert not re.search(r"\b(say|answer)\(", cell.source), "prose belongs in Markdown"
        assert all(out.get("name") != "stderr" for out in cell.get("outputs", ()))
        if "parameters" in tags:  # a second = hides a parameter from papermill
            assert all(line.count("=") == 1 for line in cell.source.splitlines())


def test_each_exercise_links_to_a_solution_that_checks_itself():
    *chapters, solutions = (nbformat.read(path, 4).cells for path in NOTEBOOKS)
    texts = [cell.source for cells in chapters for cell in cells]
    linked = re.findall(r"solutions.ipynb#([\w-]+)", "".join(texts))
    parts = re.split(r"^### (.*)", "\n".join(cell.source for cell in solutions), flags=re.M)
    assert linked == [title.lower().replace(" ", "-") for title in parts[1::2]]
    back = re.findall(r"\[Back to \d\d\]\(\w+\.ipynb#(\w+)\)", "".join(parts))
    assert back == linked == re.findall(r"^### (\d+[a-z])$", "\n".join(texts), flags=re.M)
    assert len(linked) > 25 and all("assert " in part for part in parts[2::2])
