"""How far each entry of the state swings over a stretch of steps. A slow drift shows here even under a fast ripple."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxcs.dynamics.functions import AnyArray, State

Entries = Float[AnyArray, "*stretch variable row"]


class Envelope(NamedTuple):
    high: Entries
    low: Entries
    path: Entries  # The sum of the sizes of its moves.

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

    def joined(self, firsts: Int[np.ndarray, " stretch"]) -> Envelope:
        """Over longer stretches, which begin with these. The first two axes are the run and the stretch."""
        return Envelope(
            high=np.maximum.reduceat(self.high, firsts, axis=1),
            low=np.minimum.reduceat(self.low, firsts, axis=1),
            path=np.add.reduceat(self.path, firsts, axis=1),
        )
