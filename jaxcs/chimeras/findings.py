"""What many starts at many points found, and how that sums up to one answer for each point."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.chimeras.watch import Settled
from jaxcs.codes import Verdict

MIN_E_FOLDINGS = 10  # A tangent of a chaotic orbit grows by at least so many over its run.
_AGREES = 5  # Standard errors,
_SLACK = 3  # and so many e-foldings over the run, which a tangent may gain or lose at its ends.
Estimates = Float[np.ndarray, "point start 2"]  # An exponent and its standard error.
Each = Float[np.ndarray, "point start"]
Chosen = Bool[np.ndarray, "point start"]
Start = Int[np.ndarray, " point"]


def are_equal(one: Estimates, other: Estimates, duration: Each | float) -> Chosen:
    """Within their errors."""
    with np.errstate(invalid="ignore"):
        allowed = _AGREES * np.hypot(one[..., 1], other[..., 1]) + _SLACK / duration
        return ~(abs(one[..., 0] - other[..., 0]) > allowed) & (np.isnan(one[..., 0]) == np.isnan(other[..., 0]))  # type: ignore[no-any-return]


def agrees(found: Estimates, lead: Start, duration: Each) -> Chosen:
    """Which exponents equal that of each point's lead start."""
    return are_equal(found, found[np.arange(len(lead)), lead, None], duration)


def pooled(found: Estimates, chosen: Chosen) -> Float[np.ndarray, "point 2"]:
    """The mean of the chosen starts. The best start alone would overstate a margin by about two standard errors.

    Its error is that of one start, since they may all share a bias. It is at least their spread.
    """
    exponent, stderr = np.moveaxis(found, 2, 0)
    mean = exponent.mean(axis=1, where=chosen)
    with np.errstate(invalid="ignore"):
        spread = exponent.std(axis=1, where=chosen)
    error = np.sqrt((stderr**2).mean(axis=1, where=chosen))
    return np.c_[mean, np.fmax(error, spread)]


def margin_of(sync: np.ndarray, coherent: np.ndarray, chaos: np.ndarray, regular: bool) -> np.ndarray:
    """A network without a synchronous state has NaN for `sync`, which then does not count.

    Where `regular` chimeras are accepted only the coherent clusters count, since most coexist with synchronization.
    """
    return -coherent if regular else np.minimum(np.where(np.isnan(sync), np.inf, sync), np.minimum(-coherent, chaos))


class Lasting(NamedTuple):
    """What the noisy runs from each start's attractor showed. NaN where there were none."""

    share: Each
    excess: Each  # The largest spread over the largest that is no sign of a break to come.
    observed: Each
    breaks: Each
    successors: Any  # For each, a Counter of the clusters that took over.

    @staticmethod
    def unknown(shape: tuple[int, ...]) -> Lasting:
        return Lasting._make([*np.full((4, *shape), np.nan), np.full(shape, Counter(), object)])


class Attractor(NamedTuple):
    """One for each point."""

    start: Start
    verdict: Int[np.ndarray, " point"]
    coherent: Float[np.ndarray, "point 2"]
    chaos: Float[np.ndarray, "point 2"]
    sync: Float[np.ndarray, "point 2"]
    margin: Float[np.ndarray, " point"]
    lasting: Lasting
    starts: Chosen  # Those that reach it.


class Findings(NamedTuple):
    """Every array begins with (point, start)."""

    verdict: Int[np.ndarray, "point start"]
    coherent: Estimates
    chaos: Estimates
    sync: Estimates
    locked: Chosen
    ends: Settled
    lasting: Lasting
    status: Int[np.ndarray, "point start"]
    duration: Each  # Of the exponents' runs.

    def margin(self, regular: bool = False) -> Each:
        return margin_of(self.sync[..., 0], self.coherent[..., 0], self.chaos[..., 0], regular)

    def with_exponents_of(self, lead: Start) -> Chosen:
        return agrees(self.coherent, lead, self.duration) & agrees(self.chaos, lead, self.duration)

    def alike(self, lead: Start) -> Chosen:
        """The starts that, going by their exponents, reach the same attractor as each point's lead start."""
        same = self.verdict == self.verdict[np.arange(len(lead)), lead, None]
        return self.with_exponents_of(lead) & same

    def attractor(self, start: Start, regular: bool = False) -> Attractor:
        at, starts = (np.arange(len(start)), start), self.alike(start)
        coherent = pooled(self.coherent, starts)
        chaos = pooled(self.chaos, starts)
        sync = self.sync[:, 0]
        margin = margin_of(sync[:, 0], coherent[:, 0], chaos[:, 0], regular)
        return Attractor(
            start, self.verdict[at], coherent, chaos, sync, margin, Lasting(*(one[at] for one in self.lasting)), starts
        )

    def best(self, regular: bool = False) -> Attractor:
        """Each point's verdict, and of the attractors that have it the one with the best margin.

        A chimera from any start counts, as does a coexisting or fragile one. Otherwise the commonest verdict does.
        """
        counts = (self.verdict[..., None] == np.arange(len(Verdict))).sum(axis=1)
        special = np.array([*accepted(regular), Verdict.coexisting, Verdict.fragile])
        seen = counts[:, special] > 0
        verdict = np.where(seen.any(axis=1), special[seen.argmax(axis=1)], counts.argmax(axis=1))
        # All starts share the exponent of complete synchronization, so the other two settle it.
        own = np.nan_to_num(
            margin_of(np.array(np.nan), self.coherent[..., 0], self.chaos[..., 0], regular), nan=-1e300, neginf=-1e300
        )
        return self.attractor(np.where(self.verdict == verdict[:, None], own, -np.inf).argmax(axis=1), regular)


def accepted(regular: bool) -> list[Verdict]:
    """The verdicts that a search returns."""
    return [Verdict.chimera, Verdict.regular_split] if regular else [Verdict.chimera]
