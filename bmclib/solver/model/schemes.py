"""The time-stepping schemes: Eqs. (5) and (7) of the paper.

A scheme says where one coordinate is after one step, if no wall is in the way. Its arithmetic is
done once, on formulas, and then compiled. `STEP` is the formula for Δt.

To add a scheme, subclass `Euler`, override `noise` or `step`, and list it in `SCHEMES`. Every
method's `scheme=` then takes its name. For example, two-point noise is `select(normal < 0, -1, 1)`.
The walls' rules assume Gaussian steps, so such noise has the order 1/2 at an absorbing wall.
"""

from typing import NamedTuple

from ..symbolic.expression import STEP, Formula


class Move(NamedTuple):
    """The ingredients of a step along one axis, read at the place where it starts."""

    axis: int
    x: Formula
    drift: Formula  # μ, which is D′ in the paper's equation
    zeta: Formula  # ζ, random with mean 0 and variance 1
    kick: Formula  # ζ σ √Δt, with σ = √(2D)
    slope: Formula  # D′ along this axis


class Euler:
    """The Euler-Maruyama scheme, Eqs. (3) and (5). Its weak order is 1 and its strong order 1/2."""

    name = "euler"
    # Whether `step` reads `slope`. Such a term ignores how D varies along the other axes, so the
    # scheme is refused for problems in which that matters.
    uses_slope = False
    staggered = False  # see `Symplectic`

    def noise(self, normal: Formula) -> Formula:
        """One independent component of the noise, from a standard normal number."""
        return normal

    def step(self, move: Move) -> Formula:
        """X + μ Δt + ζ σ √Δt"""
        _, x, drift, _, kick, _ = move
        return x + drift * STEP + kick


class Milstein(Euler):
    """Milstein's scheme, Eq. (7). Its weak and strong orders are both 1."""

    name = "milstein"
    uses_slope = True

    def step(self, move: Move) -> Formula:
        """Euler's step + ½ D′ (ζ² − 1) Δt. With μ = D′, that is X + ½ (1 + ζ²) μ Δt + ζ σ √Δt."""
        return super().step(move) + 0.5 * STEP * move.slope * (move.zeta * move.zeta - 1.0)


class Symplectic(Milstein):
    """The scheme of `solve`, which the paper does not have. Its weak order is 1.

    Where D vanishes on a wall, Euler's bias has a Δt log Δt that spoils extrapolation. Each axis's
    own Milstein term removes it. That has mean zero, so it is harmless in several dimensions too.
    An axis that does not diffuse moves last, with the drift of where the others have got to. For a
    particle with inertia this is the symplectic Euler step, which does not heat an oscillator.
    """

    staggered = True


Scheme = Euler  # the type of them all
SCHEMES = {scheme.name: scheme for scheme in (Euler(), Milstein())}
