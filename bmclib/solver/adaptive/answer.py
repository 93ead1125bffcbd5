"""`Answer`: what is asked at one point, and the best that is known of it so far."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.model import Model

_ROUNDING = 1 + 1e-12  # two errors that are each just within their tolerance must add up to pass


@dataclass
class Answer:
    """It is changed in place as results come in, so it is what the user gets if time runs out."""

    x: np.ndarray  # (axes,)
    t: float
    rtol: float
    atol: float
    value: float = math.nan
    stderr: float = math.nan
    error: float = math.inf  # a 95% bound on the noise and the bias together
    converged: bool = False
    doubt_message: str | None = None  # why it cannot converge, however much time is allowed
    # Why `error` is still infinite, in words that follow "max_seconds ran out while"
    pending_message: str = "the pilot runs were still choosing a guide and a step"
    model: Model | None = None  # with the guide of the plan in use
    visited: tuple[np.ndarray, ...] = ()  # boxes around the pilot paths, each of shape (axes, 2)

    @property
    def tolerance(self) -> float:
        return self.atol + self.rtol * abs(self.value)

    def settle(self, value: float) -> None:
        """Take a value that is known exactly."""
        self.value = float(value)
        self.converged = True
        self.stderr = self.error = 0.0

    def add_up(self, *parts: "Answer") -> None:
        """Become the sum of the parts of a split by linearity, with the largest one's guide.

        The parts share their random numbers, so their errors add, and not their squares.
        """
        self.value = sum(part.value for part in parts)
        self.stderr = sum(part.stderr for part in parts)
        self.error = sum(part.error for part in parts)
        self.model = max(parts, key=lambda part: abs(part.value)).model
        self.visited = tuple(box for part in parts for box in part.visited)
        self.doubt_message = next(filter(None, (part.doubt_message for part in parts)), None)
        if unconverged := [part for part in parts if not part.converged]:
            self.pending_message = unconverged[0].pending_message
        else:
            self.converged = self.error <= _ROUNDING * self.tolerance
            if not self.converged:
                self.doubt_message = "the parts that it solves apart nearly cancel; give an atol"

    def why_unconverged(self, max_seconds: float) -> str:
        if self.doubt_message:
            return self.doubt_message
        if self.error < math.inf:
            return f"max_seconds = {max_seconds:g} ran out; allow more time, or loosen rtol"
        return (
            f"max_seconds = {max_seconds:g} ran out while {self.pending_message}. So the error is "
            "unknown, and no value is given; allow more time"
        )


def note_pending(answers: list[Answer], message: str) -> None:
    """Say what is being done for all of them, in case time runs out meanwhile."""
    for answer in answers:
        answer.pending_message = message
