"""What a flow's step takes off an oscillation that is over before the run has settled.

The usual errors are those of the settled run. If the orbit swung more widely before, the step may have damped it there,
and even have thrown it off its attractor. So that beginning is run again in windows, each judged as a run of its own.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool

from jaxcs.engine.accuracy import Measured, PerRun
from jaxcs.engine.drift import Drift
from jaxcs.engine.runner import Plan, Points, Runner
from jaxcs.engine.setup import Timing

_FIRST_WINDOW = 256  # Steps.
_LONGER = 8  # A run settles in its first eighth, so the windows' settled parts leave no gap.
_STILL_LOUD = 2  # Times the settled run's damping.


def shrinking_in_windows(
    runner: Runner, starts: Points, plan: Plan, noise: float | None, whole_run: Drift, chosen: Bool[np.ndarray, " run"]
) -> PerRun:
    """The largest `Drift.shrinking` of any window, for the chosen of some runs. Otherwise 0."""
    shrinking, runs = np.zeros(len(chosen)), np.flatnonzero(chosen)
    length, unsettled = _FIRST_WINDOW, plan.settled - plan.begin
    while len(runs) and unsettled:
        steps, points = min(length, unsettled), starts.only(runs)
        trace = runner.advance(points, Timing(steps, plan.begin).marks[1:], noise, plan.begin)
        assert trace.errors is not None
        measured = Measured(runner.setup, steps, trace.errors, points.params)
        window = Drift(measured, steps, points.start_sizes, trace.states)
        shrinking[runs] = np.fmax(shrinking[runs], window.shrinking)
        is_still_loud = window.usual_damping > _STILL_LOUD * whole_run.usual_damping[runs]
        runs = runs[is_still_loud & (length < unsettled)]
        length *= _LONGER
    return shrinking
