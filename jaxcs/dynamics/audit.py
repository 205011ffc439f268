"""A flow's steps, with their errors measured on the way.

Some steps are also taken in two parts. That sample may miss a few hard steps among many easy ones, so all steps are
watched, more cheaply: for spikes, and unless the model is gentle, for kinks, ramps and jumps. Where there may be a
kink, `crossings` draws further steps to compare.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcs.dynamics import crossings, jumps, noise, step_errors
from jaxcs.dynamics.continuity import Continuity
from jaxcs.dynamics.crossings import Drawn
from jaxcs.dynamics.functions import Phase, State
from jaxcs.dynamics.motion import Carry, Motion, StepNumber
from jaxcs.dynamics.step_errors import Comparison, Entries, Peaks, StepErrors, Tally, Vectors
from jaxcs.dynamics.two_ways import Step

_FIRST_COMPARED = (0, 1, 2, 4, 8, 16, 32)  # A start far from the attractor has its hardest steps at once.
_LONGEST_STRETCH = 64  # Only its last slope is kept. A smooth swell that fell within one would pass for a spike.
_SECOND_DIFFERENCE = 1.5  # Of a step's four slopes, over its bend.


class _Recent(NamedTuple):
    """Of the state in the last steps, or NaN."""

    bend: State
    swings: tuple[State, State] | None  # The older first.


class Audit(NamedTuple):
    """How far the measuring has got."""

    errors: StepErrors
    last_move: Entries
    recent: _Recent
    due: StepNumber  # The next step to compare.
    drawn: Drawn | None


class _Watched(NamedTuple):
    """Over a stretch of steps: the state's last slope, and the largest of the rest."""

    last_slope: State
    recent: _Recent
    swing: State  # A step's last slope less its first.
    bend: State  # Two thirds of the second difference of its four slopes. A gentle model has none,
    jolt: State  # no change of it from step to step,
    tangent_swing_squared: Vectors  # and none of this.
    outlier: State  # How far a swing lies outside the two beside it. At a kink it lies between them.
    changes: jumps.Changes
    drawn: Drawn | None


def _larger(peak: Array, values: Array) -> Array:
    """Unlike `maximum` this ignores NaN, and takes a single instruction."""
    return jnp.where(values > peak, values, peak)


def _larger_in_size(peak: Array, values: Array) -> Array:
    return _larger(peak, abs(values))


def _bend(dt: Array, start: Array, end: Array, first_slope: Array, last_slope: Array) -> Array:
    return first_slope + last_slope - (2 / dt) * (end - start)


def _outside(before: Array, middle: Array, after: Array) -> Array:
    """By how much the middle value lies outside the other two."""
    return (abs(middle - before) + abs(middle - after) - abs(after - before)) / 2


