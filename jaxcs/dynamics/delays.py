"""The past that a delayed layer sends, in a ring buffer. Before the start the state is the start, held constant.

A map keeps one sample for each step. A flow keeps two, at just the times that later Runge-Kutta stages ask for. They
come from the step's Hermite cubic, which keeps the fourth order where the solution is smooth.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcs.dynamics import noise
from jaxcs.dynamics.functions import Phase, State, around_circle
from jaxcs.errors import InputError
from jaxcs.expressions import Expression
from jaxcs.kernels.elementary import cos

STENCIL = 4  # The samples through which `interpolated` lays a cubic.
_NEWEST_SAMPLES = 512  # A rate that the step resolves changes a tangent by under 1e100 within them.
_WAVE_NUMBER = 2.2  # Radians over the delay, by which the pasts of successive tangent vectors differ.

# For the state and each of the tangents, the samples of each variable; None for one that the layer does not read.
Samples = tuple[Float[Array, "sample *vector row"] | None, ...]
History = tuple[Samples, ...]
Sent = tuple[tuple[Float[Array, "*vector row"] | None, ...], ...]  # One sample of each.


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

    def divided(self, parts: int) -> Delay:
        """For a flow's step that is divided into so many parts."""
        return self._replace(length=parts * (self.length - 2) + 4) if parts > 1 else self

    def with_room_for(self, steps: int) -> Delay:
        """Also for any delay of up to so many steps."""
        other = Delay.of(self.formula, np.array([0, steps]), 1 if self.is_flow else None)
        return other._replace(length=max(self.length, other.length))

    def _samples_back(self, delay: Any, dt: Any, xp: Any) -> Any:
        return xp.floor(2 * delay / dt) + 1 if self.is_flow else xp.floor(delay + 0.5)

    def vanishes(self, params: Mapping[str, Any], xp: Any) -> Any:
        """As it may at some points of a grid. A map's is rounded."""
        delay = self.formula(params, xp)
        return delay == 0 if self.is_flow else delay < 0.5

    def holds(self, delay: Any, dt: Any, xp: Any) -> Any:
        """Whether the buffer and its steps serve a delay of this value."""
        fits = (delay >= 0) & (self._samples_back(delay, dt, xp) < self.length)
        return fits & (delay >= dt) if self.is_flow and not self.short else fits

    def lag(self, params: Mapping[str, Any], dt: Any) -> Lag:
        delay = jnp.asarray(self.formula(params, jnp), jnp.result_type(dt))
        back = self._samples_back(delay, dt, jnp)
        within = jnp.where(back > 0, jnp.minimum(back, self.length - 1), 0)
        return Lag(within.astype(jnp.int32), back - 2 * delay / dt)


class Lag(NamedTuple):
    """Sample j of a flow is for the time (j + offset) dt / 2, and step n starts by reading sample 2 n - back."""

    back: Int[Array, ""]
    offset: Float[Array, ""]

    @property
    def is_instant(self) -> Bool[Array, ""]:
        """The delay is (back - offset) dt / 2, and `back` is at least 1."""
        return (self.back == 1) & (self.offset == 1)


def hermite(taken: Sequence[Phase], share: Any, dt: Any) -> Phase:
    """The phase at this share of a step, from the step's start and end and its slopes at both."""
    rise = share * share * (3 - 2 * share)
    early = dt * share * (1 - share) ** 2
    late = dt * share * share * (share - 1)
    return jax.tree.map(lambda a, b, slope_a, slope_b: a + rise * (b - a) + early * slope_a + late * slope_b, *taken)


def interpolated(samples: Sequence[Sent], share: Any, periods: Sequence[float]) -> Sent:
    """What is sent at this share of a step, from what is sent at every half step from its start."""
    nodes = range(STENCIL)
    weights = [math.prod((2 * share - other) / (at - other) for other in nodes if other != at) for at in nodes[1:]]

    def cubic(period: float, first: Array, *later: Array) -> Array:
        gaps = around_circle(tuple(sample - first for sample in later), [period] * len(later))
        return reduce(jnp.add, map(jnp.multiply, weights, gaps)) + first

    no_angles = [(0.0,) * len(periods)] * (len(samples[0]) - 1)
    return _each(
        lambda first, period, *later: None if first is None else cubic(period, first, *later),
        samples[0],
        (tuple(periods), *no_angles),
        *samples[1:],
    )  # type: ignore[no-any-return]


def chosen(is_first: Array, first: Phase, other: Sent) -> Phase:
    """One of two. A variable that the layer does not read may have any value."""
    return _each(lambda sent, value: value if sent is None else jnp.where(is_first, value, sent), other, first)  # type: ignore[no-any-return]


def _each(function: Callable[..., Any], history: History, *phases: Any) -> Any:
    return jax.tree.map(function, history, *phases, is_leaf=lambda leaf: leaf is None)


def _numbered(number: Any, states: Sequence[State]) -> State:
    """The state of this number, or 0 if there is none."""
    if isinstance(number, int):
        return states[number]
    is_chosen = [number == at for at in range(len(states))]
    return tuple(jnp.select(is_chosen, values) for values in zip(*states, strict=True))


