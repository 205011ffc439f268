"""Whether a forcing is too slow for a run, which then sees only a part of what it does."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.chimeras.findings import Chosen
from jaxcs.engine.runner import Points, Runner
from jaxcs.hashing import uniform

_WINDOWS = 16
_STATES, _TIMES = 32, 8  # In a window, each of so many states is tried at so many times.
_SAMPLES = _STATES * _TIMES
_HORIZON = 100  # Times the run, within which the windows lie.
_BEYOND_CHANCE = 6  # Times the variance that their means have by sampling.
_NEGLIGIBLE = 1e-6  # Of a field.


def is_slower_than(steps: int, runner: Runner, ends: Points, starts: Chosen, begin: int) -> Bool[np.ndarray, " point"]:
    """Whether what the forcing adds to the fields differs between later windows of half so many steps.

    It may differ in its mean, or in its size, as a beat does. It may also act in some states alone, so it is tried at
    the ends of all these starts. `ends` has the axes (point, start).
    """
    chosen = np.array([np.resize(np.flatnonzero(of_point), _STATES) for of_point in starts])
    points = ends.only((slice(None), 0))
    states = np.repeat(ends.x[np.arange(len(starts))[:, None], chosen], _TIMES, axis=1)

    def fields_in(window: int, opening: float, length: float) -> Float[np.ndarray, "point state time value"]:
        moments = begin + steps * (opening + length * uniform(window, np.arange(_SAMPLES)))
        fields = runner.fields(points, states, moments if runner.setup.is_flow else np.floor(moments))
        return fields.reshape(len(starts), _STATES, _TIMES, -1)

    means, variances = [], []
    with np.errstate(invalid="ignore", over="ignore"):
        usual = fields_in(_WINDOWS, 0, _HORIZON).mean(axis=2, keepdims=True)
        for window in range(_WINDOWS):
            added = fields_in(window, _HORIZON * uniform(window).item(), 1 / 2) - usual
            means.append([values.mean(axis=(1, 2)) for values in (added, abs(added))])
            variances.append([values.var(axis=(1, 2)) for values in (added, abs(added))])
        by_sampling = np.mean(variances, axis=0) / _SAMPLES
        allowed = _BEYOND_CHANCE * by_sampling + (_NEGLIGIBLE * abs(usual).max(axis=(1, 2))) ** 2
        return (np.var(means, axis=0) > allowed).any(axis=(0, 2))  # type: ignore[no-any-return]
