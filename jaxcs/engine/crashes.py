"""Variables that fall far towards 0 and come back by themselves, as populations do.

What a step errs by down there is nothing beside the variable's range. But it is a share of the variable, which stays
with it all the way back up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Plan, Points, Runner
from jaxcs.engine.states import States

_DEEP, _SMALL = 0.01, 0.1  # Of an entry's peak.
_OWN_SHARE = 0.5  # Of a small entry's growth, that must come from the small entries.
_MOMENTS = 64  # At the most.
Entries = Bool[np.ndarray, "run variable node"]


class _Runs(NamedTuple):
    """From the points' states."""

    runner: Runner
    points: Points
    states: States
    marks: np.ndarray
    plan: Plan

    def only(self, runs: Bool[np.ndarray, " run"]) -> _Runs:
        return self._replace(points=self.points.only(runs), states=self.states[runs])


def _by_node(entries: np.ndarray, states: States) -> np.ndarray:
    """As (run, variable, node), from the padded entries of a kernel."""
    variables, nodes = states.shape[-2:]
    return entries.reshape(len(entries), variables, -1)[..., :nodes]


def _grows_back_by_itself(runs: _Runs, is_small: Bool[np.ndarray, "run moment variable node"]) -> Entries:
    """It is seen to grow while what feeds it is small too. And no input sets its floor, and so wipes out its errors."""
    runner, points, states, marks, plan = runs
    growth = runner.state_fields(points, states, marks)
    from_outside = abs(runner.state_fields(points, np.where(is_small, 0, states), marks))
    grows = (is_small & (growth > 0) & (from_outside < (1 - _OWN_SHARE) * growth)).any(axis=1)
    time_of_moment = (plan.end - plan.begin) * runner.setup.dt / len(marks)
    is_renewed = from_outside * time_of_moment > states
    has_floor = np.take_along_axis(is_renewed, states.argmin(axis=1, keepdims=True), axis=1)[:, 0]
    return grows & ~has_floor  # type: ignore[no-any-return]


def _apart_from_half_step(runs: _Runs, crashes: Entries, noise: float) -> PerRun:
    runner, points, states, marks, plan = runs
    halved = runner.divided(2 * runner.setup.substeps).advance(points, marks, noise, plan.begin)
    apart = np.nan_to_num(abs(np.log(halved.states / states)), nan=np.inf)
    return np.where(crashes[:, None], apart, 0).max(axis=(1, 2, 3))  # type: ignore[no-any-return]


def errors_of_depth(
    runner: Runner, points: Points, states: States, marks: np.ndarray, plan: Plan, errors: StepErrors, noise: float
) -> tuple[PerRun, PerRun]:
    """Two bounds on what the step does to the logarithm of such an entry. Both are 0 for a run that has none.

    The first is the sum over the steps. A crash is brief, so it holds only if all of them were compared.
    The second is from a run at half the step, which chaos, noise or a sweep's past may take elsewhere.
    """
    chosen = np.unique(np.linspace(0, len(marks) - 1, _MOMENTS).astype(int))
    runs = _Runs(runner, points, states[:, chosen], marks[chosen], plan)
    lowest, highest = _by_node(-errors.peaks.negated_state, states), _by_node(errors.peaks.state, states)
    crashes = (lowest >= 0) & (lowest < _DEEP * highest) & ~runner.setup.model.is_angle[:, None]
    if (falls := crashes.any(axis=(1, 2))).any():
        is_small = crashes[:, None] & (runs.states < _SMALL * highest[:, None])
        crashes[falls] = _grows_back_by_itself(runs.only(falls), is_small[falls])

    each_step = _by_node(errors.sums.relative_error / errors.sums.compared[:, None], states)
    summed = np.where(crashes, abs(each_step), 0).max(axis=(1, 2)) * (plan.end - plan.begin) * runner.setup.substeps
    direct = np.zeros_like(summed)
    if (has_crash := crashes.any(axis=(1, 2))).any():
        direct[has_crash] = _apart_from_half_step(runs.only(has_crash), crashes[has_crash], noise)
    return summed, direct
