"""Whether a map's exponent of -inf can be believed.

A factor of zero wipes a tangent out only if it meets all of its directions. But between two such factors one direction
can fall so far behind that it underflows, and the next then seems to wipe out all. A true wipe also ends a new generic
tangent, within too few steps for that.

Nor is it a true wipe if the orbit has once hit a kink, where JAX may average the two slopes to zero.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.loop import NEW_TANGENTS
from jaxcs.dynamics.motion import Carry
from jaxcs.engine.runner import Points, Runner, Trace, only

_WINDOW = 64  # Steps, in which a direction underflows only if it lags by a factor of 6e4 in each.
_DELAYS_IN_WINDOW = 4  # A tangent's past must run out too.
_WINDOWS = 16


def may_hide_direction(
    runner: Runner,
    advance: Callable[..., Trace],
    points: Points,
    growth: Float[np.ndarray, "run segment vector"],
    carry: Carry,
    end: int,
) -> Bool[np.ndarray, " run"]:
    """Of runs that have reached this carry at the step `end`. `advance` is the runner's, with their settings."""
    if runner.setup.is_flow:
        return np.zeros(len(growth), bool)
    setup, readout = runner.setup, runner.readout
    vectors = readout.position[readout.first] if setup.equations.may_kink else runner.leading_several_directions
    doubtful = (growth[..., vectors] == -np.inf).any(axis=1)
    longest_delay = max(layer.delay.length if layer.delay else 0 for layer in setup.equations.layers)
    window = _WINDOW + _DELAYS_IN_WINDOW * longest_delay
    runs = np.arange(len(doubtful))
    for begin in range(end, end + _WINDOWS * window, window):
        goes_on = doubtful[runs].any(axis=1)
        if not goes_on.any():
            break
        runs, carry = runs[goes_on], only(carry, goes_on)
        marks = np.array([begin + window])
        later = advance(points.only(runs), marks, begin=begin, carry=carry, fresh=NEW_TANGENTS, cadence=1)
        doubtful[runs] &= later.growth[:, 0, vectors] != -np.inf
        carry = later.carry
    return doubtful.any(axis=1)  # type: ignore[no-any-return]
