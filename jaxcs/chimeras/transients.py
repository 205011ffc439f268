"""Tell a chaotic attractor from a transient, by other windows of the same orbits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool

from jaxcs.chimeras.findings import MIN_E_FOLDINGS, Chosen, Estimates, Findings, are_equal
from jaxcs.codes import Verdict
from jaxcs.engine.accuracy import SURE
from jaxcs.engine.judging import undecided
from jaxcs.engine.runner import only
from jaxcs.engine.setup import Timing

_CALM_E_FOLDINGS = 3  # What a tangent of a regular orbit may gain.
_CHANGING = 0.25  # The share of its starts whose later exponent may differ, as that of an intermittent chaos can.
_UNEVEN = 4  # An error so many times another's, over as long a time, comes from a change of the motion.
_VAGUE = 0.1  # So may an error of this share of the exponent, if all starts change together.
_STILLED = 16  # The error across a cluster falls by more than this factor when its own motion becomes regular.
_OPENING = 16  # The run is so many times as long as the window that shows where a start began.
_ENDS_OF_CHAOS = (Verdict.regular_split, Verdict.undecided, Verdict.diverged)
Measure = Callable[[Bool[np.ndarray, " point"], Timing], Findings]  # All starts of these points.


def _is_chaotic(found: Findings) -> Chosen:
    is_surely_chaotic = ~undecided(found.chaos) & (found.chaos[..., 0] * found.duration > MIN_E_FOLDINGS)
    return (found.verdict <= Verdict.coexisting) | ((found.verdict == Verdict.unstable) & is_surely_chaotic)  # type: ignore[no-any-return]


def _errors(exponents: Estimates, starts: Chosen, otherwise: float) -> np.ndarray:
    return np.where(starts, np.nan_to_num(exponents[..., 1]), otherwise)


def _has_rival(found: Findings) -> Bool[np.ndarray, " point"]:
    """Whether some starts have another motion than the first chaotic one, in which that might end."""
    may_be_end = _is_chaotic(found) | np.isin(found.verdict, _ENDS_OF_CHAOS)
    return (may_be_end & ~found.alike(_is_chaotic(found).argmax(axis=1))).any(axis=1)  # type: ignore[no-any-return]


def _is_uneven(found: Findings) -> Bool[np.ndarray, " point"]:
    """Whether the motion of chaotic starts seems to have changed during their run."""
    is_chaotic = _is_chaotic(found)
    is_vague = found.chaos[..., 1] > _VAGUE * found.chaos[..., 0]
    is_uneven = (is_vague | ~is_chaotic).all(axis=1)
    for exponents in (found.chaos, found.coherent):
        widest = _errors(exponents, is_chaotic, 0).max(axis=1)
        narrowest = _errors(exponents, is_chaotic, np.inf).min(axis=1)
        is_uneven |= widest / _UNEVEN > narrowest
    return is_uneven  # type: ignore[no-any-return]


def _has_ended(later: Findings) -> Chosen:
    """Which starts are surely regular, or have diverged."""
    most_e_foldings = (later.chaos[..., 0] + SURE * later.chaos[..., 1]) * later.duration
    return (most_e_foldings < _CALM_E_FOLDINGS) | (later.verdict == Verdict.diverged)  # type: ignore[no-any-return]


def _agree(one: Findings, other: Findings) -> Chosen:
    """In both exponents: a free node's chaos may outlast that of the cluster."""
    duration = np.minimum(one.duration, other.duration)
    return are_equal(one.chaos, other.chaos, duration) & are_equal(one.coherent, other.coherent, duration)


def _began_as(lead: Findings, opening: Findings) -> Chosen:
    """The starts that have the lead's motion throughout the opening of their run."""
    is_steady = opening.chaos[..., 1] < _UNEVEN * np.sqrt(_OPENING) * lead.chaos[..., 1]
    return _is_chaotic(opening) & is_steady & _agree(opening, lead)  # type: ignore[no-any-return]


def _ran_as(lead: Findings, found: Findings) -> Chosen:
    """The starts that have the lead's exponents, with errors like its own, but too wide for a verdict."""
    is_steady = found.chaos[..., 1] < _UNEVEN * lead.chaos[..., 1]
    is_steady &= found.coherent[..., 1] < _UNEVEN * lead.coherent[..., 1]
    return (found.verdict == Verdict.undecided) & is_steady & _agree(found, lead)  # type: ignore[no-any-return]


def _in_transient(found: Findings, opening: Findings, later: Findings) -> Chosen:
    """The starts of each chaos that starts are seen to leave."""
    pending, has_ended = _is_chaotic(found), _has_ended(later)
    # The opening alone is too short to tell two similar attractors apart.
    has_moved_on = has_ended | ~_agree(opening, later)
    in_transient = np.zeros_like(pending)
    while pending.any():
        # A start that left during its run has a wide error, and agrees with both its past and its future.
        errors = _errors(found.chaos, pending, np.inf) + _errors(found.coherent, pending, np.inf)
        surest = errors.argmin(axis=1)
        lead = only(found, (np.arange(len(surest))[:, None], surest[:, None]))
        alike = pending & found.alike(surest)
        visitors = alike | _ran_as(lead, found) | (_began_as(lead, opening) & has_moved_on)
        has_changed = ~_agree(later, lead)
        is_stilled = has_changed & (_STILLED * later.coherent[..., 1] < lead.coherent[..., 1])
        is_left = (visitors & (has_ended | is_stilled)).any(axis=1)
        is_left |= (visitors & has_changed).sum(axis=1) > _CHANGING * visitors.sum(axis=1)
        in_transient |= alike & is_left[:, None]
        pending &= ~alike
    return in_transient


def without_transients(measure: Measure, count: int, timing: Timing) -> Findings:
    """The findings at so many points. A chaos that a start is seen to leave is `undecided`.

    Where some starts reach their attractor only during the run, all chaotic ones get the exponents of a later window.
    """
    everywhere = measure(np.ones(count, bool), timing)
    in_doubt = _is_chaotic(everywhere).any(axis=1) & (_has_rival(everywhere) | _is_uneven(everywhere))
    if not in_doubt.any():
        return everywhere
    found = only(everywhere, in_doubt)
    later = measure(in_doubt, Timing(max(1, timing.steps // 2), timing.total + timing.steps // 2))
    opening = measure(in_doubt, Timing(max(1, timing.steps // _OPENING), timing.transient))
    found.verdict[_in_transient(found, opening, later)] = Verdict.undecided
    renewed = _is_chaotic(found) & _is_uneven(found)[:, None]
    found.verdict[renewed & (later.verdict != found.verdict)] = Verdict.undecided
    renewed &= _is_chaotic(found)
    everywhere.verdict[in_doubt] = found.verdict
    everywhere.coherent[in_doubt] = np.where(renewed[..., None], later.coherent, found.coherent)
    everywhere.chaos[in_doubt] = np.where(renewed[..., None], later.chaos, found.chaos)
    return everywhere
