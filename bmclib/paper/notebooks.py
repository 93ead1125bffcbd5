"""Finding, running and storing the notebooks."""

import ast
import contextlib
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat

from .parameters import assignments

CHECKOUT = Path(__file__).parents[2] / "notebooks"
_IN_WHEEL = Path(__file__).parent / "notebook_files"
_KERNEL = "bmclib-own-interpreter"
_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def folder() -> Path:
    """An installed wheel holds its own copy of the notebooks."""
    return _IN_WHEEL if _IN_WHEEL.is_dir() else CHECKOUT


def find(names: list[str]) -> list[Path]:
    """The notebooks given by number, name or file name, in order; all of them for no names."""
    known = sorted(folder().glob("[0-9][0-9]_*.ipynb"))
    chosen = set()
    for name in names:
        stem = Path(name).name.removesuffix(".ipynb")
        matches = [p for p in known if stem.zfill(2) in (p.stem, *p.stem.split("_", 1))]
        if not matches:
            raise ValueError(
                f"no notebook {name!r}; choose from {', '.join(p.stem for p in known)}"
            )
        chosen.update(matches)
    return sorted(chosen) if names else known


def defaults(path: Path) -> dict[str, Any]:
    """The values in a notebook's cell of parameters."""
    (cell,) = (
        c for c in nbformat.read(path, 4).cells if "parameters" in c.metadata.get("tags", ())
    )
    return {name: ast.literal_eval(value) for name, value in assignments(cell.source).items()}


@contextlib.contextmanager
def _own_kernel() -> Iterator[None]:
    """Register this interpreter for a while: a kernel named python3 may be another one."""
    with tempfile.TemporaryDirectory() as home:
        spec = Path(home, "kernels", _KERNEL, "kernel.json")
        spec.parent.mkdir(parents=True)
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        command.append("--IPKernelApp.log_level=CRITICAL")
        quiet = {"PYDEVD_DISABLE_FILE_VALIDATION": "1"}  # an old ipykernel warns of its debugger
        spec.write_text(
            json.dumps(
                {"argv": command, "env": quiet, "display_name": _KERNEL, "language": "python"}
            )
        )
        inline = "module://matplotlib_inline.backend_inline"
        before = dict(os.environ)
        os.environ.update(JUPYTER_PATH=home, MPLBACKEND=inline)
        try:
            yield
        finally:
            del os.environ["JUPYTER_PATH"], os.environ["MPLBACKEND"]
            os.environ.update(before)


def execute(path: Path, output: Path, parameters: dict[str, Any]) -> None:
    import papermill

    with _own_kernel():
        papermill.execute_notebook(
            path, output, parameters, kernel_name=_KERNEL, progress_bar=sys.stderr.isatty(),
            request_save_on_cell_execute=False,
        )  # fmt: skip


def warnings_in(executed: Path) -> list[str]:
    """Each distinct warning that a run printed."""
    outputs = (out for cell in nbformat.read(executed, 4).cells for out in cell.get("outputs", ()))
    text = "".join(output.text for output in outputs if output.get("name") == "stderr")
    return list(dict.fromkeys(re.findall(r"\w+Warning: .*", text)))


def without_run_metadata(executed: Path, keep_parameters: bool) -> str:
    """An executed notebook's text with no timings, paths or versions, so that reruns match."""
    notebook = nbformat.read(executed, 4)
    notebook.metadata = nbformat.from_dict(_METADATA)
    cells = []
    number = 0
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        cell.metadata = nbformat.from_dict({"tags": tags} if tags else {})
        if {"hide-input", "remove-input"} & set(tags):  # the site reads tags, JupyterLab this
            cell.metadata["jupyter"] = {"source_hidden": True}
        if "injected-parameters" in tags:
            if not keep_parameters:
                continue
            cell.id = "injected"
            lines = cell.source.splitlines()
            cell.source = "\n".join(line for line in lines if not line.startswith("figure_dir ="))
        if cell.cell_type == "code":
            number += 1
            cell.outputs = _joined(cell.outputs)
            for part in (cell, *cell.outputs):
                if "execution_count" in part:
                    part.execution_count = number
        cells.append(cell)
    notebook.cells = cells
    return nbformat.writes(notebook) + "\n"


def _joined(outputs: list[Any]) -> list[Any]:
    """Printed text arrives in pieces that depend on timing."""
    joined: list[Any] = []
    for output in outputs:
        if joined and "name" in output and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined
