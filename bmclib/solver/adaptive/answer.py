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

    def add_up(self, first: "Answer", second: "Answer") -> None:
        """Become the sum of the two parts of a split by linearity, with the larger one's guide.

        The second may have no value yet. The parts share their random numbers, so their errors
        add, and not their squares.
        """
        self.value = first.value + np.nan_to_num(second.value)
        self.stderr = first.stderr + second.stderr
        self.error = first.error + second.error
        self.model = second.model if abs(second.value) > abs(first.value) else first.model
        self.visited = first.visited + second.visited
        self.doubt_message = first.doubt_message or second.doubt_message
        self.pending_message = (second if first.converged else first).pending_message
        if first.converged and second.converged:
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
            "unknown, and the value may be far off; allow more time"
        )
