"""The three stages of a search: propose points, screen them with short runs, and verify the best with long ones.

Each call depends on its arguments alone, so any worker may make it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxcs.chimeras.ascent import Adam, smoothed_gradient
from jaxcs.chimeras.certifier import Certifier, Sites, Trial
from jaxcs.chimeras.domain import Domain, Units, log_uniform
from jaxcs.chimeras.findings import Attractor, accepted
from jaxcs.chimeras.leads import Check, Lead, Outcome, Proposal, apart
from jaxcs.codes import Verdict
from jaxcs.engine.runner import GPU_POINTS, only
from jaxcs.engine.setup import Timing

_MIN_REACHING = 2
_ORDER_SECONDS = 0.08
_SUSPECT_WITHIN = 0.06
_CLIMB_STEPS = 24
_LACKED = {
    Verdict.coexisting: "complete synchronization is stable too",
    Verdict.fragile: "the coherent cluster breaks under noise",
    Verdict.regular_split: "the state is not chaotic",
    Verdict.resynchronized: "other nodes synchronize too",
    Verdict.unstable: "the coherent cluster is unstable",
    Verdict.undecided: "an exponent is too near zero, or the state is a transient",
    Verdict.diverged: "the orbit diverges",
}
Random = np.random.Generator


@dataclass(frozen=True)
class Stages:
    certifier: Certifier
    domain: Domain
    timing: Timing | None  # The user's, for the last check.
    noisy_steps: int
    regular: bool  # Whether chimeras need not be chaotic.
    scaled: bool  # Whether samples crowd where the coupling is moderate.
    on_cpu: bool

    def _timing(self, steps: int, transient: int, segments: int = 20) -> Timing:
        setup = self.certifier.setup
        return Timing(setup.length(steps), max(setup.length(transient), 10 * setup.longest_delay), segments)

    def _sites(self, points: Units, random: Random) -> Sites:
        return self.domain.sites(points, random.integers(2**62, size=len(points)))

    def _glance(self, template: int, points: Units, random: Random) -> np.ndarray:
        """Rough margins. Where nodes lock there is none."""
        timing = self._timing(200, 150, 2)
        found = self.certifier.measure(template, self._sites(points, random), 1, timing, follows_locks=False)
        return np.where(found.locked, np.nan, found.margin(self.regular))[:, 0]

    def batch(self, template: int, effort: float) -> int:
        """How many points a proposal has."""
        seconds = (
            self.certifier.evaluator.seconds(template) * self._timing(200, 150).total + 1e-6 + 1e-8 * self.domain.size
        )
        return 32 * max(1, round(effort * _ORDER_SECONDS / seconds / 32)) if self.on_cpu else GPU_POINTS // 4

    def propose(self, proposal: Proposal, random: Random) -> tuple[Units, np.ndarray]:
        """Points, with their rough margins."""
        count = self.batch(proposal.template, proposal.effort)
        origins = np.array([one.point for one in proposal.origins])
        if proposal.kind == "climb":
            return self._climb(proposal.template, origins, count, random)
        if proposal.kind == "sample":
            points = self.domain.sample(random, count, self.scaled)
        else:
            points = self.domain.near(random, origins[np.arange(count) % len(origins)], (0.003, 0.3))
        return points, self._glance(proposal.template, points, random)

    def _climb(self, template: int, origins: Units, count: int, random: Random) -> tuple[Units, np.ndarray]:
        """Every point that climbers from the origins look at. Each has a width of smoothing of its own."""
        size, adam, seen = self.domain.size, Adam(), list[tuple[Units, np.ndarray]]()
        pairs = int(np.clip(size, 8, 32))
        climbers = max(1, 1 << (count // (2 * pairs * _CLIMB_STEPS)).bit_length() >> 1)
        points = origins[np.arange(climbers) % len(origins)]
        width = log_uniform(random, (0.01, 0.08) if size < 8 else (0.04, 0.16), climbers)
        for turn in range(_CLIMB_STEPS):
            reach = width * self.domain.scales(points) * (1 - 0.7 * turn / _CLIMB_STEPS)

            def objective(directions: np.ndarray, points: Units = points, reach: Units = reach) -> np.ndarray:
                around = np.clip(points[:, None] + reach[:, None] * directions, 0, 1).reshape(-1, size)
                seen.append((around, self._glance(template, around, random)))
                return seen[-1][1].reshape(climbers, -1)

            gradient = smoothed_gradient(objective, random.normal(size=(climbers, pairs, size)))
            points = np.clip(points + reach * adam(gradient), 0, 1)
        seen.append((points, self._glance(template, points, random) + 0.2))  # The centres deserve a second look.
        return np.concatenate([points for points, _ in seen]), np.concatenate([margins for _, margins in seen])

    def discounted(self, points: Units, margin: np.ndarray, rejected: Sequence[Lead]) -> np.ndarray:
        """Scores: margins, less trusted for each neighbour that looked no better and then failed.

        Whole regions have fine exponents and break only in long runs. Without this they draw in the search.
        """
        score = np.nan_to_num(margin, nan=-np.inf)
        if rejected:
            top = np.argsort(-score)[: 2**18 // (len(rejected) * self.domain.size) + 64]
            gaps = (
                abs(points[top, None] - np.array([one.point for one in rejected]))
                / self.domain.scales(points[top])[:, None]
            )
            warned = (np.sqrt((gaps**2).mean(axis=2)) < _SUSPECT_WITHIN / 2) & (
                margin[top, None] > np.array([one.margin for one in rejected]) - 0.05
            )
            score[top] /= np.where(score[top] > 0, 1 + 0.3 * warned.sum(axis=1), 1)
        return score

    def screen(self, proposal: Proposal, points: Units, margins: np.ndarray, random: Random) -> Outcome:
        """Longer runs rank the points that look best, and a short noisy run rejects some."""
        template = proposal.template
        tried = len(points)
        timing = self._timing(2_000, 500)
        score = self.discounted(points, margins, proposal.rejected)
        count = int(np.clip(tried // 256, 3, 16)) * 4
        top = np.argsort(-score, kind="stable")[: 32 * count]
        top = top[score[top] >= min(0.8 * proposal.floor, score[top[0]])]
        chosen = [*range(min(len(top), count // 4)), *(at for at, _ in apart(points[top], score[top], count))]
        points = points[top[list(dict.fromkeys(chosen))[:count]]]
        found = self.certifier.measure(template, self._sites(points, random), 2, timing)
        best = found.best(self.regular)
        good = np.isin(best.verdict, accepted(self.regular)) & (
            self.discounted(points, best.margin, proposal.rejected) > proposal.floor
        )
        steps = min(self.noisy_steps, int(np.clip(0.001 / self.certifier.watch.seconds, 2_000, 50_000)))
        self.certifier.confirm(
            template, found, timing, Trial(steps), good[:, None] & (best.start[:, None] == np.arange(2))
        )
        leads = self._leads(template, points, found.attractor(best.start, self.regular), 1)
        return Outcome(
            [one for one, kept in zip(leads, good, strict=True) if kept and not one.lacked],
            [one for one in leads if one.lacked],
            tried,
        )

    def _leads(self, template: int, points: Units, best: Attractor, reaching: int) -> list[Lead]:
        leads = []
        for at, (point, verdict) in enumerate(zip(points.tolist(), map(Verdict, best.verdict), strict=True)):
            lacked = "" if verdict in accepted(self.regular) else _LACKED[verdict]
            if not lacked and best.lasting.excess[at] > 1:
                lacked = "the coherent cluster amplifies noise so much that it may break"
            elif not lacked and best.starts[at].sum() < reaching:
                lacked = "few starts reach it"
            margin = float(np.nan_to_num(best.margin[at], nan=-np.inf, neginf=-np.inf))
            leads.append(Lead(template, tuple(point), margin, margin, None, lacked))
        return leads

    def long_timing(self, template: int) -> Timing:
        """The length of the last check's exponents: the user's, or what a few hundredths of a second buy."""
        steps = 0.03 / (self.certifier.evaluator.seconds(template) * self.starts * self.certifier.setup.length(1))
        steps = int(np.clip(round(steps, -3), 5_000, 100_000))
        return self.timing or self._timing(steps, steps // 4)

    @property
    def starts(self) -> int:
        return 16 if self.copies > 1 else 8

    @property
    def copies(self) -> int:
        return self.certifier.copies(self.noisy_steps, 0.12 if self.certifier.watch.seconds < 6e-8 else 0, 1)

    def check_seconds(self, check: Check) -> float:
        """A rough time."""
        exponents = (
            self.certifier.evaluator.seconds(check.template) * self.starts * self.long_timing(check.template).total
        )
        return (
            len(check.leads) * exponents
            + self.certifier.watch.seconds
            * min(max(8, runs := self.copies * len(check.leads)), 2 * runs)
            * self.noisy_steps
        )

    def verify(self, check: Check, random: Random) -> Outcome:
        """The long check, from fresh starts and with fresh noise."""
        template = check.template
        timing = self.long_timing(check.template)
        points = np.array([one.point for one in check.leads])
        trial = Trial(self.noisy_steps, self.copies, True)
        found = self.certifier.measure_lasting(template, self._sites(points, random), self.starts, timing, trial)
        best = found.best(self.regular)
        worth = np.isin(best.verdict, accepted(self.regular)) & (best.starts.sum(axis=1) >= _MIN_REACHING)
        self.certifier.confirm(template, found, timing, trial, best.starts & worth[:, None])
        best = found.attractor(best.start, self.regular)
        leads = self._leads(template, points, best, _MIN_REACHING)
        records = (
            {"verdict": Verdict(best.verdict[at]).name, **self.certifier.record(template, found, best, at)}
            for at in range(len(leads))
        )
        return Outcome(
            [one._replace(record=record) for one, record in zip(leads, records, strict=True) if not one.lacked],
            [
                before._replace(lacked=one.lacked, score=one.score)
                for before, one in zip(check.leads, leads, strict=True)
                if one.lacked
            ],
        )

    def trajectory(self, lead: Lead) -> np.ndarray:
        """Of a verified lead's attractor."""
        certifier, timing = self.certifier, self._timing(2_000, 500)
        membership = certifier.watch.memberships[lead.template]
        state = (
            np.array(lead.record["state"])
            .reshape(len(membership), -1)
            .T[:, np.unique(membership, return_index=True)[1]]
        )
        found = certifier.measure(
            lead.template, self.domain.sites(np.array([lead.point]), np.zeros(1, int)), 8, timing, state
        )
        # A state alone is not enough under a delay or forcing, so other starts stand by.
        start = np.nan_to_num(abs(found.margin(self.regular)[0] - lead.margin) + found.locked[0], nan=np.inf).argmin()
        return certifier.trajectory(lead.template, only(found, slice(1)), timing, int(start))
