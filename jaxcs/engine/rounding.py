"""The signs of an orbit that rounding has put where it is, or that float32 has too few digits for.

Runs lie along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.noise import unit_of
from jaxcs.dynamics.packing import Readout
from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine.accuracy import Estimates, PerEntry, PerExponent, PerRun
from jaxcs.engine.evidence import Evidence, Flags
from jaxcs.engine.setup import LEAST_SWING, Setup
from jaxcs.engine.states import SAME_STATE, States, distance
from jaxcs.engine.steady_starts import GUARDED
from jaxcs.engine.symptoms import DECAYED, is_at_rest

_JITTER = 10  # Times the guard noise, over which a state at rest may range.
_UNSTABLE = 0.01  # A cycle's exponent, for a step.
_EVEN = 1e-9  # The scatter of the exponent of a map whose slope has the same size everywhere.
_LOST_BITS, _LAST_MARKS = 12, 4  # So many last bits are 0 at so many marks by chance once in 1e14 times.
_FAST_TURN = 0.05  # Of an angle in one step, as a share of its period.
NEAR_UNDERFLOW = 1e-25  # Of an entry in float32. The steps and the guard noise of a smaller one may be flushed to zero.
_ABOVE_ROUNDING = 32  # Units in the last place, which the guard noise must have to part equal nodes.
_RISEN = 1e-4  # Of a variable's scale. The guard noise alone takes none so far from 0.


def _is_unstable(setup: Setup, readout: Readout, exponents: Estimates, steps: int) -> Flags:
    """Along the pattern, and plainly so over the run."""
    return (exponents.mean[..., readout.along] * steps * setup.dt > DECAYED).any(axis=-1)  # type: ignore[no-any-return]


def is_parked(readout: Readout, evidence: Evidence, last_segment: PerExponent, exponents: Estimates, xp: Any) -> Flags:
    """A cluster repeats to the last bit, though the orbit is unstable. A cycle that the start is on was asked for."""
    end = evidence.states[..., -1, :, :]
    has_moved = (end != evidence.start).any(axis=-2)
    along = readout.along
    is_unstable = (last_segment[..., along] > _UNSTABLE).any(axis=-1) | (len(along) == 0)
    # A slope of 2 shifts the digits out one by one, which ends on a cycle of any length.
    is_even = (exponents.mean > _UNSTABLE) & (exponents.stderr < _EVEN)
    stretches_evenly = is_even[..., along].any(axis=-1) & has_moved.any(axis=-1)
    at_two_marks = _is_equal_at_two_marks(evidence.states, xp).all(axis=-2)
    repeats = has_moved & (at_two_marks | (end == evidence.before_end).all(axis=-2))
    return ((repeats.any(axis=-1) | _has_lost_digits(evidence, xp)) & is_unstable) | stretches_evenly


def _is_equal_at_two_marks(states: States, xp: Any) -> Bool[AnyArray, "*run variable cluster"]:
    """As an entry is most likely to be, if it has a period of up to about 100 steps."""
    by_value = xp.sort(states, axis=-3)
    return (by_value[..., 1:, :, :] == by_value[..., :-1, :, :]).any(axis=-3)  # type: ignore[no-any-return]


def _has_lost_digits(evidence: Evidence, xp: Any) -> Flags:
    """Slopes that are powers of two shift an entry's last bits out. It then has few values left, and cycles in them."""

    def is_short(values: AnyArray) -> Any:
        kept_bits = np.finfo(evidence.states.dtype).nmant - _LOST_BITS
        shifted = xp.frexp(values)[0] * 2.0**kept_bits
        return shifted == xp.rint(shifted)

    last_states = evidence.states[..., -_LAST_MARKS:, :, :]
    moves = xp.ptp(last_states, axis=-3) > 0
    return (is_short(last_states).all(axis=-3) & moves & ~is_short(evidence.start)).any(axis=(-2, -1))  # type: ignore[no-any-return]


