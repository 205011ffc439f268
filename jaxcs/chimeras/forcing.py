"""A forcing that is so slow that a run sees only a part of it, and a verdict would depend on its phase."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.chimeras.findings import Chosen
from jaxcs.distributions import share_apart, share_by_chance
from jaxcs.engine.runner import Points, Runner
from jaxcs.hashing import uniform

_WINDOWS = 16
_STATES, _TIMES = 32, 8  # In a window, each of so many states is tried at so many times.
_SAMPLES = _STATES * _TIMES
_HORIZON = 100  # Times the run, within which the windows lie.
_BEYOND_CHANCE = 6  # Times the variance that their means have by sampling.
_NEGLIGIBLE = 1e-6  # Of a field.
_STEPS_OF_MAP = 1024  # In a window. They tell the phase of a pattern that repeats within eight steps.
_OF_RANGE = 0.01  # By which a pattern's values may move.
Sampled = Float[np.ndarray, "point state time value"]


def _mixing_weights(added: Sampled, negligible: Float[np.ndarray, "point value"]) -> Float[np.ndarray, "point value"]:
    """Of a sum of size 1, in which all forced values have a like part."""
    sizes = abs(added).mean(axis=(1, 2))
    weights = np.where(sizes > negligible, (1 + uniform(np.arange(sizes.shape[1]))) / sizes, 0)
    size_of_sum = abs(_mixture(added, weights)).mean(axis=(1, 2))
    return np.where(size_of_sum > 0, weights / size_of_sum, 0)


def _mixture(added: Sampled, weights: Float[np.ndarray, "point value"]) -> Float[np.ndarray, "point state time 1"]:
    return np.nansum(added * weights[:, None, None], axis=-1, keepdims=True)  # type: ignore[no-any-return]


def _beats_with_steps(
    runner: Runner, ends: Points, weights: Float[np.ndarray, "point value"], windows: Float[np.ndarray, "window step"]
) -> Bool[np.ndarray, " point"]:
    """A wave of nearly four steps, say, gives a map four values in turn, and those drift. Their mean and size stay."""
    states = np.repeat(ends.x[:, None], windows.shape[1], axis=1)
    mixtures = [np.nansum(runner.fields(ends, states, steps) * weights[:, None], axis=-1) for steps in windows]
    margin = _NEGLIGIBLE + _OF_RANGE * np.ptp(mixtures, axis=(0, 2))[:, None]
    shares = [share_apart(mixtures[0], later, margin) for later in mixtures[1:]]
    return np.max(shares, axis=0) > share_by_chance(windows.shape[1])  # type: ignore[no-any-return]


def is_slower_than(steps: int, runner: Runner, ends: Points, starts: Chosen, middle: int) -> Bool[np.ndarray, " point"]:
    """Whether what the forcing adds to the fields differs between the second half of a run and later such windows.

    It may differ in its mean; in its size, as a beat does; or in how its values go together, as in a beat between
    two nodes. It may also act in some states alone, so it is tried at the ends of all these starts. `ends` has the
    axes (point, start).
    """
    chosen = np.array([np.resize(np.flatnonzero(of_point), _STATES) for of_point in starts])
    points = ends.only((slice(None), 0))
    states = np.repeat(ends.x[np.arange(len(starts))[:, None], chosen], _TIMES, axis=1)

    openings = np.array([0, *_HORIZON * uniform(np.arange(1, _WINDOWS))])

    def moments_in(window: int, opening: float, length: float, count: int) -> Float[np.ndarray, " moment"]:
        moments = middle + steps * (opening + length * uniform(window, np.arange(count)))
        return moments if runner.setup.is_flow else np.floor(moments)  # type: ignore[no-any-return]

    def fields_in(window: int, opening: float, length: float) -> Sampled:
        fields = runner.fields(points, states, moments_in(window, opening, length, _SAMPLES))
        return fields.reshape(len(starts), _STATES, _TIMES, -1)

    means, variances = [], []
    with np.errstate(all="ignore"):
        throughout = fields_in(_WINDOWS, 0, _HORIZON)
        usual = throughout.mean(axis=2, keepdims=True)
        negligible = _NEGLIGIBLE * abs(usual).max(axis=(1, 2))
        weights = _mixing_weights(throughout - usual, negligible)
        for window, opening in enumerate(openings):
            added = fields_in(window, opening, 1 / 2) - usual
            aspects = (added, abs(added), added * _mixture(added, weights))
            means.append([values.mean(axis=(1, 2)) for values in aspects])
            variances.append([values.var(axis=(1, 2)) for values in aspects])
        by_sampling = np.mean(variances, axis=0) / _SAMPLES
        allowed = _BEYOND_CHANCE * by_sampling + negligible**2
        is_slower = (np.var(means, axis=0) > allowed).any(axis=(0, 2))
        if not runner.setup.is_flow:
            windows = np.array([moments_in(*each, 1 / 2, _STEPS_OF_MAP) for each in enumerate(openings)])
            is_slower |= _beats_with_steps(runner, points._replace(x=states[:, 0]), weights, windows)
    return is_slower  # type: ignore[no-any-return]
