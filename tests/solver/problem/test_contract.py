"""A coefficient means what it gives at one point, however it is written."""

import argparse
import collections
import functools
import itertools
import math
import operator
import re
import sys
import warnings
from dataclasses import dataclass
from fractions import Fraction
from math import sqrt
from pathlib import Path

import numpy as np
import pint
import pytest
import sympy
from cases import compiled
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats
from scipy import interpolate as ip

import bmclib as bmc
from bmclib.solver.model.build import build_model
from bmclib.solver.symbolic.function import Route

X = np.linspace(0.013, 0.987, 37)
NODES = np.linspace(0, 1, 9) ** 1.5
VALUES, PLANE = 2 + np.sin(5 * NODES), 2 + np.sin(3 * NODES[:, None] + NODES**2)
SPLINE, LINE = ip.CubicSpline(NODES, VALUES), ip.interp1d(NODES, VALUES)
SHEET, TABLE = ip.RectBivariateSpline(NODES, NODES, PLANE), bmc.Table(NODES, VALUES)
GRIDS = [ip.RegularGridInterpolator((NODES, NODES), PLANE, how) for how in ("linear", "cubic")]
SETTINGS = {"plasma": {"slope": 0.5, "profile": SPLINE}, "shapes": [math.exp, np.cos]}
OPTIONS = argparse.Namespace(shape=math.cosh)
PAIR = collections.namedtuple("Pair", "size shape")(2.0, math.sin)
S = sympy.Symbol("s")
FORMULA = sympy.Piecewise((1 + S**2, S < 0.5), (sympy.exp(S) * sympy.Max(S, 0.7), True))


@dataclass
class Base:
    size: float = 2.0

    @property
    def half(self):
        return self.size / 2

    def shape(self, x):
        return self.half * math.exp(x)

    @staticmethod
    def root(x):
        return math.sqrt(x)


class Derived(Base):
    def __call__(self, x):
        return self.shape(x) + Base.root(x) + super().half


def newton(x):
    root = 1.0
    while abs(root * root - x) > 1e-14:
        root -= (root * root - x) / (2 * root)
    return root


def filled(x):
    from math import cos

    matrix = np.zeros((2, 2), dtype=float)
    matrix[0, 0], matrix[1, 1] = x, cos(x)
    matrix += np.eye(2)
    return np.array([1, x]) @ matrix @ np.array([1.0, 2.0])


def stairs(x):
    total = x
    for edge in np.linspace(0, 1, 30):
        if x > edge:
            total += 1
    return total


def recursive(x, n=3):
    return x * recursive(x, n - 1) if n else 1.0


