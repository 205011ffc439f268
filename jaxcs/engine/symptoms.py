"""The signs of an orbit that rests, hides its forcing, is still leaving its start, or lacks its exponent of 0.

Runs lie along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics import steady
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.packing import Readout
from jaxcs.engine.accuracy import SURE, Estimates
from jaxcs.engine.evidence import Evidence, Flags
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import SAME_STATE, States, distance, jitter_of

LEFT = 1000  # Times a step's rounding, by which an orbit has left its start.
DECAYED = 8  # E-foldings over a run, after which an orbit would be at rest.
_LEAST_QUARTER = 2  # Marks.
_NEAR = 0.1  # To a steady state, in the model's scales.
_STILL_ON = 1e-3  # Likewise. An orbit that stays so near has the exponents of the state that it was started on.
_OUTGROWN = 4  # The e-foldings of a tangent over those of the moves. It is 4 / 3 while they grow alike.
_MOVING = 0.03  # The share of its early moves that an orbit keeps. Those count as at least this share of its scale.


def is_at_rest(setup: Setup, start: AnyArray, states: States, xp: Any, noise: float = 0) -> Flags:
    return resting_entries(setup, start, states, xp, noise).all(axis=(-2, -1))  # type: ignore[no-any-return]


def resting_entries(
    setup: Setup, start: AnyArray, states: States, xp: Any, noise: float = 0
) -> Bool[AnyArray, "*run variable cluster"]:
    """Over the last quarter of the run, but for rounding and this guard noise."""
    late = states[..., 3 * (states.shape[-3] - 1) // 4 :, :, :]
    size = xp.maximum(abs(late[..., -1:, :, :]), setup.model.scales[:, None].astype(late.dtype))
    within = steady.ROUNDING * np.finfo(setup.dtype).eps * size + jitter_of(setup.model, start, late, noise, xp)
    return (distance(setup.model, late, late[..., -1:, :, :], xp) <= within).all(axis=-3)  # type: ignore[no-any-return]


def _moves_between_marks(setup: Setup, evidence: Evidence, xp: Any) -> Float[AnyArray, "*run segment"]:
    """The largest of any entry, in the model's scales."""
    states, scales = evidence.states, setup.model.scales[:, None].astype(setup.dtype)
    moves = distance(setup.model, states[..., 1:, :, :], states[..., :-1, :, :], xp) / scales
    return moves.max(axis=(-2, -1))  # type: ignore[no-any-return]


def may_hide_forcing(setup: Setup, readout: Readout, states: States, xp: Any = np) -> Flags:
    """A forcing may drive one direction of a tangent, and yet show in no error of the step.

    The state does not feel a forcing that enters H, or acts on an entry at rest. And if the step damps that direction,
    another one leads the tangent.
    """
    equations = setup.equations
    has_several_directions = readout.has_several_directions(equations).any()
    if not (equations.reads_time and has_several_directions) or equations.may_kink:
        return xp.zeros(states.shape[:-3], bool)  # type: ignore[no-any-return]
    enters_coupling = any("t" in output.used for layer in equations.layers for output in layer.outputs)
    rests = xp.ptp(states, axis=-3) < SAME_STATE[setup.dtype] * setup.model.scales[:, None]
    return rests.any(axis=(-2, -1)) | enters_coupling  # type: ignore[no-any-return]


def is_chaotic(setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, steps: int, xp: Any) -> Flags:
    """The orbit moves, and is plainly unstable along the pattern."""
    least_growth = (exponents.mean - SURE * exponents.stderr)[..., readout.along] * (steps * setup.dt)
    is_unstable = (least_growth > DECAYED).any(axis=-1)
    if xp is np and not is_unstable.any():
        return is_unstable  # type: ignore[no-any-return]
    moves = _moves_between_marks(setup, evidence, xp)
    return is_unstable & (moves.max(axis=-1, initial=0) > _STILL_ON)  # type: ignore[no-any-return]


def is_leaving(setup: Setup, readout: Readout, evidence: Evidence, exponents: Estimates, steps: int, xp: Any) -> Flags:
    """The orbit began near an unstable steady state, and spent much of the run in leaving it.

    Its moves then grow about as fast as its tangents, which those of a chaotic orbit cannot.
    """
    along, quarter = readout.along, evidence.states.shape[-3] // 4
    if not len(along) or quarter < _LEAST_QUARTER:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    least_growth = (exponents.mean - SURE * exponents.stderr)[..., along].max(axis=-1) * steps * setup.dt
    rounding = LEFT * np.finfo(setup.dtype).eps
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
    along, quarter = readout.along, evidence.states.shape[-3] // 4
    if setup.equations.reads_time or not len(along) or quarter < _LEAST_QUARTER:
        return xp.zeros(evidence.start.shape[:-2], bool)  # type: ignore[no-any-return]
    highest = (exponents.mean + SURE * exponents.stderr)[..., along].max(axis=-1)
    is_negative = highest * steps * setup.dt < -DECAYED
    if xp is np and not is_negative.any():
        return is_negative  # type: ignore[no-any-return]
    moves = _moves_between_marks(setup, evidence, xp)
    early, late = moves[..., :quarter].max(axis=-1), moves[..., -quarter:].min(axis=-1)
    return is_negative & (late > _MOVING * xp.maximum(early, _MOVING))  # type: ignore[no-any-return]
