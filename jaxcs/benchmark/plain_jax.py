"""Baseline (a): vmap over lax.scan, with jnp.sin, jnp.cos and a logarithm at every step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcs.benchmark.problem import Problem


def prepare(problem: Problem, params: np.ndarray, transient: int, steps: int) -> Callable[[], np.ndarray]:
    starts = problem.starts[0]
    block = np.repeat(np.arange(len(problem.columns)), np.diff(problem.edges))

    def one(point: Any, x: Any) -> Any:
        sigma, beta, delta = point

        def step(carry: Any, counts: Any) -> Any:
            x, eta, total = carry
            light, slope = (1 - jnp.cos(x)) / 2, jnp.sin(x) / 2
            sent = slope[problem.owners] * eta
            eta = beta * sent + sigma * (problem.tangents @ sent)
            lengths = jnp.stack([jnp.linalg.norm(part) for part in jnp.split(eta, problem.edges[1:-1])])
            factors = jnp.append(abs(slope[problem.slopes]), lengths)
            eta = eta / lengths[block]
            after = jnp.mod(beta * light + sigma * (problem.quotient @ light) + delta, 2 * jnp.pi)
            return (after, eta, total + jnp.where(counts, jnp.log(factors), 0)), None

        start = (x, jnp.arange(1.0, len(block) + 1), jnp.zeros(len(problem.slopes) + len(problem.columns)))
        return jax.lax.scan(step, start, jnp.arange(transient + steps) >= transient)[0][2] / steps

    with jax.enable_x64(True):
        compiled = jax.jit(jax.vmap(one)).lower(params.T, starts.T).compile()

    def run() -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(compiled(params.T, starts.T))

    return run
