"""Splitting a problem by linearity into parts whose solutions add up to its own.

f is linear in Φ and in the *data*: the source, and each wall's Dirichlet value or inflow. One
importance function cannot always suit all of them, so the backward methods solve some apart.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..symbolic.expression import Formula, varies
from .coefficients import Coefficient
from .faces import WallRule
from .model import Model


def split_off_points(model: Model) -> list[Model]:
    """Each `Point` apart from all else, since its heat kernel draws every path onto the point."""
    parts = []
    if model.point_source:  # a Point as S
        parts.append(without_initial(without_data(model)))
        model = replace(model, point_source=None)
    if model.release:  # a Point as Φ
        parts.append(without_data(model))
        model = without_initial(model)
    # What is left may have f = 0. It is then dropped, unless it is all there is.
    return [*parts, model] if model.initial or model.has_data or not parts else parts


def data_of(model: Model) -> list[Formula]:
    """The source, and then the value of each of `model.every_wall`."""
    return [model.source.formula, *(wall.value.formula for wall in model.every_wall)]


def with_data(model: Model, data: Sequence[Formula]) -> Model:
    """The model with other data, in the order of `data_of`."""
    values = iter(data)

    def with_next_value(wall: WallRule) -> WallRule:
        return replace(wall, value=wall.value.with_formula(next(values)))

    source = model.source.with_formula(next(values))
    return replace(
        model,
        source=source,
        integrates_source=bool(source),
        walls=tuple(tuple(map(with_next_value, pair)) for pair in model.walls),
        surfaces=tuple(map(with_next_value, model.surfaces)),
    )


def with_source(model: Model, source: Formula) -> Model:
    return with_data(model, [source, *data_of(model)[1:]])


def without_data(model: Model) -> Model:
    return with_data(model, [0] * len(data_of(model)))


def without_initial(model: Model) -> Model:
    """The model with Φ = 0, and so also without the heat kernel of a `Point`."""
    return replace(model, initial=Coefficient("initial"), release=None, kernel_valid_until=math.inf)


def above_background(model: Model) -> Model:
    """The problem for f − Φ, if Φ is a constant that only the walls and the source disturb.

    Its paths need not go to infinity to score, so a guide can draw them to the disturbance.
    """
    level = model.initial.formula
    if varies(level) or model.release or model.loss or model.velocity:
        return model
    # A held wall's value loses Φ, and a Robin wall's inflow loses rate × Φ. `or 0` makes 0.0 exact.
    taken = (level * (1 if wall.absorbs else wall.rate.formula) for wall in model.every_wall)
    data = [whole - part or 0 for whole, part in zip(data_of(model), [0, *taken])]
    return replace(without_initial(with_data(model, data)), background=level)
