"""Whether the kicks that noise gives in one step are small beside the bends of the equations, and their delays."""

from __future__ import annotations

import math

import numpy as np

from jaxcs.dynamics.growth import proportions
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.states import States
from jaxcs.hashing import uniform

# If a function is sin(x) and a kick has the variance v, a step misses the share v^2 / 48 of its effect. Over uniform
# kicks, the mean square of its second difference is 1.8 v^2 times its variance.
_SHARE_OF_BEND = 1 / (48 * 1.8)
_GENERIC_VARIANCE = 1 / 12  # Of an entry of the generic tangent.
_MOST_MOMENTS = 128
_USUAL = 0.9  # The share of the moments that count. The rest may have met a rare feature by chance,
_OF_USUAL = 0.6  # and this is what the usual ones have of a sine's second differences.
_FAINT = 1e-3  # A velocity that varies by less than this share of a kick over a step does nothing beside the noise.
_OF_SAMPLED_PAST = 0.35  # The most that was measured of (step / delay)^2, in the variance behind x(t - delay) - x(t).


def _generic_kicks(runner: Runner, points: Points, states: States) -> States:
    """With the variance of a step's noise."""
    assert points.diffusion is not None
    generic = np.sqrt(3) * (2 * uniform(*np.ogrid[tuple(map(slice, states.shape[1:]))]) - 1)
    return np.sqrt(runner.setup.step) * points.diffusion[:, None, None, None] * generic  # type: ignore[no-any-return]


def _thinned(states: States, marks: np.ndarray) -> tuple[States, np.ndarray]:
    every = math.ceil(len(marks) / _MOST_MOMENTS)
    return states[:, ::every], marks[::every]


def _fields_around(runner: Runner, points: Points, states: States, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the state and of a generic tangent. Along the first axis: a kick below these states, at them, and above."""
    kicks = _generic_kicks(runner, points, states)
    fields = np.stack([runner.fields(points, states + side * kicks, marks) for side in (-1, 0, 1)])
    of_state, of_tangent = (values.reshape(3, *states.shape) for values in np.split(fields, 2, axis=-1))
    return of_state, of_tangent


def variance_error(runner: Runner, points: Points, states: States, marks: np.ndarray) -> PerRun:
    """The share that a step gets wrong of what a bent velocity adds to a variance, for the worst variable."""
    assert points.diffusion is not None
    velocities, _ = _fields_around(runner, points, *_thinned(states, marks))
    below, middle, above = velocities.astype(float)
    bends = np.sort(((below - 2 * middle + above) ** 2).mean(axis=-1), axis=1)
    usual_bend = bends[:, : max(1, int(_USUAL * bends.shape[1]))].mean(axis=1) / _OF_USUAL
    variance = np.concatenate([below, middle, above], axis=1).var(axis=1).mean(axis=-1)
    faint = (_FAINT * points.diffusion[:, None]) ** 2 / runner.setup.step + np.finfo(float).tiny
    return _SHARE_OF_BEND * (usual_bend / (variance + faint)).max(axis=1)  # type: ignore[no-any-return]


def delay_error(runner: Runner, points: Points, states: States, marks: np.ndarray) -> PerRun:
    """The share of a variance, or of a velocity's spread, that a step gets wrong since it samples a rough past.

    That shows where a strong layer has a delay of few steps, and the present cancels most of what the past sends.
    """
    assert points.diffusion is not None
    step, (states, marks) = runner.setup.step, _thinned(states, marks)
    kicks = _generic_kicks(runner, points, states)
    tiny = np.finfo(float).tiny
    kick_variance = step * points.diffusion[:, None, None] ** 2 + tiny
    worst = np.zeros(len(states))
    for number, layer in enumerate(runner.setup.equations.layers):
        if layer.delay is None:
            continue
        delay_in_steps = np.reshape(layer.delay.formula(points.params), (-1, 1, 1)) / step
        fields = (runner.fields_of_moved_past(number, points, states, marks, side * kicks) for side in (-1, 0, 1))
        below, middle, above = (values.astype(float) for values in fields)
        squared_gain = (((above - below) / 2 * step) ** 2).mean(axis=1) / kick_variance  # Over one step.
        of_variance = _OF_SAMPLED_PAST * squared_gain / (1 + squared_gain * delay_in_steps**2)
        # Below half a step, the stages put this share of a kick's variance too much between the past and the present.
        surplus = np.maximum(1 - 2 * delay_in_steps, 0) / 6
        bias = surplus * abs(((above + below) / 2 - middle).mean(axis=1))
        faint = _FAINT * np.sqrt(kick_variance) / step
        of_velocity = bias / (np.concatenate([below, middle, above], axis=1).std(axis=1) + faint)
        shares = np.where(delay_in_steps > 0, np.fmax(of_variance, of_velocity), 0)
        worst = np.fmax(worst, shares.max(axis=(1, 2)))
    return worst


def exponent_error(runner: Runner, points: Points, states: States, marks: np.ndarray) -> tuple[PerRun, PerRun]:
    """The share of the noise's effect on the exponent that a step gets wrong, and a bound of that effect.

    The runner has one tangent, along its system. The runs had these states at these steps.
    """
    sizes = np.array(proportions(runner.setup.model.scales.tolist()))[:, None]
    _, rates = _fields_around(runner, points, states, marks)
    below, middle, above = rates / sizes
    bend = ((below - 2 * middle + above) ** 2).mean(axis=(1, 2, 3))
    variance = np.concatenate([below, middle, above], axis=1).var(axis=1).mean(axis=(1, 2))
    share = _SHARE_OF_BEND * bend / (variance + np.finfo(variance.dtype).tiny)
    return share, np.sqrt(variance / _GENERIC_VARIANCE)
