"""The steps of the time loop in scans of fixed length, which JAX can differentiate in reverse."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcs.dynamics import growth
from jaxcs.dynamics.motion import Carry, Motion

_LONGEST_SUM = 2**15  # Terms, whose sum in float32 is right to 0.1%.


def stretch(
    motion: Motion, carry: Carry, begin: Any, steps: int, step: Any = None
) -> tuple[Carry, Float[Array, " vector"]]:
    """A few steps, after which the tangents have length 1 again. Their growth is a logarithm to base 2."""
    at = begin + jnp.arange(steps, dtype=begin.dtype)
    carry, _ = lax.scan(lambda carry, number: ((step or motion.step)(number, carry), None), carry, at)
    carry, grown = motion.renewed(*motion.renewed(carry, motion.no_growth(), begin + steps, False), begin + steps, True)
    return carry, growth.flat(grown, growth.widest_zero())


def _scan_in_blocks(
    step: Callable[[Carry, Array], tuple[Carry, Array]], carry: Carry, at: Array
) -> tuple[Carry, Array]:
    """As `lax.scan`. Its gradient is a running sum, which in float32 would round off more and more of each term."""
    if len(at) <= _LONGEST_SUM or carry.phase[0][0].dtype == jnp.float64:
        return lax.scan(step, carry, at)
    in_blocks = len(at) - len(at) % _LONGEST_SUM
    carry, of_blocks = lax.scan(partial(lax.scan, step), carry, at[:in_blocks].reshape(-1, _LONGEST_SUM))
    carry, of_rest = lax.scan(step, carry, at[in_blocks:])
    return carry, jnp.concatenate([of_blocks.reshape(in_blocks, *of_rest.shape[1:]), of_rest])


def through(
    motion: Motion, transient: int, total: int, cadence: int
) -> tuple[Float[Array, "variable row"], Float[Array, " vector"]]:
    """The last state, and the growth after the transient. The gradient keeps one carry for each stretch."""
    steps = max(count for count in range(1, cadence + 1) if transient % count == total % count == 0)

    def one(carry: Carry, begin: Array) -> tuple[Carry, Array]:
        carry, grown = stretch(motion, carry, begin, steps)
        return motion.stirred(carry, begin, begin + steps), grown

    first = stretch(motion, motion.point.carry, jnp.asarray(0), 0)[0]
    last, grown = _scan_in_blocks(jax.checkpoint(one), first, jnp.arange(0, total, steps))
    return jnp.stack(last.phase[0]), grown[transient // steps :].sum(axis=0)
