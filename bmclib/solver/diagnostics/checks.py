"""The list of checks, and the calls that run it."""

import enum
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bmclib.checks import warn

from ..model.model import Model
from ..sampling.average import Footprint
from . import boundaries, coefficients, history
from .contract import check_routes
from .probes import Probes


class Kind(enum.Enum):
    """What would cure a finding, and so what `solve` does about it."""

    FLAW = "no shorter step would cure it"  # `solve` gives up, and the other methods raise
    LONG_STEP = "a shorter step would cure it"  # `solve` doubles its first steps
    FIXED_STEP = "solve has its own cure"  # so only a run with a fixed `dt` is told


class Finding(NamedTuple):
    kind: Kind
    message: str


class Check(NamedTuple):
    """Call it for its `Finding`, or None. `faults` is run only as far as its first message."""

    kind: Kind
    faults: Callable[[Probes], Iterator[str]]

    def __call__(self, probes: Probes) -> Finding | None:
        with np.errstate(all="ignore"):  # probes also go where formulas are singular
            message = next(self.faults(probes), None)
        return Finding(self.kind, message) if message else None


# Only the first finding is reported, so the gravest come first.
CHECKS = (
    Check(Kind.FLAW, boundaries.irregular_degeneracy),
    Check(Kind.FLAW, boundaries.vanishing_diffusion),
    Check(Kind.FLAW, coefficients.jump),
    Check(Kind.LONG_STEP, coefficients.stiff_drift),
    Check(Kind.LONG_STEP, coefficients.stiff_loss),
    Check(Kind.LONG_STEP, boundaries.thin_obstacle),
    Check(Kind.LONG_STEP, boundaries.step_spans_domain),
    Check(Kind.LONG_STEP, coefficients.thin_layer),
    Check(Kind.LONG_STEP, boundaries.sharp_bend),
    Check(Kind.FIXED_STEP, boundaries.source_beside_wall),
    Check(Kind.FIXED_STEP, boundaries.pile_up),
    Check(Kind.FIXED_STEP, boundaries.slow_convergence),
    Check(Kind.FIXED_STEP, boundaries.start_in_corner),
    Check(Kind.FIXED_STEP, history.pulse),
)


def first_finding(probes: Probes, *kinds: Kind) -> Finding | None:
    """The first thing of these kinds that the checks find."""
    for check in CHECKS:
        if check.kind in kinds and (finding := check(probes)):
            return finding
    return None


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
