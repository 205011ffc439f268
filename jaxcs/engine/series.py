"""Arithmetic along the short axes of arrays that hold many runs. `xp` is NumPy or JAX's.

NumPy is slow where its innermost loop is short, and its own sums round differently for one run than for many.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics.envelope import Envelope
from jaxcs.dynamics.functions import AnyArray

T = TypeVar("T")


def runs_innermost(tree: T) -> T:
    """The same NumPy arrays, with their first axis running fastest in memory."""
    return jax.tree.map(np.asfortranarray, tree)  # type: ignore[no-any-return]


def total(values: AnyArray, axis: int, xp: Any = np) -> AnyArray:
    return reduce(np.add, np.rollaxis(values, axis)) if xp is np else values.sum(axis=axis)


def weighted_total(weights: Float[np.ndarray, " member"], values: AnyArray, axis: int, xp: Any = np) -> AnyArray:
    weights = weights.astype(values.dtype)
    if xp is np:
        return reduce(operator.iadd, map(operator.mul, weights, np.rollaxis(values, axis)))
    return (xp.moveaxis(values, axis, -1) * weights).sum(axis=-1)


def running_total(values: AnyArray, axis: int, xp: Any = np) -> AnyArray:
    if xp is not np:
        return xp.cumsum(values, axis=axis)
    totals = values.copy(order="K")
    for earlier, later in itertools.pairwise(np.rollaxis(totals, axis)):
        later += earlier
    return totals


def grouped(
    combine: Callable[[Any, Any], Any], values: np.ndarray, firsts: Int[np.ndarray, " group"], axis: int
) -> np.ndarray:
    """As `combine.reduceat`, for the groups along an axis that begin at these places. Runs come to lie innermost."""
    members, shape = np.rollaxis(values, axis), list(values.shape)
    shape[axis] = len(firsts)
    groups = np.empty(shape, values.dtype, order="F")
    ends = [*firsts[1:], len(members)]
    for group, first, end in zip(np.rollaxis(groups, axis), firsts, ends, strict=True):
        group[...] = reduce(combine, members[first:end])
    return groups


def grouped_envelope(envelope: Envelope, firsts: Int[np.ndarray, " group"]) -> Envelope:
    """Over groups of segments, which begin with these. The first two axes are the run and the segment."""
    return Envelope(
        high=grouped(np.maximum, envelope.high, firsts, axis=1),
        low=grouped(np.minimum, envelope.low, firsts, axis=1),
        path=grouped(np.add, envelope.path, firsts, axis=1),
    )


def is_monotonic(values: AnyArray, axis: int, xp: Any = np) -> Bool[AnyArray, "..."]:
    changes = xp.diff(values, axis=axis)
    return (changes > 0).all(axis=axis) | (changes < 0).all(axis=axis)  # type: ignore[no-any-return]
