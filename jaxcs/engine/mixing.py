"""Whether rounding decides how a tangent grows.

A direction that lies far behind the others in every entry is rounded away, or replaced by rounding. That matters if it
takes the lead later: where modes that are not the coordinates lead in turn, or down a long chain with unequal links.
Likewise for a component that underflows, and returns as a trace of an arbitrary size. So a run is continued twice
along the same orbit, once with the last bits of its tangents shaken and those traces doubled.

Runs lie along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.motion import Carry
from jaxcs.engine.accuracy import OF_VANISHING_FACTOR, PerRun
from jaxcs.engine.runner import Points, Runner, Trace, only
from jaxcs.engine.setup import SEGMENTS, Setup, Timing

# Bounds on the `parting` of the two tangents, in bits of their growth.
_MAY_BE_MIXED = {"float64": 1e-8, "float32": 1e-2}
_MIXED = 0.03
_SHAKE = 16  # Units in the last place, from the lowest to the highest.
_SHARE_OF_RUN = 64
_LEAST_STEPS = 32
_SHARE_WITH_DELAY = 8
_USUAL_TURN = 0.01  # Of a forcing, in radians and in a step.
Growth = Float[AnyArray, "*run segment vector"]


def shake_in(dtype: str) -> float:
    return float(_SHAKE * np.finfo(dtype).eps)


def _shake_after(setup: Setup, end: int) -> float:
    """A forcing's phase loses digits as it grows. Both tangents share that rounding, so the shake must match it."""
    phase = _USUAL_TURN * end if setup.equations.reads_time else 0
    return shake_in(setup.dtype) * max(1, phase)


def short_stretch(runner: Runner, end: int, steps: int) -> Int[np.ndarray, " mark"] | None:
    """The marks from the step `end` on, for a run of so many steps. None if there is nothing to look at."""
    # A disturbance comes back a step or two later in each delay, and may be amplified on all its way across the past.
    across_past = runner.setup.longest_delay**2 // 2
    length = max(steps // _SHARE_OF_RUN, min(across_past, steps // _SHARE_WITH_DELAY))
    if length < _LEAST_STEPS or not len(runner.leading_several_directions):
        return None
    return Timing(length, end).marks


def parting_of(runner: Runner, marks: np.ndarray, plain: Growth, shaken: Growth, xp: Any = np) -> PerRun:
    """The most by which a leading tangent's growth differs in a segment, unless its factors all but vanish."""
    plain, shaken = (growth[..., runner.leading_several_directions] for growth in (plain, shaken))
    rate = xp.minimum(plain, shaken).sum(axis=-2, keepdims=True) * (math.log(2) / int(marks[-1] - marks[0]))
    differences = abs(shaken - plain)
    counts = (rate > OF_VANISHING_FACTOR) & xp.isfinite(differences)
    return xp.where(counts, differences, 0).max(axis=(-2, -1))  # type: ignore[no-any-return]


def may_be_mixed(setup: Setup, parting: PerRun) -> Bool[AnyArray, "*run"]:
    """Going by a short stretch."""
    return parting > _MAY_BE_MIXED[setup.dtype]


def needs_float64(setup: Setup, parting: PerRun) -> Bool[AnyArray, "*run"]:
    return may_be_mixed(setup, parting) & (setup.dtype == "float32")


def is_mixed(parting: PerRun) -> Bool[AnyArray, "*run"]:
    return parting > _MIXED


def exponent_error(setup: Setup, parting: PerRun, steps: int, xp: Any = np) -> Float[AnyArray, "*run 1"]:
    """The parting is a random walk over a segment. The rounding of a matrix is like one of its steps, in every step."""
    in_step = parting * math.log(2) / math.sqrt(steps * setup.substeps / SEGMENTS)
    error = xp.where(may_be_mixed(setup, parting), in_step / setup.step, 0)
    return xp.where(is_mixed(parting), np.inf, error)[..., None]  # type: ignore[no-any-return]


def parting_after(
    runner: Runner, advance: Callable[..., Trace], points: Points, carry: Carry, end: int, steps: int
) -> PerRun:
    """Of runs of so many steps, which have reached this carry at the step `end`. `advance` has their settings.

    Where a short stretch leaves a doubt, one as long as the run decides; in float32, a run in float64 must.
    """
    dtype = runner.setup.dtype

    def parting_over(marks: np.ndarray, runs: Any, shake: float) -> PerRun:
        go_on = partial(advance, points.only(runs), marks[1:], begin=end, carry=only(carry, runs))
        return parting_of(runner, marks, go_on().growth, go_on(shake=shake).growth)

    if (marks := short_stretch(runner, end, steps)) is None:
        return np.zeros(len(points.ids))
    found = np.array(parting_over(marks, slice(None), shake_in(dtype)))
    is_doubtful = may_be_mixed(runner.setup, found) & ~is_mixed(found)
    if dtype == "float64" and is_doubtful.any():
        found[is_doubtful] = parting_over(Timing(steps, end).marks, is_doubtful, _shake_after(runner.setup, end))
    return found