COMPILED = {
    "CubicSpline": SPLINE,
    "its derivative": lambda x: SPLINE(x, 1),
    "a periodic spline": ip.CubicSpline([0, 0.1, 0.3], [1, 2, 1], bc_type="periodic"),
    "PCHIP": ip.PchipInterpolator(NODES, VALUES),
    "Akima": ip.Akima1DInterpolator(NODES, VALUES),
    "BPoly": ip.BPoly.from_power_basis(SPLINE),
    "BSpline": ip.make_interp_spline(NODES, VALUES, k=5),
    "UnivariateSpline": ip.UnivariateSpline(NODES[2:-1], VALUES[2:-1], s=0, ext="const"),
    "interp1d": lambda x: float(LINE(x)),
    "cubic interp1d": ip.interp1d(NODES[2:], VALUES[2:], "cubic", bounds_error=False, fill_value=3),
    "a linear grid": lambda x: GRIDS[0]([x, x * x])[0],
    "a cubic grid": lambda x: GRIDS[1]((x, 1 - x)),
    "RectBivariateSpline": lambda x: SHEET(x, x / 2)[0, 0] + SHEET.ev(0.3, x),
    "a Table in a function": lambda x: TABLE(x * x) ** 1.7,
    "special": lambda x: special.gammainc(2, x) + special.jv(1, 9 * x) + special.ellipk(x),
    "more special": lambda x: special.erf(x) * special.expit(x) + math.gamma(x) + special.k0(x),
    "nested dicts": lambda x: SETTINGS["plasma"].get("slope") * SETTINGS["plasma"]["profile"](x),
    "a list of functions": lambda x: sum(shape(x) for shape in SETTINGS["shapes"]),
    "a namespace and a named tuple": lambda x: OPTIONS.shape(x) + PAIR.size * PAIR.shape(x),
    "a class": Derived(),
    "lambdify": sympy.lambdify(S, FORMULA),
    "lambdify for math": sympy.lambdify(S, FORMULA, "math"),
    "lambdify for SciPy": sympy.lambdify(S, sympy.besselj(0, S) + sympy.erf(S), "scipy"),
    "partial": functools.partial(lambda a, x, b: a * sqrt(x) + b, 2, b=1),
    "partial of a ufunc": functools.partial(np.power, 2.5),
    "vectorize": np.vectorize(lambda x: math.log(x, 3) if x > 0.5 else x),
    "cache": functools.cache(lambda x: math.atan2(x, 0.4 - x)),
    "where": lambda x: np.where((x > 0.2) & ~(x > 0.7), np.sqrt(x - 0.2), 2),
    "select": lambda x: np.select([x < 0.3, x < 0.6], [x, x * x], default=3),
    "piecewise": lambda x: np.piecewise(x, [x < 0.3, x > 0.6], [np.sin, 2, lambda y: y * y]),
    "heaviside and clip": lambda x: np.heaviside(x - 0.51, 0) + np.clip(x, 0.3, None),
    "polynomials": lambda x: np.polyval([2, 0, 1], x) + np.polynomial.Legendre([1, 2, 3])(x),
    "poly1d": np.poly1d([1, -2, 3]),
    "interp": lambda x: np.interp(x, NODES[2:-1], VALUES[2:-1], right=7),
    "an index": lambda x: VALUES[int(8 * x)] + [1, 5][int(x > 0.51)] + PLANE[-1, int(3 * x)],
    "searchsorted": lambda x: VALUES[np.searchsorted(NODES, x) - 1],
    "a normal density": lambda x: 1 + stats.norm.pdf(x, 0.3, scale=2) + stats.norm(1, 3).sf(x),
    "a norm": lambda x: np.linalg.norm([x, 2]) + np.sum(np.exp(x * np.arange(3))),
    "a loop until it converges": newton,
    "a matrix filled in": filled,
    "thirty conditions": stairs,
    "recursion": recursive,
    "remainders": lambda x: (3 * x - 1) % 0.7 + x // 0.3 + round(x, 1) + math.floor(4.1 * x),
    "max, min and sinc": lambda x: max(x, 0.3, 1 - 2 * x) + min([x, 0.6]) + np.sinc(x),
    "large and exact numbers": lambda x: x * math.factorial(22) / 1e21 + x * Fraction(1, 3),
    "a condition's method": lambda x: (x > 0.51).astype(float) + 2.0 * ~(x > 0.3),
    "a slope that is 0 times infinity": lambda x: x + np.sqrt(max(x - 0.51, 0)),
    "an overflow on the way": lambda x: x + 1 / (1 + np.exp(2000 * (x - 0.2))),
}


@pytest.mark.parametrize("name", COMPILED)
def test_value_and_slope_are_those_of_plain_calls(name):
    def plain(points):
        with np.errstate(all="ignore"):
            return np.array([COMPILED[name](x) for x in points], float)

    value, slope = compiled(COMPILED[name], X + 1e-4)
    np.testing.assert_allclose(value, plain(X + 1e-4), rtol=1e-11, atol=1e-13)
    quotient = (plain(X + 1e-4 + 1e-7) - plain(X + 1e-4 - 1e-7)) / 2e-7
    np.testing.assert_allclose(slope, quotient, rtol=2e-5, atol=1e-6)


def value(**terms):
    problem = bmc.Problem(**{"diffusion": 1, "initial": lambda x: x * x, "domain": (0, 1)} | terms)
    return bmc.backward(problem, 0.4, 0.05, n_paths=300, dt=0.005, rng=0).value


def guarded(x):
    try:
        return 1 + math.sqrt(x - 0.3) ** 4
    except ValueError:
        return 1.0


