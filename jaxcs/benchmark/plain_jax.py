"""Baseline (a): vmap over lax.scan, with jnp.sin, jnp.cos and a logarithm at every step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcs.benchmark.problem import Problem


def prepare(
    problem: Problem, params: np.ndarray, starts: np.ndarray, transient: int, steps: int
) -> Callable[[], np.ndarray]:
    def one(point: Any, x: Any) -> Any:
        sigma, beta, delta = point

        def step(carry: Any, counts: Any) -> Any:
            x, eta, total = carry
            light, slope = (1 - jnp.cos(x)) / 2, jnp.sin(x) / 2
            factors = abs(slope[problem.slopes])
            if len(problem.block):
                sent = slope[problem.block_clusters] * eta
                eta = beta * sent + sigma * (problem.block @ sent)
                factors = jnp.append(factors, jnp.linalg.norm(eta))
                eta = eta / factors[-1]
            after = jnp.mod(beta * light + sigma * (problem.quotient @ light) + delta, 2 * jnp.pi)
            return (after, eta, total + jnp.where(counts, jnp.log(factors), 0)), None

        start = (x, jnp.arange(1.0, len(problem.block) + 1), jnp.zeros(len(problem.slopes) + bool(len(problem.block))))
        return jax.lax.scan(step, start, jnp.arange(transient + steps) >= transient)[0][2] / steps

    with jax.enable_x64(True):
        compiled = jax.jit(jax.vmap(one)).lower(params.T, starts.T).compile()

    def run() -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(compiled(params.T, starts.T))

    return run