class Past(NamedTuple):
    """One layer's buffer, as it stands before a step."""

    delay: Delay
    lag: Lag
    history: History
    step: Int[Array, ""]
    dt: Float[Array, ""]
    added: tuple[State, ...] | None = None  # To the state that is sent at each half step from this step's start.
    new_noise: tuple[State, State] | None = None  # In the two samples that a flow's step stores.

    def with_new_noise(self, new_noise: tuple[State, State], first_kick: State) -> Past:
        """A short delay reads that noise within the step. One of 0 reads the stages, which have just the first kick."""
        if not self.delay.short:
            return self._replace(new_noise=new_noise)
        of_path = tuple(_numbered(halves - self.lag.back, new_noise) for halves in range(3))
        no_noise = jax.tree.map(jnp.zeros_like, first_kick)
        added = jax.tree.map(partial(jnp.where, self.lag.is_instant), (first_kick, no_noise, no_noise), of_path)
        return self._replace(added=added, new_noise=new_noise)

    def _with_added(self, halves: Any, sent: Sent) -> Any:
        if self.added is None:
            return sent
        each = zip(sent[0], _numbered(halves, self.added), strict=True)
        x = tuple(None if value is None else value + added for value, added in each)
        return (x, *sent[1:])

    @property
    def _head(self) -> Int[Array, ""]:
        """Where this step's first sample goes."""
        sample = self.step * (1 + self.delay.is_flow)
        return lax.rem(sample, jnp.asarray(self.delay.length, self.step.dtype)).astype(jnp.int32)

    @property
    def _ages(self) -> Int[Array, " sample"]:
        """From 1 for the newest sample."""
        age = self._head - jnp.arange(self.delay.length, dtype=jnp.int32)
        return jnp.where(age < 1, age + self.delay.length, age)

    def in_norm(self, is_recalled: Bool[Array, " row"] | bool) -> Bool[Array, "sample row"]:
        """The samples that count in a tangent's norm: those that will still be read.

        Of a row that no layer reads, a long past would let the present underflow. A flow keeps the newest samples,
        which even out the norm over a fast oscillation.
        """
        ages = self._ages[:, None]
        always_counted = _NEWEST_SAMPLES if self.delay.is_flow else 0
        return (ages <= self.lag.back) & (is_recalled | (ages <= always_counted))

    def constant(self, x: State, reads: tuple[int, ...]) -> Samples:
        return tuple(
            jnp.broadcast_to(value, (self.delay.length, *value.shape)) if at in reads else None
            for at, value in enumerate(x)
        )

    def generic(self, vectors: State, reads: tuple[int, ...]) -> Samples:
        """A smooth past for tangent vectors, with another wave for each of their entries.

        A constant one can be an eigenfunction, and with one variable it makes all vectors parallel.
        """
        way_back = self._ages.astype(self.dt.dtype) / jnp.maximum(self.lag.back, 1).astype(self.dt.dtype)

        def wave(values: Array) -> Array:
            number = jnp.arange(1, len(values) + 1, dtype=values.dtype)[:, None] if values.ndim > 1 else 1
            return values * cos(way_back.reshape(-1, *[1] * values.ndim) * (_WAVE_NUMBER * (number + values)))

        return tuple(wave(values) if at in reads else None for at, values in enumerate(vectors))

    def _stored(self, ahead: Any) -> Callable[[Array], Array]:
        """Reads the sample that lies so far after this step's first."""
        at = self._head + ahead
        at = jnp.where(at < 0, at + self.delay.length, at)
        return lambda samples: lax.dynamic_index_in_dim(samples, at, keepdims=False, allow_negative_indices=False)

    def recall(self, halves: Any, phases: Sequence[Phase]) -> Phase:
        """The phase one delay before a stage, which lies so many half steps into the step.

        `phases` are the step's start, its first slope and that stage.
        """
        ahead = halves - self.lag.back
        read = self._stored(ahead)
        is_first_stage = isinstance(halves, int) and not halves

        def recalled(samples: Any, start: Array, slope: Array, stage: Array) -> Array:
            if samples is None:
                return stage
            if not self.delay.is_flow:
                return jnp.where(self.lag.back == 0, stage, read(samples))
            if is_first_stage or not self.delay.short:
                return read(samples)
            # The parabola through the start with its slope, and through the stage. It is exact without a delay.
            width = jnp.asarray(halves, start.dtype)
            share = (ahead.astype(start.dtype) + self.lag.offset) / width
            straight = (width / 2 * self.dt) * slope
            return jnp.where(ahead < 0, read(samples), start + share * (straight + share * (stage - start - straight)))

        return self._with_added(halves, _each(recalled, self.history, *phases))

    def as_sent(self, phase: Phase) -> Sent:
        return _each(lambda samples, value: None if samples is None else value, self.history, phase)  # type: ignore[no-any-return]

    def around_step(self, taken: Sequence[Phase]) -> tuple[Sent, ...]:
        """What a flow sends at every half step from the start of a step that has been taken, but not yet stored."""

        def sent(halves: int) -> Sent:
            ahead = halves - self.lag.back
            read = self._stored(jnp.minimum(ahead, -1))
            within = hermite(taken, (ahead.astype(self.dt.dtype) + self.lag.offset) / 2, self.dt)
            return _each(
                lambda samples, new: None if samples is None else jnp.where(ahead < 0, read(samples), new),
                self.history,
                within,
            )

        return tuple(self._with_added(halves, sent(halves)) for halves in range(STENCIL))

    def remember(self, taken: Sequence[Phase], wrap: Callable[[State], State]) -> History:
        """`taken` is a map's start; or a flow's start, end and slopes at both. `wrap` reduces the state's angles."""
        samples = [taken[0]]
        if self.delay.is_flow:
            within = (hermite(taken, (half + self.lag.offset) / 2, self.dt) for half in (0, 1))
            each = zip(within, self.new_noise or (None, None), strict=True)
            samples = [(wrap(noise.plus(x, new_noise)), *etas) for (x, *etas), new_noise in each]
        head = self._head

        def stored(kept: Any, *new: Array) -> Any:
            for at, value in enumerate(new) if kept is not None else ():
                kept = lax.dynamic_update_index_in_dim(kept, value, head + at, 0, allow_negative_indices=False)
            return kept

        return _each(stored, self.history, *samples)