BELL = lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
SLOW = {
    "scipy.stats": (stats.truncnorm(-50, 50).pdf, BELL),
    "an integral": (lambda x: 1 + integrate.quad(np.cos, 0, x)[0], lambda x: 1 + np.sin(x)),
    "a root": (lambda x: optimize.brentq(lambda y: y * y - 1 - x, 0, 9), lambda x: (1 + x) ** 0.5),
    "complex numbers": (lambda x: abs(x + 1j), lambda x: np.sqrt(1 + x * x)),
    "an exception that it catches": (guarded, lambda x: 1 + max(x - 0.3, 0) ** 2),
    "a test of the type": (lambda x: 1 + x * issubclass(type(x), float), lambda x: 1 + x),
    "a mean over its argument": (lambda x: stats.truncnorm.pdf(np.mean(x), -50, 50), BELL),
}


TERMS = ["diffusion", "velocity", "jacobian", "source", "initial"]
# Every way of writing in one term, and every term by arrays and by single points.
PAIRS = [(name, "source") for name in SLOW] + [(name, "initial") for name in SLOW]
PAIRS += [(name, term) for name in ("scipy.stats", "a test of the type") for term in TERMS[:3]]


@pytest.mark.parametrize(
    "name, term",
    [
        pytest.param(*pair, marks=[pytest.mark.trial] * (pair not in PAIRS))
        for pair in itertools.product(SLOW, TERMS)
    ],
)
def test_anything_else_works_with_one_notice(name, term):
    written, twin = SLOW[name]
    with warnings.catch_warnings(record=True, action="always") as said:
        assert value(**{term: written}) == pytest.approx(value(**{term: twin}), rel=1e-7)
    assert len(said) == 1 or (term == "initial" and not said)
    assert all(f"{term} cannot be compiled" in str(w.message) for w in said)


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_every_method_takes_the_slow_route_in_two_dimensions_and_in_time():
    def results(bell):
        problem = bmc.Problem(
            lambda x, y: ((1 + bell(x), 0.1), (0.1, 1 + bell(y))), 1, [(0, 1)] * 2,
            source=lambda x, y, t: bell(x + t), walls=bmc.Absorbing(lambda x, y, t: bell(y * t)),
        )  # fmt: skip
        run = {"n_paths": 500, "dt": 0.005, "rng": 0}
        line = bmc.Problem(bell, bell, (0, 1), source=lambda x, t: bell(x * t))
        return [
            bmc.backward(problem, [0.3, 0.5], 0.05, **run).value,
            bmc.exits(problem, [0.3, 0.5], 0.05, **run).time.value,
            bmc.gradient(line, 0.3, 0.05, **run).value,
            bmc.forward(line, 0.05, n_bins=2, **run).value[0],
            bmc.solve(line, 0.3, 0.05, rtol=0.01, guide=bell, rng=0).value,
        ]

    assert results(stats.truncnorm(-50, 50).pdf) == pytest.approx(results(BELL), rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
@pytest.mark.parametrize(
    "one", [lambda x: 1, lambda x: stats.uniform.pdf(x), lambda x: len(f"{x:.0f}")]
)
@pytest.mark.parametrize("term", ["initial", "source"])
def test_added_conditions_count_on_every_route(one, term):
    added = lambda x: one(x) * operator.add(np.abs(x) > 0.2, 2 * x > 0.8)
    assert value(**{term: added}) == value(**{term: lambda x: 1.0 * (x > 0.2) + (x > 0.4)})


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
@pytest.mark.parametrize("term", ["diffusion", "initial"])
@pytest.mark.parametrize("number", [lambda x: x, lambda x: float(str(x))])
def test_a_functions_own_exception_is_the_cause(term, number, capfd):
    def broken(x):
        if number(x) < 0.3:
            raise KeyError("no data")
        return 1.0 + x

    with pytest.raises(ValueError, match=rf"{term} fails at x = 0\.[0-2]") as caught:
        value(**{term: broken})
    assert isinstance(caught.value.__cause__, KeyError) and not capfd.readouterr().err


def test_tracing_leaves_the_users_objects_alone():
    seen = []
    value(source=lambda x: seen.append(x) or x)
    assert seen and all(isinstance(x, float) and 0 <= x <= 1 for x in seen)


def test_units_are_refused_by_name():
    metre = pint.UnitRegistry().m
    for name, call in {
        "x": lambda: bmc.backward(bmc.Problem(1), np.array([0.5]) * metre, 1, rng=0),
        "t": lambda: bmc.solve(bmc.Problem(1), 0, 1 * metre, rng=0),
        "domain": lambda: bmc.Problem(1, domain=(0, 1 * metre)),
        "diffusion": lambda: bmc.Problem(2 * metre),
        "source": lambda: value(source=lambda x: x * metre),
        "values": lambda: bmc.Table([0, 1], np.ones(2) * metre),
    }.items():
        with pytest.raises(TypeError, match=f"{name} has units"):
            call()


UNARY = ["-{}", "abs({})", "np.sin({})", "math.cos({})", "np.tanh({})", "math.atan({})", "{} ** 2"]
UNARY += ["np.exp(np.sin({}))", "np.log(2 + abs({}))", "(1 + abs({})) ** -1.3", "float({})"]
BINARY = ["{} + {}", "{} - {}", "{} * {}", "{} / (1.5 + np.cos({}))", "max({}, {})"]
BINARY += ["np.minimum({}, {})", "np.hypot({}, {})", "1.0 * ({} > 0.1 + {})"]
TERNARY = ["{} if {} > 0.1 else {}", "np.where({} <= 0.1, {}, {})", "np.clip({}, {}, {})"]
TERNARY += ["int({} > 0.1 and {} < 0.7 or not {} < 0.3)"]


def grown(inner):
    def forms(patterns, n):
        return st.builds(lambda form, *parts: f"({form.format(*parts)})", patterns, *[inner] * n)

    kinds = enumerate((UNARY, BINARY, TERNARY), start=1)
    return st.one_of(forms(st.sampled_from(patterns), n) for n, patterns in kinds)


@settings(max_examples=150)
@given(st.recursive(st.sampled_from(["x", "y", "x", "0.37", "2", "(-1.1)"]), grown, max_leaves=10))
def test_random_expressions_read_as_python_reads_them(text):
    function = eval(f"lambda x, y: {text}")
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, 50))
    expected = [*map(function, x, y)]
    np.testing.assert_allclose(compiled(function, x, y)[0], expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    "term, cancelling",
    [
        ("velocity", lambda x: (x + 0.1) ** 3 - x**3 - 0.3 * x**2 - 0.03 * x - 0.001),
        ("loss", lambda x: np.sin(x) ** 2 + np.cos(x) ** 2 - 1),
        ("source", lambda x: np.exp(np.log(1e3 + x)) - 1e3 - x),
    ],
)
def test_terms_that_cancel_are_compiled_and_are_no_jump(term, cancelling):
    assert value(**{term: cancelling}) == pytest.approx(value(), abs=1e-10)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="hints are evaluated lazily from 3.14")
