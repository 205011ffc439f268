"""What many starts at many points found, and how that sums up to one answer for each point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcs.codes import Verdict


def agrees(pair: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Which exponents of (2, point, start) equal, within their errors, that of each point's lead start."""
    other = np.take_along_axis(pair, lead[None, :, None], axis=2)
    with np.errstate(invalid="ignore"):
        return ~(abs(pair[0] - other[0]) > 5 * np.hypot(pair[1], other[1]) + 1e-3) & (
            np.isnan(pair[0]) == np.isnan(other[0])
        )


def pooled(pair: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The mean of the chosen starts' exponents and its standard error, as (2, point).

    Taking the best start alone would overstate a margin by about two standard errors.
    """
    count = chosen.sum(axis=1)
    exponent, stderr = np.where(chosen, pair, 0)
    return np.array([exponent.sum(axis=1) / count, np.sqrt((stderr**2).sum(axis=1)) / count])


def margin_of(sync: np.ndarray, coherent: np.ndarray, chaos: np.ndarray) -> np.ndarray:
    """A network without a synchronous state has NaN for `sync`, which then does not count."""
    return np.minimum(np.where(np.isnan(sync), np.inf, sync), np.minimum(-coherent, chaos))


class Attractor(NamedTuple):
    """One for each point. Exponents come with their standard errors along the first axis."""

    start: np.ndarray
    verdict: np.ndarray
    coherent: np.ndarray
    chaos: np.ndarray
    sync: np.ndarray
    margin: np.ndarray
    share: np.ndarray  # Of the noisy run.
    starts: np.ndarray  # (point, start): those that reach it.


@dataclass
class Findings:
    """Arrays end in (point, start). Exponents come with their standard errors along the first axis."""

    verdict: np.ndarray
    coherent: np.ndarray
    chaos: np.ndarray
    sync: np.ndarray
    state: np.ndarray  # (variable, node, point, start)
    diverged: np.ndarray
    locked: np.ndarray
    share: np.ndarray
    peak: np.ndarray  # The coherent clusters' largest spread in the noisy runs.

    @staticmethod
    def joined(parts: Sequence[Findings]) -> Findings:
        return Findings(
            *(np.concatenate(arrays, axis=-2) for arrays in zip(*(vars(part).values() for part in parts), strict=True))
        )

    def only(self, points: np.ndarray) -> Findings:
        return Findings(*(values[..., points, :] for values in vars(self).values()))

    @property
    def margin(self) -> np.ndarray:
        return margin_of(self.sync[0], self.coherent[0], self.chaos[0])

    def alike(self, lead: np.ndarray) -> np.ndarray:
        """The starts that, going by their exponents, reach the same attractor as each point's lead start."""
        return agrees(self.coherent, lead) & agrees(self.chaos, lead)

    def attractor(self, start: np.ndarray) -> Attractor:
        at = (np.arange(len(start)), start)
        starts = self.alike(start) & (self.verdict == self.verdict[at][:, None])
        coherent, chaos, sync = pooled(self.coherent, starts), pooled(self.chaos, starts), self.sync[..., 0]
        return Attractor(
            start,
            self.verdict[at],
            coherent,
            chaos,
            sync,
            margin_of(sync[0], coherent[0], chaos[0]),
            self.share[at],
            starts,
        )

    def best(self) -> Attractor:
        """Each point's verdict, and of the attractors that have it the one with the best margin.

        A chimera from any start counts, as does a coexisting or fragile one. Otherwise the commonest verdict does.
        """
        counts = (self.verdict[..., None] == np.arange(len(Verdict))).sum(axis=1)
        special = counts[:, : Verdict.fragile + 1] > 0
        verdict = np.where(special.any(axis=1), special.argmax(axis=1), counts.argmax(axis=1))
        # All starts share the exponent of complete synchronization, so the other two settle it.
        own = np.nan_to_num(np.minimum(-self.coherent[0], self.chaos[0]), nan=-1e300, neginf=-1e300)
        return self.attractor(np.where(self.verdict == verdict[:, None], own, -np.inf).argmax(axis=1))
