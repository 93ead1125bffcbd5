"""A problem as text in units of order 1, and as code to run or paste in any units."""

import functools
import math
import re
from dataclasses import dataclass, field

import numpy as np
from scipy import special

import bmclib as bmc

SCOPE = {"bmc": bmc, "np": np, "math": math, "special": special}
SCOPE |= {
    name: getattr(np, name) for name in ["inf", "pi", "exp", "log", "sin", "cos", "tanh", "sqrt"]
}
SCOPE |= {name: getattr(np, name) for name in ["sinh", "cosh", "arcsinh", "arctan2", "where"]}
HEADER = "from numpy import *\nfrom scipy import special\nimport bmclib as bmc\n"


@dataclass
class Recipe:
    """Formulas are text in x, y, z and t. A wall is a tuple of its kind and its formulas."""

    terms: dict
    domain: list
    walls: list
    x: list
    t: float
    truth: float = math.nan
    surfaces: list = field(default_factory=list)  # of (inside, wall)
    pays: dict | None = None  # at_end and on_exit, for `expectation`
    release: list | None = None  # a point in place of Φ
    emitter: list | None = None  # a point in place of S
    method: str = "solve"
    atol: float = 0  # as a share of the truth, in place of the trial's rtol

    @functools.cached_property
    def timed(self):
        return bool(re.search(r"\bt\b", str([self.terms, self.walls])))

    def function(self, formula):
        """For the reference solvers: of arrays, and always of the time too."""
        function = eval(f"lambda {', '.join('xyz'[: len(self.x)])}, t: {formula}", SCOPE)
        return lambda *at: function(*at) + 0 * at[0]

    def code(self, length=1.0, time=1.0, size=1.0):
        """Sets `problem`, `x`, `t`, `method`, `pays` and `truth`, in these units of x, t and f."""
        names = list("xyz"[: len(self.x)])
        if self.emitter:  # its rate is 1 in any units, which fixes that of f
            size = time / length ** len(names)
        if self.release:  # and so does its mass
            size = length ** -len(names)

        def scaled(formula, unit):
            if isinstance(formula, list):
                return f"[{', '.join(scaled(part, unit) for part in formula)}]"
            if not re.search(r"\b[xyzt]\b", formula):
                return repr(float(eval(formula, SCOPE)) * unit)
            arguments = ", ".join(names + ["t"] * bool(re.search(r"\bt\b", formula)))
            text = re.sub(r"\bt\b", "(t / T)", re.sub(r"\b([xyz])\b", r"(\1 / L)", formula))
            return f"lambda {arguments}: {unit!r} * ({text})"

        def wall(kind, *formulas):
            speed = length / time
            units = {"Absorbing": [size], "Robin": [speed, size], "Flux": [speed * size]}
            return f"bmc.{kind}({', '.join(map(scaled, formulas, units.get(kind, [])))})"

        units = {"diffusion": length**2 / time, "velocity": length / time, "loss": 1 / time}
        units |= {"source": size / time, "initial": size, "jacobian": 1.0}
        units |= {"drift": length / time, "noise": length / time**0.5}
        given = {name: scaled(formula, units[name]) for name, formula in self.terms.items()}
        given["domain"] = [(float(low * length), float(high * length)) for low, high in self.domain]
        given["walls"] = f"[{', '.join(f'({wall(*a)}, {wall(*b)})' for a, b in self.walls)}]"
        if self.surfaces:
            each = (f"bmc.Surface({scaled(s, 1.0)}, {wall(*w)})" for s, w in self.surfaces)
            given["surfaces"] = f"[{', '.join(each)}]"
        for name, place in {"initial": self.release, "source": self.emitter}.items():
            if place:
                given[name] = f"bmc.Point({[float(a * length) for a in place]})"
        pays = ", ".join(f"{k}={scaled(v, size)}" for k, v in (self.pays or {}).items())
        point = [float(a * length) for a in self.x]
        truth = float(self.truth * size)
        pays += f"rtol=0, atol={abs(self.atol * truth)!r}" * bool(self.atol)
        return "\n".join(
            [
                f"L, T = {length!r}, {time!r}",
                f"problem = bmc.Problem{'.from_sde' * ('drift' in given)}(",
                *(f"    {name}={text}," for name, text in given.items()),
                ")",
                f"x, t = {point if len(point) > 1 else point[0]}, {float(self.t * time)!r}",
                f"method, pays = bmc.{'expectation' if self.pays else self.method}, dict({pays})",
                f"truth = {truth!r}",
            ]
        )
