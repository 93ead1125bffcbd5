"""Problems of several scales: small features, open domains and layers.

A feature is 0.2 to 0.02 of its surroundings where the answer rests on a chance to hit it that falls
with its size. Where that chance stays fair, it may be as small as 1e-4.
"""

import math

import numpy as np
from scipy import integrate, special

from .families import COLD, PERIODIC, REFLECTING, between
from .forms import LINE
from .laplace import in_layers, inverse, reached
from .recipe import Recipe

ENDLESS = (REFLECTING, REFLECTING)  # ignored at infinite ends


def _one_of(random, *options):
    return options[random.integers(len(options))]


def _some_time(random, low=0.05, high=3):
    return _one_of(random, between(random, low, high), math.inf)


def _size(random, hard_to_hit):
    return between(random, 0.02 if hard_to_hit else 1e-4, 0.2)


def _way(random, d):
    way = random.standard_normal(d)
    return way / np.linalg.norm(way)


def _square(centre):
    return f"({' + '.join(f'({a} - {c}) ** 2' for a, c in zip('xyz', centre))})"


def _in_space(terms, x, t, truth, **more):
    return Recipe(terms, [LINE] * len(x), [ENDLESS] * len(x), list(x), t, truth, **more)


def _ball(random, outer=None):
    """A small ball or disc that is held, captures particles or drains a source."""
    d, t, near = random.integers(2, 4), _some_time(random), random.random() < 0.3
    aim = _one_of(random, "held", "captures", "held" if outer == COLD else "drains")
    # Within a wall that reflects, paths from nearby also end up searching the whole domain.
    radius = _size(random, d == 3 and (outer == REFLECTING or not near))
    r = radius * between(random, 1.2, 4) if near else random.uniform(0.3, 0.9)
    spread, centre = between(random, 0.1, 1), random.uniform(-1, 1, d).round(2)
    # Without a loss, a sure hit has the limit 1, and a source all over open space has none.
    sure = outer == REFLECTING or (d == 2 and not outer)
    needs_loss = t == math.inf and (not outer if aim == "drains" else sure)
    loss = between(random, 0.03, 1) * (needs_loss or random.random() < 0.2)

    def transform(s):
        hit = reached(np.sqrt((s + loss) / spread), d, radius, r, outer)
        return (1 - hit) / (s + loss) / s if aim == "drains" else hit / s

    terms = {"diffusion": str(spread), "loss": str(loss), "source": str(int(aim == "drains"))}
    wall = ("Absorbing", "1") if aim == "held" else COLD
    surfaces = [(f"{_square(centre)} - {radius} ** 2", wall)]
    surfaces += [(f"1 - {_square(centre)}", outer)] * bool(outer)
    paid = f"1.0 * ({_square(centre)} < 0.5)" if outer == COLD else "1"  # only the ball pays
    return _in_space(
        terms, centre + r * _way(random, d), t, inverse(transform, t, 1e-9 if outer else 1e-16),
        surfaces=surfaces, pays={"on_exit": paid} if aim == "captures" else None,
    )  # fmt: skip


def _enclosed_ball(random):
    return _ball(random, _one_of(random, REFLECTING, REFLECTING, COLD))


def _plume(random, d, t, width):
    """A source of unit rate, a point if it has no width, in a wind and perhaps beside a wall."""
    spread, wall = between(random, 0.1, 1), _one_of(random, None, None, None, REFLECTING, COLD)
    flow = (between(random, 0.5, 5) * spread * _way(random, d)).round(3) * (random.random() < 0.6)
    centre = random.uniform(-1, 1, d).round(2)
    if wall:  # Images need a wind along the wall, and the whole source on one side of it.
        flow[0], centre[0] = 0, round(6 * width + random.uniform(0.1, 1), 2)
    needs_loss = t == math.inf and d < 3 and not flow.any()
    loss = between(random, 0.1, 3) * spread * (needs_loss or random.random() < 0.3)
    x = centre + random.uniform(0.5, 1) * _way(random, d)
    x[0] = abs(x[0]) if wall else x[0]
    flat, age = width and random.random() < 0.5, np.geomspace(1e-16, min(t, 1e16), 20_001)

    def puff(gap):
        deviation = np.sqrt(2 * spread * age + (0 if flat else width**2))
        if flat:
            upper, lower = (special.ndtr((w - abs(gap)) / deviation) for w in (width, -width))
            return (upper - lower) / (2 * width)
        return np.exp(-((gap / deviation) ** 2) / 2) / (math.sqrt(2 * math.pi) * deviation)

    puffs = [puff(a - c - v * age) for a, c, v in zip(x, centre, flow)]
    puffs[0] += {None: 0, REFLECTING: 1, COLD: -1}[wall] * puff(x[0] + centre[0])
    truth = integrate.simpson(math.prod(puffs) * np.exp(-loss * age) * age, x=np.log(age))
    terms = {"diffusion": str(spread), "velocity": [*map(str, flow)], "loss": str(loss)}
    if flat:
        within = " * ".join(f"(abs({a} - {c}) < {width})" for a, c in zip("xyz", centre))
        terms["source"] = f"{(2 * width) ** -d} * {within}"
    elif width:
        height = (2 * math.pi * width**2) ** (-d / 2)
        terms["source"] = f"{height} * exp(-{_square(centre)} / {2 * width**2})"
    recipe = _in_space(terms, x, t, truth, emitter=None if width else list(centre))
    if wall:
        recipe.domain[0], recipe.walls[0] = (0, math.inf), (wall, REFLECTING)
    return recipe


