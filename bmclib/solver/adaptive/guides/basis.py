"""`Basis`: some `terms` in some `variables`, as numbers for a fit and as a formula for the paths.

A fit needs each term's value and derivatives at its points. It then hands back one weight for each
term, and gets the guide as a formula that the kernel can compile.
"""

import copy
from functools import cached_property, reduce
from itertools import chain, compress

import numpy as np

from ...model.model import Model
from ...symbolic.expression import Formula, coordinate, larger, node
from ..time_nodes import between_nodes
from .terms import Richness, factor, factor_loop, levelled, terms_of_coordinates
from .variables import potentials, scaled

_SLIGHT = 1e-6  # a weight whose term cannot matter, since all terms are of order 1
_TURN_BACK = 2.0  # the slope at which a guide falls far beyond its frame, to turn strays back


class Basis:
    """It spans the box `frame` (axes, 2) around the pilot `points` (axes, n).

    Attributes
    ----------
    terms
        The constant comes first. In the shapes below, k counts them.
    """

    def __init__(
        self, model: Model, points: np.ndarray, frame: np.ndarray, richness: Richness
    ) -> None:
        self._model = model
        self._variables = [scaled(coordinate(axis), ends) for axis, ends in enumerate(frame)]
        self._waves = model.periodic  # by variable
        self.terms = terms_of_coordinates(tuple(model.periodic), richness)
        for potential in potentials(model, points) if richness.potentials else ():
            self.terms += (((len(self._variables), 1),),)  # its first power alone
            self._variables.append(potential)
            self._waves.append(False)

    @cached_property
    def _slots(self) -> np.ndarray:
        """The variable and the order of each factor, shape (2, slots, k). A spare slot holds z⁰."""
        slots = max(map(len, self.terms))
        return np.transpose([term + ((0, 0),) * (slots - len(term)) for term in self.terms])

    def only(self, kept: np.ndarray) -> "Basis":
        """With some of its terms."""
        fewer = copy.copy(self)
        fewer.terms, fewer._slots = tuple(compress(self.terms, kept)), self._slots[..., kept]
        return fewer

    def _factors(self, z: np.ndarray, derivatives: int) -> np.ndarray:
        """At the variables' values z (variables, n). Shape (1 + derivatives, slots, k, n)."""
        variables, orders = self._slots
        loops = (factor_loop(waves, orders.max(), derivatives) for waves in self._waves)
        tables = np.array([loop.read(loop.filled, [own]) for loop, own in zip(loops, z)])
        tables = tables.reshape(len(z), 1 + derivatives, -1, z.shape[1]).swapaxes(0, 1)
        return tables[:, variables, orders]

    def reaches(self, points: np.ndarray) -> np.ndarray:
        """At which points no variable has levelled off. A misfit elsewhere would spoil the rest."""
        return abs(self._model.values(self._variables, points)).max(axis=0) < 1

    def values(self, points: np.ndarray) -> np.ndarray:
        """Shape (n, k)."""
        (factors,) = self._factors(self._model.values(self._variables, points), 0)
        return factors.prod(axis=0).T

    def at(self, points: np.ndarray, diffusion: np.ndarray) -> tuple[np.ndarray, ...]:
        """Values (n, k), gradients (axes, n, k) and D:∇∇ (n, k), for D of shape (axes, axes, n).

        The derivatives follow from the product rule over a term's slots, and the chain rule.
        """
        d, n = points.shape
        found = self._model.values(self._with_derivatives, points).reshape(len(self._waves), -1, n)
        z, gradients, hessians = found[:, 0], found[:, 1 : 1 + d], found[:, 1 + d :]
        # For the variables i and j: ∇zᵢ·D∇zⱼ, and D:∇∇zᵢ
        metric = np.einsum("ian,abn,jbn->ijn", gradients, diffusion, gradients, optimize=True)
        curvature = np.einsum("icn,cn->in", hessians, diffusion.reshape(-1, n))
        factors, (variables, _) = self._factors(z, 2), self._slots

        def product(*differentiated: int) -> np.ndarray:
            """Of each term's factors, with a derivative taken in each of these slots."""
            own = (factors[differentiated.count(slot), slot] for slot in range(len(variables)))
            return reduce(np.multiply, own)

        slopes, spreading = np.zeros((d, *factors.shape[2:])), np.zeros(factors.shape[2:])
        for slot, variable in enumerate(variables):
            slope = product(slot)
            slopes += gradients.swapaxes(0, 1)[:, variable] * slope
            spreading += curvature[variable] * slope
            for other, other_variable in enumerate(variables[: slot + 1]):
                times = 1 if other == slot else 2  # a mixed derivative occurs in both orders
                spreading += times * metric[variable, other_variable] * product(slot, other)
        return product().T, slopes.swapaxes(1, 2), spreading.T

    @cached_property
    def _with_derivatives(self) -> list[Formula]:
        """For each variable: itself, its gradient and its Hessian."""
        gradient, found = self._model.gradient, []
        for z in self._variables:
            found += [z, *gradient(z), *chain(*map(gradient, gradient(z)))]
        return found

    def formula(self, weights: np.ndarray, nodes: np.ndarray, reach: float = 1.0) -> Formula:
        """The sum of the terms with these `weights` (nodes, k). One row serves for all times.

        The variables level off at ±`reach`, which may exceed 1 if the fit is known to hold there.
        """
        kept = abs(weights).max(axis=0) > _SLIGHT
        sums = dict(zip(compress(self.terms, kept), between_nodes(nodes, weights[:, None, kept])))
        strayed: Formula = 0
        # A link is a variable of its own to `derivative`, so the chain rule is applied to it once.
        # Horner's rule saves most products: the last variable's factors are folded in first.
        for index in reversed(range(len(self._variables))):
            z, waves = self._variables[index], self._waves[index]
            if not waves:
                z *= 1 / reach
                if index < self._model.dimensions:
                    excess = larger(abs(node("link", z)) - 1.0, 0.0)
                    strayed += excess * excess / (1.0 + excess)
                z = node("link", levelled(z)) * reach
            for term in [term for term in sums if term and term[-1][0] == index]:
                rest, (_, order) = term[:-1], term[-1]
                sums[rest] = sums.get(rest, 0) + sums.pop(term) * factor(z, order, waves)
        return sums.get((), 0.0) - _TURN_BACK * strayed
