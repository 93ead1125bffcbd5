"""Steps as a reader would write them."""

import numpy as np

from bmclib.lorentz import euler


def clipped(x, dt, zeta):
    return min(max(euler(x, dt, zeta), -1.0), 1.0)


def coin(x, dt, zeta):
    return euler(x, dt, 1.0 if zeta > 0 else -1.0)


def staying(step):
    def stay(x, dt, zeta):
        end = step(x, dt, zeta)
        return end if abs(end) <= 1 else x

    return stay


def brownian(x, dt, zeta):
    """D = 1, for which a mirrored step is exact."""
    return x + zeta * np.sqrt(2 * dt)