def _narrow_source(random):
    d = int(random.integers(1, 4))
    return _plume(random, d, between(random, 0.3, 10), _size(random, d == 3))


def _point_source(random):
    return _plume(random, int(random.integers(1, 4)), _some_time(random, 0.3, 10), 0)


def _corner(random):
    """A square less a wedge, and the harmonic function whose slope is infinite at its tip."""
    half = _one_of(random, math.pi / 4, random.uniform(0.2, 1.2))  # of the wedge's angle
    turn = _one_of(random, half, random.uniform(0, 6))
    (a, b), c, s = random.uniform(-0.3, 0.3, 2).round(2), math.cos(turn), math.sin(turn)
    along, across = f"({c} * (x - {a}) + {s} * (y - {b}))", f"({c} * (y - {b}) - {s} * (x - {a}))"
    power, wall = math.pi / 2 / (math.pi - half), _one_of(random, COLD, COLD, REFLECTING)
    f = f"{_square((a, b))} ** {power / 2} * {{}}({power} * arctan2({across}, {along}))"
    f = f.format("cos") if wall == COLD else f"1.5 + {f.format('sin')}"
    r = between(random, 0.01 if wall == COLD else 1e-4, 0.2)
    angle = turn + random.uniform(-0.8, 0.8) * (math.pi - half)
    recipe = Recipe(
        {"diffusion": str(between(random, 0.1, 1))}, [(-1, 1)] * 2, [(("Absorbing", f),) * 2] * 2,
        [a + r * math.cos(angle), b + r * math.sin(angle)], math.inf,
        surfaces=[(f"{math.cos(half)} * abs({across}) + {math.sin(half)} * {along}", wall)],
    )  # fmt: skip
    recipe.truth = recipe.function(f)(*recipe.x, 0)
    return recipe


def _even_wall(random):
    a, b = (str(between(random, 0.1, 10)) for _ in range(2))
    return _one_of(random, REFLECTING, COLD, ("Absorbing", a), ("Flux", a), ("Robin", a, b))


def _stepped(values, planes, axis="x", ramp=False):
    """The text of a coefficient that has one value, or one for each layer."""
    if np.ndim(values) == 0:
        return str(values)
    if ramp:
        steps = zip(np.diff(values) / 2, planes)
        rises = (f"{rise} * (1 + tanh(({axis} - {at}) / 1e-7))" for rise, at in steps)
        return f"({values[0]} + {' + '.join(rises)})"
    nested = "".join(f"where({axis} < {at}, {value}, " for at, value in zip(planes, values))
    return f"{nested}{values[-1]}{')' * len(planes)}"


def _slab(terms, planes, walls, x, t, ramp=False):
    """Layers in (0, 1). Where a wall is None, the outer layer goes on for ever."""
    truth = inverse(lambda s: in_layers(s, [0, *planes, 1], terms, walls, x), t)
    texts = {name: _stepped(values, planes, ramp=ramp) for name, values in terms.items()}
    domain = (0 if walls[0] else -math.inf, 1 if walls[1] else math.inf)
    return Recipe(texts, [domain], [tuple(wall or REFLECTING for wall in walls)], [x], t, truth)


def _fast_wall(random):
    """A Robin wall whose layer, D / rate, may be far thinner than any step."""
    spread = between(random, 0.1, 1)
    terms = {"diffusion": spread, "velocity": round(random.uniform(-2, 2) * spread, 3)}
    terms |= {"initial": 1, "source": between(random, 0.1, 3) * (random.random() < 0.5)}
    wall = ("Robin", str(between(random, 1, 1e6)), str(between(random, 0.1, 10)))
    x = _one_of(random, 0, between(random, 0.02, 0.9), between(random, 0.02, 0.9))
    return _slab(terms, [], (wall, _even_wall(random)), x, _some_time(random))


