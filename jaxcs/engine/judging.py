"""From what runs recorded to their exponents and statuses. The analyses and `jaxcs.exponents` both decide here.

Runs lie along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.codes import Status
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.packing import Readout
from jaxcs.engine import mixing, rounding, steady_starts, symptoms
from jaxcs.engine.accuracy import (
    MARKED_ABOVE,
    SURE,
    Bounds,
    Estimates,
    Measured,
    PerExponent,
    PerRun,
    bounds_for,
    excess_to_act_on,
    may_be_chance,
)
from jaxcs.engine.detuning import Detuning
from jaxcs.engine.drift import Drift
from jaxcs.engine.evidence import Evidence, Flags
from jaxcs.engine.series import total
from jaxcs.engine.setup import Setup
from jaxcs.engine.standard_errors import Segments
from jaxcs.engine.states import SAME_STATE, any_equal, has_diverged, magnified
from jaxcs.engine.stretches import Stretches
from jaxcs.errors import log

_EXCESS_WITHOUT_ZERO = 2  # Which halves the step.
_ROUNDING = 1e-14  # No exponent is known better than this, for a step.
_ROUNDING_OF_MAP = 1e-12 / 3
_SPOILT_BY_FLOAT32 = (rounding.is_nudged, rounding.is_blurred, rounding.turns_too_fast)
Estimate = Float[AnyArray, "*run column 2"]  # An exponent and its standard error. NaN stands for 'none'.


class Faults(NamedTuple):
    """What keeps a run from being `ok`, under the names of the statuses. The first that holds gives its status."""

    invalid: Flags
    discontinuous: Flags
    step_too_long: Flags
    diverged: Flags
    no_derivative: Flags
    merged: Flags

    @property
    def voids_exponents(self) -> Flags:
        return self.invalid | self.discontinuous | self.diverged | self.no_derivative

    def status(self, doubtful: Flags, has_clusters: bool, xp: Any = np) -> Int[AnyArray, "*run"]:
        ranked = {Status[name]: holds for name, holds in self._asdict().items()}
        ranked[Status.not_converged] = xp.broadcast_to(doubtful & has_clusters, self.merged.shape)
        otherwise = Status.ok if has_clusters else Status.no_clusters
        return xp.select(list(ranked.values()), list(map(np.int8, ranked)), np.int8(otherwise)).astype(np.int8)


class Judgement(NamedTuple):
    modes: Estimate  # One for each entry of the readout.
    faults: Faults
    excess: PerRun  # Of the step's errors, over those at which it is divided or marked.
    by_chance: Flags  # The excess may come from which steps were compared.
    parked: Flags  # On an unstable cycle that only rounding has put an orbit without noise on.
    trapped: Flags  # On an invariant set that only rounding may keep such an orbit on.
    needs_every_step: Flags  # To be compared.
    needs_stretch: Flags  # From its start or its end, since the compared steps do not tell its errors.
    may_be_mixed: Flags  # Rounding may decide how a tangent grows.
    slipped: Flags  # Off a steady state that the start is on, through rounding alone.
    needs_float64: Flags

    def needs_care(self, setup: Setup, xp: Any = np) -> Flags:
        """Whether any remedy may apply."""
        faults, can_divide = self.faults, setup.is_flow and not setup.numerics.dt
        is_lost = faults.diverged & setup.is_flow
        lacks_exponent = ~xp.isfinite(self.modes[..., 0]).all(axis=-1) & ~faults.diverged
        return (
            (can_divide & ((self.excess > 1) | faults.discontinuous))
            | is_lost
            | self.needs_every_step
            | self.needs_stretch
            | self.may_be_mixed
            | self.parked
            | self.trapped
            | self.slipped
            | self.needs_float64
            | lacks_exponent
        )


def undecided(estimates: Estimate) -> Bool[AnyArray, "..."]:
    """Whether the sign is within three standard errors."""
    return abs(estimates[..., 0]) <= SURE * estimates[..., 1]


def means_of(
    setup: Setup, readout: Readout, params: Mapping[str, Any], growth: Any, steps: int, gain: Any, xp: Any = np
) -> PerExponent:
    """The exponents alone, from the growth in segments that have so many steps in all."""
    rates = total(growth, -2, xp)[..., readout.position] * (math.log(2) / (steps * setup.dt))
    return readout.exponents(rates, gain, params[setup.equations.layers[0].strength], xp)  # type: ignore[no-any-return]


def exponents_of(
    setup: Setup, readout: Readout, params: Mapping[str, Any], growth: Any, edges: np.ndarray, gain: Any, xp: Any = np
) -> Estimates:
    """From the growth in the segments between these steps, which count from the tangents' start."""
    mean = means_of(setup, readout, params, growth, int(edges[-1] - edges[0]), gain, xp)
    longest_delay = setup.equations.longest_delay_at(params, xp) / setup.dt
    rates = growth[..., readout.position] * (math.log(2) / np.diff(edges)).astype(growth.dtype)[:, None]
    segments = Segments(rates, edges, readout.first, xp)
    stderr = segments.standard_error(longest_delay) / setup.dt
    has_several_modes = readout.has_several_directions(setup.equations)
    unseen_lead = xp.where(has_several_modes, segments.unseen_lead(), 0) / setup.dt if has_several_modes.any() else 0
    return Estimates(mean, xp.where(mean == -np.inf, 0, stderr), unseen_lead)


