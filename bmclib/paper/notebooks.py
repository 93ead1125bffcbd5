"""Finding, running and storing the notebooks."""

import ast
import os
import re
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_core.utils import ensure_event_loop

from .parameters import assignments

CHECKOUT = Path(__file__).parents[2] / "notebooks"
_IN_WHEEL = Path(__file__).parent / "notebook_files"
_KERNEL_ENVIRONMENT = {
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    "PYDEVD_DISABLE_FILE_VALIDATION": "1",  # an old ipykernel warns of its debugger
}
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


class _Manager(KernelManager):
    """Keeps its client. papermill closes that only if the manager is its own."""

    opened: Any = None

    def client(self, **options: Any) -> Any:
        self.opened = super().client(**options)
        return self.opened


class Kernels:
    """Runs notebooks, each in a new kernel of this interpreter. Call it from worker threads."""

    def __init__(self) -> None:
        self._running: set[KernelManager] = set()

    def execute(self, path: Path, output: Path, parameters: dict[str, Any]) -> None:
        import papermill

        # With no folder to look in, python3 is this interpreter and not one that is registered.
        manager = _Manager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            client_class="jupyter_client.AsyncKernelClient",  # the blocking one hangs on a kill
        )
        manager.start_kernel(
            env=os.environ | _KERNEL_ENVIRONMENT,
            extra_arguments=["--IPKernelApp.log_level=CRITICAL", "--HistoryManager.enabled=False"],
        )
        self._running.add(manager)
        try:
            papermill.execute_notebook(
                path, output, parameters, kernel_name="python3", km=manager, progress_bar=False,
                request_save_on_cell_execute=False,
            )  # fmt: skip
        finally:
            self._running.remove(manager)
            if manager.opened:
                manager.opened.stop_channels()
            manager.shutdown_kernel(now=True)  # its files are written, and a tidy exit is slow
            ensure_event_loop().close()  # Jupyter opened one for this thread, and would leave it

    def kill(self) -> None:
        """An interrupt would not do: between two cells it may leave papermill waiting for ever."""
        for manager in self._running.copy():
            if process := getattr(manager.provisioner, "process", None):
                process.kill()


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
