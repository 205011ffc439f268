"""Keep tangent vectors in range, and count what they have grown. Counts are logarithms to base 2."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxcs.dynamics.system import State


def cadence(dtype: Any) -> int:
    """Steps between rescalings. Factors from 1e-19 to 1e19 (1e-9 to 1e9 in float32) stay in range."""
    return 16 if jnp.dtype(dtype).itemsize == 8 else 4


def rescale(eta: State) -> tuple[State, Any]:
    """Divide each vector by a power of two near its size, which is exact and takes no logarithm."""
    size = abs(eta[0])
    for value in eta[1:]:
        size = jnp.maximum(size, abs(value))
    size = size.max(axis=0)
    info = jnp.finfo(size.dtype)
    bias = info.maxexp - 1
    power = lax.bitcast_convert_type(size, jnp.dtype(f"int{info.bits}")) >> info.nmant
    scale = lax.bitcast_convert_type((2 * bias - power) << info.nmant, size.dtype)
    return tuple(value * scale for value in eta), (power.astype(jnp.int32) - bias).astype(size.dtype)


def normalize(eta: State, start: Any) -> tuple[State, Any]:
    """Unit vectors. One that a zero factor has wiped out counts -inf, and begins again."""
    length = jnp.sqrt(sum((value * value).sum(axis=0) for value in eta))
    return tuple(
        jnp.where(length == 0, fresh, value / length) for value, fresh in zip(eta, start, strict=True)
    ), jnp.log2(length)


def orthonormalize(eta: State, start: Any) -> tuple[State, Any]:
    """Gram-Schmidt over each block's vectors, with every projection made twice."""
    vectors = jnp.stack(eta)
    count = vectors.shape[2]

    def length(vector: Any) -> Any:
        return jnp.sqrt((vector * vector).sum(axis=(0, 1)))

    def one(at: Any, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        basis, grown = carry

        def rest(vector: Any) -> Any:
            for _ in range(2):
                vector = vector - (basis * (basis * vector[:, :, None]).sum(axis=(0, 1))).sum(axis=2)
            return vector

        vector = rest(vectors[:, :, at])
        size = length(vector)
        # What is left of a vector that lay in the span of the earlier ones is rounding alone.
        size = jnp.where(size < 4 * jnp.finfo(size.dtype).eps * length(vectors[:, :, at]), 0, size)
        vector = lax.cond(
            (size == 0).any(), lambda: jnp.where(size == 0, rest(start[:, :, at] + 0 * vector), vector), lambda: vector
        )
        unit = vector / jnp.maximum(length(vector), jnp.finfo(size.dtype).tiny)
        return basis.at[:, :, at].set(unit), grown.at[at].set(jnp.log2(size))

    basis, grown = lax.fori_loop(0, count, one, (jnp.zeros_like(vectors), jnp.zeros_like(vectors[0, 0])))
    return tuple(basis), grown