def is_trapped(setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, steps: int, xp: Any) -> Flags:
    """A chaotic orbit has come to lie on an invariant set, to the last bit, and cannot leave it even if it repels.

    An entry has stopped, or repeats. Or it has become a copy of another: opposite, times a power of two, or delayed.
    """
    along, never = readout.along, xp.zeros(evidence.start.shape[:-2], bool)
    if evidence.before_end is None or (setup.is_flow and not len(along)):
        return never  # type: ignore[no-any-return]
    is_unstable = _is_unstable(setup, readout, exponents, steps) | (len(along) == 0)
    if xp is np and not is_unstable.any():
        return never  # type: ignore[no-any-return]
    entries = (*never.shape, -1)
    start, before_end, end = (
        state.reshape(entries) for state in (evidence.start, evidence.before_end, evidence.states[..., -1, :, :])
    )
    has_moved = end != start
    repeats = (end == before_end) | _is_equal_at_two_marks(evidence.states, xp).reshape(entries)
    is_held = (repeats & has_moved).any(axis=-1)
    is_held |= _have_become_equal(abs(start), abs(end), xp)
    is_held |= _have_become_equal(xp.frexp(abs(start))[0], xp.frexp(abs(end))[0], xp)
    if evidence.past:
        past = xp.concatenate([samples.reshape(entries) for samples in evidence.past], axis=-1)
        is_held |= _is_any_among(xp.where(has_moved, abs(end), np.nan), abs(past), xp)
    return is_unstable & is_held & ~(end == before_end).all(axis=-1)  # type: ignore[no-any-return]


def _have_become_equal(start: PerEntry, end: PerEntry, xp: Any) -> Flags:
    """Any two entries."""
    order = xp.argsort(end, axis=-1)
    gaps_at_start, gaps_at_end = (xp.diff(xp.take_along_axis(state, order, axis=-1)) for state in (start, end))
    return ((gaps_at_end == 0) & (gaps_at_start != 0)).any(axis=-1)  # type: ignore[no-any-return]


def _is_any_among(values: PerEntry, others: PerEntry, xp: Any) -> Flags:
    both = xp.concatenate([values, others], axis=-1)
    order = xp.argsort(both, axis=-1)
    equals_next = xp.diff(xp.take_along_axis(both, order, axis=-1)) == 0
    is_other = order >= values.shape[-1]
    return (equals_next & (is_other[..., 1:] != is_other[..., :-1])).any(axis=-1)  # type: ignore[no-any-return]


def is_stranded(setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, steps: int, xp: Any) -> Flags:
    """A flow has come to rest where it is unstable. If an entry kept its start, that may be what leads it there."""
    is_unstable = _is_unstable(setup, readout, exponents, steps)
    if xp is np and not is_unstable.any():
        return is_unstable  # type: ignore[no-any-return]
    same = SAME_STATE[setup.dtype] * setup.model.scales[:, None].astype(setup.dtype)
    has_moved = distance(setup.model, evidence.states[..., -1, :, :], evidence.start, xp) > same
    return is_unstable & has_moved.all(axis=(-2, -1)) & is_at_rest(setup, evidence.start, evidence.states, xp)  # type: ignore[no-any-return]


def underflows(lowest: tuple[AnyArray | None, ...], states: States, xp: Any = np) -> Flags:
    """Of (*run, variable, cluster): the entries that fell to the end of float32's range. `lowest` is a `Carry`'s."""
    never = xp.zeros((*states.shape[:-3], states.shape[-1]), bool)
    each = [never if least is None else least[..., : states.shape[-1]] < NEAR_UNDERFLOW for least in lowest]
    return xp.stack(each or [never], axis=-2)  # type: ignore[no-any-return]


