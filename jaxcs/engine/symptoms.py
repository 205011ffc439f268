"""What a run records, and the signs in that of an orbit that rounding, a kink or the step has put where it is.

Runs lie along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics import steady
from jaxcs.dynamics.envelope import Envelope
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.hidden_modes import Damping
from jaxcs.dynamics.noise import UNIT_OF_SIZE
from jaxcs.dynamics.packing import Readout
from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine.accuracy import SURE, Estimates, PerExponent, PerRun
from jaxcs.engine.setup import LEAST_SWING, Setup
from jaxcs.engine.states import SAME_STATE, distance

CYCLE = 12  # An orbit that repeats after so many steps to the last bit is on a short cycle.
_GUARDED = 2  # The most that the guard noise moves a state by, in standard deviations.
_JITTER = 10  # Times the guard noise, over which a state at rest may range.
_LEFT = 1000  # Times a step's rounding, by which an orbit has left its start.
_UNSTABLE = 0.01  # A cycle's exponent, for a step.
_EVEN = 1e-9  # The scatter of the exponent of a map whose slope has the same size everywhere.
_DECAYED = 8  # E-foldings over a run, after which an orbit would be at rest.
_LEAST_QUARTER = 2  # Marks.
_NEAR = 0.1  # To a steady state, in the model's scales.
_STILL_ON = 1e-3  # Likewise. An orbit that stays so near has the exponents of the state that it was started on.
_OUTGROWN = 4  # The e-foldings of a tangent over those of the moves. It is 4 / 3 while they grow alike.
_FAST_TURN = 0.05  # Of an angle in one step, as a share of its period.
_MOVING = 0.03  # The share of its early moves that an orbit keeps. Those count as at least this share of its scale.
Flags = Bool[AnyArray, "*run"]


class Evidence(NamedTuple):
    start: Float[AnyArray, "*run variable cluster"]
    states: Float[AnyArray, "*run mark variable cluster"]  # At the ends of the last segments.
    after_start: Float[AnyArray, "*run variable cluster"] | None  # By one step.
    before_end: Float[AnyArray, "*run variable cluster"] | None  # By `CYCLE` steps, if the run is that long.
    growth: Float[AnyArray, "*run segment vector"]
    gain: PerRun
    errors: StepErrors | None
    damping: Damping | None = None
    on_kink: Bool[AnyArray, "*run moment"] | None = None
    may_hide_direction: Flags | bool = False  # Behind an exponent of -inf.
    envelope: Envelope | None = None  # Up to each of `states`, in a run that may stop early.


def is_parked(readout: Readout, evidence: Evidence, last_segment: PerExponent, exponents: Estimates, xp: Any) -> Flags:
    """A cluster repeats to the last bit, though the orbit is unstable. A cycle that the start is on was asked for."""
    end = evidence.states[..., -1, :, :]
    has_moved = (end != evidence.start).any(axis=-2)
    at_earlier_mark = (evidence.states[..., :-1, :, :] == end[..., None, :, :]).all(axis=-2).any(axis=-2)
    repeats = has_moved & (at_earlier_mark | (end == evidence.before_end).all(axis=-2))
    along = np.flatnonzero(readout.column < 0)
    is_unstable = (last_segment[..., along] > _UNSTABLE).any(axis=-1) | (len(along) == 0)
    # A slope of 2 shifts the digits out one by one, which ends on a cycle of any length.
    is_even = (exponents.mean > _UNSTABLE) & (exponents.stderr < _EVEN)
    stretches_evenly = is_even[..., along].any(axis=-1) & has_moved.any(axis=-1)
    return (repeats.any(axis=-1) & is_unstable) | stretches_evenly


def is_locked_in(
    setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, steps: int, xp: Any
) -> Flags:
    """A chaotic orbit has come to lie on an invariant set, to the last bit, and cannot leave it even if it repels.

    Either an entry has stopped, or repeats; or two have become equal or opposite.
    """
    along, never = np.flatnonzero(readout.column < 0), xp.zeros(evidence.start.shape[:-2], bool)
    if evidence.before_end is None or (setup.is_flow and not len(along)):
        return never  # type: ignore[no-any-return]
    is_unstable = (exponents.mean[..., along] * steps * setup.dt > _DECAYED).any(axis=-1) | (len(along) == 0)
    if xp is np and not is_unstable.any():
        return never  # type: ignore[no-any-return]
    entries = (*never.shape, -1)
    start, before_end, end = (
        state.reshape(entries) for state in (evidence.start, evidence.before_end, evidence.states[..., -1, :, :])
    )
    repeats = end == before_end
    by_size = xp.argsort(abs(end), axis=-1)
    gaps_at_start, gaps_at_end = (xp.diff(xp.take_along_axis(abs(state), by_size, axis=-1)) for state in (start, end))
    has_locked = (repeats & (end != start)).any(axis=-1) | ((gaps_at_end == 0) & (gaps_at_start != 0)).any(axis=-1)
    return is_unstable & has_locked & ~repeats.all(axis=-1)  # type: ignore[no-any-return]


def _is_at_rest(setup: Setup, evidence: Evidence, xp: Any) -> Flags:
    """Over the last quarter of the run, but for rounding."""
    late = evidence.states[..., 3 * (evidence.states.shape[-3] - 1) // 4 :, :, :]
    size = xp.maximum(abs(late[..., -1:, :, :]), setup.model.scales[:, None].astype(late.dtype))
    rounding = steady.ROUNDING * np.finfo(setup.dtype).eps * size
    return (distance(setup.model, late, late[..., -1:, :, :], xp) <= rounding).all(axis=(-3, -2, -1))  # type: ignore[no-any-return]


def is_stranded(setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, steps: int, xp: Any) -> Flags:
    """A flow has come to rest where it is unstable. If an entry kept its start, that may be what leads it there."""
    along = np.flatnonzero(readout.column < 0)
    is_unstable = (exponents.mean[..., along] * steps * setup.dt > _DECAYED).any(axis=-1)
    if xp is np and not is_unstable.any():
        return is_unstable  # type: ignore[no-any-return]
    same = SAME_STATE[setup.dtype] * setup.model.scales[:, None].astype(setup.dtype)
    has_moved = distance(setup.model, evidence.states[..., -1, :, :], evidence.start, xp) > same
    return is_unstable & has_moved.all(axis=(-2, -1)) & _is_at_rest(setup, evidence, xp)  # type: ignore[no-any-return]


def rests_on_kink(setup: Setup, evidence: Evidence, xp: Any) -> Flags:
    if evidence.on_kink is None:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    return evidence.on_kink.all(axis=-1) & (_is_at_rest(setup, evidence, xp) | (not setup.is_delayed))  # type: ignore[no-any-return]


def has_slipped(setup: Setup, evidence: Evidence, xp: Any) -> Flags:
    """The first step kept to the start, but for rounding and a common turn of the angles. Later ones did not."""
    end = evidence.states[..., -1, :, :]
    if evidence.after_start is None:
        return xp.zeros(end.shape[:-2], bool)  # type: ignore[no-any-return]
    periods = setup.model.periods[:, None].astype(end.dtype)
    size = xp.maximum(abs(evidence.start).max(axis=-1, keepdims=True), periods)

    # float32 runs with its guard noise.
    guard = _GUARDED * setup.noise * setup.model.scales[:, None] * (setup.dtype == "float32")
    rounding = setup.substeps * (steady.ROUNDING * np.finfo(setup.dtype).eps * size + guard)

    def stays_within(bound: Any, state: Any) -> Any:
        turn = xp.where(periods > 0, (state - evidence.start)[..., :1], 0)
        return (distance(setup.model, state - turn, evidence.start, xp) <= bound).all(axis=(-2, -1))

    return stays_within(rounding, evidence.after_start) & ~stays_within(_LEFT * rounding, end)  # type: ignore[no-any-return]


def _moves_between_marks(setup: Setup, evidence: Evidence, xp: Any) -> Float[AnyArray, "*run segment"]:
    """The largest of any entry, in the model's scales."""
    states, scales = evidence.states, setup.model.scales[:, None].astype(setup.dtype)
    moves = distance(setup.model, states[..., 1:, :, :], states[..., :-1, :, :], xp) / scales
    return moves.max(axis=(-2, -1))  # type: ignore[no-any-return]


