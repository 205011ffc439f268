"""Whether runs of the full network can be vouched for, and if not, with what care they are to be run again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.analyses import beats
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.model import Model
from jaxcs.dynamics.reduction import Reduction
from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine import accuracy, assumptions, crashes, escapes, precision, rounding, symptoms
from jaxcs.engine.accuracy import (
    MARKED_ABOVE,
    Bounds,
    Estimates,
    Measured,
    PerExponent,
    PerRun,
    bounds_for,
    finer_division,
)
from jaxcs.engine.detuning import Detuning
from jaxcs.engine.drift import Drift
from jaxcs.engine.judging import Faults
from jaxcs.engine.kicks import Kicked
from jaxcs.engine.runner import Plan, Points, Runner, only
from jaxcs.engine.states import States, has_diverged
from jaxcs.engine.stretches import Stretches

_FASTER_ELSEWHERE = 2  # On the orbit, than at the few moments that are looked at.
_LAST_MARKS = 16  # Which tell whether a run has come to rest.
_LARGEST_IN_FLOAT32 = 100  # In the model's scales.


class Care(NamedTuple):
    parts: int = 1  # Of each of the user's steps.
    in_float64: bool = False  # Although float32 was asked for.
    compares_all: bool = False  # Every step, and not a sample of them.

    def runner_like(self, runner: Runner) -> Runner:
        return (runner.in_float64 if self.in_float64 else runner).divided(self.parts)


class Wanted(NamedTuple):
    """The care that each run needs."""

    parts: Int[np.ndarray, " run"]
    in_float64: Bool[np.ndarray, " run"]
    compares_all: Bool[np.ndarray, " run"]

    def beyond(self, care: Care) -> Iterator[tuple[Care, Int[np.ndarray, " chosen"]]]:
        """Each care other than this one, with its runs."""
        each_run = np.column_stack(self)
        for parts, *flags in np.unique(each_run, axis=0).tolist():
            if (more := Care(parts, *map(bool, flags))) != care:
                yield more, np.flatnonzero((each_run == more).all(axis=1))


class Seen(NamedTuple):
    """Of runs that began at the points' states."""

    points: Points
    plan: Plan
    marks: np.ndarray
    states: States  # At those marks, of which the last is the end.
    errors: StepErrors | None
    frequencies: Float[np.ndarray, "run node"]
    lowest: tuple[AnyArray | None, ...]  # As in a `Carry`.
    exponent: Estimates | None = None  # The largest, if the runs had a tangent.


class Vouched(NamedTuple):
    faults: Faults
    wanted: Wanted
    step_errors: Sequence[PerExponent] = ()  # Parts of the exponent's standard error.


