"""Whether an orbit stays on a kink, or keeps coming back to one. Its tangents then depend on how the kink is written.

Runs lie along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxcs.dynamics.continuity import may_kink
from jaxcs.dynamics.functions import AnyArray
from jaxcs.engine.evidence import Flags
from jaxcs.engine.runner import moments_of
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import States, jitter_of
from jaxcs.engine.symptoms import is_at_rest
from jaxcs.hashing import uniform

_LAST_STEPS = 32  # Of a map. A cycle of up to half as many comes by twice, which a chaotic orbit does not.
_TIMES_AT_REST = 32  # A forcing may switch a kink off for a part of the time.
Steps = Int[np.ndarray, " moment"]
# Whether states lie on a kink at these steps, within this jitter. It takes the past for the present.
Probe = Callable[[States, Steps, States], Bool[AnyArray, "*run moment"]]


class Track(NamedTuple):
    states: States
    steps: Steps


def steps_to_record(setup: Setup, begin: int, end: int) -> Steps:
    """Those that show a map's cycle. The probe would always find the kink of a delayed difference, so that has none."""
    equations = setup.equations
    misleads = any(layer.delay and layer.kind == "difference" and may_kink(layer.outputs) for layer in equations.layers)
    count = _LAST_STEPS if equations.may_kink and not (setup.is_flow or misleads) else 0
    return np.arange(max(begin, end - count), end) + 1


def keeps_to_kink(
    setup: Setup, probe: Probe, start: AnyArray, at_marks: Track, last: Track, noise: float, xp: Any = np
) -> Flags:
    """`last` is at the `steps_to_record`, and `noise` is the run's guard noise or the usual one."""
    states, marks = at_marks
    chosen = moments_of(len(marks))
    times = _TIMES_AT_REST if setup.equations.reads_time else 0
    steps_at_rest = np.r_[marks[-1], np.rint(marks[-1] * uniform(np.arange(times)))]
    places = np.r_[chosen, np.full(len(steps_at_rest), len(marks) - 1)]

    later_states = xp.concatenate([states[..., chosen[0] :, :, :], last.states], axis=-3)
    probed = np.r_[places, len(marks) + np.arange(len(last.steps))] - chosen[0]
    jitter = jitter_of(setup.model, start, later_states, noise, xp)
    steps = np.r_[marks[chosen], steps_at_rest, last.steps]
    on_kink = probe(later_states[..., probed, :, :], steps, jitter[..., probed, :, :])
    at_moments, at_end, at_last_steps = xp.split(on_kink, [len(chosen), len(places)], axis=-1)

    stays = at_moments.all(axis=-1) & (not setup.is_delayed)
    has_arrived = at_end.any(axis=-1) & is_at_rest(setup, start, states, xp, noise)
    comes_back = at_last_steps.sum(axis=-1) > 1
    return stays | has_arrived | comes_back  # type: ignore[no-any-return]
