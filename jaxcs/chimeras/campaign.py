"""What a search has learnt so far, and what it does next. All of it can be saved as JSON."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxcs.chimeras.leads import Check, Lead, Outcome, Proposal, by_template, varied
from jaxcs.chimeras.stages import Stages

_REMEMBERED = 100  # Rejected leads of each template.
_SHORT = 100  # With so many finds still missing, more matter more than better ones.
_ELITES = 16
_LISTS = ("pool", "checking", "rejected", "misses", "certified")


@dataclass
class Campaign:
    wanted: int
    tried: list[int]  # Points, for each template.
    opened: int = 0  # How many templates have had their first proposal.
    rounds: int = 0
    elapsed: float = 0.0
    pool: list[Lead] = field(default_factory=list)
    checking: list[Lead] = field(default_factory=list)
    rejected: list[Lead] = field(default_factory=list)  # They had a positive margin.
    misses: list[Lead] = field(default_factory=list)  # Each template's best that failed for each cause.
    certified: list[Lead] = field(default_factory=list)

    @staticmethod
    def restored(saved: dict[str, Any]) -> Campaign:
        """What format 1 certified had a shorter check, and is verified again."""

        def lead(one: Any) -> Lead:
            template, point, *rest = [one[name] for name in Lead._fields[:4]] if isinstance(one, dict) else one
            return Lead(template, tuple(point), *rest)

        pool, checking, rejected, misses, certified = ([*map(lead, saved.get(name, ()))] for name in _LISTS)
        counts = (saved[name] for name in ("wanted", "tried", "opened", "rounds", "elapsed"))
        found = Campaign(*counts)
        found.pool = pool + checking + [one for one in certified if not one.record]
        found.rejected = rejected
        found.misses = misses
        found.certified = [one for one in certified if one.record]
        return found

    @property
    def best(self) -> list[Lead]:
        return varied(self.certified, self.wanted)

    def _hoped(self) -> list[Lead]:
        """The results, if every lead passed its check. A near tie is not worth one."""
        taken = [one._replace(score=one.score + 0.01, record=True) for one in self.certified + self.checking]
        return varied(taken + self.pool, self.wanted)

    def pending(self, size: int) -> list[Check]:
        """In groups of up to `size`, the most wanted first."""
        each = by_template(one for one in self._hoped() if not one.record)
        most = max(map(len, each.values()), default=0)
        return [
            Check(template, own[at : at + size])
            for at in range(0, most, size)
            for template, own in each.items()
            if own[at:]
        ]

    def begin(self, check: Check) -> Check:
        self.checking += check.leads
        self.pool = [one for one in self.pool if one not in check.leads]
        return check

    def proposals(
        self, stages: Stages, count: int, random: np.random.Generator, refine: bool, gradient: bool
    ) -> list[Proposal]:
        """Samples of every template, cheapest first. Then work on the best leads, and on templates that have few."""
        templates, size = len(self.tried), stages.domain.size
        costs = np.array([stages.certifier.evaluator.seconds(at) for at in range(templates)])
        fresh = np.argsort(costs, kind="stable")[self.opened :][: max(count * 3 // 4, templates // 6)].tolist()
        found = [Proposal("sample", at, effort=min(1, 16 / templates)) for at in fresh]
        self.opened = self.opened + len(fresh)
        leads = sorted(self.certified + self.checking + self.pool, key=lambda one: -one.score)
        own, misses, rejected, hoped = (by_template(one) for one in (leads, self.misses, self.rejected, self._hoped()))
        have = np.array([len(hoped.get(at, ())) for at in range(templates)])
        spent = np.array(self.tried) / [stages.batch(at, 1) for at in range(templates)]
        chance = (1 + np.minimum(have, 12)) / (2 + spent) ** 1.5
        for turn in range(max(count // 2, count - len(found))):
            template = int(random.choice(templates, p=chance / chance.sum()))
            # In many dimensions a sample or a random step seldom gains, so the best leads get most turns.
            improving = (
                refine and leads and (turn % 8 == 0 and self.wanted < have.sum() + _SHORT if size < 8 else turn % 4 < 3)
            )
            template = leads[int(min(len(leads), _ELITES) * random.random() ** 3)].template if improving else template
            origins = own.get(template) or sorted(misses.get(template, []), key=lambda one: -one.score)
            if improving:
                kind, effort = "climb" if gradient else "perturb", 1 if size < 8 else 1.5
                origins = [origins[int(min(len(origins), _ELITES) * share**2)] for share in random.random(_ELITES)]
            elif refine and (origins or leads) and turn % 8 != 3:
                # Templates of similar size have their chimeras at similar parameters.
                others = sorted(own, key=lambda other: (other == template, abs(other - template)))[:4]
                kind = "perturb"
                effort = 1
                origins = [*origins[: 4 * _ELITES], *(one for other in others for one in own[other][:_ELITES])]
            else:
                kind, effort, origins = "sample", 1, []
            floor = (
                0.8 * min(one.score for one in hoped[template]) if have.sum() == self.wanted and have[template] else 0
            )
            found.append(Proposal(kind, template, origins, effort, floor, rejected.get(template, ())))  # type: ignore[arg-type]
        return found

    def absorb(self, order: Proposal | Check, outcome: Outcome | None) -> None:
        """An order that ran out of time has no outcome."""
        if isinstance(order, Check):
            self.checking = [one for one in self.checking if one not in order.leads]
            self.certified += outcome.passed if outcome else []
            self.pool += [] if outcome else order.leads
        elif outcome:
            self.tried[order.template] += outcome.tried
            self.pool += outcome.passed
        if outcome:
            self.rejected += [one for one in outcome.failed if one.margin > 0]
            ranked = sorted(self.misses + outcome.failed, key=lambda one: one.score)
            self.misses = list({(one.template, one.lacked): one for one in ranked}.values())

    def prune(self, stages: Stages) -> None:
        """Score the pool anew, and keep the best leads of each neighbourhood."""
        rejected = {template: own[-_REMEMBERED:] for template, own in by_template(self.rejected).items()}
        self.rejected = [one for own in rejected.values() for one in own]
        pool: list[Lead] = []
        hoped = Counter(one.template for one in self._hoped())
        for template, own in by_template(self.pool).items():
            points = np.array([one.point for one in own])
            margins = np.array([one.margin for one in own])
            scores = stages.discounted(points, margins, rejected.get(template, ())).tolist()
            own = sorted(
                (one._replace(score=score) for one, score in zip(own, scores, strict=True)), key=lambda one: -one.score
            )
            pool += dict.fromkeys(own[:4] + varied(own, _ELITES + 2 * hoped[template]))
        self.pool = pool
