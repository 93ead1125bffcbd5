"""Problems whose features are all drawn independently, since faults lie where two of them meet."""

import math
from dataclasses import replace

import numpy as np

from .grid import on_grid
from .recipe import Recipe

_SETTLED = 150  # a time that stands for infinity: the slowest decay has a rate of about 0.2
_IDLE_D = 0.3  # along the idle axis


def mixed(random):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    def between(low, high):
        return round(float(random.uniform(low, high)), 3)

    def wall():
        value, rate = pick("0", f"{between(0.5, 2)}"), between(0.5, 8)
        return pick(
            ("Reflecting",), ("Absorbing", value), ("Robin", f"{rate}", value), ("Flux", "0.5")
        )

    def place(walls):
        """Inside, beside a wall, or on one that does not absorb."""
        side = random.integers(2)
        gap = pick(between(0.1, 0.5), between(0.1, 0.5), between(0.004, 0.03), 0)
        return float(abs(side - (gap or 0.01 * (walls[side][0] == "Absorbing"))))

    size, wave = between(0.2, 1.5), f"sin(2 * pi * x + {between(0, 6)})"
    ring = random.random() < 0.15
    terms = {
        "diffusion": pick(f"{size}", f"{size} * (1 + 0.6 * {wave})"),
        "jacobian": pick("1", "1", f"1.5 + {wave}", *([] if ring else ["x", "x * x"])),
        "velocity": pick("0", f"{between(-2, 2)}", f"{between(-2, 2)} * sin(2 * pi * x)"),
        "loss": pick("0", "0", f"{between(0.3, 3)}"),
        "initial": pick("0", "1", f"exp({wave})"),
        "source": pick("0", "0", f"1.2 + {wave}"),
    }
    walls = [("Periodic",)] * 2 if ring else [wall(), wall()]
    if terms["jacobian"].startswith("x"):  # an axis, or a centre
        walls[0], terms["velocity"] = ("Reflecting",), f"x * ({terms['velocity']})"
    recipe = Recipe(terms, [(0, 1)], [walls], [place(walls)], pick(0.05, between(0.1, 1), math.inf))
    if point := pick("", "", "", "", "initial", "source"):
        del terms[point]
        setattr(recipe, "release" if point == "initial" else "emitter", [place(walls)])

    if recipe.t < math.inf:
        recipe.truth = on_grid(recipe)
        recipe.method = pick("solve", "solve", "backward")
    else:
        limit, later = (on_grid(replace(recipe, t=t)) for t in (_SETTLED, 2 * _SETTLED))
        recipe.truth = limit if abs(later - limit) < 2e-4 * limit else math.nan
    if recipe.truth < 1e-6 or recipe.x == recipe.emitter:  # the grid knows neither well
        recipe.truth = math.nan
    recipe.atol = pick(0, 0, 0.02) * (recipe.method == "solve")
    return _with_idle_axis(recipe) if not recipe.emitter and random.random() < 0.25 else recipe


def _with_idle_axis(recipe):
    """A closed interval on which nothing depends. A release spreads along it as a cosine series."""
    terms = recipe.terms
    terms |= {"diffusion": [terms["diffusion"], f"{_IDLE_D}"], "velocity": [terms["velocity"], "0"]}
    recipe.domain.append((0, 1))
    recipe.walls.append([("Reflecting",)] * 2)
    recipe.x.append(0.4)
    if recipe.release:
        recipe.release.append(0.3)
        waves = np.pi * np.arange(1, 100)
        modes = np.cos(0.4 * waves) * np.cos(0.3 * waves) * np.exp(-_IDLE_D * waves**2 * recipe.t)
        # A release and the data beside it do not scale alike, so only a release alone has a truth.
        fed = terms["source"] != "0" or any(w[1:] and w[-1] != "0" for w in recipe.walls[0])
        recipe.truth *= math.nan if fed else 1 + 2 * modes.sum()
    return recipe