def is_leaving(setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, steps: int, xp: Any) -> Flags:
    """The orbit began near an unstable steady state, and spent much of the run in leaving it.

    Its moves then grow about as fast as its tangents, which those of a chaotic orbit cannot.
    """
    along, quarter = np.flatnonzero(readout.column < 0), evidence.states.shape[-3] // 4
    if not len(along) or quarter < _LEAST_QUARTER:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    least_growth = (exponents.mean - SURE * exponents.stderr)[..., along].max(axis=-1) * steps * setup.dt
    rounding = _LEFT * np.finfo(setup.dtype).eps
    has_grown_slowly = (least_growth > 0) & (least_growth < -_OUTGROWN * np.log(rounding))
    if xp is np and not has_grown_slowly.any():
        return has_grown_slowly  # type: ignore[no-any-return]
    moves = _moves_between_marks(setup, evidence, xp)
    early, late = xp.maximum(moves[..., :quarter].max(axis=-1), rounding), moves[..., -quarter:].max(axis=-1)
    growth_of_moves = xp.log(xp.maximum(late / early, 1))
    keeps_pace = (growth_of_moves > 1) & (least_growth < _OUTGROWN * growth_of_moves)
    return has_grown_slowly & keeps_pace & (early < _NEAR) & (late > _STILL_ON)  # type: ignore[no-any-return]


