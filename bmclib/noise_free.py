"""What infinitely many paths would give: the bias of a step, with no noise.

A step replaces a function u(x) by its mean over ζ. We hold u by its values at some nodes, and take
that mean by quadrature, which makes the step a matrix. Its powers give the backward method, and
those of its transpose carry the forward method's mass.

The nodes are evenly spaced in the angle θ, where −cos θ is x scaled to [−1, 1]. So they crowd
toward the walls, where a step's error has a thin layer.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import read_bins, read_places
from .functions import initial_at
from .jit import cached
from .results import Histogram, midpoints
from .statistics import add_to_bins, resolved

Domain = tuple[float, float]
OneStep = Callable[[ArrayLike, ArrayLike, Domain], np.ndarray]  # (x, ζ, walls) -> where it ends

_FEWEST_NODES, _MOST_NODES = 500, 5000
_NODES_PER_KICK = 3  # on average, in the length of a typical kick
_PARTS = 16  # of a node's cell, on which Φ is read and the forward mass takes its last step
_ROUGH = 0.2  # a sixth difference, over f's peak, beyond which interpolation fails


def _rule(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Values of ζ and their chances. Gauss's rule would not do, since a step may have a jump."""
    zetas = midpoints(np.linspace(-7, 7, n + 1))  # a little beyond all that `normals` draws
    bell = np.exp(-(zetas**2) / 2)
    return zetas, bell / bell.sum()


_ZETAS, _CHANCES = _rule(3500)
_LAST_RULE = _rule(350)  # fewer will do where we also integrate over x


class NoiseFree:
    """The limit of many paths, from `Walk.noise_free`. Ask it for `backward` or `forward`."""

    def __init__(
        self, one_step: OneStep, n_steps: int, initial: Callable[[np.ndarray], np.ndarray],
        domain: Domain,
    ) -> None:  # fmt: skip
        from scipy import sparse  # too slow for `import bmclib`

        self._one_step, self._n_steps, self._domain = one_step, n_steps, domain
        kick = np.ptp(one_step(np.mean(domain), [0.0, 1.0], domain))
        wanted = _NODES_PER_KICK * np.ptp(domain) / (kick or np.nan)
        if not wanted <= _MOST_NODES:
            raise ValueError(
                "the kicks are too short for noise_free; lengthen dt, or narrow the domain"
            )
        if any(np.all(one_step(wall, _ZETAS, domain) == wall) for wall in domain):
            raise ValueError(
                "noise_free has no node on a wall, so it cannot follow paths that stay there"
            )
        self._size = max(int(wanted), _FEWEST_NODES)
        self._nodes = self._place((np.arange(self._size) + 0.5) / self._size)
        rows = [self._on_nodes(one_step(x, _ZETAS, domain), _CHANCES) for x in self._nodes]
        self._matrix = sparse.csr_array(np.array(rows))
        # Φ is read between the nodes too, so that a jump in it is not moved to the nearest one.
        shares = np.linspace(0, 1, _PARTS * self._size + 1)
        self._edges, self._middles = self._place(shares), self._place(midpoints(shares))
        self._initial = resolved(initial_at(initial, self._middles))
        f = self._on_nodes(self._middles, self._initial) / _PARTS
        for _ in range(n_steps):
            f = self._matrix @ f
        if abs(np.diff(f, 6)).max() > _ROUGH * abs(f).max():
            raise ValueError(
                "f has a feature too narrow for the nodes of noise_free on this domain"
            )
        self._solution = f

    def backward(self, x: ArrayLike) -> Any:
        """What `Walk.backward` tends to at x."""
        return self._at(x, self._solution)

    def forward(self, n_bins: float = 20, window: Domain | None = None) -> Histogram:
        """What `Walk.forward` tends to, with any launch."""
        edges = read_bins(n_bins, window, self._domain)
        in_bins = np.zeros(len(edges) - 1)
        # Binning the ends of the last step keeps a sharp edge that the nodes would blur.
        for zeta, chance in zip(*_LAST_RULE):
            ends = self._one_step(self._edges, zeta, self._domain)
            add_to_bins(in_bins, edges, chance * self._last_masses, ends, ends[1:])
        return noiseless(edges, in_bins / np.diff(edges))

    def crossings(self, x: ArrayLike) -> Any:
        """How many of its steps a path from x is expected to end beyond a wall."""
        free = (self._one_step(start, _ZETAS, (-np.inf, np.inf)) for start in self._nodes)
        chance = np.array([_CHANCES @ (ends != ends.clip(*self._domain)) for ends in free])
        total = chance
        for _ in range(self._n_steps - 1):
            total = chance + self._matrix @ total
        return self._at(x, total)

    @cached_property
    def _last_masses(self) -> np.ndarray:
        """In the parts of the cells, before the last step."""
        mass = self._on_nodes(self._middles, self._initial * np.diff(self._edges))
        transpose = self._matrix.T
        for _ in range(self._n_steps - 1):
            mass = transpose @ mass
        return self._at(self._middles, mass) / _PARTS

    def _place(self, share: np.ndarray) -> np.ndarray:
        """x where θ is this share of π."""
        return np.interp(-np.cos(np.pi * share), (-1, 1), self._domain)

    def _index(self, x: np.ndarray) -> np.ndarray:
        """Where x lies among the nodes: at 0 on the first, and at −1/2 on the low wall."""
        return np.arccos(np.interp(x, self._domain, (1, -1))) * (self._size / np.pi) - 0.5

    def _on_nodes(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weights at the nodes that give any smooth function the same sum as these at x."""
        total = np.zeros(self._size)
        _share_out(total, self._index(x), weights)
        return total

    def _at(self, x: ArrayLike, values: np.ndarray) -> Any:
        """Values at the nodes, interpolated by a spline."""
        from scipy.ndimage import map_coordinates

        x = read_places(x, self._domain)
        found = map_coordinates(values, [self._index(x.ravel())], order=5, mode="reflect")
        return found.reshape(x.shape)[()]


def noiseless(edges: np.ndarray, value: np.ndarray) -> Histogram:
    """A histogram of infinitely many particles."""
    zeros = np.zeros(len(value))
    return Histogram(edges, value, zeros, zeros + np.inf, zeros[1:])


@cached
def _share_out(total: np.ndarray, index: np.ndarray, weights: np.ndarray) -> None:
    """Give each weight to the six nearest nodes, by Lagrange's interpolation formula."""
    for i in range(len(index)):
        cell = int(np.floor(index[i]))
        for k in range(-2, 4):
            share = weights[i]
            for m in range(-2, 4):
                if m != k:
                    share *= (index[i] - cell - m) * (1 / (k - m))
            node = max(cell + k, -1 - cell - k)  # beyond a wall, θ retraces the same places
            total[min(node, 2 * len(total) - 1 - node)] += share