def _sink(random):
    """A thin sheet that takes a fair share of what crosses it, with sharp edges or soft ones."""
    spread, width, strength = between(random, 0.1, 1), _size(random, False), between(random, 1, 20)
    at, x = random.uniform(0.2, 0.7), random.uniform(0.05, 0.95)
    if random.random() < 0.5:
        terms = {"diffusion": spread, "loss": [0, strength * spread / width, 0], "initial": 1}
        walls = (("Absorbing", "1"), _even_wall(random))
        return _slab(terms, [at, at + width], walls, x, _some_time(random))
    root = f"sqrt({width**2} + (x - {at}) ** 2)"
    f = f"(1 + {strength} * {root})"
    terms = {
        "diffusion": str(spread),
        "loss": f"{spread * strength * width**2} / {root} ** 3 / {f}",
    }
    truth = 1 + strength * math.hypot(width, x - at)
    return Recipe(terms, [(0, 1)], [(("Absorbing", f),) * 2], [x], math.inf, truth)


def _stiff_force(random):
    """A steady flux over a narrow well or barrier, of a height up to 4 D."""
    spread, width, at = between(random, 0.1, 1), _size(random, False), random.uniform(0.3, 0.7)
    height, (left, right) = random.uniform(-4, 4), random.permutation([1, between(random, 2, 10)])
    x = _one_of(random, at + width * random.uniform(-1.4, 1.4), random.uniform(0.05, 0.95))

    def hill(x):
        return np.exp(height * np.exp(-(((x - at) / width) ** 2)))

    def resistance(end):
        near = np.linspace(*np.clip([at - 7 * width, at + 7 * width], 0, end), 2001)
        return end + np.trapezoid(hill(near) - 1, near)

    share, u = resistance(x) / resistance(1), f"((x - {at}) / {width})"
    truth = (left * hill(0) * (1 - share) + right * hill(1) * share) / hill(x)
    flow = f"{2 * spread * height / width} * {u} * exp(-{u} ** 2)"
    terms = {"diffusion": str(spread), "velocity": flow}
    walls = (("Absorbing", str(left)), ("Absorbing", str(right)))
    return Recipe(terms, [(0, 1)], [walls], [x], math.inf, truth)


def small(random):
    """A ball, a source, a corner, a wall's layer, a sink or a force that is small in its domain."""
    kinds = (_ball, _enclosed_ball, _narrow_source, _point_source, _corner, _fast_wall)
    return _one_of(random, *kinds, _one_of(random, _sink, _stiff_force))(random)


def _capture(random):
    """The chance ever to meet a ball in space."""
    centre, r = random.uniform(-2, 2, 3).round(2), between(random, 1.1, 50)
    return _in_space(
        {"diffusion": str(between(random, 0.1, 1))}, centre + r * _way(random, 3), math.inf, 1 / r,
        surfaces=[(f"{_square(centre)} - 1", COLD)], pays={"on_exit": "1"},
    )  # fmt: skip


def _sphere(random):
    """A held or a Robin sphere in a bath, in the radius or in three coordinates."""
    spread, rate, r = between(random, 0.1, 1), between(random, 0.1, 100), between(random, 1.05, 5)
    bath, own = _one_of(random, (1, 0), (1, 0), (0, 1), (1, between(random, 0.1, 10)))
    leaky = (("Robin", str(rate), str(own)), rate / (rate + spread))
    wall, share = _one_of(random, (("Absorbing", str(own)), 1), leaky)
    truth, radial = bath + (own - bath) * share / r, random.random() < 0.5
    centre = [0] if radial else random.uniform(-2, 2, 3).round(2)
    # The limit forgets all of Φ but its value far away.
    bump = f" + exp(-{_square(centre)} / 4)" * (random.random() < 0.3)
    terms = {"diffusion": str(spread), "initial": f"{bath}{bump}"}
    if radial:
        terms["jacobian"] = "x * x"
        return Recipe(terms, [(1, math.inf)], [(wall, REFLECTING)], [r], math.inf, truth)
    x, surfaces = centre + r * _way(random, 3), [(f"{_square(centre)} - 1", wall)]
    return _in_space(terms, x, math.inf, truth, surfaces=surfaces)


def _steady_source(random):
    d = _one_of(random, 1, 2, 3, 3)
    return _plume(random, d, math.inf, _one_of(random, 0, *random.uniform(0.05, 0.5, 3).round(2)))


