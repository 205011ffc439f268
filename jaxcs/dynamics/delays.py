"""The past that a delayed layer sends, in a ring buffer. Before the start it is the start, held constant.

A map keeps one sample for each step. A flow keeps two, at just the times that later Runge-Kutta stages ask for. They
come from the step's Hermite cubic, which keeps the fourth order where the solution is smooth.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcs.errors import InputError
from jaxcs.expressions import Expression

# For the state and each of the tangents, the samples of each variable; None for one that the layer does not read.
History = tuple[tuple[Float[Array, "sample *vector row"] | None, ...], ...]


class Delay(NamedTuple):
    formula: Expression
    length: int  # Of the buffer.
    is_flow: bool
    short: bool  # Whether a flow's delay can be below dt, so that a stage asks for a time within its own step.

    @staticmethod
    def of(formula: Expression, values: np.ndarray, dt: float | None) -> Delay:
        """For a formula that takes these values. A map has no dt."""
        values = np.atleast_1d(np.asarray(values))
        for value in values[~(np.isfinite(values) & (values >= 0))]:
            raise InputError(f"A delay cannot be negative or infinite, but --delay reaches {value:g}.")
        if dt is None:
            return Delay(formula, int(np.rint(values.max())) + 1, False, False)
        return Delay(formula, 2 * math.floor(values.max() / dt * (1 + 1e-6)) + 4, True, bool(values.min() < 1.001 * dt))

    def lag(self, params: Mapping[str, Any], dt: Any) -> Lag:
        delay = jnp.asarray(self.formula(params, jnp), jnp.result_type(dt))
        back = jnp.floor(2 * delay / dt) + 1 if self.is_flow else jnp.floor(delay + 0.5)
        within = jnp.clip(back, 0, self.length - 1)
        offset = jnp.where((back == within) & (delay >= 0), back - 2 * delay / dt, jnp.nan)
        return Lag(within.astype(jnp.int32), offset)


class Lag(NamedTuple):
    """Sample j of a flow is for the time (j + offset) dt / 2, and step n starts by reading sample 2 n - back."""

    back: Any
    offset: Any  # NaN if the buffer cannot hold this delay.


def constant_past(delay: Delay, reads: tuple[int, ...], phase: Any) -> History:
    return tuple(
        tuple(
            jnp.broadcast_to(one, (delay.length, *one.shape)) if at in reads else None for at, one in enumerate(state)
        )
        for state in phase
    )


def _head(delay: Delay, step: Any) -> Any:
    """Where this step's first sample goes."""
    return lax.rem(step * (1 + delay.is_flow), jnp.asarray(delay.length, step.dtype)).astype(jnp.int32)


def _each(function: Any, history: History, *phases: Any) -> Any:
    return jax.tree.map(function, history, *phases, is_leaf=lambda leaf: leaf is None)


def recall(delay: Delay, lag: Lag, history: History, step: Any, dt: Any, c: float, phases: Any) -> Any:
    """The phase one delay before the time step + c. `phases` are the step's start, its first slope and this stage."""
    ahead = round(2 * c) - lag.back
    at = _head(delay, step) + ahead
    at = jnp.where(at < 0, at + delay.length, at)

    def one(samples: Any, start: Any, slope: Any, stage: Any) -> Any:
        if samples is None:
            return stage
        stored = lax.dynamic_index_in_dim(samples, at, keepdims=False, allow_negative_indices=False)
        if not delay.is_flow:
            return jnp.where(lag.back == 0, stage, stored)
        if not (delay.short and c):
            return stored
        # The parabola through the start with its slope, and through the stage. It is exact without a delay.
        share, straight = (ahead + lag.offset) / (2 * c), (c * dt) * slope
        return jnp.where(ahead < 0, stored, start + share * (straight + share * (stage - start - straight)))

    return _each(one, history, *phases)


def remember(delay: Delay, lag: Lag, history: History, step: Any, dt: Any, phases: Any, wrap: Any) -> History:
    """`phases` are a map's state; or a flow's start, end and slopes at both. `wrap` reduces the state's angles."""
    samples = [phases[0]]
    if delay.is_flow:
        samples = []
        for s in (lag.offset / 2, (1 + lag.offset) / 2):
            rise, early, late = s * s * (3 - 2 * s), dt * s * (1 - s) ** 2, dt * s * s * (s - 1)
            x, *etas = jax.tree.map(
                lambda a, b, ka, kb, w=(rise, early, late): a + w[0] * (b - a) + w[1] * ka + w[2] * kb, *phases
            )
            samples.append((wrap(x), *etas))
    head = _head(delay, step)

    def one(kept: Any, *new: Any) -> Any:
        for at, value in enumerate(new) if kept is not None else ():
            kept = lax.dynamic_update_index_in_dim(kept, value, head + at, 0, allow_negative_indices=False)
        return kept

    return _each(one, history, *samples)


def in_use(delay: Delay, lag: Lag, step: Any) -> Any:
    """Which samples will still be read, before this step. Only they count in a tangent's norm."""
    age = _head(delay, step) - jnp.arange(delay.length, dtype=jnp.int32)
    return jnp.where(age < 1, age + delay.length, age) <= lag.back
