"""Tell a flow's orbit that does escape from one that too long a step has thrown out.

A shorter step follows a true escape further out. An unstable step throws the orbit from where it is, and a short enough
one does not throw it at all. Small errors can add up to an escape too, so every orbit gets a shorter step.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.step_errors import Peaks
from jaxcs.engine.runner import Plan, Points, Runner

# Sizes are in the model's scales.
_OVERFLOWING = {"float64": 1e100, "float32": 1e25}  # An orbit that a shorter step follows this far does escape.
_FAR = 100
_FURTHER = 3
_LEAST_HORIZON = 64  # Steps.
_FIRST_FACTOR, _NEXT_FACTOR = 4, 8  # By which the step is divided.
_TRUSTED_PARTS = 16  # Nor does one that went far at this division. A chaotic transient would be tried without end.
_TRUSTED_FAR = 1e4  # Times the start. A stiff cycle may well go beyond `_FAR`.
_MOST_WORK = 3_000_000  # Steps of one trial, unless it is the first.


def next_division(parts: int, most: int) -> int:
    """For a run that was thrown out."""
    return min(_FIRST_FACTOR * parts, most)


def is_thrown_out(
    runner: Runner, points: Points, noise: float | None, peaks: Peaks, plan: Plan
) -> Bool[np.ndarray, " run"]:
    """For runs of `runner` that left the finite numbers within this plan."""
    parts = runner.setup.substeps
    start = np.maximum((abs(points.x) / runner.setup.model.scales[:, None]).max(axis=(1, 2)), 1)
    is_true = (peaks.followed_to > _TRUSTED_FAR * start) & (parts >= _TRUSTED_PARTS)
    horizons = 2 ** np.ceil(np.log2(2 * np.maximum(peaks.finite_until / parts - plan.begin, 0) + _LEAST_HORIZON))
    horizons = np.minimum(horizons, plan.end - plan.begin).astype(int)
    thrown = np.zeros(len(horizons), bool)
    for horizon in np.unique(horizons[~is_true]).tolist():
        runs = np.flatnonzero((horizons == horizon) & ~is_true)
        thrown[runs] = _survives(
            runner, points.only(runs), noise, peaks.followed_to[runs], Plan(plan.begin + horizon, 0, plan.begin)
        )
    return thrown


def _survives(
    runner: Runner, points: Points, noise: float | None, followed_to: Float[np.ndarray, " run"], plan: Plan
) -> Bool[np.ndarray, " run"]:
    """Or is too stiff for any division to follow it at all."""
    survives = np.zeros(len(followed_to), bool)
    open_runs = np.arange(len(followed_to))
    parts, factor = runner.setup.substeps, _FIRST_FACTOR
    while len(open_runs) and parts < runner.most_parts:
        parts = min(parts * factor, runner.most_parts)
        if factor == _NEXT_FACTOR and parts * (plan.end - plan.begin) > _MOST_WORK:
            break
        trial = runner.divided(parts).advance(points.only(open_runs), np.array([plan.end]), noise, plan.begin)
        assert trial.errors is not None
        reach, earlier_reach = trial.errors.peaks.followed_to, followed_to[open_runs]
        is_finite = np.isfinite(trial.states).all(axis=(1, 2, 3))
        goes_further = (earlier_reach > 0) & (reach > np.maximum(_FURTHER * earlier_reach, _FAR))
        overflows = reach > _OVERFLOWING[runner.setup.dtype]
        survives[open_runs], followed_to[open_runs] = is_finite & ~overflows, reach
        open_runs, factor = open_runs[~(is_finite | goes_further | overflows)], _NEXT_FACTOR
    survives[open_runs] = followed_to[open_runs] == 0
    return survives
