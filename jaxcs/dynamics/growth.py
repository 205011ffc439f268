"""Keep tangent vectors in range, and count what they have grown. Counts are logarithms to base 2.

A vector is a list of parts: its variables as (*vector, row), and with a delay their samples as (sample, *vector, row).
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxcs.dynamics import noise
from jaxcs.dynamics.delays import Samples
from jaxcs.dynamics.equations import Tangents
from jaxcs.dynamics.functions import State
from jaxcs.dynamics.matrices import multiply, take
from jaxcs.kernels.elementary import binary_exponent, power_of_two

Parts = list[Array]
Growth = Float[Array, "*vector block"]


# Of a generic vector, which is added once in the transient. A lost direction then leads within five e-foldings, and
# the others have less to die down from than they had at the start.
_STIR = 1e-2
# Below so many units in the last place, what is left of a vector beside the earlier ones is rounding alone. A flow
# gathers more of it between two renewals, and its exponents cannot lie that far apart within one.
_WIPED_IN_MAP, _WIPED_IN_FLOW = 8, 1000


def widest_zero() -> Array:
    """Long sums are kept in float64 wherever JAX allows it."""
    return jnp.zeros((), jnp.result_type(float))


def none(blocks: Tangents) -> Growth:
    count = (blocks.start if blocks.members is None else blocks.members.weight).shape[-1]
    return jnp.broadcast_to(widest_zero(), (*blocks.start.shape[1:-1], count))


def flat(each_tangent: Sequence[Growth], like: Array) -> Float[Array, " vector"]:
    return jnp.concatenate([values.ravel() for values in each_tangent]) if each_tangent else jnp.zeros(0, like.dtype)


def masked(samples: Samples, counts: Bool[Array, "sample row"]) -> Samples:
    return jax.tree.map(lambda values: jnp.where(counts if values.ndim == 2 else counts[:, None], values, 0), samples)


def proportions(scales: Sequence[float]) -> tuple[float, ...]:
    """Of a unit vector's variables: powers of two around 1. Without them, rounding in one would hide the others."""
    bits = [math.log2(scale) for scale in scales]
    return tuple(2.0 ** round(each - (max(bits) + min(bits)) / 2) for each in bits)


def times(factors: Sequence[float], variables: Any) -> Any:
    """Of a vector, or of its samples."""
    each = zip(factors, variables, strict=True)
    return tuple(values if values is None or factor == 1 else factor * values for factor, values in each)


def stirred(
    blocks: Tangents, vectors: State, in_full: Array, everywhere: Array, scales: Sequence[float], has_past: bool
) -> State:
    """Unit vectors with a trace of generic ones. A component of 0 always gets it, since it would never return."""
    if blocks.floor is None:
        return vectors
    size = jnp.where(in_full, _STIR, jnp.asarray(blocks.floor))
    if has_past:
        # Under a long delay nearly all of a shrinking vector's length lies in its past.
        evened = times([1 / factor for factor in proportions(scales)], vectors)
        present = take(by_block(blocks, [abs(values) for values in evened]), blocks.block)
        size = size * jnp.where(present == 0, 1, lax.stop_gradient(present))
    each = zip(vectors, times(proportions(scales), jnp.asarray(blocks.start)), strict=True)
    return tuple(
        jnp.where(in_full | everywhere | (values == 0), size * generic + values, values) for values, generic in each
    )


def shaken(blocks: Tangents, vectors: State, unstirred: State, share: Array) -> State:
    """As by another rounding: each entry moves by a share of itself. One that was 0 doubles, being only a trace."""
    of_trace = (share > 0).astype(share.dtype)
    each = zip(vectors, unstirred, jnp.asarray(blocks.start), strict=True)
    return tuple(
        values + values * jnp.where(before == 0, of_trace, share * generic) for values, before, generic in each
    )


def shaken_samples(samples: Float[Array, "sample ..."], share: Array) -> Float[Array, "sample ..."]:
    """Likewise for a vector's past."""
    generic = noise.lot(jnp.arange(len(samples), dtype=jnp.int32), 0, samples.dtype) - 0.5
    return samples + samples * (share * generic.reshape(-1, *[1] * (samples.ndim - 1)))


