"""The pieces of work of a search. Each depends on its order alone, so any worker may do it."""

import time
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from jaxcs.analyses.chimeras.certifier import Certifier, Sites, Trial
from jaxcs.analyses.chimeras.certify import attractor_record
from jaxcs.analyses.chimeras.domain import Domain
from jaxcs.analyses.chimeras.findings import Findings
from jaxcs.analyses.engine.setup import Timing
from jaxcs.analyses.engine.stepper import Stepper
from jaxcs.batch.workers import until
from jaxcs.codes import Verdict

DISTINCT = 0.02  # Chimeras of one template differ by this share of a parameter's range, at least.
CHECK_STARTS = 16
_ORDER_SECONDS = 0.08
_TRIAL_SECONDS = 0.025
_SUSPECT_WITHIN = 0.06
_CALM_SPREAD = 1e-7
_MIN_REACHING = 2

Lead = dict[str, Any]  # `template`, `point`, `margin` and `score`; a certified one has its `record` too.


class Order(NamedTuple):
    kind: str  # "sample", "perturb", "climb" or "check".
    template: int
    leads: Sequence[Lead]
    seed: Sequence[int]
    share: float = 1.0  # Of the usual number of points.
    floor: float = 0.0  # Scores below this are of no use any more.
    rejected: Sequence[Lead] = ()
    deadline: float = np.inf
    expected: float = 0.0  # Seconds: a check that cannot end in time is not begun.


class Outcome(NamedTuple):
    leads: list[Lead]
    rejected: list[Lead]
    tried: int
    seconds: float


def distinct(leads: Sequence[Lead], count: int) -> list[Lead]:
    """The best `count` leads that are apart from each other."""
    chosen: list[Lead] = []
    near: dict[int, list[list[float]]] = {}
    for lead in sorted(leads, key=lambda lead: -lead["score"]):
        others = near.setdefault(lead["template"], [])
        if len(chosen) == count:
            break
        if all(any(abs(a - b) >= DISTINCT for a, b in zip(other, lead["point"], strict=True)) for other in others):
            chosen.append(lead)
            others.append(lead["point"])
    return chosen


def _spread(points: np.ndarray, score: np.ndarray, count: int) -> np.ndarray:
    """The best `count` points, with those that share a cell of the unit cube with a better one put last."""
    order = np.argsort(-score, kind="stable")[: 16 * count]
    repeated = np.ones(len(order), bool)
    repeated[np.unique(np.floor(points[order] / DISTINCT), axis=0, return_index=True)[1]] = False
    return order[np.argsort(repeated, kind="stable")[:count]]


