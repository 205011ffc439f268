"""The Gaussian noise of a model: its kicks at the ends of a step, and its path in the samples that a delay reads.

A flow's stages carry the path's value in the middle of the step. A delay that read them would be off by up to a third
of a step, which is an error of first order. So each stored sample gets the path's value at its own time.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcs.dynamics import noise
from jaxcs.dynamics.delays import STENCIL, Lag
from jaxcs.dynamics.functions import State

StepNumber = Int[Array, ""]
_STEPS_OF_STENCIL = STENCIL // 2 + 1


class Wiener(NamedTuple):
    """A flow's noise. Half of a step's comes at each of its ends, which is of second order."""

    like: State
    keys: State
    size: Float[Array, ""]  # The standard deviation over half a step.

    def kicks(self, step: StepNumber) -> tuple[State, State]:
        return noise.gaussian_pair(self.like, self.keys, step, self.size)

    def in_samples(self, step: StepNumber, lag: Lag) -> tuple[State, State]:
        """The path at the step's two samples, less its value in the middle. Each lies on a Brownian bridge."""
        before, after = self.kicks(step)
        spread = self.size * jnp.sqrt(jnp.maximum(lag.offset * (1 - lag.offset), 0))
        early, late = noise.gaussian_pair(self.like, noise.other_keys(self.keys), step, spread)
        return (
            jax.tree.map(lambda kick, bridge: (lag.offset - 1) * kick + bridge, before, early),
            jax.tree.map(lambda kick, bridge: lag.offset * kick + bridge, after, late),
        )

    def undoing_past(self, step: StepNumber, lag: Lag) -> tuple[State, ...]:
        """What takes the noise out of the samples that this step reads. It is 0 for those within the step itself."""
        first_sample = 2 * step - lag.back
        to_end = jax.tree.map(jnp.zeros_like, self.like)  # The noise from a moment until the last of those steps ends.
        undoing: list[State] = []
        for later in reversed(range(_STEPS_OF_STENCIL)):
            earlier_step = (first_sample >> 1) + later
            has_been_taken = (earlier_step >= 0) & (earlier_step < step)
            taken = self._replace(size=jnp.where(has_been_taken, self.size, 0))
            before, after = taken.kicks(earlier_step)
            from_middle = noise.plus(to_end, after)
            undoing[:0] = (
                jax.tree.map(jnp.subtract, from_middle, path) for path in taken.in_samples(earlier_step, lag)
            )
            to_end = noise.plus(from_middle, before)
        is_even = (first_sample & 1) == 0
        return jax.tree.map(
            lambda even, odd: jnp.where(is_even, even, odd), tuple(undoing[:STENCIL]), tuple(undoing[1:-1])
        )  # type: ignore[no-any-return]
