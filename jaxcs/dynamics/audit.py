"""A flow's steps, with their errors measured on the way.

Some steps are also taken in two parts. That sample may miss a few hard steps among many easy ones, so all steps are
watched, more cheaply: for spikes, and unless the model is gentle, for kinks, ramps and jumps.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcs.dynamics import jumps, noise, step_errors
from jaxcs.dynamics.continuity import Continuity
from jaxcs.dynamics.functions import Phase, State
from jaxcs.dynamics.motion import Carry, Motion, StepNumber
from jaxcs.dynamics.step_errors import Comparison, Entries, Peaks, StepErrors, Vectors
from jaxcs.dynamics.two_ways import Step

_FIRST_COMPARED = (0, 1, 2, 4, 8, 16, 32)  # A start far from the attractor has its hardest steps at once.
_LONGEST_STRETCH = 64  # Only its last slope is kept. A smooth swell that fell within one would pass for a spike.


class Audit(NamedTuple):
    """How far the measuring has got."""

    errors: StepErrors
    last_move: Entries
    last_bend: State
    due: StepNumber  # The next step to compare.


class _Watched(NamedTuple):
    """Over a stretch of steps: the state's last slope and bend, and the largest of the rest."""

    last_slope: State
    last_bend: State
    swing: State  # A step's last slope less its first.
    bend: State  # Two thirds of the second difference of its four slopes. A gentle model has none,
    jolt: State  # no change of it from step to step,
    tangent_swing_squared: Vectors  # and none of this.
    changes: jumps.Changes


def _larger(peak: Array, values: Array) -> Array:
    """Unlike `maximum` this ignores NaN, and takes a single instruction."""
    return jnp.where(values > peak, values, peak)


def _larger_in_size(peak: Array, values: Array) -> Array:
    return _larger(peak, abs(values))


class Auditor:
    def __init__(self, motion: Motion) -> None:
        self.motion, self.clock, self.equations = motion, motion.clock, motion.equations

    def first(self, begin: StepNumber) -> Audit:
        vectors = sum(grown.size for grown in self.motion.no_growth())
        x = self.motion.point.carry.phase[0]
        errors, unknown = StepErrors.none(x, vectors), tuple(jnp.full_like(values, jnp.nan) for values in x)
        return Audit(errors, errors.sums.root_unrest, unknown, self._compared_after(begin - 1))

    def steps(self, begin: StepNumber, stop: StepNumber, carry: Carry, audit: Audit) -> tuple[Carry, Audit]:
        going = (begin, carry, audit)
        return lax.while_loop(lambda now: now[0] < stop, partial(self._to_next_compared, stop), going)[1:]

    def _compared_after(self, step: StepNumber) -> StepNumber:
        due = noise.scattered_after(jnp.maximum(step, 0), self.clock.spacing)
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
        nothing = _Watched(zero, audit.last_bend, zero, zero, zero, no_swing, errors.peaks.changes)
        after, watched = lax.fori_loop(begin, end, self._watched, (carry, nothing))
        peaks = self._with_watched(errors.peaks, watched, carry.phase, after.phase, begin >= self.clock.settled)
        began_finite = (abs(jnp.concatenate(carry.phase[0])) < jnp.inf).all()
        finite_until = jnp.where(began_finite, end.astype(peaks.finite_until.dtype), peaks.finite_until)
        errors = errors._replace(peaks=peaks._replace(finite_until=finite_until))
        return end, after, Audit(errors, last_move, watched.last_bend, due)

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
        tangent_swing = dt * jnp.sqrt(watched.tangent_swing_squared / jnp.maximum(first, last))
        bend = step_errors.beyond(1.5 * dt * jnp.concatenate(watched.bend), harmless)
        jolt = step_errors.beyond(1.5 * dt * jnp.concatenate(watched.jolt), 2 * harmless)
        return peaks._replace(
            tangent_swing=_larger(peaks.tangent_swing, settled(tangent_swing)),
            bend=_larger(peaks.bend, bend),
            settled_bend=_larger(peaks.settled_bend, settled(bend)),
            settled_jolt=_larger(peaks.settled_jolt, settled(jolt)),
            # A jump that only the transient crosses does the exponents no harm.
            changes=jax.tree.map(settled, watched.changes),
        )

    def _squares(self, vectors: Phase) -> Vectors:
        tangents, like = self.motion.site.arrays.tangents, self.clock.dt
        return step_errors.inner_products(tangents, self.motion.rules.scales, like, vectors, vectors)

    def _compared(self, carry: Carry, at: StepNumber, going: tuple[StepErrors, Entries]) -> tuple[StepErrors, Entries]:
        (errors, last_move), motion, clock = going, self.motion, self.clock
        step = Step(self.equations, motion.site, motion.time(at), clock.dt, motion.pasts(carry.histories, at))
        ends = step.both_ways(carry.phase, tries_past=True)
        changes = errors.peaks.changes
        if self.equations.continuity is Continuity.CONTINUOUS and motion.site.arrays.tangents:
            changes = self._changes(at, carry, ends.whole, changes)
        harmless = step_errors.harmless(carry.phase[0], motion.rules.scales, motion.point.units, clock.noise)
        seen = Comparison(carry.phase, ends, last_move, at >= clock.settled, harmless, self.equations.may_pulse)
        errors, move = errors.with_step(seen, motion.site.arrays.tangents, motion.rules.scales)
        return errors._replace(peaks=errors.peaks._replace(changes=changes)), move

    def _watched(self, at: StepNumber, going: tuple[Carry, _Watched]) -> tuple[Carry, _Watched]:
        (carry, watched), dt = going, self.clock.dt
        after, taken = self.motion.step_with_slopes(at, carry)
        start, end, first, last = taken
        swing, *tangent_swing = jax.tree.map(jnp.subtract, last, first)
        watched = watched._replace(last_slope=last[0], swing=jax.tree.map(_larger_in_size, watched.swing, swing))
        if not self.equations.is_gentle:
            each = zip(start[0], end[0], first[0], last[0], strict=True)
            bend = tuple(early + late - (2 / dt) * (new - old) for old, new, early, late in each)
            jolt = jax.tree.map(jnp.subtract, bend, watched.last_bend)
            watched = watched._replace(
                last_bend=bend,
                jolt=jax.tree.map(_larger_in_size, watched.jolt, jolt),
                bend=jax.tree.map(_larger_in_size, watched.bend, bend),
                tangent_swing_squared=_larger(watched.tangent_swing_squared, self._squares(tuple(tangent_swing))),
            )
        if self.equations.may_jump:
            watched = watched._replace(changes=self._changes(at, carry, after.phase, watched.changes))
        elif self.equations.may_hide_ramp and self.motion.site.arrays.tangents:
            site, time = self.motion.site, self.motion.time(at)
            changes = jumps.observed_in_outputs(self.equations, site, time, start[0], end[0], watched.changes)
            watched = watched._replace(changes=changes)
        return after, watched

    def _changes(self, at: StepNumber, before: Carry, after: Phase, earlier: jumps.Changes) -> jumps.Changes:
        pasts = self.motion.pasts(before.histories, at)

        def moment(halves: int, phase: Phase) -> jumps.Moment:
            still = jax.tree.map(jnp.zeros_like, phase)
            sent = (past.recall(halves, (before.phase, still, phase)) if past else phase for past in pasts)
            return jumps.Moment(phase[0], tuple(each[0] for each in sent))

        start, end = moment(0, before.phase), moment(2, after)
        return jumps.observed(self.equations, self.motion.site, self.motion.time(at), start, end, earlier)