def lacks_zero_exponent(
    setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, steps: int, xp: Any
) -> Flags:
    """An unforced flow that keeps moving has one. A step can lose it by locking the orbit, though it errs little."""
    along, quarter = np.flatnonzero(readout.column < 0), evidence.states.shape[-3] // 4
    if setup.equations.reads_time or not len(along) or quarter < _LEAST_QUARTER:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    highest = (exponents.mean + SURE * exponents.stderr)[..., along].max(axis=-1)
    is_negative = highest * steps * setup.dt < -_DECAYED
    if xp is np and not is_negative.any():
        return is_negative  # type: ignore[no-any-return]
    moves = _moves_between_marks(setup, evidence, xp)
    early, late = moves[..., :quarter].max(axis=-1), moves[..., -quarter:].min(axis=-1)
    return is_negative & (late > _MOVING * xp.maximum(early, _MOVING))  # type: ignore[no-any-return]


def is_nudged(setup: Setup, evidence: Evidence, xp: Any) -> Flags:
    if setup.dtype == "float64" or evidence.after_start is None:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    guard = setup.substeps * _GUARDED * setup.noise * setup.model.scales[:, None].astype(setup.dtype)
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
        guard = setup.noise * xp.maximum(xp.minimum(UNIT_OF_SIZE * size, scales), size)
        return ((swing > _JITTER * guard) & (swing < LEAST_SWING * size)).any(axis=(-2, -1))  # type: ignore[no-any-return]

    # The marks may all fall on one point of a short cycle, but the start then lies elsewhere.
    with_start = xp.concatenate([evidence.start[..., None, :, :], evidence.states], axis=-3)
    return swings_slightly(evidence.states) | swings_slightly(with_start)


def turns_too_fast(setup: Setup, evidence: Evidence, xp: Any) -> Flags:
    """An angle of a flow turns so far in a step that float32 rounds off the small differences of frequency."""
    if setup.dtype == "float64" or evidence.errors is None:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    moves = evidence.errors.peaks.settled_move
    periods = np.repeat(setup.model.periods, moves.shape[-1] // setup.model.dimension).astype(setup.dtype)
    return ((periods > 0) & (moves > _FAST_TURN * periods)).any(axis=-1)  # type: ignore[no-any-return]
