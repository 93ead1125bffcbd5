"""Finding, running and storing the notebooks."""

import os
import re
import sys
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_core.utils import ensure_event_loop
from nbformat import NotebookNode
from papermill.translators import PythonTranslator

from .parameters import QUICK, literal

CHECKOUT = Path(__file__).parents[2] / "notebooks"
_IN_WHEEL = Path(__file__).parent / "notebook_files"
_KERNEL_OPTIONS = [
    "--IPKernelApp.log_level=CRITICAL",
    "--IPKernelApp.exec_PYTHONSTARTUP=False",
    "--InteractiveShell.pdb=False",
    "--HistoryManager.enabled=False",
]
_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def folder() -> Path:
    """An installed wheel holds its own copy of the notebooks."""
    return _IN_WHEEL if _IN_WHEEL.is_dir() else CHECKOUT


def find(names: list[str]) -> list[Path]:
    """The book's notebooks by number, name or file name, in order; all of them for no names.

    A reader's own notebook in the same folder is never among them.
    """
    chosen = set()
    for name in names:
        stem = Path(name).name.removesuffix(".ipynb").zfill(2)
        matches = [known for known in QUICK if stem in (known, *known.split("_", 1))]
        if not matches:
            raise ValueError(f"no notebook {name!r} in the book; choose from {', '.join(QUICK)}")
        chosen.update(matches)
    return [folder() / f"{stem}.ipynb" for stem in sorted(chosen or QUICK)]


def defaults(path: Path) -> dict[str, Any]:
    """A notebook's parameters, as papermill reads them. An expression stays text."""
    try:
        cells = nbformat.read(path, 4).cells
    except Exception as error:  # nbformat has many kinds
        raise ValueError(f"cannot read {path}: {error}") from None
    for cell in cells:
        if "parameters" in cell.metadata.get("tags", ()):
            return {each.name: literal(each.default) for each in PythonTranslator.inspect(cell)}
    raise ValueError(f"{path} has no cell with the tag 'parameters'; restore that tag")


class _Manager(KernelManager):
    """Keeps its client. papermill closes that only if the manager is its own."""

    opened: Any = None

    def client(self, **options: Any) -> Any:
        self.opened = super().client(**options)
        return self.opened


class Kernels:
    """Runs notebooks, each in a new kernel of this interpreter. Call it from worker threads.

    The kernels live in the empty folder `home`, where they find none of the reader's settings.
    """

    def __init__(self, home: Path) -> None:
        self._home = home
        self._running: set[KernelManager] = set()
        (home / "matplotlibrc").touch()  # Matplotlib looks no further than the working folder
        self._environment = os.environ | {
            "IPYTHONDIR": str(home),
            "MPLBACKEND": "agg",  # until `style` chooses
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),  # this very bmclib
            "PYDEVD_DISABLE_FILE_VALIDATION": "1",  # an old ipykernel warns of its debugger
        }

    def execute(self, path: Path, parameters: dict[str, Any]) -> NotebookNode:
        """papermill gets the notebook and not its path, in which it would expand any braces."""
        loop = ensure_event_loop(prefer_selector_loop=True)  # on Windows pyzmq needs that kind
        # With no folder to look in, python3 is this interpreter and not one that is registered.
        manager = _Manager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            client_class="jupyter_client.AsyncKernelClient",  # the blocking one hangs on a kill
        )
        manager.start_kernel(cwd=self._home, env=self._environment, extra_arguments=_KERNEL_OPTIONS)
        self._running.add(manager)
        try:
            return papermill.execute_notebook(
                nbformat.read(path, 4), None, parameters, kernel_name="python3", language="python",
                km=manager, progress_bar=False, request_save_on_cell_execute=False,
            )  # fmt: skip
        finally:
            self._running.remove(manager)
            if manager.opened:
                manager.opened.stop_channels()
            manager.shutdown_kernel(now=True)  # its files are written, and a tidy exit is slow
            loop.close()

    def kill(self) -> None:
        """An interrupt would not do: between two cells it may leave papermill waiting for ever."""
        for manager in self._running.copy():
            if process := getattr(manager.provisioner, "process", None):
                process.kill()


def warnings_in(executed: NotebookNode) -> list[str]:
    """Each distinct warning that a run printed."""
    outputs = (out for cell in executed.cells for out in cell.get("outputs", ()))
    text = "".join(output.text for output in outputs if output.get("name") == "stderr")
    return list(dict.fromkeys(re.findall(r"\w+Warning: .*", text)))


def without_run_metadata(notebook: NotebookNode, keep_parameters: bool) -> str:
    """An executed notebook's text with no timings, paths or versions, so that reruns match."""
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
