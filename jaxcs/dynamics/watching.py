"""Watch the slopes of every step of a flow, since a sample of compared steps may miss a few hard ones.

All models are watched for spikes. Those that are not gentle are also watched for kinks, ramps and jumps.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcs.dynamics import crossings, jumps, step_errors
from jaxcs.dynamics.crossings import Drawn
from jaxcs.dynamics.functions import Phase, State
from jaxcs.dynamics.motion import Carry, Motion, StepNumber
from jaxcs.dynamics.step_errors import Peaks, StepErrors, Vectors

_SECOND_DIFFERENCE = 1.5  # Of a step's four slopes, over its bend.


class Recent(NamedTuple):
    """What one stretch of steps hands to the next. The state's values are NaN at first."""

    bend: State
    swings: tuple[State, State] | None  # The older first.
    drawn: Drawn | None


class Watched(NamedTuple):
    """Over a stretch of steps: the state's last slope, and the largest of the rest."""

    last_slope: State
    swing: State  # A step's last slope less its first.
    bend: State  # Two thirds of the second difference of its four slopes.
    jolt: State  # The change of that from step to step.
    outlier: State  # How far a swing lies outside the two beside it. At a kink it lies between them.
    late_swing_squared: Vectors  # Of the tangents.
    changes: jumps.Changes
    recent: Recent

    @staticmethod
    def none(errors: StepErrors, recent: Recent) -> Watched:
        zero = jax.tree.map(jnp.zeros_like, recent.bend)
        no_swing = jnp.zeros_like(errors.peaks.tangent_swing)
        return Watched(zero, zero, zero, zero, zero, no_swing, errors.changes, recent)


def _larger(peak: Array, values: Array) -> Array:
    """Unlike `maximum` this ignores NaN, and takes a single instruction."""
    return jnp.where(values > peak, values, peak)


def _larger_in_size(peak: Array, values: Array) -> Array:
    return _larger(peak, abs(values))


def _bend(dt: Array, start: Array, end: Array, first_slope: Array, last_slope: Array) -> Array:
    return first_slope + last_slope - (2 / dt) * (end - start)


def _late_swing(dt: Array, start: Array, end: Array, last_slope: Array) -> Array:
    """Half of the swing plus the bend. So it also shows a pulse that only the middle of the step meets."""
    return last_slope - (1 / dt) * (end - start)


def _outside(before: Array, middle: Array, after: Array) -> Array:
    """By how much the middle value lies outside the other two."""
    return (abs(middle - before) + abs(middle - after) - abs(after - before)) / 2


def _if_settled(has_settled: Array, values: Array) -> Array:
    return jnp.where(has_settled & (values > 0), values, 0)


