"""The list of checks, and the calls that run it."""

import enum
from typing import NamedTuple

from .._model.model import Model
from .._sampling.average import Footprint
from .contract import check_routes
from .doubts import find_flaw, find_long_step, warn_of_steps
from .jumps import Probes


class Kind(enum.Enum):
    FLAW = "no shorter step would cure it"
    LONG_STEP = "a shorter step would cure it"


class Finding(NamedTuple):
    kind: Kind
    message: str


def first_finding(probes: Probes, *kinds: Kind) -> Finding | None:
    """The first thing of these kinds that the checks find."""
    for kind in kinds:
        if found := (find_flaw if kind is Kind.FLAW else find_long_step)(probes, probes.grid):
            return Finding(kind, found)
    return None


def check_run(model: Model, footprint: Footprint | None) -> None:
    """After a run with a fixed `dt`: hold its functions to the contract, and warn of its steps."""
    if footprint:
        check_routes(model, footprint.visited, footprint.grid.t)
        warn_of_steps(model, *footprint)