class Auditor:
    def __init__(self, motion: Motion) -> None:
        self.motion, self.clock, self.equations = motion, motion.clock, motion.equations
        has_tangents = bool(motion.site.arrays.tangents)
        compares_all = self.equations.may_hide_errors and has_tangents
        self._spacing = jnp.ones_like(self.clock.spacing) if compares_all else self.clock.spacing
        self._draws = self.equations.draws_crossings and has_tangents
        self._tells_ramp_from_kink = self.equations.may_kink and not self.equations.may_jump and has_tangents

    def first(self, begin: StepNumber, carry: Carry) -> Audit:
        vectors = sum(grown.size for grown in self.motion.no_growth())
        x = carry.phase[0]
        errors, unknown = StepErrors.none(x, vectors), tuple(jnp.full_like(values, jnp.nan) for values in x)
        drawn = Drawn.none(carry.phase) if self._draws else None
        recent = _Recent(unknown, (unknown, unknown) if self._tells_ramp_from_kink else None)
        return Audit(errors, errors.sums.root_unrest, recent, self._compared_after(begin - 1), drawn)

    def steps(self, begin: StepNumber, stop: StepNumber, carry: Carry, audit: Audit) -> tuple[Carry, Audit]:
        going = (begin, carry, audit)
        return lax.while_loop(lambda now: now[0] < stop, partial(self._to_next_compared, stop), going)[1:]

    def _compared_after(self, step: StepNumber) -> StepNumber:
        due = noise.scattered_after(jnp.maximum(step, 0), self._spacing)
        for early in _FIRST_COMPARED:
            due = jnp.where((step < early) & (early < due), early, due)
        return due

    def _to_next_compared(
        self, stop: StepNumber, going: tuple[StepNumber, Carry, Audit]
    ) -> tuple[StepNumber, Carry, Audit]:
        """Compare this step if it is due, and go on towards the next that is."""
        begin, carry, audit = going
        is_due = begin == audit.due
        once_if_due = partial(lax.fori_loop, begin, jnp.where(is_due, begin + 1, begin))
        errors, last_move = once_if_due(partial(self._compared, carry), (audit.errors, audit.last_move))
        due = jnp.where(is_due, self._compared_after(begin), audit.due)
        end = jnp.minimum(jnp.minimum(due, stop), begin + _LONGEST_STRETCH)
        zero = jax.tree.map(jnp.zeros_like, carry.phase[0])
        no_swing = jnp.zeros_like(errors.peaks.tangent_swing)
        nothing = _Watched(zero, audit.recent, zero, zero, zero, no_swing, zero, errors.changes, audit.drawn)
        after, watched = lax.fori_loop(begin, end, self._watched, (carry, nothing))
        has_settled = begin >= self.clock.settled
        peaks = self._with_watched(errors.peaks, watched, carry.phase, after.phase, has_settled)
        began_finite = (abs(jnp.concatenate(carry.phase[0])) < jnp.inf).all()
        finite_until = jnp.where(began_finite, end.astype(peaks.finite_until.dtype), peaks.finite_until)
        errors = errors._replace(peaks=peaks._replace(finite_until=finite_until))
        if not self.equations.is_gentle:
            # A jump that only the transient crosses does the exponents no harm.
            changes = jax.tree.map(lambda values: jnp.where(has_settled & (values > 0), values, 0), watched.changes)
            errors = errors._replace(changes=changes)
        drawn = watched.drawn
        if drawn is not None:
            errors, drawn = self._at_end_of_window(begin, end, errors, drawn)
        return end, after, Audit(errors, last_move, watched.recent, due, drawn)

    def _at_end_of_window(
        self, begin: StepNumber, end: StepNumber, errors: StepErrors, drawn: Drawn
    ) -> tuple[StepErrors, Drawn]:
        """If these steps end one, compare the step that was drawn in it."""
        motion, dt, window = self.motion, self.clock.dt, jnp.asarray(crossings.WINDOW, end.dtype)
        ends_window = (lax.div(end, window) > lax.div(begin, window)) | (end == self.clock.marks[-1])
        is_due = ends_window & (end > self.clock.settled)

        def compared(_: StepNumber, earlier: StepErrors) -> StepErrors:
            ends = drawn.both_ways(self.equations, motion.site, dt, end)
            tangent = step_errors.tangent_errors(motion.site.arrays.tangents, drawn.start, ends, motion.rules.scales)
            return earlier.with_drawn_step(tangent, drawn.steps_stood_for / self._spacing.astype(dt.dtype))

        errors = lax.fori_loop(end, jnp.where(is_due, end + 1, end), compared, errors)
        return errors, drawn._replace(all_odds=jnp.where(ends_window, 0, drawn.all_odds))

    def _with_watched(self, peaks: Peaks, watched: _Watched, before: Phase, after: Phase, has_settled: Array) -> Peaks:
        motion, dt = self.motion, self.clock.dt

        def settled(values: Array) -> Array:
            return jnp.where(has_settled & (values > 0), values, 0)

        harmless = step_errors.harmless(after[0], motion.rules.scales, motion.point.units, self.clock.noise)
        swing = step_errors.beyond(dt * jnp.concatenate(watched.swing), harmless)
        move = dt * abs(jnp.concatenate(watched.last_slope))
        peaks = peaks._replace(
            settled_swing=_larger(peaks.settled_swing, settled(swing)),
            settled_move=_larger(peaks.settled_move, settled(move)),
        )
        if self.equations.is_gentle:
            return peaks
        first, last = (self._squares(phase[1:]) for phase in (before, after))
        if self.equations.may_pulse:
            state = jnp.where(has_settled, jnp.concatenate(after[0]), jnp.nan)
            peaks = peaks._replace(
                settled_state=_larger(peaks.settled_state, state),
                settled_negated_state=_larger(peaks.settled_negated_state, -state),
            )
        tangent_swing = dt * jnp.sqrt(watched.tangent_swing_squared / jnp.maximum(first, last))
        bend = step_errors.beyond(_SECOND_DIFFERENCE * dt * jnp.concatenate(watched.bend), harmless)
        harmless_in_two_steps = 2 * harmless
        jolt = step_errors.beyond(_SECOND_DIFFERENCE * dt * jnp.concatenate(watched.jolt), harmless_in_two_steps)
        return peaks._replace(
            tangent_swing=_larger(peaks.tangent_swing, settled(tangent_swing)),
            bend=_larger(peaks.bend, bend),
            settled_bend=_larger(peaks.settled_bend, settled(bend)),
            settled_outlier=_larger(peaks.settled_outlier, settled(dt * jnp.concatenate(watched.outlier))),
            settled_jolt=_larger(peaks.settled_jolt, settled(jolt)),
        )

    def _squares(self, vectors: Phase) -> Vectors:
        tangents, like = self.motion.site.arrays.tangents, self.clock.dt
        return step_errors.inner_products(tangents, self.motion.rules.scales, like, vectors, vectors)

    def _compared(self, carry: Carry, at: StepNumber, going: tuple[StepErrors, Entries]) -> tuple[StepErrors, Entries]:
        (errors, last_move), motion, clock = going, self.motion, self.clock
        step = Step(self.equations, motion.site, motion.time(at), clock.dt, motion.pasts(carry.histories, at))
        ends = step.both_ways(carry.phase, tries_past=True)
        changes = errors.changes
        if self.equations.continuity is Continuity.CONTINUOUS and motion.site.arrays.tangents:
            changes = self._changes(at, carry, ends.whole, changes)
        harmless = step_errors.harmless(carry.phase[0], motion.rules.scales, motion.point.units, clock.noise)
        tally = Tally.NONE if self._draws else Tally.SIZES if self.equations.may_hide_errors else Tally.SIGNED
        seen = Comparison(carry.phase, ends, last_move, at >= clock.settled, harmless, tally)
        errors, move = errors.with_step(seen, motion.site.arrays.tangents, motion.rules.scales)
        return errors._replace(changes=changes), move

    def _watched(self, at: StepNumber, going: tuple[Carry, _Watched]) -> tuple[Carry, _Watched]:
        (carry, watched), dt = going, self.clock.dt
        after, taken = self.motion.step_with_slopes(at, carry)
        start, end, first, last = taken
        swing, *tangent_swing = jax.tree.map(jnp.subtract, last, first)
        watched = watched._replace(last_slope=last[0], swing=jax.tree.map(_larger_in_size, watched.swing, swing))
        if not self.equations.is_gentle:
            bend, *tangent_bends = jax.tree.map(partial(_bend, dt), start, end, first, last)
            watched = self._with_bend(watched, bend, swing, tuple(tangent_swing))
            if watched.drawn is not None:
                odds = crossings.odds_of(tuple(tangent_bends), self.motion.rules.scales)
                watched = watched._replace(drawn=watched.drawn.with_step(at, start, self.motion.time(at), odds))
        if self.equations.may_jump:
            watched = watched._replace(changes=self._changes(at, carry, after.phase, watched.changes))
        elif self.equations.may_hide_ramp and self.motion.site.arrays.tangents:
            site, time = self.motion.site, self.motion.time(at)
            changes = jumps.observed_in_outputs(self.equations, site, time, start[0], end[0], watched.changes)
            watched = watched._replace(changes=changes)
        return after, watched

    def _with_bend(self, watched: _Watched, bend: State, swing: State, tangent_swing: Phase) -> _Watched:
        jolt = jax.tree.map(jnp.subtract, bend, watched.recent.bend)
        swings, outlier = watched.recent.swings, watched.outlier
        if swings is not None:
            outlier = jax.tree.map(_larger, outlier, jax.tree.map(_outside, *swings, swing))
            swings = (swings[1], swing)
        return watched._replace(
            recent=_Recent(bend, swings),
            outlier=outlier,
            jolt=jax.tree.map(_larger_in_size, watched.jolt, jolt),
            bend=jax.tree.map(_larger_in_size, watched.bend, bend),
            tangent_swing_squared=_larger(watched.tangent_swing_squared, self._squares(tangent_swing)),
        )

    def _changes(self, at: StepNumber, before: Carry, after: Phase, earlier: jumps.Changes) -> jumps.Changes:
        pasts = self.motion.pasts(before.histories, at)

        def moment(halves: int, phase: Phase) -> jumps.Moment:
            still = jax.tree.map(jnp.zeros_like, phase)
            sent = (past.recall(halves, (before.phase, still, phase)) if past else phase for past in pasts)
            return jumps.Moment(phase[0], tuple(each[0] for each in sent))

        start, end = moment(0, before.phase), moment(2, after)
        return jumps.observed(self.equations, self.motion.site, self.motion.time(at), start, end, earlier)
