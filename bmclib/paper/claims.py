"""The ledger: what the paper reports beside what we measure, and the file that holds it."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .. import Estimate
from . import _released, fits, reader
from ._released import Check as Check
from ._released import every as every
from ._released import opposite as opposite
from ._released import within as within
from .files import write_all

_TITLE = """\
# The paper's claims

Written by `bmc-reproduce`. Each notebook tests the claims of its section of Carlsson's paper
(arXiv math/0102094), which are paraphrased here. ± is one standard error.
"""
_HEAD = "| Quantity | The paper | We measure | Scatter between repeats |"
_KEY = """\
The last column is the standard deviation of a single such measurement, and so says how far the
paper's own figure may lie from ours by chance. A dash marks a value that is computed free of noise.
What follows from each table is argued in its notebook.
"""
_KEYS = {_HEAD: _KEY, **_released.KEYS}  # each stands in a ledger that has a table with its head


class Ledger(_released.RuledLedger):
    """One notebook's comparisons. Given a folder, it keeps its section of the ledger there."""

    def __init__(
        self, notebook: str, parameters: dict[str, object], figure_dir: str | None
    ) -> None:
        self._notebook, self._parameters, self._folder = notebook, parameters, figure_dir
        self._tables: dict[str, dict[str, str]] = {}  # head -> quantity -> row

    def compare(
        self, quantity: str, paper: str, measured: Estimate | ArrayLike, form: str = ".2f",
        scatter: float | None = None,
    ) -> None:  # fmt: skip
        """Add a row: a quantity, what the `paper` says of it, and ours in the format `form`.

        `measured` is a list of repeats, one run's `Estimate`, or a number that is free of noise.
        The `scatter` between repeats is by default their standard deviation, or the standard error
        of the one run.
        """
        if isinstance(measured, Estimate):
            estimate, own_scatter = measured, measured.stderr
        elif np.ndim(measured):
            estimate = fits.mean(measured)
            own_scatter = estimate.stderr * math.sqrt(np.size(measured))
        else:
            estimate, own_scatter = Estimate(measured, 0.0), None
        scatter = own_scatter if scatter is None else scatter
        shown = "–" if scatter is None or math.isnan(scatter) else format(scatter, form.lstrip("+"))
        self._store(_HEAD, quantity, (quantity, paper, fits.brief(estimate, form), shown))

    def show(self) -> None:
        """Display the comparisons so far."""
        reader.say(self._table(_HEAD))

    def _store(self, head: str, key: str, cells: Iterable[str]) -> None:
        row = " | ".join(cell.replace("|", r"\|") for cell in cells)
        self._tables.setdefault(head, {})[key] = f"| {row} |"
        if self._folder is not None:
            settings = ", ".join(f"{name} = {value}" for name, value in self._parameters.items())
            parts = [f"## {self._notebook}\n", f"`{settings}`\n", *map(self._table, self._tables)]
            path = Path(self._folder, f"claims_{self._notebook}.md").expanduser()
            write_all({path: "\n".join(parts).encode()})

    def _table(self, head: str) -> str:
        rule = "| --- " * (head.count("|") - 1) + "|"
        return "\n".join([head, rule, *self._tables[head].values(), ""])


def merged(ledger: str, sections: Iterable[str]) -> str:
    """A ledger's text with these notebooks' sections put in, and everything else kept."""
    opening, *kept = re.split(r"^(?=## )", ledger, flags=re.MULTILINE)
    latest = {part.partition("\n")[0]: part.rstrip() + "\n" for part in [*kept, *sections]}
    body = "\n".join(latest[title] for title in sorted(latest))
    for ours in (_TITLE, *_KEYS.values()):
        opening = opening.replace(ours, "")
    notes = [opening.strip() + "\n"] if opening.strip() else []
    keys = [key for head, key in _KEYS.items() if head in body]
    return "\n".join([_TITLE, *keys, *notes, body])
