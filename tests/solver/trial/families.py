"""The kinds of problem. Each takes a random generator and gives a `Recipe` with its truth."""

import math

import numpy as np
import sympy
from scipy import linalg, stats

from .grid import on_grid
from .recipe import Recipe

REFLECTING, PERIODIC, COLD = ("Reflecting",), ("Periodic",), ("Absorbing", "0")


def between(random, low, high):
    """Evenly in the logarithm, to three digits."""
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")


def wave(random, of="x"):
    """Smooth, between −1 and 1, and of period 1."""
    return f"sin({2 * random.integers(1, 3)} * pi * {of} + {random.uniform(0, 6):.2f})"


def some_wall(random, fed=True):
    kind = random.choice(["reflecting", "cold", "leaky", "held"][: 4 if fed else 3])
    value = str(between(random, 0.1, 10))
    walls = {"reflecting": REFLECTING, "cold": COLD, "leaky": ("Robin", value)}
    return walls.get(kind, ("Absorbing", value))


def line(random, fed=True):
    """On (0, 1): D from 0.01 to 1, flows up to 3, loss, a source, a Jacobian and any walls."""
    maybe, wraps = (lambda chance: random.random() < chance), random.random() < 0.15
    size, swing = between(random, 0.01, 1), random.uniform(0, 1)
    terms = {"diffusion": f"{size} * exp({swing:.2f} * {wave(random)})"}
    if maybe(0.75):
        a, b, c = random.uniform(-1, 1, 3).round(2)
        terms["velocity"] = f"{a} + {b} * {wave(random)}" + f" + {2 * c} * (x - 0.5)" * (not wraps)
    if maybe(0.4):
        terms["loss"] = (
            f"{between(random, 0.1, 3)} * ({random.uniform(-0.3, 1):.2f} + {wave(random)})"
        )
    if fed and maybe(0.4):
        terms["source"] = (
            f"{between(random, 1e-4, 10)} * exp({random.uniform(0, 3):.2f} * {wave(random)})"
        )
    if maybe(0.3):
        power = f"({between(random, 0.2, 2)} + x) ** {random.integers(1, 3)}"
        terms["jacobian"] = f"exp({wave(random)})" if wraps else power
    bump = f"exp(-(sin(pi * (x - {random.random():.2f})) / pi / {between(random, 0.05, 0.5)}) ** 2)"
    terms["initial"] = bump if maybe(0.7) else f"1 + 0.5 * {wave(random)}"
    walls = (PERIODIC, PERIODIC) if wraps else (some_wall(random, fed), some_wall(random, fed))
    x, t = round(random.uniform(0.02, 0.98), 3), between(random, 0.02, 10)
    return Recipe(terms, [(0, 1)], [walls], [x], t)


def solved(recipe, moments=()):
    recipe.truth = on_grid(recipe, moments)
    return recipe


def smooth(random):
    return solved(line(random))


def changing(random):
    """One coefficient swings in time, up to ten times in the run."""
    recipe = line(random)
    name = random.choice([name for name in recipe.terms if name not in ("initial", "jacobian")])
    swing = f"sin({between(random, 1, 60) / recipe.t:.4g} * t)"
    recipe.terms[name] = f"({recipe.terms[name]}) * (1 + 0.8 * {swing})"
    return solved(recipe)


def pulsed(random):
    """A source, a loss, D or a wall's value acts for 2e-5 to 3e-2 of the run."""
    recipe = line(random)
    begin = round(random.uniform(0, 0.95), 4) * recipe.t
    span = between(random, 2e-5, 3e-2) * recipe.t
    on, strength = f"({begin!r} < t) * (t < {begin + span!r})", between(random, 0.3, 3)
    kind = random.choice(["source", "loss", "diffusion", "wall"])
    if kind == "wall" and recipe.walls[0][0] != PERIODIC:
        height = strength * math.sqrt(recipe.t / span)
        recipe.walls = [(("Absorbing", f"{height:.4g} * {on}"), recipe.walls[0][1])]
    else:
        name, unit = ("source", 1) if kind == "wall" else (kind, 0.02 if kind == "diffusion" else 1)
        pulse = f"{strength * unit / span:.4g} * {on} * (1 + 0.5 * {wave(random)})"
        recipe.terms[str(name)] = f"{recipe.terms.get(name, 0)} + {pulse}"
    return solved(recipe, (begin, begin + span))


