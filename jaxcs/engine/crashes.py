"""Variables that fall far towards 0 and come back by themselves, as populations do.

What a step errs by down there is nothing beside the variable's range. But it is a share of the variable, which stays
with it all the way back up.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool

from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.states import States

_DEEP, _SMALL = 1e-4, 1e-2  # Of an entry's peak.
_OWN_SHARE = 0.5  # Of a small entry's growth, that must come from the small entries.
_MOMENTS = 64  # At the most.
Entries = Bool[np.ndarray, "run variable node"]


def _by_node(entries: np.ndarray, states: States) -> np.ndarray:
    """As (..., variable, node), from the padded entries of a kernel."""
    variables, nodes = states.shape[-2:]
    return entries.reshape(*entries.shape[:-1], variables, -1)[..., :nodes]


def found_in(runner: Runner, points: Points, states: States, marks: np.ndarray, errors: StepErrors) -> Entries:
    """The entries that fall deep, stay positive, and are seen to grow while what feeds them is small too."""
    lowest, highest = _by_node(-errors.peaks.negated_state, states), _by_node(errors.peaks.state, states)
    found = (lowest >= 0) & (lowest < _DEEP * highest) & ~runner.setup.model.is_angle[:, None]
    if (runs := found.any(axis=(1, 2))).any():
        chosen = np.unique(np.linspace(0, len(marks) - 1, _MOMENTS).astype(int))
        points, states, marks = points.only(runs), states[runs][:, chosen], marks[chosen]
        is_small = found[runs, None] & (states < _SMALL * highest[runs, None])
        growth = runner.state_fields(points, states, marks)
        from_outside = runner.state_fields(points, np.where(is_small, 0, states), marks)
        found[runs] = (is_small & (growth > 0) & (abs(from_outside) < (1 - _OWN_SHARE) * growth)).any(axis=1)
    return found  # type: ignore[no-any-return]


def error_of_depth(runner: Runner, crashes: Entries, errors: StepErrors, steps: int) -> PerRun:
    """What so many of the user's steps add to the logarithm of such an entry. A sample of them misses a crash."""
    each_step = _by_node(errors.sums.relative_error / errors.sums.compared[:, None], crashes)
    return np.where(crashes, abs(each_step), 0).max(axis=(1, 2)) * (steps * runner.setup.substeps)  # type: ignore[no-any-return]
