"""The paper's backward walk in other tools, each in its best ordinary form and on all cores."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import sdepy

import bmclib as bmc

from .timing import CORES, Entry, average

jax.config.update("jax_enable_x64", True)
X0, STEPS, DT, BATCH = -0.9, 1000, 1e-4, 8192
PROBLEM = bmc.lorentz.problem()


def _mirrored(x: Any, xp: Any) -> Any:
    return 2 * xp.clip(x, -1, 1) - x


def _in_batches(walk: Callable[[int], Any], batches: int) -> Entry:
    """Batches that fit the cache, on one thread per core."""

    def run() -> bmc.Estimate:
        with ThreadPoolExecutor(CORES) as pool:
            ends = pool.map(lambda seed: np.asarray(walk(seed)), range(batches * CORES))
            return average(PROBLEM.initial(np.concatenate(list(ends))))

    return Entry(run, batches * CORES * BATCH * STEPS)


def _numpy(seed: int) -> np.ndarray:
    generator, x = np.random.Generator(np.random.SFC64(seed)), np.full(BATCH, X0)
    for _ in range(STEPS):
        kick = np.sqrt((1 - x * x) * (2 * DT)) * generator.standard_normal(BATCH, np.float32)
        x = _mirrored(x * (1 - 2 * DT) + kick, np)
    return x


@jax.jit
def _jax_scan(seed: int) -> Any:
    def step(x: Any, key: Any) -> tuple[Any, None]:
        kick = jnp.sqrt((1 - x * x) * (2 * DT)) * jax.random.normal(key, (BATCH,), jnp.float32)
        return _mirrored(x * (1 - 2 * DT) + kick, jnp), None

    keys = jax.random.split(jax.random.key(seed), STEPS)
    return jax.lax.scan(step, jnp.full(BATCH, X0), keys)[0]


def _unfolded(x: Any, xp: Any) -> tuple[Any, Any]:
    """Drift and σ continued evenly through the walls, for tools that cannot mirror a path."""
    inside = _mirrored(x, xp)
    return xp.where(abs(x) > 1, 2, -2) * inside, xp.sqrt(2 * (1 - inside * inside))


@jax.jit
def _diffrax(seed: int) -> Any:
    def one(key: Any) -> Any:
        noise = diffrax.UnsafeBrownianPath((), key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, x, _: _unfolded(x, jnp)[0]),
            diffrax.ControlTerm(lambda t, x, _: _unfolded(x, jnp)[1], noise),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": STEPS + 1}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, STEPS * DT, DT, X0, **options).ys[0]

    return _mirrored(jax.vmap(one)(jax.random.split(jax.random.key(seed), BATCH)), jnp)


@sdepy.integrate(q=0, sources={"dt", "dw"})
def _sdepy_process(t: float, x: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(("dt", "dw"), _unfolded(x, np)))


def _sdepy(seed: int) -> np.ndarray:
    generator = np.random.Generator(np.random.SFC64(seed))
    process = _sdepy_process(x0=X0, paths=BATCH, steps=STEPS + 1, rng=generator)
    return _mirrored(np.asarray(process([0, STEPS * DT]))[-1], np)


def entries() -> dict[str, Entry]:
    batches = functools.partial(_in_batches, batches=math.ceil(2e7 / (BATCH * STEPS)))
    walks = {"NumPy": _numpy, "JAX scan": _jax_scan, "diffrax": _diffrax, "sdepy": _sdepy}
    return {name: batches(walk) for name, walk in walks.items()}
