"""Nonlinear friction in two to six dimensions, from manufactured densities.

The density is a product of one-dimensional ones in y = M x, so its log, −U, is no sum over the
axes. The velocity −(D + A) ∇U keeps it steady for any antisymmetric A, and A = 0 is detailed
balance. Half of the problems ask for the limit from a Gaussian. In the others the density is
there from the start, and a flow that dies away carries it along.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate

from .families import between
from .recipe import SCOPE

# A potential and its slope. The kinds are quartic, with two wells, and no polynomial.
_POTENTIALS = [
    ("{y} ** 2 / 2 + {a} * {y} ** 4 / 4", "{y} + {a} * {y} ** 3"),
    ("{a} * ({y} ** 2 - 1) ** 2", "4 * {a} * {y} * ({y} ** 2 - 1)"),
    ("{y} ** 2 / 4 + 2 * {a} * log(cosh({y}))", "{y} / 2 + 2 * {a} * tanh({y})"),
    ("{y} ** 2 / 4 + 2 * {a} * sqrt(1 + {y} ** 2)", "{y} / 2 + 2 * {a} * {y} / sqrt(1 + {y} ** 2)"),
]


@dataclass
class Manufactured:
    """It stands in for a `Recipe`, whose formulas have at most three coordinates."""

    potentials: list
    mixing: np.ndarray  # M
    diffusion: np.ndarray  # its diagonal
    stirring: np.ndarray  # A
    shift: np.ndarray  # how far the density is carried in the end
    y: np.ndarray  # the point
    t: float

    @property
    def truth(self):
        density = abs(np.linalg.det(self.mixing))
        for (potential, _), y in zip(self.potentials, self.y):
            shape = eval(f"lambda y: exp(-({potential.format(y='y')}))", SCOPE)
            density *= shape(y) / integrate.quad(shape, -30, 30, points=[-1, 0, 1])[0]
        return density

    def code(self, length=1.0, time=1.0, size=1.0):
        d, endless = len(self.y), math.isinf(self.t)
        names = ", ".join(f"x{k}" for k in range(d))
        potentials, slopes = (
            [text.format(y=f"y[{k}]") for k, text in enumerate(texts)]
            for texts in zip(*self.potentials)
        )
        push = -(np.diag(self.diffusion) + self.stirring) @ self.mixing.T
        at_point = sum(eval(text, SCOPE | {"y": self.y}) for text in potentials)
        steady = (
            f"{float(size * self.truth * math.exp(at_point))!r} * exp(-({' + '.join(potentials)}))"
        )
        gaussian = (
            f"{size * math.pi ** (-d / 2)!r} * exp(-sum((c / L - 0.3) ** 2 for c in ({names})))"
        )
        moved = "0" if endless else "shift * (1 - exp(-t / T))"
        x = np.linalg.solve(self.mixing, self.y) + (
            0 if endless else self.shift * -math.expm1(-self.t)
        )
        return "\n".join(
            [
                f"L, T = {length!r}, {time!r}",
                f"M, push = np.array({self.mixing.tolist()}), np.array({push.tolist()})",
                f"shift = np.array({self.shift.tolist()})",
                f"def velocity({names}{'' if endless else ', t'}):",
                f"    y = M @ (np.array([{names}]) / L - {moved})",
                f"    flow = push @ np.array([{', '.join(slopes)}])",
                f"    return (flow{'' if endless else ' + shift * exp(-t / T)'}) * (L / T)",
                f"def initial({names}):",
                f"    y = M @ np.array([{names}]) / L",
                f"    return {gaussian if endless else steady}",
                f"D = {(self.diffusion * length**2 / time).tolist()}",
                f"problem = bmc.Problem(D, initial, [(-inf, inf)] * {d}, velocity=velocity)",
                f"x, t = {(x * length).tolist()}, {self.t * time!r}",
                "method, pays = bmc.solve, {}",
                f"truth = {float(self.truth * size)!r}",
            ]
        )


def friction(random):
    d = int(random.integers(2, 7))
    potentials = [
        [text.replace("{a}", str(size)) for text in _POTENTIALS[kind]]
        for kind in random.choice(len(_POTENTIALS), d, p=[0.35, 0.15, 0.25, 0.25])
        for size in [between(random, 0.2, 1)]
    ]
    mixing = np.eye(d) + random.uniform(-0.4, 0.4, (d, d)).round(2) * (
        random.random((d, d)) < 2 / d
    )
    stirring = np.triu(random.uniform(-1, 1, (d, d)).round(2), 1) * (random.random() < 0.5)
    way = random.standard_normal(d)
    y = (random.uniform(0.5, 3.5) * way / np.linalg.norm(way)).round(2)
    t = math.inf if random.random() < 0.5 else between(random, 0.3, 5)
    diffusion, shift = random.uniform(0.5, 1.5, d).round(2), random.uniform(-1, 1, d).round(2)
    return Manufactured(potentials, mixing, diffusion, stirring - stirring.T, shift, y, t)
