"""Compare two equally large samples, which lie along the last axis, as Kolmogorov and Smirnov do."""

import math

import numpy as np
from jaxtyping import Float

_CHANCE = 1e-6
Sample = Float[np.ndarray, "*case value"]


def _share_above(one: Sample, other: Sample) -> Float[np.ndarray, "*case"]:
    count = one.shape[-1]
    order = np.argsort(np.concatenate([one, other], axis=-1), axis=-1)
    lead_of_other = np.cumsum(np.where(order < count, -1, 1), axis=-1)
    return lead_of_other.max(axis=-1) / count  # type: ignore[no-any-return]


def share_apart(one: Sample, other: Sample, margin: Float[np.ndarray, "*case 1"]) -> Float[np.ndarray, "*case"]:
    """The widest gap between their distribution functions that is left after a shift by a positive margin."""
    return np.maximum(_share_above(one - margin, other), _share_above(other - margin, one))  # type: ignore[no-any-return]


def share_by_chance(count: int) -> float:
    """That two samples of so many independent values of one distribution reach once in a million."""
    return min(1, math.sqrt(math.log(2 / _CHANCE) / count))
