"""References in Laplace's domain, where balls and layers have closed forms at any scale."""

import math

import numpy as np
from scipy import special


def inverse(transform, t, tiny=1e-9):
    """f at t, or NaN if two tries differ by 1e-5. A limit is s times the transform at a tiny s."""

    def on_contour(n):  # Talbot's, whose two halves are conjugate
        angle = (np.arange(n) + 0.5) * np.pi / n
        cot, scale = 1 / np.tan(angle), 0.4 * n / t
        s, slope = scale * angle * (cot + 1j), scale * (cot - angle * (1 + cot**2) + 1j)
        return np.mean(np.exp(s * t) * slope * [*map(transform, s)]).imag

    if t < math.inf:
        rough, fine = on_contour(24), on_contour(32)
    else:
        rough, fine = (s * transform(s + 0j).real for s in (10 * tiny, tiny))
    return float(fine) if abs(fine - rough) < 1e-5 * fine else math.nan


def reached(q, d, radius, r, outer=None):
    """u(r), where ∇²u = q²u and u = 1 on a ball. `outer` is a wall at r = 1, or there is none."""
    order, mirror = d / 2 - 1, 0
    if outer:
        closed = outer[0] == "Reflecting"
        mirror = special.kve(order + closed, q) / special.ive(order + closed, q) * (2 * closed - 1)

    def shape(r):  # the scaled Bessel functions' exponentials are joined, lest they overflow
        back = mirror * special.ive(order, q * r) * np.exp((q + q.real) * (r - 1)) if outer else 0
        return (special.kve(order, q * r) + back) / r**order

    return shape(r) / shape(radius) * np.exp(q * (radius - r))


def in_layers(s, edges, terms, walls, x):
    """The transform of f. Each term has a value for each layer, and a wall of None is no end."""
    n, (low, high) = len(edges) - 1, (edges[:-1], edges[1:])
    names = ("diffusion", "jacobian", "velocity", "loss", "source", "initial")
    spread, area, flow, loss, source, initial = (
        terms.get(name, name == "jacobian") * np.ones(n) for name in names
    )
    root, level = np.sqrt(flow**2 + 4 * spread * (s + loss)), (initial + source / s) / (s + loss)

    def state(i, x):
        """Rows for f and J × flux, to multiply two amplitudes for each layer and a last 1."""
        rates = (flow[i] + np.array([-1, 1]) * root[i]) / (2 * spread[i])
        rows = np.zeros((2, 2 * n + 1), complex)
        modes = np.exp(rates * (x - np.array([low[i], high[i]])))  # each from where it is largest
        rows[:, 2 * i : 2 * i + 2] = modes, area[i] * (flow[i] - spread[i] * rates) * modes
        rows[:, -1] = level[i], area[i] * flow[i] * level[i]
        return rows

    rows = [row for i in range(n - 1) for row in state(i, high[i]) - state(i + 1, high[i])]
    unit = np.eye(2 * n + 1)
    for wall, i, end, way in zip(walls, (0, n - 1), (low[0], high[-1]), (-1, 1)):
        (f, flux), (kind, *texts) = state(i, end), wall or [None]
        first, second, *_ = *map(float, texts), 0, 0
        out, one = way * flux / area[i], unit[-1] / s
        conditions = {
            None: unit[2 * i + (way > 0)],
            "Reflecting": out,
            "Absorbing": f - first * one,
            "Flux": out + first * one,
            "Robin": (out - first * (f - second * one)) / (1 + first),
        }
        rows.append(conditions[kind])
    amplitudes = np.linalg.solve(np.array(rows)[:, :-1], -np.array(rows)[:, -1])
    return state(np.searchsorted(edges[1:-1], x), x)[0] @ np.r_[amplitudes, 1]
