"""The errors of a flow's step that add up over many steps: of an amplitude and of a phase.

Each is turned into an excess, as in `accuracy`. Runs lie along the leading axes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.hidden_modes import POWER_OF_DAMPING, Rotation
from jaxcs.dynamics.packing import with_padding_rows
from jaxcs.engine.accuracy import (
    ERROR_OF_RATE,
    ORDER,
    SURE,
    TOLD_FROM_ZERO,
    Bounds,
    Estimates,
    Measured,
    PerEntry,
    PerExponent,
    PerRun,
)
from jaxcs.engine.states import States

_ORDER_OF_DAMPING = 5
_PARTS_OF_RUN = 4
_EVEN_WITHIN = 0.5  # A pace is even if each part's move is within this share of the mean one.
_LOUDER = 1.5  # A range over all of a run, over that at its later marks.
_EARLY_MARKS = 1 / 3  # Their share. A wide swing may still be dying down at these.
_FAR = 100  # In the model's scales.
PerPair = Float[AnyArray, "*run pair"]  # Each pair of variables that may swing together, at each node.


def _damping_at(angle: AnyArray) -> AnyArray:
    """The share of its amplitude that a Runge-Kutta step takes off a rotation which turns by this angle within it."""
    return angle**POWER_OF_DAMPING / 144


class Drift:
    """Of runs whose orbits have been followed for `age` of the user's steps, and had these states at some marks."""

    def __init__(self, measured: Measured, age: int, start: AnyArray, states: States) -> None:
        self.measured, self.age, self.start, self.states = measured, age, start, states
        self.setup, self.sums, self.xp = measured.setup, measured.errors.sums, measured.xp

    @property
    def _none(self) -> PerRun:
        return self.xp.zeros_like(self.sums.compared)  # type: ignore[no-any-return]

    def without_jumps(self, excess: PerRun) -> PerRun:
        """The errors at a jump are not those of a rotation."""
        return self.xp.where(self.measured.meets_high_jump(), 0, excess)  # type: ignore[no-any-return]

    @cached_property
    def errors_over_amplitude(self) -> PerEntry:
        """The usual ones in a step. An amplitude is at most a radian for an angle, and a unit for another phase."""
        peaks, model = self.measured.errors.peaks, self.setup.model
        error = (self.sums.root_error / self.sums.compared[..., None]) ** 2
        of_swing = self.measured.shares(error, (peaks.state + peaks.negated_state) / 2)
        rows = error.shape[-1] // model.dimension
        units = np.where(model.is_angle, model.periods / (2 * np.pi), model.scales)
        of_unit = error / np.repeat(units, rows).astype(error.dtype)
        is_phase = self.xp.repeat(self.is_phase, rows, axis=-1)
        return self.xp.where(is_phase, self.xp.fmax(of_unit, of_swing), of_swing)  # type: ignore[no-any-return]

    @cached_property
    def error_of_phase(self) -> PerRun:
        """In radians and in a step, of the oscillation or angle that errs most."""
        return self.measured.largest(self.errors_over_amplitude)

    @cached_property
    def is_phase(self) -> Bool[AnyArray, "*run variable"]:
        """Whether it is an angle, or runs on: it goes far at an even pace, as a clock does."""
        model, marks = self.setup.model, self.states.shape[-3]
        edges = np.linspace(0, marks - 1, _PARTS_OF_RUN + 1).astype(int)
        moves = self.xp.diff(self.states[..., edges, :, :], axis=-3)
        mean_move = moves.mean(axis=-3, keepdims=True)
        is_even = (abs(moves - mean_move) < _EVEN_WITHIN * abs(mean_move)).all(axis=-3)
        is_far = abs(self.states[..., -1, :, :]) > _FAR * model.scales[:, None]
        begins_near = abs(self.start) < _FAR * model.scales[:, None]  # Otherwise the model lacks its units.
        return (is_even & is_far & begins_near).any(axis=-1) | model.is_angle  # type: ignore[no-any-return]

    def _damping(self, usual_error: AnyArray, widest_angle: AnyArray | float) -> AnyArray:
        """In a step, of a rotation with this error."""
        angle = (self.xp.fmax(usual_error, 0) / ERROR_OF_RATE) ** (1 / ORDER)
        return _damping_at(self.xp.fmin(angle, widest_angle))

    def _of_pairs(self, combine: Callable[[AnyArray, AnyArray], AnyArray], entries: PerEntry) -> PerPair:
        runs = self.sums.compared.shape
        by_variable = entries.reshape(*runs, self.setup.model.dimension, -1)
        one, other = (by_variable[..., variables, :] for variables in np.transpose(self.setup.equations.swinging_pairs))
        return combine(one, other).reshape(*runs, -1)

    @cached_property
    def _frictions(self) -> PerPair:
        """In a step: the size of the mean of F's divergence, as far as that is sure."""
        sums, xp = self.sums, self.xp
        count = sums.compared[..., None]
        rate = sums.own_rate / count
        stderr = xp.sqrt(xp.maximum(sums.own_rate_squared / count - rate**2, 0) / count)
        return xp.fmax(abs(self._of_pairs(xp.add, rate)) - SURE * self._of_pairs(xp.add, stderr), 0)  # type: ignore[no-any-return]

    @property
    def _angle_of_free_motion(self) -> PerRun:
        """At the most. The state's errors may come from a forcing, but the tangents' do not."""
        measured, vectors = self.measured, np.arange(self.sums.weight.shape[-1])
        if not (self.setup.equations.reads_time and len(vectors)):
            return self._none + np.inf
        return (measured.largest(measured.worst_tangent_error(vectors)) / ERROR_OF_RATE) ** (1 / (ORDER + 1))

    @cached_property
    def _usual_dampings(self) -> PerPair:
        usual_error = self._of_pairs(self.xp.minimum, self.measured.usual_errors)
        damping = self._damping(usual_error, self._angle_of_free_motion[..., None])
        # At a kink or a pulse the angle seems wider than it is, but no step takes more off than it errs by.
        return self.xp.minimum(damping, self._of_pairs(self.xp.maximum, self.errors_over_amplitude))  # type: ignore[no-any-return]

    @property
    def usual_damping(self) -> PerRun:
        """In a step, of the pair that has most."""
        return self.measured.largest(self._usual_dampings)

    @cached_property
    def shrinking(self) -> PerRun:
        """The share of an amplitude that the steps take over the orbit's age, or until its own friction undoes it."""
        if not self.setup.equations.swinging_pairs:
            return self._none
        remembered_steps = 1 / self.xp.maximum(self._frictions, 1 / (self.age * self.setup.substeps))
        return self.without_jumps(self.measured.largest(self._usual_dampings * remembered_steps))

    def may_have_shrunk_early(self, allowed: float) -> Bool[AnyArray, "*run"]:
        """Whether a pair has swung more widely than at the later marks, with errors that may add up to this share."""
        peaks, xp = self.measured.errors.peaks, self.xp
        if not self.setup.equations.swinging_pairs:
            return xp.zeros_like(self._none, bool)  # type: ignore[no-any-return]
        whole_range = peaks.state + peaks.negated_state
        *runs, marks, variables, _ = self.states.shape
        later_states = self.states[..., int(_EARLY_MARKS * marks) :, :, :]
        rows = whole_range.shape[-1] // variables
        settled_range = with_padding_rows(xp.ptp(later_states, axis=-3), rows).reshape(*runs, -1)
        worst_error = self.measured.shares(peaks.state_error, whole_range / 2)
        loud_error = self._of_pairs(xp.minimum, xp.where(whole_range > _LOUDER * settled_range, worst_error, 0))
        damping = _damping_at((self.measured.largest(loud_error) / ERROR_OF_RATE) ** (1 / (ORDER + 1)))
        return self.without_jumps(damping) * (self.age * self.setup.substeps) > allowed

    def shrinking_excess(self, allowed: PerRun | float, early: PerRun | float = 0) -> PerRun:
        """`early` is the shrinking before the run had settled."""
        return (self.xp.maximum(self.shrinking, early) / allowed) ** (ORDER / _ORDER_OF_DAMPING)  # type: ignore[no-any-return]

    def amplitude_excess(self, bounds: Bounds, widest_angle: PerRun | float) -> PerRun:
        """If the state's usual error is that of a rotation, whose amplitude nothing restores."""
        measured = self.measured
        damping = self._damping(measured.largest(measured.usual_errors), widest_angle)
        return self.without_jumps(damping * (measured.steps * self.setup.substeps) / bounds.of_amplitude)

    def shift_of_lock(self, relaxation: PerRun) -> PerRun:
        """In radians. The errors of a phase that relaxes at this rate add up for as long as it remembers them."""
        return self.xp.where(relaxation > 0, self.error_of_phase / (relaxation * self.setup.step), 0)  # type: ignore[no-any-return]

    def locking_excess(self, bounds: Bounds, along_pattern: PerExponent) -> PerRun:
        """A step's errors detune an orbit from its forcing."""
        setup = self.setup
        if not (setup.equations.reads_time and along_pattern.shape[-1]):
            return self._none
        relaxation = -along_pattern.max(axis=-1)
        is_locked = relaxation * self.measured.steps * setup.dt > TOLD_FROM_ZERO
        return self.xp.where(is_locked, self.shift_of_lock(relaxation), 0) / bounds.of_shift  # type: ignore[no-any-return]

    def lag_excess(self, allowed: PerRun | float) -> PerRun:
        """A step's errors change a frequency. Over a long delay that shifts the past's phase against the present."""
        setup = self.setup
        if not setup.is_delayed:
            return self._none
        steps_of_delay = setup.equations.longest_delay_at(self.measured.params, self.xp) / setup.step
        shift = self.error_of_phase * steps_of_delay
        return self.without_jumps(shift / allowed)

    def hidden_excess(self, bounds: Bounds, rotation: Rotation, exponents: Estimates) -> PerRun:
        """What the step damps a rotation by must be small beside the exponent, or beside that rotation's own rate.

        `rotation` is (*run, moment, exponent), and the middle one of the moments counts.
        """
        xp = self.xp
        least_friction = self._frictions.min(axis=-1)[..., None, None] if self.setup.equations.swinging_pairs else 0
        of_own_rate = bounds.of_exponent * xp.maximum(rotation.rate, least_friction)
        of_exponent = self.measured.allowed(bounds, exponents)[..., None, :] * self.setup.step
        each_moment = _damping_at(rotation.angle) / xp.maximum(of_exponent, of_own_rate)
        middle = xp.sort(each_moment, axis=-2)[..., each_moment.shape[-2] // 2, :]
        return self.measured.largest(middle) ** (ORDER / _ORDER_OF_DAMPING)