@dataclass(frozen=True)
class Voucher:
    """For the runs of a runner without tangents, or with one along the network."""

    runner: Runner
    noise: float | None  # The user's.

    def noise_at(self, care: Care) -> float:
        return care.runner_like(self.runner).setup.noise if self.noise is None else self.noise

    @cached_property
    def _with_tangent(self) -> Runner:
        setup = self.runner.setup
        reduction: Reduction = replace(self.runner.reduction, blocks=[], modes=[])
        reduction.add_parallel(setup.equations, 1)
        return Runner(setup, reduction)

    def __call__(self, care: Care, seen: Seen) -> Vouched:
        runner, end = care.runner_like(self.runner), seen.points.later_at(seen.states[:, -1].astype(float))
        setup = runner.setup
        diverged = has_diverged(setup.model, seen.points.x, seen.states)
        never = np.zeros_like(diverged)
        invalid = assumptions.are_broken(setup, runner.reduction, seen.points.params)
        faults = Faults(invalid, never, never, diverged, never, never)
        wanted = Wanted._make(np.full(len(never), value) for value in care)
        step_errors: Sequence[PerExponent] = ()
        if seen.errors is not None:
            faults, wanted, step_errors = self._with_step(care, seen, faults, wanted)
        if seen.exponent is not None:
            faults = faults._replace(no_derivative=~(seen.exponent.mean[:, 0] < np.inf) & ~diverged)
        if setup.dtype == "float32":
            lags = wanted.in_float64 | precision.parts_from_float64(runner, runner.in_float64, end, seen.plan.end)
            lags |= rounding.underflows(seen.lowest, seen.states).any(axis=(1, 2))
            lags |= _guard_outgrows_clusters(setup.model, seen.states)
            lags |= rounding.lingers_at_zero(setup, seen.points.x, seen.states)
            is_divided = wanted.parts > care.parts
            if setup.divides_in_float64:
                wanted = wanted._replace(parts=np.full_like(wanted.parts, care.parts), in_float64=lags | is_divided)
            else:
                wanted = wanted._replace(in_float64=lags & ~is_divided)
        return Vouched(faults, wanted, step_errors)

    def _with_step(self, care: Care, seen: Seen, faults: Faults, wanted: Wanted) -> Vouched:
        assert seen.errors is not None
        runner, probe = care.runner_like(self.runner), care.runner_like(self._with_tangent)
        setup, points, plan = runner.setup, seen.points, seen.plan
        measured = Measured(setup, plan.end - plan.begin, seen.errors, points.params)
        jumps = measured.meets_jump() & ~faults.diverged
        rotation = probe.hidden_rotation(points, seen.states, seen.marks)
        exponent = seen.exponent or Estimates(*np.zeros((2, len(jumps), 1)))
        stretches = Stretches(runner, points, seen.states[:, -1], plan.end, plan, self.noise_at(care))
        if seen.exponent is not None:
            may_magnify = measured.may_magnify(runner.readout.position, exponent)
            may_hide = symptoms.may_hide_forcing(setup, runner.readout, seen.states) & ~faults.diverged
            of_magnifying = stretches.magnified_errors(may_magnify, measured.steps)
            of_hidden = stretches.hidden_errors(may_hide, measured.steps)
            measured = replace(measured, of_stretch=np.maximum(of_magnifying, of_hidden))
        drift = Drift(measured, plan.end, points.start_sizes, seen.states)  # A path keeps its state throughout.
        is_steady = symptoms.is_at_rest(setup, points.x, seen.states[:, -_LAST_MARKS:], np, self.noise_at(care))
        detuning = Detuning(drift, runner.readout, exponent, rotation, setup.network.size, is_steady)
        began_loud = drift.may_have_shrunk_early(bounds_for(setup).of_shift) & ~faults.diverged
        shrunk_early = stretches.early_shrinking(drift, began_loud)
        variance_error = kick_share = kick_effect = np.zeros(len(jumps))
        is_noisy = points.diffusion is not None and points.diffusion > 0
        if points.diffusion is not None:
            of_fastest_mode = np.median(probe.kick_errors(points, seen.states, seen.marks), axis=1)
            kicked = Kicked(probe, points, seen.states, seen.marks)
            variance_error = is_noisy * np.fmax(of_fastest_mode, kicked.variance_error())
            if seen.exponent is not None:
                kick_share, kick_effect = kicked.exponent_error()
        widest_angle = _widest_angle(probe, seen) if setup.equations.may_pulse else np.inf
        summed_depth, direct_depth = crashes.errors_of_depth(
            runner, points, seen.states, seen.marks, plan, seen.errors, self.noise_at(care)
        )
        error_of_depth = np.where(jumps, 0, np.fmin(summed_depth, direct_depth))
        needs_guard = (setup.network.size > 1) & np.logical_not(is_noisy)
        guard_excess = needs_guard * rounding.swallows_guard(setup, seen.errors, self.noise_at(care))
        needs_float64 = measured.may_hide_jump() | ((guard_excess > 1) & (setup.dtype == "float32"))

        def excess_over(bounds: Bounds) -> PerRun:
            each = [measured.state_excess(bounds), drift.hidden_excess(bounds, rotation, exponent)]
            if setup.dtype == "float64":
                each.append(guard_excess**accuracy.ORDER)
            each.append(accuracy.variance_excess(bounds, variance_error))
            allowed_shift = bounds.of_plain_shift if seen.exponent is None else bounds.of_shift
            allowed = np.where(is_noisy, bounds.of_amplitude, allowed_shift)  # Under noise, no one orbit matters.
            each.append(drift.lag_excess(allowed))
            each.append(error_of_depth / bounds.of_amplitude)
            shrinking_excess = drift.shrinking_excess(allowed, shrunk_early)
            if seen.exponent is None:
                each.append(drift.amplitude_excess(bounds, widest_angle))
                each.append(shrinking_excess * (not setup.equations.may_pulse))
            else:
                each.append(shrinking_excess)
                each.append(measured.exponent_excess(bounds, runner.readout.position, exponent) * ~jumps)
                each.append(drift.locking_excess(bounds, exponent.mean) * ~jumps)
                each.append(detuning.exponent_excess(bounds) * ~jumps)
                each.append(detuning.hidden_shift(measured.steps) / bounds.of_phases * ~jumps)
                each.append(measured.kick_excess(bounds, kick_share, kick_effect, exponent) * ~jumps)
            return np.fmax.reduce(each)  # type: ignore[no-any-return]

        turns = beats.turns_in_step(probe, points, seen.states, seen.marks, seen.frequencies)
        most = care.parts if setup.numerics.dt else runner.most_parts
        excess = accuracy.excess_to_act_on(setup, excess_over)
        by_chance = accuracy.may_be_chance(setup, excess, excess_over) & (not care.compares_all)
        parts = finer_division(care.parts, np.fmax(np.where(by_chance, 0, excess), beats.excess(turns)), most)
        tallied_steps = (measured.steps - plan.transient) * setup.substeps
        too_long = (excess_over(MARKED_ABOVE) > 1) | beats.keep_time(turns, tallied_steps)
        is_lost = ~np.isfinite(seen.states[:, -1]).all(axis=(1, 2))
        too_long[is_lost], parts[is_lost] = False, care.parts
        if (tried := is_lost & np.isfinite(points.x).all(axis=(1, 2))).any():
            too_long[tried] = escapes.is_thrown_out(
                runner, points.only(tried), self.noise_at(care), only(seen.errors.peaks, tried), plan
            )
            parts[tried & too_long] = escapes.next_division(care.parts, most)
        is_reset = measured.meets_high_jump() & setup.equations.resets
        discontinuous = jumps & (measured.slides() | is_reset | (seen.exponent is not None))
        faults = faults._replace(step_too_long=too_long, discontinuous=discontinuous)
        # Without tangents, the bend of every step is enough to go by. A gentle model has none.
        is_unseen = measured.has_spike() & setup.equations.is_gentle
        is_unseen |= measured.needs_every_step() & (seen.exponent is not None)
        is_unseen |= direct_depth > bounds_for(setup).of_amplitude
        is_unseen = by_chance | (is_unseen & ~too_long)
        compares_all = wanted.compares_all | (is_unseen & (parts == care.parts) & ~(is_lost | jumps))
        wanted = Wanted(parts, wanted.in_float64 | needs_float64, compares_all)
        if seen.exponent is None:
            return Vouched(faults, wanted)
        return Vouched(faults, wanted, (*measured.errors_to_report(runner.readout.position), detuning.exponent_errors))


def _guard_outgrows_clusters(model: Model, states: States) -> Bool[np.ndarray, " run"]:
    """In float32 it grows with a variable, and the distance within which a cluster holds does not."""
    is_large = abs(states) > _LARGEST_IN_FLOAT32 * model.scales[:, None]
    return is_large[:, :, ~model.is_angle].any(axis=(1, 2, 3)) & (states.shape[-1] > 1)  # type: ignore[no-any-return]


def _widest_angle(probe: Runner, seen: Seen) -> PerRun:
    """By which a free oscillation may turn in a step. The errors at a pulse's edges would pass for a far wider one."""
    fastest_mode = np.sqrt(3 * probe.kick_errors(seen.points, seen.states, seen.marks).max(axis=1))
    return _FASTER_ELSEWHERE * fastest_mode  # type: ignore[no-any-return]
