"""Problems in the other forms: SDEs, points, fluxes, surfaces, limits and expectations."""

import math

import numpy as np
import sympy

from .families import (
    COLD,
    PERIODIC,
    REFLECTING,
    between,
    in_tail,
    line,
    linear_flow,
    solved,
    wave,
)
from .grid import on_grid
from .recipe import Recipe

LINE = (-math.inf, math.inf)


def _engineered_wall(random, t=0):
    """With values that swing over a run of this length."""
    kind = random.choice(["Flux", "Robin", "ZeroGradient"])

    def value():
        swing = f" * (1 + 0.8 * sin({between(random, 1, 20) / (t or 1):.4g} * t))"
        return f"{between(random, 0.1, 5)}" + swing * (t > 0 and random.random() < 0.5)

    return (str(kind), *(value() for _ in range({"Flux": 1, "Robin": 2}.get(kind, 0))))


def engineered(random):
    """One or both walls are `Flux`, `Robin` with surroundings, or `ZeroGradient`."""
    recipe = line(random)
    first, other = (_engineered_wall(random, recipe.t) for _ in range(2))
    other = other if recipe.walls[0][1] == PERIODIC or random.random() < 0.5 else recipe.walls[0][1]
    recipe.walls = [(first, other)[:: random.choice([1, -1])]]
    return solved(recipe)


def steady(random):
    """The limit of a line that is fed and loses."""
    recipe = line(random)
    recipe.terms["loss"] = f"{between(random, 0.3, 5)} * (1.5 + {wave(random)})"
    if recipe.walls[0][0] == PERIODIC or random.random() < 0.5:
        recipe.terms["source"] = f"exp({random.uniform(0, 3):.2f} * {wave(random)})"
    else:
        recipe.walls = [(("Flux", str(between(random, 0.1, 5))), recipe.walls[0][1])]
    recipe.t = 300
    recipe.truth, recipe.t = on_grid(recipe), math.inf
    return recipe


def sde(random):
    """A linear SDE in u, seen in x = sinh(b u) / b. It starts from a Gaussian or from a point."""
    d = random.integers(1, 4)
    friction, diffusion, t, mean, spread = linear_flow(random, d)
    variance, b = between(random, 0.05, 2) * (random.random() < 0.5), between(random, 0.02, 0.3)
    density, names, root = spread(variance), "xyz"[:d], np.linalg.cholesky(2 * diffusion)
    point = in_tail(random, density)
    u, stretch = (
        [f"arcsinh({b} * {a}) / {b}" for a in names],
        [f"sqrt(1 + ({b} * {a}) ** 2)" for a in names],
    )
    pulls = [" + ".join(f"{c:.2f} * {a}" for c, a in zip(row, u)) for row in friction]
    terms = {
        "drift": [
            f"{diffusion[j, j] * b * b} * {names[j]} - {stretch[j]} * ({pulls[j]})"
            for j in range(d)
        ],
        "noise": [[f"{c} * {s}" for c in row] for row, s in zip(root, stretch)],
    }
    if variance:
        square = " + ".join(f"({a} - {m}) ** 2" for a, m in zip(u, mean))
        norm = f"{(2 * np.pi * variance) ** (d / 2)} * {' * '.join(stretch)}"
        terms["initial"] = f"exp(-({square}) / {2 * variance}) / ({norm})"
    return Recipe(
        terms, [LINE] * d, [(REFLECTING,) * 2] * d, list(np.sinh(b * point) / b), t,
        density.pdf(point) / np.cosh(b * point).prod(),
        release=None if variance else list(np.sinh(b * mean) / b),
    )  # fmt: skip


def released(random):
    """A point in a box, whose solution is a sum of mirror images."""
    d, t, truth = random.integers(1, 4), between(random, 0.01, 1), 1.0
    (start, x), walls = random.uniform(0.02, 0.98, (2, d)).round(3), []
    diffusion, n = [between(random, 0.1, 1) for _ in range(d)], np.arange(-20, 21)
    for a, b, own in zip(start, x, diffusion):
        bell = lambda y, width=4 * own * t: np.exp(-(y**2) / width) / np.sqrt(np.pi * width)
        if random.random() < 0.2:
            walls.append((PERIODIC, PERIODIC))
            truth *= bell(b - a + n).sum()
        else:
            low, high = random.choice([1.0, -1.0], 2)
            walls.append(tuple(REFLECTING if sign > 0 else COLD for sign in (low, high)))
            truth *= ((low * high) ** n * (bell(b - a + 2 * n) + low * bell(b + a + 2 * n))).sum()
    terms = {"diffusion": [*map(str, diffusion)]}
    return Recipe(terms, [(0, 1)] * d, walls, list(x), t, truth, release=list(start))