def is_misled_by_underflow(setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, xp: Any) -> Flags:
    """Such an entry comes back too soon, or sticks. That is harmless only if it stays small, and that is stable."""
    if not evidence.lowest:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    has_fallen = underflows(evidence.lowest, evidence.states, xp)
    has_risen = abs(evidence.states).max(axis=-3) > _RISEN * setup.model.scales[:, None].astype(setup.dtype)
    may_grow = (exponents.mean[..., readout.along] >= 0).any(axis=-1) | (len(readout.along) == 0)
    return (has_fallen & (has_risen | may_grow[..., None, None])).any(axis=(-2, -1))  # type: ignore[no-any-return]


def is_nudged(setup: Setup, evidence: Evidence, xp: Any) -> Flags:
    if setup.dtype == "float64" or evidence.after_start is None:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    guard = setup.substeps * GUARDED * setup.noise * setup.model.scales[:, None].astype(setup.dtype)
    moved = distance(setup.model, evidence.after_start, evidence.start, xp)
    return ((evidence.start == 0) & (moved > 0) & (moved <= guard)).any(axis=(-2, -1))  # type: ignore[no-any-return]


def is_blurred(setup: Setup, evidence: Evidence, xp: Any) -> Flags:
    """An entry moves, but so little beside its size that float32's guard noise is a part of that motion."""
    if setup.dtype == "float64":
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    is_plain = ~setup.model.is_angle
    scales = setup.model.scales[is_plain, None].astype(setup.dtype)

    def swings_slightly(states: Any) -> Flags:
        swing, size = xp.ptp(states[..., is_plain, :], axis=-3), abs(states[..., is_plain, :]).max(axis=-3)
        guard = setup.noise * unit_of(size, scales, 0, setup.dtype, xp)
        return ((swing > _JITTER * guard) & (swing < LEAST_SWING * size)).any(axis=(-2, -1))  # type: ignore[no-any-return]

    # The marks may all fall on one point of a short cycle, but the start then lies elsewhere.
    with_start = xp.concatenate([evidence.start[..., None, :, :], evidence.states], axis=-3)
    return swings_slightly(evidence.states) | swings_slightly(with_start)


def _widest_turn(setup: Setup, errors: StepErrors, units: np.ndarray, xp: Any = np) -> PerRun:
    """Of any angle in one step, in these units, which are one for each variable."""
    moves = errors.peaks.settled_move
    by_variable = moves.reshape(*moves.shape[:-1], setup.model.dimension, -1)
    is_angle = setup.model.is_angle
    turns = by_variable[..., is_angle, :] / units[is_angle, None].astype(moves.dtype)
    return xp.max(turns, axis=(-2, -1), initial=0)  # type: ignore[no-any-return]


def swallows_guard(setup: Setup, errors: StepErrors, noise: float) -> PerRun:
    """Above 1, an angle turns so far in a step that its rounding comes near the guard noise."""
    widest_turn = _widest_turn(setup, errors, setup.model.scales)
    guard = max(noise, setup.noise) if noise else np.inf  # A fainter one than usual is lost in any angle's rounding.
    return _ABOVE_ROUNDING * np.finfo(setup.dtype).eps * widest_turn / guard  # type: ignore[no-any-return]


def lingers_at_zero(setup: Setup, start: np.ndarray, states: States) -> Flags:
    """float32's guard noise shrinks with an entry. It may never lift one from 0 to where F has digits for it."""
    stays_small = abs(states[..., -1, :, :]) < _RISEN * setup.model.scales[:, None]
    return ((start == 0) & stays_small & ~setup.model.is_angle[:, None]).any(axis=(-2, -1))  # type: ignore[no-any-return]


def turns_too_fast(setup: Setup, evidence: Evidence, xp: Any) -> Flags:
    """An angle of a flow turns so far in a step that float32 rounds off the small differences of frequency."""
    if setup.dtype == "float64" or evidence.errors is None:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    return _widest_turn(setup, evidence.errors, setup.model.periods, xp) > _FAST_TURN
