"""How far the angles of two nodes part in a step.

A steady turn has no error at any step. But runs are looked at on their steps, where nodes that part by whole turns
would pass for a cluster.
"""

import math

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics import mixed_types
from jaxcs.engine.accuracy import ORDER, PerRun
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.states import States

_MOST_SLIP = 0.75  # Radians. Eight steps to a beat give its order to 1%.
_FEW_STEPS = 6  # A beat that repeats after no more has its order off by over 2%.
_LEAST_DRIFT = 3  # Turns over a run, by which a beat must move against the steps to be seen from all sides.
_NEARLY_WHOLE = 0.05  # Turns. Beyond this, even a very short run is not taken to keep time.
_MOMENTS = 16
Turns = Float[np.ndarray, "run angle node"]


def turns_in_step(
    runner: Runner, points: Points, states: States, marks: np.ndarray, frequencies: Float[np.ndarray, "run node"]
) -> Turns:
    """The phase has its tallied `frequencies`, and any other angle goes by its velocity at some marks."""
    setup = runner.setup
    rates = frequencies[:, None] / (2 * math.pi)
    phases = mixed_types.phases_of(setup.system.models)
    other_angles = [at for at in np.flatnonzero(setup.model.is_angle) if phases != ((at,),)]
    if other_angles and states.shape[-1] > 1:
        every = math.ceil(len(marks) / _MOMENTS)
        velocities = runner.state_fields(points, states[:, ::every], marks[::every])[:, :, other_angles]
        of_others = velocities.mean(axis=1) / setup.model.periods[other_angles, None]
        rates = np.concatenate([rates, of_others], axis=1)
    return np.nan_to_num(rates) * setup.step


def excess(turns: Turns) -> PerRun:
    """Above 1, the step is to be divided."""
    slip = 2 * math.pi * np.ptp(turns, axis=2).max(axis=1)
    return (slip / _MOST_SLIP) ** ORDER  # type: ignore[no-any-return]


def keep_time(turns: Turns, steps: int) -> Bool[np.ndarray, " run"]:
    """Whether two nodes part by whole turns in a few steps, throughout a run of so many."""
    found = np.zeros(len(turns), bool)
    for count in range(1, _FEW_STEPS + 1):
        in_order = np.take_along_axis(count * turns, np.argsort(count * turns % 1), axis=2)
        gaps = in_order - np.roll(in_order, 1, axis=2)
        whole_turns = np.rint(gaps)
        is_whole = abs(gaps - whole_turns) < min(_LEAST_DRIFT * count / steps, _NEARLY_WHOLE)
        found |= (is_whole & (whole_turns != 0)).any(axis=(1, 2))
    return found
