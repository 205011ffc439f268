"""The time that a forced model reads along a sweep.

A wave such as cos(omega t) would jump with each new omega, and could throw the orbit off its branch. So the time is
stretched by the ratio of a parameter's two values, if that makes the new forcing go on from the old one's phase, and
nothing but waves reads the time. A map's time is then rounded to a whole step.

To find that parameter, all are moved a tiny part of their way, and the fields are compared at far later times. A wave
that the stretch does not fit is out of phase by then, while a size or an offset has hardly changed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.equations import TIME_SHIFT
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Points, Runner
from jaxcs.hashing import uniform

_SAMPLES = 64
_BETWEEN = 0.382  # Of the way from one point to the next. At either end, or halfway, a value is often 0.
_TINY = 1e-5  # Of that way.
_LATE = 1e10  # Steps, at which rounding still leaves a wave its phase.
_ALIKE = 5e-3  # Of a field's swing in time. It must change by under half of that.
_NEGLIGIBLE = 1e-6  # Of a field.
Values = Mapping[str, PerRun]
Stretch = Callable[[Values, Values], PerRun]  # Of the time, from one set of parameters to another.


def shifted(points: Points, shift: PerRun) -> Points:
    return points._replace(params={**points.params, TIME_SHIFT: shift})


def _fields_at(
    runner: Runner, points: Points, times: Float[np.ndarray, "run sample"]
) -> Float[np.ndarray, "run sample value"]:
    each = shifted(points.only(np.repeat(np.arange(len(times)), _SAMPLES)), times.ravel())
    return runner.fields(each, each.x[:, None], np.zeros(1, int)).reshape(*times.shape, -1)


def _unstretched(old: Values, new: Values) -> PerRun:
    any_parameter = next(iter(old.values()))
    return np.ones_like(any_parameter, float)


def _by_power(name: str, power: int, old: Values, new: Values) -> PerRun:
    return (old[name] / new[name]) ** power


def _stretches(changed: Iterable[str]) -> Iterator[Stretch]:
    """None at first. Then each parameter that has changed may be a frequency or a period."""
    yield _unstretched
    for name in changed:
        yield from (partial(_by_power, name, power) for power in (1, -1))


def continued(runner: Runner, before: Points, after: Points, step: int) -> tuple[Points, Bool[np.ndarray, " run"]]:
    """`after` with the time that takes over from `before` at this step, and where the forcing jumps all the same.

    `before` has the states at that step.
    """
    old, new = before.params, after.params
    changed = [name for name in new if (new[name] != old[name]).any()]
    reading = runner.setup.equations.reading_of_time(frozenset(changed))
    if reading.has_phase and not reading.is_of_waves_alone:
        return shifted(after, old[TIME_SHIFT]), np.ones(len(after.ids), bool)

    elapsed = step * runner.setup.dt
    now = elapsed + old[TIME_SHIFT]
    times = np.tile(_LATE * runner.setup.dt * (1 + uniform(np.arange(_SAMPLES))), (len(now), 1))
    here, beside = (
        {name: old[name] + share * (new[name] - old[name]) for name in new} for share in (_BETWEEN, _BETWEEN + _TINY)
    )
    fields = _fields_at(runner, before._replace(params=here), times)
    swings = fields.std(axis=1) + _NEGLIGIBLE * abs(fields).max(axis=1)

    next_time, least_change = now, np.full(len(now), _ALIKE)
    for stretch in _stretches(changed if reading.has_phase else ()):
        moved = _fields_at(runner, before._replace(params=beside), stretch(here, beside)[:, None] * times)
        change = np.nan_to_num((moved - fields).std(axis=1) / swings).max(axis=1)
        ratio = stretch(old, new)
        # What fits on one side of 0 need not on the other, as with abs(omega).
        fits_better = (change < least_change / 2) & (ratio >= 0) & (ratio < np.inf)
        next_time = np.where(fits_better, ratio * now, next_time)
        least_change = np.where(fits_better, change, least_change)
    shift = next_time - elapsed
    none_fits = least_change == _ALIKE
    return shifted(after, shift if runner.setup.is_flow else np.rint(shift)), none_fits
