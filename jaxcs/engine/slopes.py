"""Give NaN for the derivatives of an exponent that differentiating its steps cannot tell."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxcs.hashing import uniform

T = TypeVar("T")
CHAOTIC = 10  # E-foldings along the pattern over a run, beyond which the orbit's own derivative is of no use.


def bound_for(is_suspect: Bool[Array, ""], unit_of_rate: float, dtype: str) -> Float[Array, ""]:
    """Larger derivatives could cancel in the caller's chain rule, and leave a plausible number made of rounding."""
    return jnp.where(is_suspect, unit_of_rate / jnp.finfo(dtype).eps ** 0.5, jnp.inf).astype(dtype)


def within(bound: Float[Array, ""], slopes: T) -> T:
    """The identity, with NaN for what exceeds the bound. As a linear solve it acts in reverse mode too."""

    def checked(_: object, values: T) -> T:
        return jax.tree.map(lambda value: jnp.where(abs(value) > bound, jnp.nan, value), values)  # type: ignore[no-any-return]

    return lax.custom_linear_solve(lambda values: values, slopes, checked, symmetric=True)  # type: ignore[no-any-return]


def nan_if(is_wrong: Bool[Array, ""], changes: Iterable[Array]) -> Float[Array, ""]:
    """A term that is otherwise 0. A factor of NaN would not do: in reverse, a branch that is not taken drops it."""
    total = jnp.asarray(sum(change.sum() for change in changes))
    return jnp.where(is_wrong, jnp.nan, 0).astype(total.dtype) * total


def beyond_bounds_if_moved(crosses_kink: Bool[Array, ""], state_slope: Float[Array, "variable cluster"]) -> Array:
    """A term that is 0 where the orbit stays. Moving it shifts its crossings of a kink, which no step's slope shows."""
    huge = jnp.where(crosses_kink, jnp.finfo(state_slope.dtype).max ** 0.5, 0).astype(state_slope.dtype)
    generic = jnp.asarray(1 + uniform(np.arange(state_slope.size)), state_slope.dtype)
    return huge * (generic @ state_slope.ravel())