def _half_line(random):
    """A drift that carries particles off, brings a bath to the wall, or brings the wall's f out."""
    spread, x = between(random, 0.1, 1), random.uniform(0.05, 1)
    speed, aim = round(between(random, 0.3, 4) * spread, 3), _one_of(random, "off", "in", "out")
    terms = {"diffusion": spread, "velocity": -speed if aim == "in" else speed}
    if aim == "off":
        texts, truth = {name: str(a) for name, a in terms.items()}, math.exp(-speed * x / spread)
        walls, pays = [(COLD, REFLECTING)], {"on_exit": "1"}
        return Recipe(texts, [(0, math.inf)], walls, [x], math.inf, truth, pays=pays)
    terms |= {"initial": 1, "loss": between(random, 0.1, 3) * (aim == "out") * random.integers(2)}
    a, b = (str(between(random, 0.1, 10)) for _ in range(2))
    fed = COLD if aim == "in" else ("Flux", a)
    wall = _one_of(random, fed, ("Absorbing", a), ("Robin", a, b))
    return _slab(terms, [], (wall, None), x, math.inf)


def unbounded(random):
    """The limit of an open domain that has one."""
    kinds = (_capture, _sphere, _sphere, _steady_source, _steady_source, _half_line)
    return _one_of(random, *kinds)(random)


def layered(random):
    """D, J and v jump across one to four planes, with contrasts up to 100."""
    n, t, ramp = random.integers(2, 6), _some_time(random, 0.02), random.random() < 0.15
    widths = random.uniform(0.2, 1, n)
    planes = (widths.cumsum() / widths.sum())[:-1].round(3)

    def contrast():
        return (between(random, 2, 100) ** -random.permutation(np.linspace(0, 1, n))).round(4)

    jumps = _one_of(random, "D", "D", "D", "J", "v", "DJ", "Dv", "DJv")
    terms = {"diffusion": contrast() if "D" in jumps else between(random, 0.1, 1)}
    if "J" in jumps:
        terms["jacobian"] = contrast()
    if "v" in jumps:
        terms["velocity"] = (random.uniform(-4, 4, n) * terms["diffusion"]).round(4)
    for name, chance in {"initial": 0.8, "source": 0.3, "loss": 0.3}.items():
        if random.random() < chance:
            terms[name] = random.uniform(0, 2, n).round(2)
    endless = t < math.inf and random.random() < 0.2
    walls = (None, None) if endless else (_even_wall(random), _even_wall(random))
    beside = random.choice(planes) + random.choice([-1, 1]) * between(random, 1e-3, 0.04)
    x = _one_of(random, beside, random.uniform(0.02, 0.98))
    recipe = _slab(terms, planes, walls, x, t, ramp)
    if random.random() < 0.4 and recipe.truth > 0:
        _add_an_axis(random, recipe, terms, planes, walls, ramp)
    return recipe


def _add_an_axis(random, recipe, terms, planes, walls, ramp):
    """All that feeds f gets one wave along the layers, to which D and a flow there are a loss."""
    wave, wraps, (x,) = between(random, 1, 6), random.random() < 0.5, recipe.x
    period, spread = 2 * math.pi / wave, terms["diffusion"]
    end = period if wraps else period / 2
    slides = wraps and "velocity" in terms
    y, flow = random.uniform(0, end), random.uniform(-1, 1, len(planes) + 1).round(2) * slides

    def mode(s, m):
        loss = terms.get("loss", 0) + m * m * spread + 1j * m * flow
        return in_layers(s, [0, *planes, 1], terms | {"loss": loss}, walls, x) * np.exp(1j * m * y)

    recipe.truth = inverse(lambda s: mode(s, 0) + 0.4 * (mode(s, wave) + mode(s, -wave)), recipe.t)
    order = _one_of(random, 1, -1)
    across, along = "xy"[::order]
    shape = f" * (1 + 0.8 * cos({wave} * {along}))"
    texts = {name: _stepped(values, planes, across, ramp) for name, values in terms.items()}
    texts |= {name: texts[name] + shape for name in ("initial", "source") if name in texts}
    if "velocity" in texts:
        sliding = _stepped(flow if slides else 0, planes, across, ramp)
        texts["velocity"] = [texts["velocity"], sliding][::order]
    fed = [w if w in (REFLECTING, COLD) else (*w[:-1], w[-1] + shape) for w in recipe.walls[0]]
    recipe.terms, recipe.x = texts, [x, y][::order]
    recipe.domain = [recipe.domain[0], (0, end)][::order]
    recipe.walls = [tuple(fed), (PERIODIC if wraps else REFLECTING,) * 2][::order]
