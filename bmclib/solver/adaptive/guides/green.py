"""A guide toward a small source: the steady Green's function of the coefficients there.

In three dimensions or more a path hardly ever finds a small source by itself.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import finite_or, hull, scatter, with_coordinate
from ...diagnostics.suspects import find_suspects
from ...model.algebra import dot
from ...model.model import Model
from ...model.pace import Timescales, separation
from ...symbolic.expression import TIME, Formula, coordinate, exp, larger, log, power, sqrt
from .search import Fit, Search


def fits(search: Search) -> Iterator[Fit]:
    """If the steps are local, and there is a source or a body that holds a value."""
    model, x = search.model, search.starts[:, 0]
    d = model.dimensions
    if d == 1 or model.pace is None:
        return
    if (centre := _centre(model, x, model.widened(search.clouds.visited, 0.25))) is None:
        return
    wanted = [*model.diagonal, *Timescales(model).drift, model.loss.formula, model.pace]
    *terms, loss, pace = model.dynamics.values(wanted, centre, model.end / 2).tolist()
    diffusion, drift = np.reshape(terms, (2, d))
    if not diffusion.min() > 0:
        return
    separated = model.value(separation(centre, diffusion), x).item()
    kappa = float(np.sqrt(np.sum(drift**2 / diffusion) / 4 + max(loss, 0)))
    age = model.end + separated if model.steady else TIME + 0.02 * min(model.end, separated)

    def radial(centre: np.ndarray) -> Formula:
        """log of K(κ r) / r^(d/2 − 1), with a simpler function for Bessel's K of that order.

        At a finite time it falls as a Gaussian beyond the front, which moves at the speed 2κ.
        """
        r = sqrt(separation(centre, diffusion) + (1 / pace if model.source else 0))
        near = (2.0 - d) * log(r)
        if d == 2:
            near = log(log(1.0 + 1.0 / ((kappa + 0.3 * power(age, -0.5)) * r)))
        found = near - kappa * r + abs(d - 3) / 2 * log(1.0 + kappa * r)
        if model.steady:
            return found
        ahead = larger(r - 2 * kappa * age, 0.0)
        return found - ahead * ahead / (4 * age)

    direct = radial(centre)
    images = (
        exp(radial(with_coordinate(centre, face.axis, 2 * face.place - centre[face.axis])) - direct)
        for face, wall in model.faces
        if np.isfinite(face.place) and not (wall.absorbs or wall.wraps or wall.rate)
    )
    slopes = (-drift / diffusion / 2).tolist()
    downstream = dot([coordinate(k) - centre[k] for k in range(d)], slopes)
    yield Fit(downstream + direct + log(1.0 + sum(images)), search.nodes)


def _centre(model: Model, x: np.ndarray, visited: np.ndarray) -> np.ndarray | None:
    """The peak of the source, or else the middle of a body, within the box `visited`."""
    source, time = model.source, model.end / 2
    if source.varies:
        places = np.column_stack([x, find_suspects(model, visited, time)])
        heights = finite_or(abs(model.value(source.formula, places, time)), 0)
        tops = places[:, heights == heights.max()]  # several, if the source is flat there
        return tops[:, abs(tops.T - tops.mean(axis=1)).sum(axis=1).argmin()]
    for axis, wall in zip(model.levels, model.surfaces):
        if wall.value:
            points, arrived = model.geometry.project(axis, scatter(visited, 128), time, 24)
            centre = hull(points[:, arrived]).mean(axis=1) if arrived.any() else x
            if not model.geometry.inside(centre[:, None], time)[0]:
                return centre
    return None
