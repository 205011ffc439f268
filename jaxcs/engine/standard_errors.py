"""How well the segments of a run tell its exponents. Runs lie along the leading axes, and `xp` is NumPy or JAX's."""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxcs.dynamics.functions import AnyArray
from jaxcs.engine.accuracy import PerExponent
from jaxcs.engine.series import is_monotonic, running_total, total, weighted_total

_DELAYS_REMEMBERED = 10  # Segments that lie within so many delays count as one.
_LEAST_FOR_DRIFT = 10  # Segments.
_PLAIN_DRIFT = 3  # A drift counts beyond so many of its own standard errors.
_PLAIN_CURVATURE = 2
_PLAIN_STEP = 6  # It is higher, since a step is sought at every edge.
_ERRORS_TO_COVER = 2  # A bias that has been measured lies within so many standard errors.
_LEAST_FOR_LEVEL = 2  # Segments.
_LATE = 7  # Segments. So many independent rates are in order once in 2,520 times.
_RARE_LEADER = 4  # A mode with 1 / 16 of a tangent's square leads by so many times the spread of their exponents.
_UNSEEN_GROWTH = 0.7  # Over a run. A mode that leads by several times as much comes to the fore within it.
_LEAST_GROWTH = 1e-4  # Likewise. Below it the root would magnify rounding, and what is left of a transient.
Rates = Float[AnyArray, "*run segment exponent"]


