"""The list of checks, and the calls that run it."""

import enum
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bmclib.checks import warn

from ..model.model import Model
from ..sampling.average import Footprint
from . import boundaries, coefficients
from .contract import check_routes
from .probes import Probes
from .pulse import pulse


class Kind(enum.Enum):
    """What would cure a finding, and so what `solve` does about it."""

    FLAW = "no shorter step would cure it"  # `solve` gives up, and the other methods raise
    LONG_STEP = "a shorter step would cure it"  # `solve` doubles its first steps
    FIXED_STEP = "solve has its own cure"  # so only a run with a fixed `dt` is told


class Finding(NamedTuple):
    kind: Kind
    message: str


# A check yields a message for each fault. Only the first is reported, so the gravest come first.
CHECKS: dict[Kind, list[Callable[[Probes], Iterator[str]]]] = {
    Kind.FLAW: [boundaries.irregular_degeneracy, boundaries.vanishing_diffusion, coefficients.jump],
    Kind.LONG_STEP: [
        coefficients.stiff_drift,
        coefficients.stiff_loss,
        boundaries.thin_obstacle,
        boundaries.step_spans_domain,
        coefficients.thin_layer,
        boundaries.sharp_bend,
    ],
    Kind.FIXED_STEP: [
        boundaries.source_beside_wall,
        boundaries.pile_up,
        boundaries.slow_convergence,
        boundaries.start_in_corner,
        pulse,
    ],
}


def first_finding(probes: Probes, *kinds: Kind) -> Finding | None:
    """The first thing of these kinds that the checks find."""
    found = (
        Finding(kind, text) for kind in kinds for check in CHECKS[kind] for text in check(probes)
    )
    with np.errstate(all="ignore"):  # probes also go where formulas are singular
        return next(found, None)


def check_run(model: Model, footprint: Footprint | None, dt: float | None) -> None:
    """After a run with a fixed step: hold its functions to the contract, and judge that step.

    A `dt` that the user gave is the user's experiment, and gets a warning. The default is refused.
    """
    if not footprint:
        return
    check_routes(model, footprint.visited, footprint.grid.t)
    if footprint.grid.steps and (finding := first_finding(Probes(model, *footprint), *Kind)):
        if finding.kind is Kind.FLAW:
            raise ValueError(finding.message)
        message = finding.message + "; use a smaller dt" * (finding.kind is Kind.LONG_STEP)
        if dt is None:
            raise ValueError(f"at the default dt = {footprint.grid.dt:.2g}, {message}")
        warn(message)
