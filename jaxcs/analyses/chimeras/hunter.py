"""The pieces of work of a search. Each depends on its order alone, so any worker may do it."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcs.analyses.chimeras.certifier import Certifier, Findings, Sites, Trial
from jaxcs.analyses.chimeras.certify import exponents_record
from jaxcs.analyses.chimeras.domain import Domain
from jaxcs.analyses.engine.setup import Timing
from jaxcs.analyses.engine.stepper import Stepper
from jaxcs.codes import Verdict

DISTINCT = 0.02  # Chimeras of one template differ by this share of a parameter's range, at least.
CHECK_STARTS = 16
CHECK_RUNS = 4
_ORDER_SECONDS = 0.08
_CALM_SPREAD = 1e-8
_MIN_REACHING = 2

Lead = dict[str, Any]  # `template`, `point` and `score`; a certified one has its `record` too.


class Order(NamedTuple):
    kind: str  # "sample", "perturb", "climb" or "check".
    template: int
    leads: Sequence[Lead]
    seed: Sequence[int]
    floor: float = 0.0  # Scores below this are of no use any more.
    deadline: float = np.inf


class Outcome(NamedTuple):
    leads: list[Lead]
    tried: int = 0


def distinct(leads: Sequence[Lead], count: int, taken: Sequence[Lead] = ()) -> list[Lead]:
    """The best `count` leads that are apart from each other and from those taken."""
    chosen: list[Lead] = []
    near: dict[int, list[list[float]]] = {}
    for lead in taken:
        near.setdefault(lead["template"], []).append(lead["point"])
    for lead in sorted(leads, key=lambda lead: -lead["score"]):
        others = near.setdefault(lead["template"], [])
        if len(chosen) == count:
            break
        if not others or abs(np.subtract(others, lead["point"])).max(axis=1, initial=0).min() >= DISTINCT:
            chosen.append(lead)
            others.append(lead["point"])
    return chosen


class Hunter:
    def __init__(self, certifier: Certifier, domain: Domain, timing: Timing | None, noisy_steps: int, scaled: bool) -> None:
        self.certifier, self.domain, self.timing, self.noisy_steps, self.scaled = certifier, domain, timing, noisy_steps, scaled
        length = certifier.setup.length
        self._screen, self._second = Timing(length(200), length(150)), Timing(length(2_000), length(500))
        self.ascents: dict[Stepper, Any] = {}

    def stepper(self, template: int) -> Stepper:
        evaluator = self.certifier.evaluator
        return evaluator.steppers[evaluator.cases[template].plan]

    def batch(self, template: int) -> int:
        """How many points an order screens."""
        stepper = self.stepper(template)
        tiles = stepper.jobs * 16 if stepper.setup.wide else _ORDER_SECONDS / (stepper.seconds * self._screen.total * stepper.width)
        return stepper.width * max(1, round(tiles))

    def _long(self, template: int) -> Timing:
        """The length of the last check's exponents: the user's, or what a fifth of a second buys."""
        stepper, length = self.stepper(template), self.certifier.setup.length
        steps = int(np.clip(round(0.2 / (stepper.seconds * stepper.width), -3), length(10_000), length(100_000)))
        return self.timing or Timing(steps, steps // 5)

    def check_seconds(self, leads: Sequence[Lead]) -> float:
        """A rough time for checking these."""
        full = self.certifier.full.stepper
        exponents = sum(self.stepper(one["template"]).seconds * CHECK_STARTS * self._long(one["template"]).total for one in leads)
        return exponents + full.seconds * max(full.width, CHECK_RUNS * len(leads)) * self.noisy_steps

    def __call__(self, argument: tuple[int, Order]) -> Outcome | None:
        """None, if the time ran out."""
        order = argument[1]
        if time.time() > order.deadline:
            return None
        random = np.random.default_rng(order.seed)
        if order.kind == "check":
            return Outcome(self._check(order.leads, random))
        count, starts = self.batch(order.template), np.array([lead["point"] for lead in order.leads])
        if order.kind == "sample":
            points = self.domain.sample(random, count, self.scaled)
        elif order.kind == "perturb":
            points = self.domain.near(random, starts[np.arange(count) % len(starts)], (0.002, 0.08))
        else:
            points = self.ascents[self.stepper(order.template)].climb(order.template, starts, random)
        return Outcome(self._sift(order, points, random), len(points))

    def _sites(self, template: int, points: np.ndarray, random: np.random.Generator) -> list[Sites]:
        return [self.domain.sites(template, points, random.integers(2**62, size=len(points)))]

    def _sift(self, order: Order, points: np.ndarray, random: np.random.Generator) -> list[Lead]:
        """Short runs drop the hopeless points; longer ones and a short noisy run rank the others."""
        certifier, template = self.certifier, order.template
        found = certifier.measure(self._sites(template, points, random), 1, self._screen)
        score = np.where(found.locked | found.diverged, -np.inf, found.margin)[:, 0]
        width = min(self.stepper(template).width, 1024)
        best = np.argsort(-score, kind="stable")[: width // 2 * max(1, len(points) // (32 * width))]
        points = points[best[score[best] > 0.8 * order.floor]]
        if not len(points):
            return []
        found = certifier.measure(self._sites(template, points, random), 2, self._second)
        score = np.where(found.verdict == Verdict.chimera, found.margin, -np.inf).max(axis=1)
        best = np.argsort(-score, kind="stable")[: min(certifier.full.stepper.width, 256)]
        best = best[score[best] > order.floor]
        if not len(best):
            return []
        sites, found = self._sites(template, points[best], random), found.only(best)
        shown = found.shown()
        certifier.confirm(sites, found, Trial(min(self.noisy_steps, 5_000)), shown[:, None] == np.arange(2))
        at = (np.arange(len(best)), shown)
        # A cluster that amplifies the noise in so short a run will probably break in a long one.
        score = np.where(found.verdict[at] == Verdict.chimera, score[best] * np.where(found.peak[at] < _CALM_SPREAD, 1, 0.25), 0)
        return [{"template": template, "point": point.tolist(), "score": float(value)} for point, value in zip(points[best], score, strict=True) if value > 0]

    def _check(self, leads: Sequence[Lead], random: np.random.Generator) -> list[Lead]:
        """The long check, from fresh starts and with fresh noise. Only those that pass are returned."""
        leads = sorted(leads, key=lambda lead: lead["template"])
        sites, parts = [], []
        for template in dict.fromkeys(lead["template"] for lead in leads):
            sites += self._sites(template, np.array([lead["point"] for lead in leads if lead["template"] == template]), random)
            parts.append(self.certifier.measure(sites[-1:], CHECK_STARTS, self._long(template)))
        found = Findings.joined(parts)
        self.certifier.confirm(sites, found, Trial(self.noisy_steps, CHECK_RUNS, strict=True))
        passed = (found.verdict == Verdict.chimera).sum(axis=1) >= _MIN_REACHING
        records = [exponents_record(found, at, start) for at, start in enumerate(found.shown())]
        return [lead | {"score": record.margin, "record": record} for lead, record, good in zip(leads, records, passed, strict=True) if good]
