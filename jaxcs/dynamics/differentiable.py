"""The steps of the time loop in scans of fixed length, which JAX can differentiate in reverse."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcs.dynamics.loop import Carry, Motion, flat


def stretch(motion: Motion, carry: Carry, begin: Any, steps: int) -> tuple[Carry, Float[Array, " vector"]]:
    """A few steps, after which the tangents have length 1 again. Their growth is a logarithm to base 2."""
    at = begin + jnp.arange(steps, dtype=begin.dtype)
    carry, _ = lax.scan(lambda carry, step: (motion.step(step, carry), None), carry, at)
    carry, grown = motion.renewed(*motion.renewed(carry, motion.no_growth(), begin + steps, False), begin + steps, True)
    return carry, flat(grown, motion.clock.dt)


def through(
    motion: Motion, carry: Carry, marks: np.ndarray, cadence: int
) -> tuple[Float[Array, "mark variable row"], Float[Array, "mark vector"]]:
    """The state at each mark, and the growth since the one before. The gradient keeps one carry for each stretch."""
    lengths = np.diff(marks, prepend=0)
    counts = np.maximum(1, -(-lengths // cadence))
    owner = np.repeat(np.arange(len(marks)), counts)
    begins = (marks - lengths)[owner] + cadence * (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner])
    ends = np.minimum(begins + cadence, marks[owner])

    def one(carry: Carry, span: tuple[Any, Any]) -> tuple[Carry, Any]:
        def step(carry: Carry, at: Any) -> tuple[Carry, None]:
            return lax.cond(at < span[1], motion.step, lambda _, same: same, at, carry), None

        carry, _ = lax.scan(step, carry, span[0] + jnp.arange(cadence, dtype=span[0].dtype))
        carry, grown = stretch(motion, carry, span[1], 0)
        return carry, (jnp.stack(carry.phase[0]), grown)

    _, (states, growth) = lax.scan(jax.checkpoint(one), carry, (jnp.asarray(begins), jnp.asarray(ends)))
    return states[np.cumsum(counts) - 1], jax.ops.segment_sum(growth, owner, len(marks))
