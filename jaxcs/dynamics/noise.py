"""Noise that is hashed from a run's key, the node and the step, and so does not depend on how runs are batched."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt32

from jaxcs.dynamics.functions import State
from jaxcs.kernels.elementary import cos, sin

GUARD = {"float64": 1e-12, "float32": 1e-6}  # Keeps rounding from locking nodes together, or an orbit into a cycle.
_FREE_ADVANCE = 1000  # Times the guard noise, which then holds a variable back by under 0.1%.
LOUDEST_GUARD = 1.5e-6  # Less noise is no part of the model, so it must not take a state out of its domain.
UNIT_OF_SIZE = 10  # A variable that is far below its scale goes by so many times its own size,
_LARGE = {"float64": 100, "float32": 1}  # and one that is so many times above it by that share of its size.
Hull = tuple[tuple[Any, Any] | None, ...]  # For each variable but the angles, the least and the most so far.


def _scramble(word: Any) -> Any:
    word = (word ^ (word >> 16)) * jnp.uint32(0x7FEB352D)
    return (word ^ (word >> 15)) * jnp.uint32(0x846CA68B)


def scattered_after(step: Array, spacing: Array) -> Array:
    """The next of some steps that fall one in each `spacing`, and keep time with no motion."""

    def within(first: Array) -> Array:
        hashed = (_scramble(_scramble(first.astype(jnp.uint32))) >> 1).astype(step.dtype)
        return first + lax.rem(hashed, spacing)

    first = step - lax.rem(step, spacing)
    return jnp.where(within(first) > step, within(first), within(first + spacing))


def keys_of(seed: UInt32[Array, ""], x: State) -> State:
    nodes = jnp.arange(len(x[0]), dtype=jnp.uint32) * jnp.uint32(len(x))
    return tuple(_scramble(_scramble(nodes + jnp.uint32(at + 1)) + seed) for at in range(len(x)))


def keys_by_value(seed: UInt32[Array, ""], x: State) -> State:
    """Equal entries get equal noise."""
    return tuple(
        _scramble(_scramble(lax.bitcast_convert_type(values.astype(jnp.float32), jnp.uint32)) + seed) for values in x
    )


def other_keys(keys: State) -> State:
    """For noise that is independent of these keys'."""
    return tuple(_scramble(~key) for key in keys)


def _uniform(key: Any, step: Any, stream: int, dtype: Any) -> Any:
    """Between -1 and 1."""
    high = (step >> 16 >> 16).astype(jnp.uint32) * jnp.uint32(4) + jnp.uint32(stream)
    word = _scramble(key ^ _scramble(step.astype(jnp.uint32) + _scramble(high)))
    return lax.bitcast_convert_type(word, jnp.int32).astype(dtype) * 2.0**-31


def lot(step: Array, stream: int, dtype: Any) -> Array:
    """Between 0 and 1, and the same in every run."""
    return abs(_uniform(jnp.uint32(1), step, stream, dtype))


def first_hull(x: State, box: Sequence[tuple[float, float] | None]) -> Hull:
    """An entry that starts above 0 must get below it by itself. The box may be a default that knows nothing of it."""

    def around(start: Array, low: float, high: float) -> tuple[Array, Array]:
        just_below_zero = -float(jnp.finfo(start.dtype).tiny)
        least = jnp.where(start > 0, max(low, just_below_zero), low).astype(start.dtype)
        return jnp.minimum(start, least), jnp.maximum(start, high)

    return tuple(ends and around(start, *ends) for start, ends in zip(x, box, strict=True))


def unit_of(value: Any, scale: Any, least_share: Any, precision: str, xp: Any = jnp) -> Any:
    """What the guard is measured in, so that it neither swamps a small variable nor is rounded off a large one."""
    least, of_large = least_share * scale, abs(value) * (1 / _LARGE[precision])
    # Each of these is one instruction, and `maximum` would be four.
    unit = UNIT_OF_SIZE * abs(value)
    unit = xp.where(unit < least, least, unit)
    unit = xp.where(unit > scale, scale, unit)
    return xp.where(unit < of_large, of_large, unit)


def kicked(
    x: State, hull: Hull, keys: State, step: Any, size: Any, scales: Sequence[float], units: Array
) -> tuple[State, Hull]:
    """Add uniform noise of standard deviation `size`.

    Tiny noise turns back at the edge of the range that the starts and the map itself have reached. Otherwise it would
    push the logistic map past 1, or a concentration below 0. It shrinks with a variable that has never been negative,
    such as a population that crashes and recovers; and with any in float32, where it is large enough to matter.
    """
    moved, hulls = [], []
    is_guard = size < LOUDEST_GUARD
    for at, (value, ends, key, scale) in enumerate(zip(x, hull, keys, scales, strict=True)):
        unit: Any = scale
        if ends is not None:
            shrinks = value != 0 if value.dtype == jnp.float32 else (value > 0) & (ends[0] >= 0)
            least_share = jnp.where(shrinks, 0, units[at])
            unit = jnp.where(is_guard, unit_of(value, scale, least_share, value.dtype.name), scale)
        kick = _uniform(key, step, 0, value.dtype) * (size * (math.sqrt(3) * unit))
        if ends is not None:
            is_below, is_above = value < ends[0], value > ends[1]
            advance = jnp.where(is_below, ends[0] - value, value - ends[1])
            ends = (jnp.where(is_below, value, ends[0]), jnp.where(is_above, value, ends[1]))
            kick = jnp.where(((value + kick < ends[0]) | (value + kick > ends[1])) & is_guard, -kick, kick)
            # A variable that drifts into new ground is at the edge in every step. A slow one would be held back.
            creeps = (is_below | is_above) & (advance < _FREE_ADVANCE * size * unit)
            kick = jnp.where(creeps & is_guard, 0, kick)
        moved.append(value + kick)
        hulls.append(ends)
    return tuple(moved), tuple(hulls)


def gaussian_pair(x: State, keys: State, step: Any, size: Any) -> tuple[State, State]:
    """Two independent draws of standard deviation `size` for each entry, by the method of Box and Muller."""
    first, second = [], []
    for value, key in zip(x, keys, strict=True):
        share = jnp.minimum(abs(_uniform(key, step, 1, value.dtype)) + 2.0**-33, 1)
        radius = jnp.sqrt(-2 * jnp.log(share))
        angle = math.pi * _uniform(key, step, 2, value.dtype)
        first.append(size * (radius * cos(angle)))
        second.append(size * (radius * sin(angle)))
    return tuple(first), tuple(second)


def plus(x: State, kicks: State | None) -> State:
    return x if kicks is None else tuple(map(jnp.add, kicks, x))
