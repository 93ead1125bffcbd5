"""Splitting a problem by linearity into two whose solutions add up to its own.

f is linear in Φ and in the *data*: the source, and each wall's Dirichlet value or inflow. One
importance function cannot always suit all of them, so the backward methods solve some apart.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..symbolic.expression import Formula, varies
from .boundaries import WallRule
from .coefficients import Coefficient
from .model import Model


def split(model: Model, kept: Sequence[Formula]) -> list[Model]:
    """The problem with Φ and the data `kept`, and the one with Φ = 0 and the rest of the data.

    If either would have f = 0, the list holds just the model itself.
    """
    rest = [0 if part is whole else whole - part for whole, part in zip(data_of(model), kept)]
    if any(rest) and (any(kept) or model.initial):
        return [with_data(model, kept), without_initial(with_data(model, rest))]
    return [model]


def split_off_point(model: Model) -> list[Model]:
    """A `Point` apart from any data, since its heat kernel draws every path onto the point."""
    if not (model.release and (model.has_data or model.point_source)):
        return [model]
    return [without_data(model), without_initial(model)]


def data_of(model: Model) -> list[Formula]:
    """The source, and then the value of each of `model.every_wall`."""
    return [model.equation.source.formula, *(wall.value.formula for wall in model.every_wall)]


def with_data(model: Model, data: Sequence[Formula]) -> Model:
    """The model with other data, in the order of `data_of`."""
    values = iter(data)

    def with_next_value(wall: WallRule) -> WallRule:
        return replace(wall, value=wall.value.with_formula(next(values)))

    source = model.equation.source.with_formula(next(values))
    return replace(
        model,
        equation=replace(model.equation, source=source, integrates_source=bool(source)),
        walls=tuple(tuple(map(with_next_value, pair)) for pair in model.walls),
        surfaces=tuple(map(with_next_value, model.surfaces)),
    )


def with_source(model: Model, source: Formula) -> Model:
    return with_data(model, [source, *data_of(model)[1:]])


def without_data(model: Model) -> Model:
    return replace(with_data(model, [0] * len(data_of(model))), point_source=None)


def without_initial(model: Model) -> Model:
    """The model with Φ = 0, and so also without the heat kernel of a `Point`."""
    return replace(model, initial=Coefficient("initial"), release=None, kernel_valid_until=math.inf)


def above_background(model: Model) -> Model:
    """The problem for f − Φ, if Φ is a constant that only the walls and the source disturb.

    Its paths need not go to infinity to score, so a guide can draw them to the disturbance.
    """
    level, equation = model.initial.formula, model.equation
    if varies(level) or model.release or equation.loss or equation.velocity:
        return model
    taken = (level * (1 if wall.absorbs else wall.rate.formula) for wall in model.every_wall)
    data = [whole - part or 0 for whole, part in zip(data_of(model), [0, *taken])]
    return replace(without_initial(with_data(model, data)), background=level)
