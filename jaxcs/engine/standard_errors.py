"""How well the segments of a run tell its exponents. Runs lie along the leading axes, and `xp` is NumPy or JAX's."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxcs.dynamics.functions import AnyArray
from jaxcs.engine.accuracy import PerExponent

_DELAYS_REMEMBERED = 10  # Segments that lie within so many delays count as one.
_LEAST_FOR_DRIFT = 10  # Segments.
_PLAIN_DRIFT = 3  # A drift counts beyond so many of its own standard errors.
_ONE_WAY = 7  # Segments. So many independent rates are in order once in 2,520 times.
Rates = Float[AnyArray, "*run segment exponent"]


def of_mean(
    rates: Rates,
    edges: Int[np.ndarray, " edge"],
    delay: Float[AnyArray, "*run"],
    first: Int[np.ndarray, " exponent"],
    xp: Any = np,
) -> PerExponent:
    """By the method of batch means. Times and rates go by steps, and the tangents began at step 0.

    `first` is the place of the first vector of each one's block.
    """
    shares = np.diff(edges) / (edges[-1] - edges[0])
    count, weights = len(shares), shares.astype(rates.dtype)[:, None]
    if count == 1:
        return xp.full_like(rates[..., 0, :], np.inf)  # type: ignore[no-any-return]
    deviations = rates - (weights * rates).sum(axis=-2, keepdims=True)
    scatter = (weights * deviations**2).sum(axis=-2)
    segments_as_one = xp.maximum(1, delay * (_DELAYS_REMEMBERED / float(np.diff(edges).mean())))
    variance = scatter * segments_as_one[..., None].astype(rates.dtype) / (count - 1)
    if count < _LEAST_FOR_DRIFT:
        return xp.sqrt(variance)  # type: ignore[no-any-return]

    def coefficient_of(term: Float[np.ndarray, " segment"]) -> PerExponent:
        """In a least-squares fit to the rates, as far as it is plainly there."""
        centred = term - shares @ term
        size = float(np.sqrt(shares @ centred**2))
        along = ((shares * centred / size).astype(rates.dtype)[:, None] * deviations).sum(axis=-2)
        by_chance = _PLAIN_DRIFT**2 * (scatter - along**2) / (count - 2)
        return xp.sign(along) * xp.sqrt(xp.maximum(along**2 - by_chance, 0)) / size  # type: ignore[no-any-return]

    times = (edges[:-1] + edges[1:]) / 2
    # A tangent that grows by a power of the time has a term in 1 / t in its rate, whose mean is a bias.
    bias = coefficient_of((1 / times) / (shares @ (1 / times)))
    # The rate of a tangent that is still a mix of modes rises by twice the variance of their exponents.
    of_modes = xp.maximum(coefficient_of(times), 0) / 2
    of_modes = xp.maximum(of_modes, of_modes[..., first])  # Later vectors mix the same modes, but need not show it.
    # Rates that still move one way at the end have left their mean behind, and may go further.
    changes = xp.diff(rates[..., -_ONE_WAY:, :], axis=-2)
    moves_one_way = (changes > 0).all(axis=-2) | (changes < 0).all(axis=-2)
    left_behind = xp.where(moves_one_way, deviations[..., -1, :] ** 2, 0)
    return xp.sqrt(variance + xp.maximum(xp.maximum(bias**2, of_modes), left_behind))  # type: ignore[no-any-return]
