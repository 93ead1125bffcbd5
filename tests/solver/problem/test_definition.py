import math

import numpy as np
import pytest

import bmclib as bmc

SQUARE = [(0, 1), (0, 1)]
A, R, P = bmc.Absorbing(), bmc.Reflecting(), bmc.Periodic()


@pytest.mark.parametrize(
    "walls, expected",
    [(A, ((A, A), (A, A))), ((A, R), ((A, R), (A, R))), ([A, R], ((A, A), (R, R))),
     ([(A, R), P], ((A, R), (P, P)))],
)  # fmt: skip
def test_forms_of_walls(walls, expected):
    assert bmc.Problem(1, domain=SQUARE, walls=walls)._walls == expected


def test_an_infinite_end_needs_no_wall():
    assert bmc.Problem(1, domain=(0, math.inf), walls=(A, None))._walls == ((A, R),)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"diffusion": -1}, "diffusion must be positive"),
        ({"diffusion": np.nan}, "diffusion must be finite"),
        ({"diffusion": "1 - x**2"}, "diffusion must be a number, a function or a Table"),
        ({"diffusion": lambda x, y: 1}, "diffusion must take 1 coordinate"),
        ({"diffusion": lambda x, t: 1, "domain": SQUARE}, "diffusion must take 2 coordinate"),
        ({"diffusion": [1, 2, 3], "domain": SQUARE}, "diffusion must give a number, 2 numbers"),
        ({"loss": lambda t: t}, "loss must take 1 coordinate"),
        ({"velocity": 1, "domain": SQUARE}, "velocity must give 2 numbers"),
        ({"initial": lambda x, t: 1}, "initial .* takes no time"),
        ({"jacobian": 0}, "jacobian must be positive"),
        ({"domain": (1, 0)}, "domain must be a pair"),
        ({"domain": [(0, 1)] * 17}, "the limit is 16"),
        ({"walls": bmc.Absorbing}, "with the parentheses"),
        ({"walls": P}, "both ends of a finite axis"),
        ({"walls": (P, R), "domain": (0, 1)}, "both ends"),
        ({"walls": [A, A, A], "domain": SQUARE}, "walls has 3 entries"),
    ],
)
def test_bad_problems_are_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        bmc.Problem(**{"diffusion": 1, **options})


def test_a_negative_robin_rate_is_refused():
    with pytest.raises(ValueError, match="rate must be at least 0"):
        bmc.Robin(-1)
