"""The steps of the time loop in scans of fixed length, which JAX can differentiate in reverse."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcs.dynamics import growth
from jaxcs.dynamics.motion import Carry, Motion


def stretch(
    motion: Motion, carry: Carry, begin: Any, steps: int, step: Any = None
) -> tuple[Carry, Float[Array, " vector"]]:
    """A few steps, after which the tangents have length 1 again. Their growth is a logarithm to base 2."""
    at = begin + jnp.arange(steps, dtype=begin.dtype)
    carry, _ = lax.scan(lambda carry, number: ((step or motion.step)(number, carry), None), carry, at)
    carry, grown = motion.renewed(*motion.renewed(carry, motion.no_growth(), begin + steps, False), begin + steps, True)
    return carry, growth.flat(grown, growth.widest_zero())


def through(
    motion: Motion, carry: Carry, marks: np.ndarray, cadence: int
) -> tuple[Float[Array, "mark variable row"], Float[Array, "mark vector"]]:
    """The state at each mark, and the growth since the one before. The gradient keeps one carry for each stretch."""
    steps = max(count for count in range(1, cadence + 1) if not (marks % count).any())

    def one(carry: Carry, begin: Any) -> tuple[Carry, Any]:
        carry, grown = stretch(motion, carry, begin, steps)
        return motion.stirred(carry, begin, begin + steps), (jnp.stack(carry.phase[0]), grown)

    begins = np.arange(0, marks[-1], steps)
    first = stretch(motion, carry, jnp.asarray(0), 0)[0]
    _, (states, grown) = lax.scan(jax.checkpoint(one), first, jnp.asarray(begins))
    states = jnp.concatenate([jnp.stack(first.phase[0])[None], states])
    return states[marks // steps], jax.ops.segment_sum(grown, marks.searchsorted(begins, "right"), len(marks))