class Watcher:
    def __init__(self, motion: Motion) -> None:
        self.motion, self.equations, self.dt = motion, motion.equations, motion.clock.dt
        self._has_tangents = bool(motion.site.arrays.tangents)

    def first(self, phase: Phase) -> Recent:
        equations = self.equations
        unknown = tuple(jnp.full_like(values, jnp.nan) for values in phase[0])
        tells_ramp_from_kink = self._has_tangents and equations.may_kink and not equations.may_jump
        return Recent(
            bend=unknown,
            swings=(unknown, unknown) if tells_ramp_from_kink else None,
            drawn=Drawn.none(phase) if self._has_tangents and equations.draws_crossings else None,
        )

    def step(self, at: StepNumber, going: tuple[Carry, Watched]) -> tuple[Carry, Watched]:
        (carry, watched), motion = going, self.motion
        after, taken = motion.step_with_slopes(at, carry)
        start, end, first, last = taken
        swing = jax.tree.map(jnp.subtract, last[0], first[0])
        watched = watched._replace(last_slope=last[0], swing=jax.tree.map(_larger_in_size, watched.swing, swing))
        if not self.equations.is_gentle:
            bends = jax.tree.map(partial(_bend, self.dt), *taken)
            watched = self._with_bends(watched, at, start, swing, bends)
            late_swings = jax.tree.map(partial(_late_swing, self.dt), start[1:], end[1:], last[1:])
            widest = _larger(watched.late_swing_squared, self._squares(late_swings))
            watched = watched._replace(late_swing_squared=widest)
        if self.equations.may_jump:
            watched = watched._replace(changes=self.changes(at, carry, after.phase, watched.changes))
        elif self.equations.may_hide_ramp and self._has_tangents:
            time, later = self._times_of_path(at, start[0])
            path = jumps.Moment(start[0], (), time), jumps.Moment(end[0], (), later)
            changes = jumps.observed_in_outputs(self.equations, motion.site, *path, watched.changes)
            watched = watched._replace(changes=changes)
        return after, watched

    def _times_of_path(self, at: StepNumber, x: State) -> tuple[Array, Array]:
        time = jnp.asarray(self.motion.time(at), self.dt.dtype)
        return time, jumps.time_at_end(self.equations, self.motion.site, time, self.dt, x)

    def _with_bends(self, watched: Watched, at: StepNumber, start: Phase, swing: State, bends: Phase) -> Watched:
        last_bend, last_swings, drawn = watched.recent
        outlier = watched.outlier
        if last_swings is not None:
            outlier = jax.tree.map(_larger, outlier, jax.tree.map(_outside, *last_swings, swing))
            last_swings = (last_swings[1], swing)
        if drawn is not None:
            odds = crossings.odds_of(self.motion.site.arrays.tangents, start[1:], bends[1:], self.motion.rules.scales)
            drawn = drawn.with_step(at, start, self.motion.time(at), odds)
        jolt = jax.tree.map(jnp.subtract, bends[0], last_bend)
        return watched._replace(
            bend=jax.tree.map(_larger_in_size, watched.bend, bends[0]),
            jolt=jax.tree.map(_larger_in_size, watched.jolt, jolt),
            outlier=outlier,
            recent=Recent(bends[0], last_swings, drawn),
        )

    def changes(self, at: StepNumber, before: Carry, after: Phase, earlier: jumps.Changes) -> jumps.Changes:
        """With this step searched for a jump."""
        pasts = self.motion.pasts(before.histories, at)

        def moment(halves: int, phase: Phase, time: Array) -> jumps.Moment:
            still = jax.tree.map(jnp.zeros_like, phase)
            sent = (past.recall(halves, (before.phase, still, phase)) if past else phase for past in pasts)
            return jumps.Moment(phase[0], tuple(each[0] for each in sent), time)

        time, later = self._times_of_path(at, before.phase[0])
        start, end = moment(0, before.phase, time), moment(2, after, later)
        return jumps.observed(self.equations, self.motion.site, start, end, earlier)

    def tallied(
        self, errors: StepErrors, watched: Watched, before: Phase, after: Phase, has_settled: Array
    ) -> StepErrors:
        """The errors with a stretch of steps that went from one phase to the other."""
        motion, dt, peaks = self.motion, self.dt, errors.peaks
        settled = partial(_if_settled, has_settled)
        harmless = step_errors.harmless(after[0], motion.rules.scales, motion.point.units, motion.clock.noise)
        swing = step_errors.beyond(dt * jnp.concatenate(watched.swing), harmless)
        move = dt * abs(jnp.concatenate(watched.last_slope))
        peaks = peaks._replace(
            settled_swing=_larger(peaks.settled_swing, settled(swing)),
            settled_move=_larger(peaks.settled_move, settled(move)),
        )
        if self.equations.is_gentle:
            return errors._replace(peaks=peaks)
        if self.equations.may_pulse:
            peaks = _with_settled_range(peaks, after[0], has_settled)
        longer_square = jnp.maximum(self._squares(before[1:]), self._squares(after[1:]))
        tangent_swing = 2 * dt * jnp.sqrt(watched.late_swing_squared / longer_square)
        bend = step_errors.beyond(_SECOND_DIFFERENCE * dt * jnp.concatenate(watched.bend), harmless)
        harmless_in_two_steps = 2 * harmless
        jolt = step_errors.beyond(_SECOND_DIFFERENCE * dt * jnp.concatenate(watched.jolt), harmless_in_two_steps)
        peaks = peaks._replace(
            tangent_swing=_larger(peaks.tangent_swing, settled(tangent_swing)),
            bend=_larger(peaks.bend, bend),
            settled_bend=_larger(peaks.settled_bend, settled(bend)),
            settled_outlier=_larger(peaks.settled_outlier, settled(dt * jnp.concatenate(watched.outlier))),
            settled_jolt=_larger(peaks.settled_jolt, settled(jolt)),
        )
        # A jump that only the transient crosses does the exponents no harm.
        return errors._replace(peaks=peaks, changes=jax.tree.map(settled, watched.changes))

    def _squares(self, vectors: Phase) -> Vectors:
        tangents, scales = self.motion.site.arrays.tangents, self.motion.rules.scales
        return step_errors.inner_products(tangents, scales, self.dt, vectors, vectors)


def _with_settled_range(peaks: Peaks, x: State, has_settled: Array) -> Peaks:
    state = jnp.where(has_settled, jnp.concatenate(x), jnp.nan)
    return peaks._replace(
        settled_state=_larger(peaks.settled_state, state),
        settled_negated_state=_larger(peaks.settled_negated_state, -state),
    )
