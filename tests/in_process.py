"""Running a notebook's cells in this process, which spares a kernel and shares compiled code."""

import contextlib
import io
import sys
import warnings
from types import ModuleType

import matplotlib.pyplot as plt
import nbformat
import pytest


def run_notebook(path, parameters):
    """All the text that it shows. The parameters go in where papermill would put them."""
    main, shown = ModuleType("__main__"), io.StringIO()
    scope = vars(main)
    plt.switch_backend("agg")
    with (
        contextlib.redirect_stdout(shown),
        warnings.catch_warnings(action="ignore"),  # other parameters may well draw them
        pytest.MonkeyPatch.context() as patch,
        plt.rc_context(),
    ):
        patch.setitem(sys.modules, "__main__", main)  # as in a kernel
        patch.setattr("bmclib.paper.reader.display", lambda markdown: print(markdown.data))
        patch.setattr(plt, "show", lambda: plt.close("all"))
        for cell in nbformat.read(path, 4).cells:
            if cell.cell_type == "code":
                exec(cell.source, scope)
            if "parameters" in cell.metadata.get("tags", ()):
                scope |= {name: value for name, value in parameters.items() if name in scope}
    return shown.getvalue()


def printed(path):
    outputs = (out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", ()))
    return "".join(out.get("text") or out.data.get("text/markdown", "") for out in outputs)