def reported(setup: Setup, exponents: Estimates, errors: Sequence[PerExponent], xp: Any = np) -> Estimate:
    """Each exponent with an error that holds the scatter of its run, an unseen mode, rounding and these errors."""
    floor = _ROUNDING / setup.step if setup.is_flow else _ROUNDING_OF_MAP
    floor = max(floor, float(np.finfo(setup.dtype).eps) / (2 * setup.step))
    stderr = reduce(xp.hypot, (*errors, exponents.unseen_lead), xp.maximum(exponents.stderr, floor))
    return xp.stack([exponents.mean, xp.where(exponents.mean == -np.inf, 0, stderr)], axis=-1)


def without_confidence(modes: Estimate, runs: Flags, xp: Any = np) -> Estimate:
    """With infinite errors for these runs."""
    return xp.stack([modes[..., 0], xp.where(runs[..., None], xp.inf, modes[..., 1])], axis=-1)


def judge(
    setup: Setup,
    readout: Readout,
    params: Mapping[str, Any],
    evidence: Evidence,
    edges: np.ndarray,
    xp: Any = np,
    noise: float = 0,
    stretches: Stretches | None = None,
) -> Judgement:
    """`setup` has the runs' division of the step, and `edges` are the steps between which their segments lie.

    Without `stretches`, the runs that need any are only flagged.
    """
    exponents = exponents_of(setup, readout, params, evidence.growth, edges, evidence.gain, xp)
    steps = int(edges[-1] - edges[0])
    diverged = has_diverged(setup.model, evidence.start, evidence.states, xp)
    never, zero = xp.zeros_like(diverged), xp.zeros(diverged.shape, exponents.mean.dtype)
    slipped, keeps_start = steady_starts.slipped_and_kept(setup, evidence, xp)
    excess = zero
    jumps = by_chance = too_long = parked = stranded = needs_every_step = needs_stretch = never
    may_hide_jump = never
    parting = zero + evidence.parting
    is_mixed, may_be_mixed = mixing.is_mixed(parting), mixing.may_be_mixed(setup, parting)
    step_errors: Sequence[PerExponent] = ()
    on_kink = never | evidence.on_kink
    if evidence.errors is not None:
        measured = Measured(setup, steps, evidence.errors, params, xp)
        is_chaotic = symptoms.is_chaotic(setup, readout, evidence, exponents, steps, xp)
        is_regular = ~(is_chaotic | diverged | is_mixed)
        may_magnify = measured.may_magnify(readout.position, exponents) & is_regular
        drift = Drift(measured, int(edges[-1]), evidence.start, evidence.states)
        is_steady = symptoms.is_at_rest(setup, evidence.start, evidence.states, xp, noise)
        detuning = Detuning(drift, readout, exponents, evidence.rotation, evidence.start.shape[-1], is_steady)
        shift = xp.where(detuning.has_unequal_oscillators & is_regular, detuning.hidden_shift(drift.age), 0)
        allowed = measured.allowed(bounds_for(setup), exponents)
        may_be_shifted = detuning.may_be_shifted(allowed, is_chaotic) & ~(diverged | is_mixed)[..., None]
        may_hide = symptoms.may_hide_forcing(setup, readout, evidence.states, xp) & ~(diverged | is_mixed)
        needs_stretch = may_magnify | may_hide | may_be_shifted.any(axis=-1)
        if stretches is not None and needs_stretch.any():
            of_magnifying = stretches.magnified_errors(may_magnify, steps)
            of_shift = stretches.errors_of_shift(may_be_shifted, allowed, is_chaotic)
            of_hidden = stretches.hidden_errors(may_hide, steps)
            measured = replace(measured, of_stretch=np.max([of_magnifying, of_shift, of_hidden], axis=0))
        began_loud = drift.may_have_shrunk_early(bounds_for(setup).of_shift) & ~diverged
        shrunk_early = zero if stretches is None else stretches.early_shrinking(drift, began_loud)
        needs_stretch = needs_stretch | began_loud
        is_noisy = noise > setup.noise
        lacks_zero = never if is_noisy else symptoms.lacks_zero_exponent(setup, readout, evidence, exponents, steps, xp)

        def excess_over(bounds: Bounds) -> PerRun:
            each = [measured.exponent_excess(bounds, readout.position, exponents)]
            each.append(xp.where(lacks_zero, _EXCESS_WITHOUT_ZERO, zero))
            each.append(drift.locking_excess(bounds, exponents.mean[..., readout.along]))
            each.append(detuning.exponent_excess(bounds))
            each.append(shift / bounds.of_phases)
            each.append(drift.shrinking_excess(bounds.of_shift, shrunk_early))
            each.append(drift.lag_excess(bounds.of_shift))
            if evidence.rotation is not None:
                each.append(drift.hidden_excess(bounds, evidence.rotation, exponents))
            # On a kink the tangents err at any step, however short.
            of_tangents = xp.where(on_kink, 0, reduce(xp.maximum, each))
            return xp.maximum(measured.state_excess(bounds), of_tangents)

        excess = excess_to_act_on(setup, excess_over, xp)
        if xp is not np or (excess > 1).any():
            too_long = excess_over(MARKED_ABOVE) > 1
        by_chance = may_be_chance(setup, excess, excess_over, xp)
        jumps = measured.meets_jump() & ~diverged
        may_hide_jump = measured.may_hide_jump()
        needs_every_step = measured.needs_every_step() & ~on_kink
        step_errors = (*measured.errors_to_report(readout.position, keeps_start & is_steady), detuning.exponent_errors)
        stranded = rounding.is_stranded(setup, readout, evidence, exponents, steps, xp)
    elif evidence.before_end is not None and not noise:
        last_steps = int(edges[-1] - edges[-2])
        last = means_of(setup, readout, params, evidence.growth[..., -1:, :], last_steps, evidence.gain, xp)
        parked = rounding.is_parked(readout, evidence, last, exponents, xp) & ~(diverged | on_kink)
    leaving = symptoms.is_leaving(setup, readout, evidence, exponents, steps, xp)
    trapped = never if noise else rounding.is_trapped(setup, readout, evidence, exponents, steps, xp)
    last_two = magnified(setup.model, evidence.start, evidence.states[..., -2:, :, :], xp)
    # A flow without a delay wipes out no direction, but rounding does if its variables differ vastly in size.
    is_wiped = (exponents.mean == -np.inf) & (setup.is_flow and not setup.is_delayed)
    is_lost = (is_wiped | ~(exponents.mean < np.inf)).any(axis=-1) | evidence.may_hide_direction
    faults = Faults(
        invalid=never,
        discontinuous=jumps,
        step_too_long=too_long,
        diverged=diverged,
        no_derivative=(is_lost | on_kink) & ~diverged,
        merged=any_equal(setup.model, last_two, SAME_STATE[setup.dtype], xp) & ~diverged,
    )
    of_float32 = (symptom(setup, evidence, xp) for symptom in _SPOILT_BY_FLOAT32)
    needs_float64 = reduce(xp.logical_or, of_float32, on_kink & (setup.dtype == "float32"))
    needs_float64 |= mixing.needs_float64(setup, parting)
    needs_float64 |= rounding.is_misled_by_underflow(setup, readout, evidence, exponents, xp)
    needs_float64 |= may_hide_jump | ((excess > 1) & setup.divides_in_float64)
    errors = (*step_errors, mixing.exponent_error(setup, parting, steps, xp))
    return Judgement(
        without_confidence(reported(setup, exponents, errors, xp), stranded | leaving, xp),
        faults,
        excess,
        by_chance,
        parked & ~keeps_start,
        trapped & ~(faults.voids_exponents | faults.merged | keeps_start),
        needs_every_step,
        needs_stretch,
        may_be_mixed,
        slipped,
        needs_float64,
    )


def warn_of_faults(setup: Setup, counts: Mapping[Status, int]) -> None:
    """Say what the statuses mean that the user can do something about."""
    runs = sum(counts.values())
    shorter = "Give a shorter --dt" + (", or leave it out" if setup.numerics.dt else ": the system is too stiff")
    causes = {
        Status.step_too_long: (f"The time step dt={setup.dt:g} is too long", f"{shorter}."),
        Status.discontinuous: (
            "The orbit slides along a jump of F or H, or crosses one at an angle's wrap or with its tangent vectors,",
            "Smooth the jump, as tanh(x / width) does for sign(x).",
        ),
        Status.no_derivative: (
            "The derivative of F or H overflows, is lost in rounding, or does not exist where the orbit rests,",
            "Write it smoothly and so that no part overflows, as jax.nn.sigmoid does; give the model a start_range.",
        ),
        Status.invalid: ("The parameters break the pattern, or put a delay out of its range,", "Narrow the ranges."),
    }
    for status, (cause, remedy) in causes.items():
        if count := counts.get(status):
            log.warning("%s in %d of %d runs, which have the status %s. %s", cause, count, runs, status.name, remedy)
