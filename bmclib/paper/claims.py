"""The ledger of the paper's claims: verdicts by rule, and the Markdown file that holds them."""

import math
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import Estimate

Finding = bool | None  # None: the run cannot tell

_PREAMBLE = """\
# The paper's claims

Written by `bmc-reproduce`. Each notebook tests the claims of its section of Carlsson's paper
(arXiv math/0102094), which are paraphrased here. ± is one standard error.

A test passes when our value, give or take three standard errors, lies inside the stated range,
and fails when it lies wholly outside. A claim is **reproduced** when its test passes. When that
fails, it **holds with a qualification** if the weaker test after "else" passes, and is otherwise
**not reproduced**. It is **undecided** when a test does neither, or the run is too small for it.
"""


def within(found: Estimate | float, low: float = -math.inf, high: float = math.inf) -> Finding:
    """Whether a value lies in a range, beyond three standard errors of doubt."""
    value, doubt = (found.value, 3 * found.stderr) if isinstance(found, Estimate) else (found, 0)
    if low <= value - doubt and value + doubt <= high:
        return True
    return False if value + doubt < low or value - doubt > high else None


def every(findings: Iterable[Finding]) -> Finding:
    findings = list(findings)
    return False if False in findings else None if None in findings else True


def opposite(finding: Finding) -> Finding:
    return None if finding is None else not finding


def verdict(strict: Finding, weaker: Finding = False) -> str:
    if strict is None or (not strict and weaker is None):
        return "undecided"
    if strict:
        return "reproduced"
    return "holds with a qualification" if weaker else "not reproduced"


class Ledger:
    """One notebook's claims. Given a folder, it keeps its part of the ledger there."""

    def __init__(self, notebook: str, parameters: dict[str, Any], figure_dir: str | None) -> None:
        self._notebook, self._parameters, self._folder = notebook, parameters, figure_dir
        self._rows: dict[str, str] = {}

    def record(
        self, claim: str, *, found: str, rule: str, test: Finding, weaker: Finding = False,
        large_enough: bool = True,
    ) -> None:  # fmt: skip
        outcome = verdict(test if large_enough else None, weaker)
        for label, text in (
            ("Paper", claim),
            ("Found", found),
            ("Rule", rule),
            ("Verdict", outcome),
        ):
            print(textwrap.fill(text, 96, initial_indent=f"{label:9}", subsequent_indent=" " * 9))
        print()
        cells = (cell.replace("|", r"\|") for cell in (claim, found, rule, f"**{outcome}**"))
        self._rows[claim] = f"| {' | '.join(cells)} |"
        if self._folder is not None:
            Path(self._folder).mkdir(parents=True, exist_ok=True)
            Path(self._folder, f"claims_{self._notebook}.md").write_text(self._section(), "utf-8")

    def _section(self) -> str:
        settings = ", ".join(f"{name} = {value}" for name, value in self._parameters.items())
        head = "| The paper says | We find | Rule | Verdict |\n| --- | --- | --- | --- |"
        return "\n".join(
            [f"## {self._notebook}\n\n`{settings}`\n\n{head}", *self._rows.values(), ""]
        )


def merged(ledger: str, sections: Iterable[str]) -> str:
    """A ledger's text with these notebooks' sections put in, and the others' kept."""
    parts = [*re.split(r"^(?=## )", ledger, flags=re.MULTILINE)[1:], *sections]
    latest = {part.partition("\n")[0]: part.rstrip() + "\n" for part in parts}
    return "\n".join([_PREAMBLE, *(latest[title] for title in sorted(latest))])
