"""How far the angles of two nodes part in a step.

A steady turn has no error at any step. But runs are looked at on their steps, where nodes that part by whole turns
would pass for a cluster.
"""

import math

import numpy as np
from jaxtyping import Float

from jaxcs.dynamics import mixed_types
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.states import States

DIVIDED_ABOVE = 0.75  # Radians. Eight steps to a beat give its order to 1%.
MARKED_ABOVE = 3.0  # Just under half a turn, at which the steps no longer show the beat.
_MOMENTS = 16


def slip_in_step(
    runner: Runner, points: Points, states: States, marks: np.ndarray, frequencies: Float[np.ndarray, "run node"]
) -> PerRun:
    """In radians. The phase has its tallied `frequencies`, and any other angle goes by its velocity at some marks."""
    setup = runner.setup
    beat = np.nan_to_num(np.ptp(frequencies, axis=1))
    phases = mixed_types.phases_of(setup.system.models)
    other_angles = [at for at in np.flatnonzero(setup.model.is_angle) if phases != ((at,),)]
    if other_angles and states.shape[-1] > 1:
        every = math.ceil(len(marks) / _MOMENTS)
        velocities = runner.state_fields(points, states[:, ::every], marks[::every])[:, :, other_angles]
        turning = 2 * math.pi * velocities.mean(axis=1) / setup.model.periods[other_angles, None]
        beat = np.fmax(beat, np.ptp(turning, axis=2).max(axis=1))
    return beat * setup.step  # type: ignore[no-any-return]
