"""What only the notebooks and the ledgers of 1.0.0 and 1.1.0 need.

They judged each claim by a rule. A reader's copy of one imports these
names from the package's other files, which pass them on. For pickles, see `bmclib._compatibility`.
"""

import abc
import contextlib
import math
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from .. import Estimate
from .._compatibility import step_counts
from .reader import say

Finding = bool | None  # None: the run cannot tell

_TWO_ANSWERS = """\
Each claim gets two answers: whether we *see* what the paper saw, and whether the paper's
*explanation* holds. A test passes when our value, give or take three standard errors, lies inside
the stated range, and fails when it lies wholly outside. The answer is **yes** when the test passes.
When it fails, the answer is **partly** if the weaker test after "else" passes, and otherwise
**no**. It is **undecided** when a test does neither, or the run is too small for it.
"""
_ONE_VERDICT = """\
A test passes when our value, give or take three standard errors, lies inside the stated range,
and fails when it lies wholly outside. A claim is **reproduced** when its test passes. When that
fails, it **holds with a qualification** if the weaker test after "else" passes, and is otherwise
**not reproduced**. It is **undecided** when a test does neither, or the run is too small for it.
"""
_ANSWER_HEAD = "| Question | The paper says | We find | Rule | Answer |"
_VERDICT_HEAD = "| The paper says | We find | Rule | Verdict |"
# For each kind of table, the paragraph that a ledger needs as long as it holds one.
KEYS = {_ANSWER_HEAD: _TWO_ANSWERS, _VERDICT_HEAD: _ONE_VERDICT}
_ANSWERS = {"reproduced": "yes", "holds with a qualification": "partly", "not reproduced": "no"}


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


class Check(NamedTuple):
    """One statement of the paper, what we found, and the rule that turns that into an answer."""

    says: str
    found: str
    rule: str
    test: Finding
    weaker: Finding = False


class RuledLedger(abc.ABC):
    """The methods of a `Ledger` that judge by rule."""

    @abc.abstractmethod
    def _store(self, head: str, key: str, cells: Iterable[str]) -> None: ...

    def judge(self, seen: Check, explained: Check | None, large_enough: bool = True) -> None:
        """Answer whether we see what the paper saw, and whether its explanation holds."""
        paragraphs = []
        for question, check in (("Do we see it?", seen), ("Is that why?", explained)):
            if check is None:
                cells = ("It gives no further explanation.", "", "", "none to test")
                paragraphs.append("The paper gives no further explanation to test.")
            else:
                outcome = verdict(check.test if large_enough else None, check.weaker)
                outcome = _ANSWERS.get(outcome, outcome)
                cells = (check.says, check.found, check.rule, f"**{outcome}**")
                paragraphs.append(
                    f"**{'The paper' if check is seen else 'Its explanation'}:** {check.says} "
                    f"*{question}* **{outcome.title()}.** {check.found} (Rule: {check.rule})"
                )
            self._store(_ANSWER_HEAD, seen.says + question, (question, *cells))
        say("> " + "\n>\n> ".join(paragraphs))

    def record(
        self, claim: str, *, found: str, rule: str, test: Finding, weaker: Finding = False,
        large_enough: bool = True,
    ) -> None:  # fmt: skip
        """One verdict on a claim, as the notebooks of 1.0.0 ask for it."""
        outcome = verdict(test if large_enough else None, weaker)
        for label, text in zip(
            ("Paper", "Found", "Rule", "Verdict"), (claim, found, rule, outcome)
        ):
            print(textwrap.fill(text, 96, initial_indent=f"{label:9}", subsequent_indent=" " * 9))
        print()
        self._store(_VERDICT_HEAD, claim, (claim, found, rule, f"**{outcome}**"))


def print_table(*columns: tuple[str, Iterable[Any], str]) -> None:
    """Print columns given as (heading, values, format). nbval compares this text, not figures."""
    cells = [[head, *(format(value, form) for value in values)] for head, values, form in columns]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells):
        print("   ".join(cell.rjust(width) for cell, width in zip(row, widths)))


@contextlib.contextmanager
def counting_steps() -> Iterator[list[int | None]]:
    """Collect `Solution.steps` of each call of `solve`, for the notebooks of 1.0.0."""
    counts: list[int | None] = []
    token = step_counts.set(counts)
    try:
        yield counts
    finally:
        step_counts.reset(token)
