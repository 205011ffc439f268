"""Noise that is hashed from a run's key, the node and the step, and so does not depend on how runs are batched."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt32

from jaxcs.dynamics.functions import State
from jaxcs.kernels.elementary import cos

GUARD = {"float64": 1e-12, "float32": 1e-6}  # Keeps rounding from locking nodes together, or an orbit into a cycle.
_TINY = 1.5e-6  # Noise below this is a guard and no part of the model, so it must not take a state out of its domain.
Hull = tuple[tuple[Any, Any] | None, ...]  # For each variable but the angles, the least and the most so far.


def _scramble(word: Any) -> Any:
    word = (word ^ (word >> 16)) * jnp.uint32(0x7FEB352D)
    return (word ^ (word >> 15)) * jnp.uint32(0x846CA68B)


def keys_of(seed: UInt32[Array, ""], x: State) -> State:
    nodes = jnp.arange(len(x[0]), dtype=jnp.uint32) * jnp.uint32(len(x))
    return tuple(_scramble(_scramble(nodes + jnp.uint32(at + 1)) + seed) for at in range(len(x)))


def _uniform(key: Any, step: Any, stream: int, dtype: Any) -> Any:
    """Between -1 and 1."""
    high = (step >> 16 >> 16).astype(jnp.uint32) * jnp.uint32(4) + jnp.uint32(stream)
    word = _scramble(key ^ _scramble(step.astype(jnp.uint32) + _scramble(high)))
    return lax.bitcast_convert_type(word, jnp.int32).astype(dtype) * 2.0**-31


def first_hull(x: State, box: Sequence[tuple[float, float] | None]) -> Hull:
    return tuple(
        ends and (jnp.minimum(one, ends[0]), jnp.maximum(one, ends[1])) for one, ends in zip(x, box, strict=True)
    )


def kicked(x: State, hull: Hull, keys: State, step: Any, size: Any, scales: Sequence[float]) -> tuple[State, Hull]:
    """Add uniform noise of standard deviation `size`.

    Tiny noise turns back at the edge of the range that the starts and the map itself have reached. Otherwise it would
    push the logistic map past 1, or a concentration below 0.
    """
    moved, hulls = [], []
    for value, ends, key, scale in zip(x, hull, keys, scales, strict=True):
        kick = _uniform(key, step, 0, value.dtype) * (size * (math.sqrt(3) * scale))
        if ends is not None:
            ends = (jnp.where(value < ends[0], value, ends[0]), jnp.where(value > ends[1], value, ends[1]))
            kick = jnp.where(((value + kick < ends[0]) | (value + kick > ends[1])) & (size < _TINY), -kick, kick)
        moved.append(value + kick)
        hulls.append(ends)
    return tuple(moved), tuple(hulls)


def diffused(x: State, keys: State, step: Any, size: Any) -> State:
    """Add Gaussian noise of standard deviation `size`, by the method of Box and Muller."""
    normals = (
        jnp.sqrt(-2 * jnp.log(jnp.minimum(abs(_uniform(key, step, 1, one.dtype)) + 2.0**-33, 1)))
        * cos(math.pi * _uniform(key, step, 2, one.dtype))
        for one, key in zip(x, keys, strict=True)
    )
    return tuple(size * normal + one for one, normal in zip(x, normals, strict=True))
