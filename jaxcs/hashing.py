"""A counter-based hash, for canonical colours and for random numbers seeded by an index."""

import numpy as np
from numpy.typing import ArrayLike


def mix(*keys: ArrayLike) -> np.ndarray:
    """One well-mixed 64-bit word per broadcast tuple of integer keys (the SplitMix64 finalizer)."""
    word = np.zeros(1, np.uint64)
    for key in keys:
        word = word + np.asarray(key).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
    return word


def uniform(*keys: ArrayLike) -> np.ndarray:
    """Numbers in [0, 1) that depend on their keys alone."""
    return (mix(*keys) >> np.uint64(11)) * 2.0**-53