class Segments:
    """The rates of growth between these edges. Times and rates go by steps, and the tangents began at step 0.

    `first` is the place of the first vector of each exponent's block.
    """

    def __init__(self, rates: Rates, edges: np.ndarray, first: Int[np.ndarray, " exponent"], xp: Any = np) -> None:
        self.rates, self.first, self.xp = rates, first, xp
        self.steps = float(edges[-1] - edges[0])
        self.shares = np.diff(edges) / self.steps
        self.times = (edges[:-1] + edges[1:]) / 2
        self.count = len(self.shares)
        self.late_rates = rates[..., -_LATE:, :]
        self.deviations = rates - self._summed(self.shares, rates)[..., None, :]
        self.scatter = self._summed(self.shares, self.deviations**2)

    def _summed(self, weights: Float[np.ndarray, " segment"], values: Rates) -> PerExponent:
        return weighted_total(weights, values, -2, self.xp)  # type: ignore[no-any-return]

    def _coefficient_of(self, term: Float[np.ndarray, " segment"]) -> PerExponent:
        """In a least-squares fit to the rates, as far as it is plainly there."""
        xp, centred = self.xp, term - self.shares @ term
        size = float(np.sqrt(self.shares @ centred**2))
        along = self._summed(self.shares * centred / size, self.deviations)
        by_chance = _PLAIN_DRIFT**2 * (self.scatter - along**2) / (self.count - 2)
        return xp.sign(along) * xp.sqrt(xp.maximum(along**2 - by_chance, 0)) / size  # type: ignore[no-any-return]

    def _at_least_of_first(self, values: PerExponent) -> PerExponent:
        """Later vectors mix the same modes as the first, but need not show it."""
        return self.xp.maximum(values, values[..., self.first])  # type: ignore[no-any-return]

    def standard_error(self, delay: Float[AnyArray, "*run"]) -> PerExponent:
        """Of the mean rate: by the method of batch means, and from a drift of those means."""
        xp = self.xp
        if self.count == 1:
            return xp.full_like(self.scatter, np.inf)  # type: ignore[no-any-return]
        segments_as_one = xp.maximum(1, delay * (_DELAYS_REMEMBERED * self.count / self.steps))
        variance = self.scatter * segments_as_one[..., None].astype(self.rates.dtype) / (self.count - 1)
        if self.count < _LEAST_FOR_DRIFT:
            return xp.sqrt(variance)  # type: ignore[no-any-return]
        # A tangent that grows by a power of the time has a term in 1 / t in its rate, whose mean is a bias.
        bias = self._coefficient_of((1 / self.times) / (self.shares @ (1 / self.times)))
        # Rates that still move one way at the end have left their mean behind, and may go further.
        left_behind = xp.where(is_monotonic(self.late_rates, -2, xp), self.deviations[..., -1, :] ** 2, 0)
        # The rate of a tangent that is still a mix of modes rises by twice the variance of their exponents.
        of_modes = self._at_least_of_first(self._coefficient_of(self.times) / 2)
        of_drift = reduce(xp.maximum, (bias**2, left_behind, of_modes, (self._late_level() / _ERRORS_TO_COVER) ** 2))
        return xp.sqrt(variance + of_drift)  # type: ignore[no-any-return]

    @cached_property
    def _grown(self) -> Rates:
        """By the end of each segment, beyond what the mean rate gives, and over the run's steps."""
        return running_total(self.shares.astype(self.rates.dtype)[:, None] * self.deviations, -2, self.xp)  # type: ignore[no-any-return]

    def _late_level(self) -> PerExponent:
        """How far from the mean the rates end, if they plainly step to another level, as after a transient chaos."""
        xp, splits = self.xp, self.count - _LEAST_FOR_LEVEL
        before = np.cumsum(self.shares)[:splits, None].astype(self.rates.dtype)
        # The part of the scatter that a step at each edge would explain.
        explained = self._grown[..., :splits, :] ** 2 * (1 / (before * (1 - before)))
        most = explained.max(axis=-2)
        odds = xp.where(explained == most[..., None, :], before / (1 - before), 0).max(axis=-2)
        is_plain = most * (self.count - 2) > _PLAIN_STEP**2 * (self.scatter - most)
        return xp.where(is_plain, xp.sqrt(most * odds), 0)  # type: ignore[no-any-return]

    def unseen_lead(self) -> PerExponent:
        """As a standard error: by how much a mode may lead that is still a small part of the tangent."""
        xp = self.xp
        if self.count < _LEAST_FOR_DRIFT:
            return xp.zeros_like(self.scatter)  # type: ignore[no-any-return]
        variance, its_error = self._variance_by_curvature()
        plain_variance = variance - _PLAIN_CURVATURE * its_error
        square = xp.maximum(_RARE_LEADER**2 * plain_variance, _PLAIN_CURVATURE * its_error)
        lead = xp.sqrt(xp.clip(square - _LEAST_GROWTH**2, 0, _UNSEEN_GROWTH**2)) / self.steps
        return self._at_least_of_first(xp.maximum(lead, self._gaining_lead() / _ERRORS_TO_COVER))

    def _variance_by_curvature(self) -> tuple[PerExponent, PerExponent]:
        """Of the modes' growth over the run, and its standard error, from a parabola through the growth so far.

        A ripple of the tangent's length does not add up over the segments, so this sees smaller rises than their rates.
        """
        xp, grown = self.xp, self.steps * self._grown
        polynomials, triangle = np.linalg.qr(np.vander(np.cumsum(self.shares), 3, increasing=True))
        constant, linear, square = (self._summed(polynomial, grown) for polynomial in polynomials.T)
        unexplained = total(grown**2, -2, xp) - constant**2 - linear**2 - square**2
        ripple = xp.sqrt(xp.maximum(unexplained, 0) / (self.count - 3))
        return square / float(triangle[2, 2]), ripple / abs(float(triangle[2, 2]))

    def _gaining_lead(self) -> PerExponent:
        """If the late rates rise ever faster, that is the share of a small mode, which grows at twice its lead."""
        xp, times = self.xp, self.times[-_LATE:]
        slopes = xp.diff(self.late_rates, axis=-2) / np.diff(times).astype(self.rates.dtype)[:, None]
        is_gaining = (slopes[..., 0, :] > 0) & (xp.diff(slopes, axis=-2) > 0).all(axis=-2)
        first_slope, last_slope = (xp.where(is_gaining, slopes[..., at, :], 1) for at in (0, -1))
        steps_between = float(times[-2:].mean() - times[:2].mean())
        return xp.log(last_slope / first_slope) / (2 * steps_between)  # type: ignore[no-any-return]
