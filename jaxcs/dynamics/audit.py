"""A flow's steps, with their errors measured on the way.

An even sample of the steps is also taken in two parts, and compared. `watching` looks at all steps, more cheaply.
Where there may be a kink, `crossings` draws further steps to compare.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxcs.dynamics import crossings, noise, step_errors
from jaxcs.dynamics.continuity import Continuity
from jaxcs.dynamics.motion import Carry, Motion, StepNumber
from jaxcs.dynamics.step_errors import Comparison, Entries, StepErrors, Tally
from jaxcs.dynamics.two_ways import Step
from jaxcs.dynamics.watching import Recent, Watched, Watcher

_FIRST_COMPARED = (0, 1, 2, 4, 8, 16, 32)  # A start far from the attractor has its hardest steps at once.
_LONGEST_STRETCH = 64  # Only its last slope is kept. A smooth swell that fell within one would pass for a spike.
T = TypeVar("T")


class Audit(NamedTuple):
    """How far the measuring has got."""

    errors: StepErrors
    last_move: Entries
    recent: Recent
    due: StepNumber  # The next step to compare.


def _changed_if(condition: Bool[Array, ""], at: StepNumber, change: Callable[[StepNumber, T], T], value: T) -> T:
    """A loop of one turn or none. Native code would run both branches of a `cond`."""
    return lax.fori_loop(at, jnp.where(condition, at + 1, at), change, value)  # type: ignore[no-any-return]


class Auditor:
    def __init__(self, motion: Motion) -> None:
        self.motion, self.clock, self.equations = motion, motion.clock, motion.equations
        self._watcher = Watcher(motion)
        self._tangents, self._scales = motion.site.arrays.tangents, motion.rules.scales
        compares_all = self.equations.may_hide_errors and self._tangents
        self._spacing = jnp.ones_like(self.clock.spacing) if compares_all else self.clock.spacing
        self._early_spacing = self._spacing if compares_all else self.clock.early_spacing

    def first(self, begin: StepNumber, carry: Carry) -> Audit:
        vectors = sum(grown.size for grown in self.motion.no_growth())
        errors = StepErrors.none(carry.phase[0], vectors)
        no_move = jnp.zeros_like(errors.sums.root_unrest)
        return Audit(errors, no_move, self._watcher.first(carry.phase), self._compared_after(begin - 1))

    def steps(self, begin: StepNumber, stop: StepNumber, carry: Carry, audit: Audit) -> tuple[Carry, Audit]:
        going = (begin, carry, audit)
        return lax.while_loop(lambda now: now[0] < stop, partial(self._to_next_compared, stop), going)[1:]

    def _compared_after(self, step: StepNumber) -> StepNumber:
        spacing = jnp.where(step < self.clock.settled, self._early_spacing, self._spacing)
        due = noise.scattered_after(jnp.maximum(step, 0), spacing)
        for fixed in (*_FIRST_COMPARED, self.clock.settled):
            due = jnp.where((step < fixed) & (fixed < due), fixed, due)
        return due

    def _to_next_compared(
        self, stop: StepNumber, going: tuple[StepNumber, Carry, Audit]
    ) -> tuple[StepNumber, Carry, Audit]:
        """Compare this step if it is due, and go on towards the next that is."""
        begin, carry, (errors, last_move, recent, due) = going
        compared = partial(self._compared, carry)
        errors, last_move, due = _changed_if(begin == due, begin, compared, (errors, last_move, due))
        end = jnp.minimum(jnp.minimum(due, stop), begin + _LONGEST_STRETCH)
        after, watched = lax.fori_loop(begin, end, self._watcher.step, (carry, Watched.none(errors, recent)))
        errors = self._watcher.tallied(errors, watched, carry.phase, after.phase, begin >= self.clock.settled)
        began_finite = (abs(jnp.concatenate(carry.phase[0])) < jnp.inf).all()
        finite_until = jnp.where(began_finite, end.astype(self.clock.dt.dtype), errors.peaks.finite_until)
        errors = errors._replace(peaks=errors.peaks._replace(finite_until=finite_until))
        errors, recent = self._with_drawn_step(begin, end, errors, watched.recent)
        return end, after, Audit(errors, last_move, recent, due)

    def _compared(
        self, carry: Carry, at: StepNumber, going: tuple[StepErrors, Entries, StepNumber]
    ) -> tuple[StepErrors, Entries, StepNumber]:
        """The errors with this step, its move, and the next step to compare."""
        (errors, last_move, _), motion, clock = going, self.motion, self.clock
        pasts = motion.smooth_pasts(carry.histories, at)
        step = Step(self.equations, motion.site, motion.time(at), clock.dt, pasts)
        ends = step.both_ways(carry.phase, tries_past=True)
        if self.equations.continuity is Continuity.CONTINUOUS and self._tangents:
            errors = errors._replace(changes=self._watcher.changes(at, carry, ends.whole, errors.changes))
        elif self.equations.may_jump and ends.stall is not None:
            # A state that has stalled beside a jump has no path across it, but its slope points there.
            aim = tuple(x + clock.dt * slope for x, slope in zip(carry.phase[0], ends.stall.first_slope, strict=True))
            errors = errors._replace(changes=self._watcher.changes(at, carry, (aim, *ends.whole[1:]), errors.changes))
        harmless = step_errors.harmless(carry.phase[0], self._scales, motion.point.units, clock.noise)
        own_rates = clock.dt * jnp.concatenate(self.equations.own_rates(motion.site, motion.time(at), carry.phase[0]))
        seen = Comparison(carry.phase, ends, last_move, own_rates, at >= clock.settled, harmless, self._tally)
        errors, move = errors.with_step(seen, self._tangents, self._scales)
        return errors, move, self._compared_after(at)

    @property
    def _tally(self) -> Tally:
        if self.equations.draws_crossings:
            return Tally.NONE
        return Tally.SIZES if self.equations.may_hide_errors else Tally.SIGNED

    def _with_drawn_step(
        self, begin: StepNumber, end: StepNumber, errors: StepErrors, recent: Recent
    ) -> tuple[StepErrors, Recent]:
        """If these steps end a window, compare the step that was drawn in it."""
        if (drawn := recent.drawn) is None:
            return errors, recent
        dt, window = self.clock.dt, jnp.asarray(crossings.WINDOW, end.dtype)
        ends_window = (lax.div(end, window) > lax.div(begin, window)) | (end == self.clock.marks[-1])

        def compared(at: StepNumber, earlier: StepErrors) -> StepErrors:
            ends = drawn.both_ways(self.equations, self.motion.site, dt, at)
            tangent = step_errors.tangent_errors(self._tangents, drawn.start, ends, self._scales)
            return earlier.with_drawn_step(tangent, drawn.steps_stood_for / self._spacing.astype(dt.dtype))

        errors = _changed_if(ends_window & (end > self.clock.settled), end, compared, errors)
        all_odds = jnp.where(ends_window, 0, drawn.all_odds)
        return errors, recent._replace(drawn=drawn._replace(all_odds=all_odds))
