"""Whether float32 follows an orbit, going by its exponents and by a few more steps in both precisions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.functions import AnyArray
from jaxcs.engine.accuracy import OF_VANISHING_FACTOR
from jaxcs.engine.judging import Estimate
from jaxcs.engine.rounding import NEAR_UNDERFLOW
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.setup import LEAST_SWING, Setup
from jaxcs.engine.states import distance


class Limits(NamedTuple):
    steps: int  # That are compared.
    band: float  # Of an exponent, for a step: how near zero float32 leaves its sign in doubt.


MAP, FLOW = Limits(3, 0.02), Limits(32, 4e-5)
_STDERRS = 5  # By which that band is widened.
_LAG = 0.02  # As a share of how far the state moves in those steps.
_LAG_OF_ANGLE = 2e-4  # As a share of how far the fastest angle of a flow turns, however slowly.
_OF_GAIN = 1e-4  # The share by which it may differ. No tangent shows it.
_NEGLIGIBLE = 1e-4  # In the model's scales.
_DRIFT = 1e-3  # In the model's scales, over a whole run whose steps are rounded off one after another.
_FORGOTTEN = 32  # Steps of a map, after which only a slow variable still moves by little.
_ABOVE_GUARD = 10  # A kick of so many times the guard noise has its variance right to 1%.


def is_near_zero(setup: Setup, estimates: Estimate, xp: Any = np) -> Bool[np.ndarray, "*run"]:
    """Whether float32 leaves the sign of any of these exponents in doubt, or has rounded away much of its size."""
    exponent, stderr = estimates[..., 0], estimates[..., 1]
    band = (FLOW if setup.is_flow else MAP).band / setup.dt
    has_vanishing_factor = exponent * setup.dt < OF_VANISHING_FACTOR
    return ((abs(exponent) < _STDERRS * stderr + band) | has_vanishing_factor | xp.isinf(exponent)).any(axis=-1)  # type: ignore[no-any-return]


def parts_from_float64(rough: Runner, exact: Runner, ends: Points, steps: int) -> Bool[np.ndarray, " run"]:
    """From the states at which runs of so many steps have ended."""
    setup = rough.setup
    limits = FLOW if setup.is_flow else MAP
    is_drowned = _drowns_noise(setup, ends)
    marks, ends = np.array([steps + limits.steps]), ends._replace(diffusion=None)
    narrow, wide = (runner.advance(ends, marks, noise, steps) for runner, noise in ((rough, 0.0), (exact, None)))
    with np.errstate(invalid="ignore"):
        moved = distance(setup.model, ends.x, wide.states[:, 0])
        apart = distance(setup.model, narrow.states[:, 0], wide.states[:, 0])
        growth_apart = abs(narrow.growth - wide.growth)[:, 0, rough.readout.position]
    negligible = min(_NEGLIGIBLE, _DRIFT * limits.steps / steps) if setup.is_flow else _NEGLIGIBLE
    allowed = np.maximum(_LAG * moved, negligible * setup.model.scales[:, None])
    if setup.is_flow:
        of_frequency = _LAG_OF_ANGLE * moved.max(axis=2, keepdims=True)
        allowed = np.where(setup.model.is_angle[:, None], np.minimum(allowed, of_frequency), allowed)
    lags = ~(apart <= allowed)
    if setup.is_flow:  # An angle has its finest digits near 0, and may have ended there.
        coarsest_digit = np.finfo(setup.dtype).eps * setup.model.periods[:, None]
        lags |= (moved > 0) & (_LAG * moved / limits.steps < coarsest_digit)
    else:
        lags |= drifts_unseen(setup, ends.x, _late_moves(exact, ends, steps), steps)
    grows_alike = (growth_apart <= limits.band * limits.steps / 2).all(axis=1)
    has_other_gain = abs(narrow.gain - wide.gain) > _OF_GAIN * abs(wide.gain)
    starts_tiny = (ends.start_sizes > 0) & (ends.start_sizes < NEAR_UNDERFLOW)
    lacks_digits = lags | _is_far_out(setup, ends.x, moved) | starts_tiny
    return lacks_digits.any(axis=(1, 2)) | ~grows_alike | has_other_gain | is_drowned  # type: ignore[no-any-return]


def _is_far_out(setup: Setup, state: np.ndarray, moved: np.ndarray) -> Bool[np.ndarray, "run variable cluster"]:
    """The guard noise grows with an entry. Far beyond both its unit and its motion, it blurs even a state at rest."""
    return np.maximum(moved, setup.model.scales[:, None]) < LEAST_SWING * abs(state)


def _drowns_noise(setup: Setup, ends: Points) -> Bool[np.ndarray, " run"]:
    """Whether float32's guard noise would be a noticeable part of the model's own."""
    if ends.diffusion is None:
        return np.zeros(len(ends.x), bool)
    kick = ends.diffusion * np.sqrt(setup.step)
    unit = np.maximum(abs(ends.x), setup.model.scales[:, None]).max(axis=(1, 2))
    return (kick > 0) & (kick < _ABOVE_GUARD * setup.noise * unit)  # type: ignore[no-any-return]


def _late_moves(exact: Runner, ends: Points, steps: int) -> Float[np.ndarray, "run variable cluster"]:
    """Of a map, for a step."""
    states = exact.advance(ends, steps + _FORGOTTEN * np.array([1, 2]), None, steps).states
    return distance(exact.setup.model, states[:, 0], states[:, 1]) / _FORGOTTEN  # type: ignore[no-any-return]


def is_rounded_off(setup: Setup, move: AnyArray, size: AnyArray) -> Bool[AnyArray, "..."]:
    """Whether rounding an entry of this size takes a noticeable part of a step's move."""
    return _LAG * move < np.finfo(setup.dtype).eps / 2 * size  # type: ignore[no-any-return]


def drifts_unseen(setup: Setup, state: AnyArray, move: AnyArray, steps: int) -> Bool[AnyArray, "..."]:
    adds_up = move * steps > _DRIFT * setup.model.scales[:, None].astype(state.dtype)
    return adds_up & is_rounded_off(setup, move, abs(state))