def by_block(blocks: Tangents, parts: Sequence[Array]) -> Growth:
    rank = min(part.ndim for part in parts)
    total = reduce(jnp.add, (part.sum(axis=0) if part.ndim > rank else part for part in parts))
    return total if blocks.members is None else multiply(blocks.members, total)


def _length(blocks: Tangents, parts: Sequence[Array]) -> Growth:
    squares = by_block(blocks, [part * part for part in parts])
    return jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares)))


def _log2(size: Growth) -> Growth:
    return jnp.where(size == 0, -jnp.inf, jnp.log(jnp.where(size == 0, 1, size)) * (1 / math.log(2)))


def _fresh(blocks: Tangents, parts: Sequence[Array]) -> list[Any]:
    return [*blocks.start, *[0.0] * (len(parts) - len(blocks.start))]


def rescale(blocks: Tangents, parts: Parts) -> tuple[Parts, Growth]:
    """Divide each vector by a power of two near its size, which is exact and takes no logarithm."""
    power = lax.stop_gradient(binary_exponent(lax.stop_gradient(by_block(blocks, [abs(part) for part in parts]))))
    scale = take(power_of_two(-power), blocks.block)
    return [part * scale for part in parts], power


def normalize(blocks: Tangents, parts: Parts) -> tuple[Parts, Growth]:
    """Unit vectors. One that a zero factor has wiped out counts -inf, and begins again."""
    length = _length(blocks, parts)
    wiped = take(length, blocks.block) == 0
    scale = take(1 / jnp.where(length == 0, 1, length), blocks.block)
    return [jnp.where(wiped, new, part * scale) for part, new in zip(parts, _fresh(blocks, parts), strict=True)], _log2(
        length
    )


def orthonormalize(blocks: Tangents, parts: Parts, spare: Parts, is_flow: bool) -> tuple[Parts, Growth]:
    """Gram-Schmidt over each block's vectors, with every projection made twice. `spare` replaces a wiped vector."""
    parts, powers = rescale(blocks, parts)
    count = parts[0].shape[0]
    rounding = (_WIPED_IN_FLOW if is_flow else _WIPED_IN_MAP) * jnp.finfo(parts[0].dtype).eps

    def one(at: Any, carry: tuple[Parts, Growth]) -> tuple[Parts, Growth]:
        basis, grown = carry

        def pick(part: Any) -> Any:
            return lax.dynamic_index_in_dim(part, at, part.ndim - 2, allow_negative_indices=False)

        def rest(vector: Parts) -> Parts:
            earlier = jnp.arange(count, dtype=at.dtype)[:, None] < at
            along = by_block(blocks, [whole * part for whole, part in zip(basis, vector, strict=True)])
            along = take(jnp.where(earlier, along, 0), blocks.block)
            return [
                part - (whole * along).sum(axis=-2, keepdims=True) for whole, part in zip(basis, vector, strict=True)
            ]

        vector = [pick(part) for part in basis]
        left = rest(vector)
        wiped = _length(blocks, left) <= rounding * _length(blocks, vector)
        left = rest(
            [jnp.where(take(wiped, blocks.block), pick(new), part) for part, new in zip(left, spare, strict=True)]
        )
        size = _length(blocks, left)
        scale = take(1 / jnp.where(size == 0, 1, size), blocks.block)

        def put(whole: Array, part: Array) -> Array:
            return lax.dynamic_update_index_in_dim(whole, part, at, whole.ndim - 2, allow_negative_indices=False)

        units = [put(whole, part * scale) for whole, part in zip(basis, left, strict=True)]
        return units, put(grown, pick(grown) + _log2(jnp.where(wiped, 0, size)))

    return lax.while_loop(lambda c: c[0] < count, lambda c: (c[0] + 1, one(*c)), (jnp.int32(0), (parts, powers)))[1]
