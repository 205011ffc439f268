"""Tell a chaos from what noise makes of a heteroclinic cycle, which has none of its own.

Noise ends each stay at a saddle, after a time that grows as log(1 / noise). A tangent gains about one e-folding from
each stay, so its exponent rises with the noise. That of a chaos does not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.chimeras.findings import Chosen, Each, Estimates, Findings
from jaxcs.codes import Verdict
from jaxcs.engine.accuracy import SURE
from jaxcs.engine.runner import Points

_LOUD = 1e-6
# The first doubles the stays. The second lengthens them tenfold at saddles where variables are 0. Elsewhere it is lost
# in rounding, which may leave the orbit on a saddle for good.
_QUIETER = (1e-12, 1e-60)
_LEAST_RISE, _MOST_RISE = 0.1, 0.4
_MOST_OF_CYCLE = 0.2  # E-foldings in a step. Beyond that, a saddle would have to multiply the noise by 200 in each.
ChaosUnder = Callable[[Points, float], Float[np.ndarray, "run 2"]]  # The exponents of further runs under this noise.


def made_by_noise(found: Findings, dt: float, chaos_under: ChaosUnder) -> Chosen:
    """The starts whose chimera has its chaos from the noise."""
    is_chimera = found.verdict <= Verdict.coexisting
    is_made = np.zeros_like(is_chimera)
    attractors = list(_attractors(found, is_chimera & (found.chaos[..., 0] * dt < _MOST_OF_CYCLE)))
    if not attractors:
        return is_made
    followed = np.any(attractors, axis=0)

    def estimates_under(noise: float) -> Estimates:
        estimates = np.full(found.chaos.shape, np.nan)
        estimates[followed] = chaos_under(found.ends.points.only(followed), noise)
        return estimates

    loud = estimates_under(_LOUD)
    for quiet in map(estimates_under, _QUIETER):
        for starts in attractors:
            is_made |= starts & _has_risen(quiet, loud, starts, found.chaos[..., 0])[:, None]
    return is_made & is_chimera


def _attractors(found: Findings, pending: Chosen) -> Iterator[Chosen]:
    """Those of the pending starts. Any start with their exponents serves as evidence, whatever its verdict."""
    while pending.any():
        starts = found.with_exponents_of(pending.argmax(axis=1)) & pending.any(axis=1, keepdims=True)
        yield starts
        pending = pending & ~starts


def _has_risen(quiet: Estimates, loud: Estimates, starts: Chosen, exponents: Each) -> Bool[np.ndarray, " point"]:
    """In the mean of these starts: by much of their exponents, or by a little that is no chance."""
    rise, stderr = loud[..., 0] - quiet[..., 0], np.hypot(loud[..., 1], quiet[..., 1])
    counted = starts & np.isfinite(rise)
    count = np.maximum(counted.sum(axis=1), 1)

    def mean(values: Each) -> Float[np.ndarray, " point"]:
        return values.sum(axis=1, where=counted) / count  # type: ignore[no-any-return]

    variance = np.fmax(mean(stderr**2), mean((rise - mean(rise)[:, None]) ** 2))
    by_chance = SURE * np.sqrt(variance / count)
    return mean(rise) > np.clip(by_chance, _LEAST_RISE * mean(exponents), _MOST_RISE * mean(exponents))  # type: ignore[no-any-return]
