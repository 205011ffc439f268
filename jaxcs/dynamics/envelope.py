"""How far each entry of the state swings over a stretch of steps. A slow drift shows here even under a fast ripple."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from jaxcs.dynamics.functions import AnyArray, State

ByStretch = Float[AnyArray, "*stretch variable row"]


class Envelope(NamedTuple):
    high: ByStretch
    low: ByStretch
    path: ByStretch  # The sum of the sizes of its moves.

    @staticmethod
    def at(x: State) -> Envelope:
        state = jnp.stack(x)
        return Envelope(state, state, jnp.zeros_like(state))

    def with_step(self, before: State, after: State) -> Envelope:
        state = jnp.stack(after)
        return Envelope(
            high=jnp.where(state > self.high, state, self.high),
            low=jnp.where(state < self.low, state, self.low),
            path=self.path + abs(state - jnp.stack(before)),
        )