def sharp(random):
    """A step or a bump in a coefficient, 0.01 to 0.05 wide."""
    recipe = line(random)
    recipe.t = min(recipe.t, 1.0)
    across = f"sin(pi * (x - {random.uniform(0.1, 0.9):.2f})) / pi / {between(random, 0.01, 0.05)}"
    bump, name = f"exp(-({across}) ** 2)", random.choice(["diffusion", "source", "loss", "initial"])
    if name == "diffusion":
        recipe.terms["diffusion"] += f" * (1 + {between(random, 0.2, 4) - 1:.2f} * {bump})"
    else:
        recipe.terms[str(name)] = f"{between(random, 1, 30)} * {bump}"
    return solved(recipe)


def product(random):
    """Two or three problems of one dimension side by side, whose walls meet in corners."""
    lines = [line(random, fed=False) for _ in range(random.integers(2, 4))]
    t = between(random, 0.02, 1)
    for each in lines:
        each.t = t

    def along(name, usual):
        texts = (each.terms.get(name, usual).replace("exp", "@") for each in lines)
        return [f"({text.replace('x', a).replace('@', 'exp')})" for text, a in zip(texts, "xyz")]

    terms = {"diffusion": along("diffusion", ""), "velocity": along("velocity", "0")}
    terms |= {name: " * ".join(along(name, "1")) for name in ("initial", "jacobian")}
    terms["loss"] = " + ".join(along("loss", "0"))
    walls, x = [each.walls[0] for each in lines], [each.x[0] for each in lines]
    return Recipe(terms, [(0, 1)] * len(x), walls, x, t, math.prod(map(on_grid, lines)))


def linear_flow(random, d):
    """Friction with rotation, a tensor D, and the exact spread of a Gaussian after a time."""
    turn, root = random.uniform(-1, 1, (2, d, d)).round(2)
    friction = np.diag(random.uniform(0.2, 2, d).round(2)) + turn - turn.T
    diffusion = (root @ root.T + 0.2 * np.eye(d)).round(3)
    t, mean = between(random, 0.05, 30), random.uniform(-2, 2, d).round(2)
    steady, shrink = (
        linalg.solve_continuous_lyapunov(friction, 2 * diffusion),
        linalg.expm(-friction * t),
    )
    return (
        friction,
        diffusion,
        t,
        mean,
        lambda start: stats.multivariate_normal(
            shrink @ mean, steady + shrink @ (start * np.eye(d) - steady) @ shrink.T
        ),
    )


def in_tail(random, density):
    """A point up to six standard deviations out."""
    way = random.standard_normal(len(density.mean))
    way *= random.uniform(0, 6) / np.linalg.norm(way)
    return (density.mean + np.linalg.cholesky(density.cov) @ way).round(3)


def warped(random):
    """A Gaussian under linear friction, seen in the coordinates x = sinh(b u) / b."""
    d = random.integers(1, 4)
    friction, diffusion, t, mean, spread = linear_flow(random, d)
    variance, b = between(random, 0.05, 2), between(random, 0.02, 0.4)
    density = spread(variance)
    point, names = in_tail(random, density), "xyz"[:d]
    u, stretch = (
        [form.format(a=a, b=b) for a in names]
        for form in ("arcsinh({b} * {a}) / {b}", "sqrt(1 + ({b} * {a}) ** 2)")
    )
    square = " + ".join(f"({a} - {m}) ** 2" for a, m in zip(u, mean))
    terms = {
        "diffusion": [
            [f"{diffusion[j, k]} * {stretch[j]} * {stretch[k]}" for k in range(d)] for j in range(d)
        ],
        "velocity": [
            f"-{s} * ({' + '.join(f'{c:.2f} * {a}' for c, a in zip(row, u))})"
            for s, row in zip(stretch, friction)
        ],
        "jacobian": f"1 / ({' * '.join(stretch)})",
        "initial": f"exp(-({square}) / {2 * variance}) / {(2 * np.pi * variance) ** (d / 2)}",
    }
    domain, walls = [(-math.inf, math.inf)] * d, [(REFLECTING, REFLECTING)] * d
    return Recipe(terms, domain, walls, list(np.sinh(b * point) / b), t, density.pdf(point))