def test_a_type_hint_that_only_a_checker_can_resolve():
    def source(x: OnlyWhenChecking, t: OnlyWhenChecking) -> OnlyWhenChecking:  # noqa: F821
        return x * t

    assert value(source=source) == value(source=lambda x, t: x * t)


def manuals_examples():
    page = (Path(__file__).parents[3] / "docs/interface.md").read_text("utf-8")
    routes = {"Compiled": Route.FORMULA, "On arrays": Route.ARRAYS, "By points": Route.POINTS}
    for name, examples in re.findall(rf"^\| ({'|'.join(routes)}) \|.*\|(.*)\|$", page, re.M):
        yield from ((text, routes[name]) for text in re.findall("`(.*?)`", examples))


def test_each_example_in_the_manual_takes_the_route_that_it_is_listed_under():
    scope = {name: getattr(ip, name) for name in ip.__all__} | {"quad": integrate.quad}
    scope |= {"np": np, "math": math, "special": special, "stats": stats, "bmc": bmc}
    scope |= {"grid": NODES, "values": VALUES, "plane": PLANE}

    def route(text):
        # An interpolator, which is all that comes before `(x`, is made outside the function.
        own, made = dict(scope), re.match(r"[\w.]+\(\(?grid.*\)(?=(\.ev)?\(\(?x)", text)
        if made:
            own["made"], text = eval(made[0], own), "made" + text[made.end() :]
        problem = bmc.Problem(1, 0, (0, 1), source=eval(f"lambda x: {text}", own))
        return build_model(problem, "backward", 1).source.functions[0].route

    listed = dict(manuals_examples())
    assert {*listed.values()} == {*Route} and {text: route(text) for text in listed} == listed
