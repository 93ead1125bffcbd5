"""Rules for a step that would leave [−1, 1]. The paper states none, so the notebooks try three.

Each takes a step, and gives that step under the rule.
"""

from collections.abc import Callable

Step = Callable[[float, float, float], float]


def mirrored(step: Step) -> Step:
    """The step as it is, since `Walk` mirrors whatever ends outside."""
    return step


def clipped(step: Step) -> Step:
    """It ends on the wall."""
    return lambda x, dt, zeta: min(max(step(x, dt, zeta), -1.0), 1.0)


def staying_put(step: Step) -> Step:
    """It is not taken."""

    def stay(x: float, dt: float, zeta: float) -> float:
        end = step(x, dt, zeta)
        return x if abs(end) > 1 else end

    return stay


RULES = {"mirrored": mirrored, "clipped": clipped, "staying put": staying_put}