def manufactured(random):
    """A chosen f in a box with a varying tensor, and the flow and the source that make it exact."""
    d = random.integers(2, 4)
    *x, t = sympy.symbols([*"xyz"[:d], "t"])
    walls = [
        (PERIODIC,) * 2 if random.random() < 0.2 else (some_wall(random), some_wall(random))
        for _ in x
    ]

    def field():
        axes = random.permutation(d)[:2]
        return sympy.sympify(
            " * ".join(wave(random, str(x[a])) for a in axes).replace("4 *", "2 *")
        )

    log_f = 0.5 * field() * sympy.cos(between(random, 0.3, 3) * t) + 0.3 * field()
    root = sympy.Matrix(random.uniform(-0.5, 0.5, (d, d)).round(2)) * int(random.random() < 0.6)
    diffusion = between(random, 0.03, 0.5) * (
        root * root.T + sympy.diag(*(1 + 0.4 * field() for _ in x))
    )
    f, jacobian = sympy.exp(log_f), 1 + 0.4 * field() * int(random.random() < 0.3)
    carried = []  # the flux over f, which each wall's condition fixes on that wall
    for a, pair in zip(x, walls):
        rates = [float(w[1]) if w[0] == "Robin" else 0 if w == REFLECTING else 0.3 for w in pair]
        carried.append(0.3 if pair[0] == PERIODIC else rates[1] * a - rates[0] * (1 - a))
    flow = diffusion * sympy.Matrix([log_f.diff(a) for a in x]) + sympy.Matrix(carried)
    outflow = sum((jacobian * w * f).diff(a) for w, a in zip(carried, x)) / jacobian
    loss = between(random, 0.1, 3)
    terms = {
        "diffusion": [[str(e) for e in row] for row in diffusion.tolist()]
        if any(root)
        else [str(e) for e in diffusion.diagonal()],
        "velocity": [*map(str, flow)],
        "jacobian": str(jacobian),
        "loss": str(loss),
        "source": str(f.diff(t) + outflow + loss * f),
        "initial": str(f.subs(t, 0)),
    }
    walls = [
        tuple(("Absorbing", str(f)) if w[0] == "Absorbing" else w for w in pair) for pair in walls
    ]
    point, end = random.uniform(0.03, 0.97, d).round(3), between(random, 0.02, 2)
    truth = float(f.subs(dict(zip([*x, t], [*point, end]))))
    return Recipe(terms, [(0, 1)] * d, walls, list(point), end, truth)


def vanishing(random):
    """D = x on the half line, with any flow, or D = x^a from a wall of (0, 1)."""
    x, t = between(random, 0.02, 10), between(random, 0.1, 10)
    if random.random() < 0.6:
        v = round(random.uniform(-2, 3), 2)
        power, decay = (v, v + 1) if v > -1 else (0, 1 - v)
        terms = {"diffusion": "x", "velocity": str(v), "initial": f"x ** {power} * exp(-x)"}
        truth = x**power * math.exp(-x / (1 + t)) / (1 + t) ** decay
        return Recipe(terms, [(0, math.inf)], [(REFLECTING, REFLECTING)], [x], t, truth)
    a, absorbs, x, t = round(random.uniform(0.2, 0.8), 2), random.random() < 0.5, x / 11, t / 20
    order, k = (1 - a) / (2 - a) * (1 if absorbs else -1), between(random, 0.5, 1.5)
    mode = f"x ** {(1 - a) / 2} * special.jv({order}, {2 * k / (2 - a)} * x ** {1 - a / 2})"
    recipe = Recipe({"diffusion": f"x ** {a}", "initial": mode}, [(0, 1)], [], [x], t)
    held = ("Absorbing", f"{recipe.function(mode)(1.0, 0)} * exp(-{k * k} * t)")
    recipe.walls = [(COLD if absorbs else REFLECTING, held)]
    recipe.truth = recipe.function(mode)(x, 0) * math.exp(-k * k * t)
    return recipe


def axis(random):
    """A decaying mode of a disc or a ball, in polar or spherical coordinates."""
    k, t, r = between(random, 0.5, 3), between(random, 0.02, 1), between(random, 0.02, 0.95)
    angle, n = round(random.uniform(0.1, 3), 2), int(random.integers(0, 3))
    if random.random() < 0.5:
        mode, terms = f"special.jv({n}, {k} * x) * cos({n} * y)", {"jacobian": "x"}
        domain, around = (0, 2 * math.pi), (PERIODIC, PERIODIC)
    else:
        shape = ["1", "cos(y)", "(3 * cos(y) ** 2 - 1)"][n]
        mode = f"special.jv({n + 0.5}, {k} * (x + 1e-30)) / sqrt(x + 1e-30) * {shape}"
        terms, domain, around = {"jacobian": "x * x * sin(y)"}, (0, math.pi), (REFLECTING,) * 2
    terms |= {"diffusion": ["1", "1 / x ** 2"], "initial": f"2 + {mode}"}
    f = f"2 + {mode} * exp(-{k * k} * t)"
    recipe = Recipe(
        terms, [(0, 1), domain], [(REFLECTING, ("Absorbing", f)), around], [r, angle], t
    )
    recipe.truth = recipe.function(f)(r, angle, t)
    return recipe