class Hunter:
    def __init__(
        self, certifier: Certifier, domain: Domain, timing: Timing | None, noisy_steps: int, scaled: bool
    ) -> None:
        self.certifier, self.domain, self.timing, self.noisy_steps, self.scaled = (
            certifier,
            domain,
            timing,
            noisy_steps,
            scaled,
        )
        length = certifier.setup.length
        self._screen, self._second = Timing(length(200), length(150), 2), Timing(length(2_000), length(500))
        # Noisy runs in the last check: fewer where each is dear.
        self.runs = int(np.clip(0.05 / (certifier.full.stepper.seconds * noisy_steps), 1, 4))
        self.ascents: dict[Stepper, Any] = {}

    def stepper(self, template: int) -> Stepper:
        evaluator = self.certifier.evaluator
        return evaluator.steppers[evaluator.cases[template].plan]

    def batch(self, template: int, share: float) -> int:
        """How many points an order screens."""
        stepper = self.stepper(template)
        tiles = (
            4 * share
            if stepper.setup.wide
            else share * _ORDER_SECONDS / (stepper.seconds * self._screen.total * stepper.width)
        )
        return stepper.width * max(1, round(tiles))

    def _long(self, template: int) -> Timing:
        """The length of the last check's exponents: the user's, or what a tenth of a second buys."""
        stepper, length = self.stepper(template), self.certifier.setup.length
        steps = int(np.clip(round(0.1 / (stepper.seconds * stepper.width), -3), length(10_000), length(100_000)))
        return self.timing or Timing(steps, steps // 5)

    def check_seconds(self, leads: Sequence[Lead]) -> float:
        """A rough time for checking these."""
        full = self.certifier.full.stepper
        exponents = sum(
            self.stepper(one["template"]).seconds * CHECK_STARTS * self._long(one["template"]).total for one in leads
        )
        return exponents + full.seconds * max(full.width, self.runs * len(leads)) * self.noisy_steps

    def __call__(self, argument: tuple[int, Order]) -> Outcome | None:
        """None, if the time ran out."""
        order = argument[1]
        try:
            with until(order.deadline):
                return self._fill(order, time.time())
        except InterruptedError:
            return None

    def _fill(self, order: Order, began: float) -> Outcome:
        random = np.random.default_rng(order.seed)
        if order.kind == "check":
            if began + order.expected > order.deadline:
                raise InterruptedError
            return Outcome(*self._check(order.leads, random), 0, time.time() - began)
        count, starts = (self.batch(order.template, order.share), np.array([lead["point"] for lead in order.leads]))
        if order.kind == "sample":
            points = self.domain.sample(random, count, self.scaled)
        elif order.kind == "perturb":
            points = self.domain.near(random, starts[np.arange(count) % len(starts)], (0.003, 0.3))
        else:
            points = self.ascents[self.stepper(order.template)].climb(order.template, starts, random)
        return Outcome(*self._sift(order, points, random), len(points), time.time() - began)

    def _sites(self, template: int, points: np.ndarray, random: np.random.Generator) -> list[Sites]:
        return [self.domain.sites(template, points, random.integers(2**62, size=len(points)))]

    def discounted(self, points: np.ndarray, margin: np.ndarray, rejected: Sequence[Lead]) -> np.ndarray:
        """Scores: margins, less trusted for each neighbour that looked no better and then failed.

        Whole regions have fine exponents and break only in long runs. Without this they draw in the search.
        """
        score = np.array(margin)
        if rejected:
            top = np.argsort(-score)[:1024]
            gaps = (
                abs(points[top, None] - np.array([lead["point"] for lead in rejected]))
                / self.domain.scales(points[top])[:, None]
            )
            warned = (gaps.max(axis=2) < _SUSPECT_WITHIN) & (
                margin[top, None] > np.array([lead["margin"] for lead in rejected]) - 0.05
            )
            score[top] /= 1 + 0.3 * warned.sum(axis=1)
        return score

    def _sift(self, order: Order, points: np.ndarray, random: np.random.Generator) -> tuple[list[Lead], list[Lead]]:
        """Short runs drop the hopeless points, longer ones rank the others, and a noisy run rejects some."""
        certifier, template, full = self.certifier, order.template, self.certifier.full.stepper
        found = certifier.measure(self._sites(template, points, random), 1, self._screen)
        score = self.discounted(
            points, np.where(found.locked | found.diverged, -np.inf, found.margin)[:, 0], order.rejected
        )
        width = min(self.stepper(template).width, 1024)
        best = _spread(points, score, width // 2 * max(2, len(points) // (32 * width)))
        points = points[best[score[best] > 0.8 * order.floor]]
        if not len(points):
            return [], []
        found = certifier.measure(self._sites(template, points, random), 2, self._second)
        margin = np.where(found.verdict == Verdict.chimera, found.margin, -np.inf).max(axis=1)
        score = self.discounted(points, margin, order.rejected)
        best = _spread(points, score, min(full.width, 256))
        best = best[score[best] > order.floor]
        if not len(best):
            return [], []
        sites, found = self._sites(template, points[best], random), found.only(best)
        shown, steps = (
            found.best().start,
            int(np.clip(_TRIAL_SECONDS / (full.seconds * min(full.width, 16)), 3_000, 100_000)),
        )
        certifier.confirm(
            sites, found, Trial(min(self.noisy_steps, steps), snapshots=200), shown[:, None] == np.arange(2)
        )
        at = (np.arange(len(best)), shown)
        held = found.verdict[at] == Verdict.chimera
        # A cluster that has amplified the noise this much will probably break in a longer run.
        margin = margin[best] * np.where(held & (found.peak[at] > _CALM_SPREAD), 0.5, 1)
        leads = [
            {"template": template, "point": point, "margin": value, "score": value}
            for point, value in zip(points[best].tolist(), margin.tolist(), strict=True)
        ]
        return list(compress(leads, held)), list(compress(leads, ~held))

    def _check(self, leads: Sequence[Lead], random: np.random.Generator) -> tuple[list[Lead], list[Lead]]:
        """The long check, from fresh starts and with fresh noise: those that pass, and the others."""
        leads = sorted(leads, key=lambda lead: lead["template"])
        sites, parts = [], []
        for template in dict.fromkeys(lead["template"] for lead in leads):
            sites += self._sites(
                template, np.array([lead["point"] for lead in leads if lead["template"] == template]), random
            )
            parts.append(self.certifier.measure(sites[-1:], CHECK_STARTS, self._long(template)))
        found = Findings.joined(parts)
        self.certifier.confirm(sites, found, Trial(self.noisy_steps, self.runs, strict=True))
        best = found.best()
        passed = (best.verdict == Verdict.chimera) & (best.starts.sum(axis=1) >= _MIN_REACHING)
        if self.runs == 1:
            # One run says little about rare breaks, unless the cluster has stayed far from any.
            passed &= found.peak[np.arange(len(leads)), best.start] < _CALM_SPREAD
        records = (attractor_record(found, best, at) for at in range(len(leads)))
        measured = (
            lead | {"score": record.margin, "record": record} for lead, record in zip(leads, records, strict=True)
        )
        return list(compress(measured, passed)), list(compress(leads, ~passed))
