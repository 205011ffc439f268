"""One Runge-Kutta step of a flow taken in two ways: whole, as the time loop takes it, and in two unequal parts.

The parts are in the golden ratio, so that no forcing or rotation can alias in both ways at once, as it can at half
the step. The stages are a loop here, since this runs seldom and should add little to a kernel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcs.dynamics import delays
from jaxcs.dynamics.continuity import Continuity
from jaxcs.dynamics.delays import Past, Sent
from jaxcs.dynamics.equations import Equations, Phase, Site
from jaxcs.dynamics.functions import State

FIRST_PART = (3 - math.sqrt(5)) / 2
_STAGES = 4
_WHOLE, _FIRST, _SECOND, _UNFED = range(4)  # The last is the whole step again, with no past for the tangents.
T = TypeVar("T")
Scalar = Float[Array, ""]


class PastErrors(NamedTuple):
    """Of the tangents, under a delay. Both ways read the same past, so they do not differ by its error."""

    cubic: Phase  # The error of the cubic from which this step's samples come, at the end of the first part.
    fed: Phase  # What the past adds to a vector in this step.


class Stall(NamedTuple):
    """Of the state, if F or H may saturate. Beside a steep ramp the stages can cancel, in both ways alike."""

    first_slope: State
    error: State  # How far the first part's move lies outside those that the slopes at its two ends give.


class Ends(NamedTuple):
    """The phase after the step, with its angles not wrapped."""

    whole: Phase
    parted: Phase
    past: PastErrors | None
    stall: Stall | None = None


class _Stages(NamedTuple):
    first_slope: Phase
    slope: Phase
    weighted_slopes: Phase


class _Parts(NamedTuple):
    phase: Phase
    whole: Phase
    sent: tuple[tuple[Sent, ...], ...]  # By each layer if it is delayed, at every half step from the start.
    past: PastErrors | None
    stall: Stall | None


def repeated(count: int, body: Callable[[Array, T], T], first: T) -> T:
    """`fori_loop`, with a counter that native code knows to be the same at all points."""
    return lax.while_loop(lambda now: now[0] < count, lambda now: (now[0] + 1, body(*now)), (jnp.int32(0), first))[1]


def _where(condition: Array, chosen: T, otherwise: T) -> T:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Step:
    """The step that begins at `time`. A layer without a past sends the present."""

    equations: Equations
    site: Site
    time: Scalar
    dt: Scalar
    pasts: Sequence[Past | None]

    def both_ways(self, start: Phase, tries_past: bool = False) -> Ends:
        unknown = tuple((past.as_sent(start),) * delays.STENCIL if past else () for past in self.pasts)
        past = PastErrors(start[1:], start[1:]) if tries_past and any(self.pasts) and start[1:] else None
        count = _UNFED + 1 if past else _UNFED
        stall = None if self.equations.continuity is Continuity.SMOOTH else Stall(start[0], start[0])
        parts = repeated(count, partial(self._part, start), _Parts(start, start, unknown, past, stall))
        return Ends(parts.whole, parts.phase, parts.past, parts.stall)

    def _part(self, start: Phase, number: Int[Array, ""], before: _Parts) -> _Parts:
        is_whole = (number == _WHOLE) | (number == _UNFED)
        begin = jnp.where(number == _SECOND, FIRST_PART, 0).astype(self.dt.dtype)
        length = jnp.where(number == _FIRST, FIRST_PART, 1 - begin)
        origin = _where(number == _SECOND, before.phase, start)
        keeps_first_slope = any(self.pasts) or before.stall is not None

        def recalled(past: Past, halves: Array, first_slope: Phase, phase: Phase) -> Phase:
            x, *tangents = past.recall(halves, (start, first_slope, phase))
            return (x, *jax.tree.map(lambda eta: jnp.where(number == _UNFED, 0, eta), tangents))

        def stage(at: Int[Array, ""], earlier: _Stages) -> _Stages:
            halves = (at + 1) >> 1
            advance = length * halves.astype(length.dtype) / 2
            phase = jax.tree.map(lambda y, k: y + (advance * self.dt) * k, origin, earlier.slope)
            sent = [
                past
                and delays.chosen(
                    is_whole,
                    recalled(past, halves, earlier.first_slope, phase),
                    delays.interpolated(samples, begin + advance, self.equations.periods),
                )
                for past, samples in zip(self.pasts, before.sent, strict=True)
            ]
            slope = self.equations.field(self.site, self.time + (begin + advance) * self.dt, phase, sent)
            weight = jnp.where(halves == 1, 2, 1).astype(length.dtype)
            weighted = jax.tree.map(lambda k, total: weight * k + total, slope, earlier.weighted_slopes)
            return _Stages(_where(at == 0, slope, earlier.first_slope) if keeps_first_slope else (), slope, weighted)

        zero = jax.tree.map(jnp.zeros_like, start)
        stages = repeated(_STAGES, stage, _Stages(zero if keeps_first_slope else (), zero, zero))
        end = jax.tree.map(lambda y, total: y + (length * self.dt / 6) * total, origin, stages.weighted_slopes)
        taken = (start, end, stages.first_slope, stages.slope)
        sent = tuple(past.around_step(taken) if past else () for past in self.pasts)
        whole, sent = _where(number == _WHOLE, (end, sent), (before.whole, before.sent))
        past = before.past and self._past_errors(number, taken, before)
        stall = before.stall and self._stall(number, start[0], origin[0], stages.first_slope[0], before.stall)
        return _Parts(_where(is_whole, before.phase, end), whole, sent, past, stall)

    def _stall(self, number: Int[Array, ""], start: State, origin: State, slope: State, before: Stall) -> Stall:
        """With a part that begins at `origin` with this slope. The second begins where the first has ended."""
        duration = FIRST_PART * self.dt

        def outside(x: Array, later_x: Array, velocity: Array, later_velocity: Array) -> Array:
            beyond_mean = abs(later_x - x - duration * (velocity + later_velocity) / 2)
            return jnp.maximum(beyond_mean - duration * abs(later_velocity - velocity) / 2, 0)

        error = jax.tree.map(outside, start, origin, before.first_slope, slope)
        first_slope = _where(number == _WHOLE, slope, before.first_slope)
        return Stall(first_slope, _where(number == _SECOND, error, before.error))

    def _past_errors(self, number: Int[Array, ""], taken: tuple[Phase, ...], before: _Parts) -> PastErrors:
        assert before.past is not None
        end = taken[1][1:]
        cubic = _where(number == _WHOLE, delays.hermite(taken, FIRST_PART, self.dt)[1:], before.past.cubic)
        cubic = _where(number == _FIRST, jax.tree.map(jnp.subtract, cubic, end), cubic)
        return PastErrors(cubic, jax.tree.map(jnp.subtract, before.whole[1:], end))
