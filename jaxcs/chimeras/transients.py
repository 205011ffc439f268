"""Tell a chaotic attractor from a transient, by other windows of the same orbits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool

from jaxcs.chimeras.findings import MIN_E_FOLDINGS, Chosen, Estimates, Findings, are_equal
from jaxcs.codes import Verdict
from jaxcs.engine.accuracy import SURE
from jaxcs.engine.runner import only
from jaxcs.engine.setup import Timing

_CALM_E_FOLDINGS = 3  # What a tangent of a regular orbit may gain.
_CHANGING = 0.25  # The share of its starts whose later exponent may differ, as that of an intermittent chaos can.
_UNEVEN = 4  # An error so many times another's, over as long a time, comes from a change of the motion.
_OPENING = 16  # The run is so many times as long as the window that shows where a start began.
Measure = Callable[[Bool[np.ndarray, " point"], Timing], Findings]  # All starts of these points.


def _is_chaotic(found: Findings) -> Chosen:
    return found.verdict <= Verdict.coexisting


def _is_coherent(found: Findings) -> Chosen:
    return _is_chaotic(found) | np.isin(found.verdict, (Verdict.regular_split, Verdict.undecided))


def _chaos_errors(found: Findings, starts: Chosen, otherwise: float) -> np.ndarray:
    return np.where(starts, np.nan_to_num(found.chaos[..., 1]), otherwise)


def _has_rival(found: Findings) -> Bool[np.ndarray, " point"]:
    """Whether some starts keep the cluster with another motion than the first chaotic one."""
    return (_is_coherent(found) & ~found.alike(_is_chaotic(found).argmax(axis=1))).any(axis=1)  # type: ignore[no-any-return]


def _is_uneven(found: Findings) -> Bool[np.ndarray, " point"]:
    """Whether some chaotic starts seem to have settled only during their run."""
    widest = _chaos_errors(found, _is_chaotic(found), 0).max(axis=1)
    narrowest = _chaos_errors(found, _is_chaotic(found), np.inf).min(axis=1)
    return widest > _UNEVEN * narrowest  # type: ignore[no-any-return]


def _has_calmed(later: Findings) -> Chosen:
    return (later.chaos[..., 0] + SURE * later.chaos[..., 1]) * later.duration < _CALM_E_FOLDINGS  # type: ignore[no-any-return]


def _began_in(chaos: Estimates, opening: Findings) -> Chosen:
    """The starts that have this chaos throughout the opening of their run."""
    is_steady = opening.chaos[..., 1] < _UNEVEN * np.sqrt(_OPENING) * chaos[..., 1]
    return _is_chaotic(opening) & is_steady & are_equal(opening.chaos, chaos, opening.duration)  # type: ignore[no-any-return]


def _in_transient(found: Findings, later: Findings, opening: Findings | None) -> Chosen:
    """The starts of each chaos that some start is seen to leave."""
    pending, has_calmed = _is_chaotic(found), _has_calmed(later)
    in_transient = np.zeros_like(pending)
    while pending.any():
        # A start that left during its run has a wide error, and agrees with both its past and its future.
        lead = _chaos_errors(found, pending, np.inf).argmin(axis=1)
        alike = pending & found.alike(lead)
        chaos = found.chaos[np.arange(len(lead)), lead, None]
        visitors = alike if opening is None else alike | _began_in(chaos, opening)
        has_changed = ~are_equal(later.chaos, chaos, later.duration)
        is_left = (visitors & has_calmed).any(axis=1)
        is_left |= (alike & has_changed).sum(axis=1) > _CHANGING * alike.sum(axis=1)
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
    left_during_run = ~_is_chaotic(found) & _has_calmed(later) & (found.chaos[..., 0] * found.duration > MIN_E_FOLDINGS)
    opening = None
    if left_during_run.any():
        opening = measure(in_doubt, Timing(max(1, timing.steps // _OPENING), timing.transient))
    found.verdict[_in_transient(found, later, opening)] = Verdict.undecided
    renewed = _is_chaotic(found) & _is_uneven(found)[:, None]
    found.verdict[renewed & (later.verdict != found.verdict)] = Verdict.undecided
    renewed &= _is_chaotic(found)
    everywhere.verdict[in_doubt] = found.verdict
    everywhere.coherent[in_doubt] = np.where(renewed[..., None], later.coherent, found.coherent)
    everywhere.chaos[in_doubt] = np.where(renewed[..., None], later.chaos, found.chaos)
    return everywhere
