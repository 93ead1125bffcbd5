"""Where functions of one variable jump. Interfaces in space and switches in time are found so."""

from collections.abc import Callable

import numpy as np

LEAST_JUMP = 1e-4  # of a function's size. A smaller one is within the error of a ramp's width
_SECTIONS, _ROUNDS = 16, 14  # of the search in one cell, which ends at rounding


def find_jumps(read: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> np.ndarray:
    """The first place after each jump, or the steepest of a ramp that is thinner than a cell.

    `read` gives the functions at an array of places, along a new first axis.
    A cell is searched if some function changes far more in it than in a neighbour.
    """
    values = read(grid)
    change = np.pad(abs(np.diff(values)), [(0, 0), (1, 1)])
    excess = change[:, 1:-1] - 2 * np.minimum(change[:, :-2], change[:, 2:])
    function, cell = np.nonzero(excess > LEAST_JUMP * abs(values[:, 1:]))
    cell, first = np.unique(cell, return_index=True)
    left, right, function = grid[cell], grid[cell + 1], function[first]
    for round_ in range(_ROUNDS):  # follow the greatest change
        between = np.linspace(left, right, _SECTIONS + 1, axis=-1)
        change = abs(np.diff(read(between)[function, range(len(function))]))
        # Where the grid is too coarse for a wave, the change is spread all over the cell.
        (kept,) = np.nonzero((3 * change.max(axis=1) > change.sum(axis=1)) | (round_ > 0))
        steepest, function = change[kept].argmax(axis=1), function[kept]
        left, right = between[kept, steepest], between[kept, steepest + 1]
    return right