def _smooth_fields(random, d):
    """Symbols, a positive function of place and time, a tensor and a flow."""
    *x, t = sympy.symbols([*"xyz"[:d], "t"])

    def field():
        return sympy.sin(sum(round(random.uniform(-3, 3), 1) * a for a in x) + random.integers(6))

    root = sympy.Matrix(random.uniform(-0.5, 0.5, (d, d)).round(2)) * int(random.random() < 0.5)
    diffusion = between(random, 0.05, 0.5) * (root * root.T + (1 + 0.3 * field()) * sympy.eye(d))
    flow = sympy.Matrix([round(random.uniform(0, 0.5), 2) * field() for _ in x])
    return x, t, sympy.exp(0.4 * field() * sympy.cos(between(random, 0.3, 3) * t)), diffusion, flow


def _texts(diffusion, flow):
    rows = [[str(entry) for entry in row] for row in diffusion.tolist()]
    return {"diffusion": rows, "velocity": [*map(str, flow)]}


def curved(random):
    """A chosen f in an ellipsoid or around one, with the source and the wall that make it exact."""
    d = random.integers(2, 4)
    x, t, f, diffusion, flow = _smooth_fields(random, d)
    radii, sign = random.uniform(0.5, 1, d).round(2), random.choice([1, -1], p=[0.75, 0.25])
    kind = random.choice(["Absorbing", "moving", "Flux", "Robin"])
    size = 1 + 0.2 * sympy.sin(3 * t) * int(kind == "moving")
    inside = sign * (size - sum((a / r) ** 2 for a, r in zip(x, radii)))
    flux, normal = (
        diffusion * sympy.Matrix([f.diff(a) for a in x]) - flow * f,
        [inside.diff(a) for a in x],
    )
    inflow = -flux.dot(normal) / sympy.sqrt(sum(n * n for n in normal))
    rate, loss = between(random, 0.1, 3), between(random, 0.3, 3)
    walls = {"Flux": ("Flux", str(inflow)), "Robin": ("Robin", str(rate), str(f + inflow / rate))}
    source = f.diff(t) + loss * f - sum(part.diff(a) for part, a in zip(flux, x))
    terms = _texts(diffusion, flow) | {"loss": str(loss), "source": str(source)}
    terms["initial"] = str(f.subs(t, 0))
    way, end = random.standard_normal(d), between(random, 0.02, 2)
    depth = random.uniform(0, 0.88) if sign > 0 else random.uniform(1.11, 1.5)
    point = (depth * radii * way / np.linalg.norm(way)).round(3)
    return Recipe(
        terms, [LINE] * d, [(REFLECTING,) * 2] * d, list(point), end,
        float(f.subs(dict(zip([*x, t], [*point, end])))),
        surfaces=[(str(inside), walls.get(kind, ("Absorbing", str(f))))],
    )  # fmt: skip


def paid(random):
    """A chosen expected payoff in an absorbing box, and the discount rate that makes it exact."""
    d = random.integers(1, 4)
    x, t, mean, diffusion, flow = _smooth_fields(random, d)
    slopes = sympy.Matrix([mean.diff(a) for a in x])
    spreading = sum(part.diff(a) for part, a in zip(diffusion * slopes, x))
    terms = _texts(diffusion, flow) | {
        "loss": str((mean.diff(t) + spreading + flow.dot(slopes)) / mean)
    }
    point, end = random.uniform(0.03, 0.97, d).round(3), between(random, 0.02, 2)
    return Recipe(
        terms, [(0, 1)] * d, [(COLD, COLD)] * d, list(point), end,
        float(mean.subs(dict(zip([*x, t], [*point, 0])))),
        pays={"at_end": str(mean.subs(t, end)), "on_exit": str(mean)},
    )  # fmt: skip
