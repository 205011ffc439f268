"""The values that pass between the stages of a search, and the order that keeps its finds apart."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

RADII = (0.2, 0.1, 0.05, 0.02)  # Shares of a range. Finds of one template differ by the last at least.


class Lead(NamedTuple):
    """A promising point. A verified one has its `record`; one that failed says what it `lacked`."""

    template: int
    point: tuple[float, ...]
    margin: float
    score: float  # The margin, as far as it is trusted.
    record: Any = None
    lacked: str = ""


class Proposal(NamedTuple):
    """How to come by the points that are to be screened."""

    kind: Literal["sample", "perturb", "climb"]
    template: int
    origins: Sequence[Lead] = ()
    effort: float = 1.0
    floor: float = 0.0  # Scores below this are of no use any more.
    rejected: Sequence[Lead] = ()


class Check(NamedTuple):
    """Leads of one template, to be verified."""

    template: int
    leads: Sequence[Lead]


class Outcome(NamedTuple):
    passed: list[Lead]
    failed: list[Lead]
    tried: int = 0


def apart(points: np.ndarray, scores: np.ndarray, count: int) -> list[tuple[int, int]]:
    """Up to `count` points, each with the number of its radius: the best that are far apart, then ones between."""
    gap, found = np.full(len(points), np.inf), list[tuple[int, int]]()
    for level, radius in enumerate(RADII):
        while len(found) < count and (free := np.flatnonzero(gap >= radius)).size:
            found.append((at := int(free[scores[free].argmax()]), level))
            gap = np.minimum(gap, abs(points - points[at]).max(axis=1))
    return found


def by_template(leads: Iterable[Lead]) -> dict[int, list[Lead]]:
    found = defaultdict[int, list[Lead]](list)
    for lead in leads:
        found[lead.template].append(lead)
    return found


def varied(leads: Iterable[Lead], count: int) -> list[Lead]:
    """The templates take turns, each with its best lead that is far from those it has had."""
    ranked = []
    for own in by_template(leads).values():
        chosen = apart(np.array([one.point for one in own]), np.array([one.score for one in own]), count)
        ranked += [((level, turn, -own[at].score), own[at]) for turn, (at, level) in enumerate(chosen)]
    return [lead for _, lead in sorted(ranked, key=lambda pair: pair[0])[:count]]
