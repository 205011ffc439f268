"""Whether a forcing is too slow for a run, which then sees only a part of what it does."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool

from jaxcs.engine.runner import Points, Runner
from jaxcs.hashing import uniform

_WINDOWS, _SAMPLES = 16, 256
_HORIZON = 100  # Times the run, within which the windows lie.
_BEYOND_CHANCE = 6  # Times the variance that their means have by sampling.
_NEGLIGIBLE = 1e-6  # Of a field.


def is_slower_than(steps: int, runner: Runner, ends: Points, begin: int) -> Bool[np.ndarray, " run"]:
    """Whether the fields at these states differ in the mean between later windows of half so many steps."""
    states = np.repeat(ends.x[:, None], _SAMPLES, axis=1)
    means, variances = [], []
    with np.errstate(invalid="ignore", over="ignore"):
        for window in range(_WINDOWS):
            moments = begin + steps * (_HORIZON * uniform(window) + uniform(window, np.arange(_SAMPLES)) / 2)
            fields = runner.fields(ends, states, moments if runner.setup.is_flow else np.floor(moments))
            means.append(fields.mean(axis=1))
            variances.append(fields.var(axis=1))
        by_sampling = np.mean(variances, axis=0) / _SAMPLES
        allowed = _BEYOND_CHANCE * by_sampling + (_NEGLIGIBLE * np.abs(means).max(axis=0)) ** 2
        return (np.var(means, axis=0) > allowed).any(axis=1)  # type: ignore[no-any-return]
