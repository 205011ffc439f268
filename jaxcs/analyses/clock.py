"""The time that a forced model reads along a sweep.

A wave such as cos(omega t) would jump with each new omega, and could throw the orbit off its branch. So the time is
stretched by the ratio of a parameter's two values, if that makes the new forcing go on from the old one's phase. A
map's time is then rounded to a whole step.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.equations import TIME_SHIFT
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Points, Runner
from jaxcs.hashing import uniform

_SAMPLES = 64
_SAME, _ALIKE = 0.999, 0.9  # Correlations of two forcings. The second is that of waves half a radian apart.
_NEGLIGIBLE = 1e-9  # Of a field, by which it varies in time.
Sampled = Float[np.ndarray, "run sample value"]


def shifted(points: Points, shift: PerRun) -> Points:
    return points._replace(params={**points.params, TIME_SHIFT: shift})


def _fields_at(runner: Runner, points: Points, times: Float[np.ndarray, "run sample"]) -> Sampled:
    each = shifted(points.only(np.repeat(np.arange(len(times)), _SAMPLES)), times.ravel())
    return runner.fields(each, each.x[:, None], np.zeros(1, int)).reshape(*times.shape, -1)


def _likeness(old: Sampled, new: Sampled, if_unforced: float) -> PerRun:
    """The least size of a correlation in time, of the values that were forced."""
    was_forced, is_forced = (each.std(axis=1) > _NEGLIGIBLE * abs(each).max(axis=1) for each in (old, new))
    old, new = ((each - each.mean(axis=1, keepdims=True)) / each.std(axis=1, keepdims=True) for each in (old, new))
    each_value = np.where(is_forced, abs((old * new).mean(axis=1)), if_unforced)
    return np.where(was_forced, each_value, 1).min(axis=1)  # type: ignore[no-any-return]


def _stretches(before: Points, after: Points) -> Iterator[PerRun]:
    """Each parameter that has changed may be a frequency or a period."""
    for name, value in after.params.items():
        if (value != before.params[name]).any():
            for ratio in (before.params[name] / value, value / before.params[name]):
                yield np.where(np.isfinite(ratio) & (ratio != 0), ratio, 1)


def continued(runner: Runner, before: Points, after: Points, step: int) -> tuple[Points, Bool[np.ndarray, " run"]]:
    """`after` with the time that takes over from `before` at this step, and where the forcing jumps all the same.

    `before` has the states at that step.
    """
    elapsed = step * runner.setup.dt
    now = elapsed + before.params[TIME_SHIFT]
    times = now[:, None] * (1 + uniform(np.arange(_SAMPLES))) / 2
    times = times if runner.setup.is_flow else np.floor(times)
    old = _fields_at(runner, before, times)
    renewed = before._replace(params=after.params)
    chosen = np.ones(len(now))
    best = _likeness(old, _fields_at(runner, renewed, times), if_unforced=1)  # An amplitude may have become 0.
    for stretch in _stretches(before, after):
        if (best < _SAME).any():
            likeness = _likeness(old, _fields_at(runner, renewed, stretch[:, None] * times), if_unforced=0)
            is_better = (best < _SAME) & (likeness > np.maximum(best, _ALIKE))
            chosen, best = np.where(is_better, stretch, chosen), np.where(is_better, likeness, best)
    shift = chosen * now - elapsed
    return shifted(after, shift if runner.setup.is_flow else np.rint(shift)), best < _ALIKE
