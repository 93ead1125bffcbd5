"""That the trial on random problems can pass, and can fail."""

import functools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc
from trial.coverage import FAMILIES, draw, judge
from trial.laplace import in_layers, inverse, reached
from trial.recipe import Recipe

import bmclib as bmc

first_problem = functools.cache(lambda: draw(0))


@pytest.mark.trial
@pytest.mark.parametrize("seed", range(len(FAMILIES)), ids=[f.__name__ for f in FAMILIES])
def test_one_problem_of_each_family(seed, time_for):
    family, code = draw(seed)
    if may_give_up := family == "pulsed":  # on a flash on a wall
        time_for(7)
    case = judge(seed, family, code, seconds=120, rtol=0.01)
    assert (case.converged or may_give_up) and case.outcome != "gross", (
        f"{case.detail}\n{case.code}"
    )


def unconverged(f, warn=True, **changes):
    if warn:
        warnings.warn("out of time", bmc.AccuracyWarning, stacklevel=1)
    return replace(f, converged=False, **changes)


@pytest.mark.parametrize(
    "distort, outcome",
    [
        (lambda f: f, "covered"),
        (lambda f: replace(f, value=1.04 * f.value), "gross"),
        (lambda f: unconverged(f, warn=False), "gross"),
        (lambda f: unconverged(f, value=1.04 * f.value), "gross"),
        (lambda f: unconverged(f, value=1.04 * f.value, error=np.inf), "gross"),
        (lambda f: unconverged(f, value=np.nan, error=np.inf), "unknown"),
        (lambda f: (np.nanmax([np.nan]), f)[1], "gross"),
    ],
)
def test_the_trial_catches_a_wrong_value_a_false_error_and_a_stray_warning(distort, outcome):
    assert judge(0, *first_problem(), seconds=120, rtol=0.01, distort=distort).outcome == outcome


@pytest.mark.parametrize("t", [0.1, 10, np.inf])
def test_the_reference_for_a_ball_is_the_chance_of_a_hit(t):
    found = inverse(lambda s: reached(np.sqrt(s), 3, 0.05, 1) / s, t, tiny=1e-16)
    assert found == pytest.approx(0.05 * erfc(0.475 / np.sqrt(t)), rel=1e-6)


HELD = (("Absorbing", "0"), ("Absorbing", "1"))


@pytest.mark.parametrize(
    "walls, t, exact",
    [
        (HELD, np.inf, 6 / 11),
        ((None, None), 1, erfc(0.125 / 0.1**0.5) / (1 + 0.1**0.5)),
        ((("Reflecting",), ("Reflecting",)), np.inf, 0.5),
        ((("Reflecting",), ("Flux", "1")), np.inf, np.nan),
    ],
)
def test_the_reference_for_two_layers_is_their_closed_form_or_nan_for_no_limit(walls, t, exact):
    terms = {"diffusion": [1, 0.1], "initial": [1, 0]}
    found = inverse(lambda s: in_layers(s, [0, 0.5, 1], terms, walls, 0.75), t)
    assert found == pytest.approx(exact, rel=1e-5, nan_ok=True)


def test_the_truth_of_a_point_source_follows_the_units():
    """In space f is 1 / (4π D r), and here D becomes 4 / 5 and r becomes 2."""
    recipe = Recipe({"diffusion": "1"}, [], [], [1, 0, 0], np.inf, 1 / (4 * np.pi), emitter=[0] * 3)
    truth = recipe.code(length=2.0, time=5.0, size=7.0).rpartition("truth = ")[2]
    assert float(truth) == pytest.approx(1 / (4 * np.pi * 0.8 * 2))
