"""What a search has learnt so far, and which orders come next. All of it can be saved as JSON."""

import math
from dataclasses import dataclass, field

import numpy as np

from jaxcs.analyses.chimeras.hunter import CHECK_RUNS, Hunter, Lead, Order, Outcome, distinct

_POOL = 400
_ELITES = 16


@dataclass
class Campaign:
    wanted: int
    tried: list[int]  # Points, for each template.
    rounds: int = 0
    elapsed: float = 0.0
    pool: list[Lead] = field(default_factory=list)
    rejected: list[Lead] = field(default_factory=list)
    certified: list[Lead] = field(default_factory=list)

    @property
    def best(self) -> list[Lead]:
        return distinct(self.certified, self.wanted)

    @property
    def floor(self) -> float:
        """The score that a lead needs to be of use."""
        best = self.best
        return best[-1]["score"] if len(best) == self.wanted else 0.0

    def pending(self) -> list[Lead]:
        """The leads that would be among the best if they passed the long check."""
        doubled = [lead | {"score": lead["score"] + 0.005} for lead in self.certified]
        return [lead for lead in distinct(doubled + self.pool, self.wanted) if "record" not in lead]

    def checks(self, hunter: Hunter, most: int) -> list[Order]:
        size = max(1, min(hunter.certifier.full.stepper.width // CHECK_RUNS, 8 if not hunter.certifier.setup.wide else 64))
        pending = self.pending()[: most * size]
        return [Order("check", 0, pending[at : at + size], ()) for at in range(0, len(pending), size)]

    def explorations(self, hunter: Hunter, count: int, random: np.random.Generator, refine: bool) -> list[Order]:
        """Samples of every template, cheapest first; then samples and refinements where the leads are."""
        costs = np.array([hunter.stepper(at).seconds for at in range(len(self.tried))])
        leads = distinct(self.certified + self.pool, 4 * _ELITES)
        fresh = [int(at) for at in np.lexsort((-np.arange(len(costs)), costs)) if not self.tried[at]]
        orders = [Order("sample", at, (), ()) for at in fresh[: count // 2 if leads else count]]
        promise = np.bincount([lead["template"] for lead in leads], None, len(costs)) / max(1, len(leads))
        chance = promise + (costs.min() / costs) / (costs.min() / costs).sum()
        for turn in range(count - len(orders)):
            if not refine or not leads or turn % 3 == 2:
                orders.append(Order("sample", int(random.choice(len(costs), p=chance / chance.sum())), (), ()))
                continue
            template = leads[int(len(leads) * random.random() ** 3)]["template"]
            own = [lead for lead in leads if lead["template"] == template]
            elites = [own[int(len(own) * share**2)] for share in random.random(_ELITES)]
            climbs = turn % 3 == 1 and hunter.stepper(template) in hunter.ascents
            orders.append(Order("climb" if climbs else "perturb", template, elites, ()))
        return orders

    def absorb(self, order: Order, outcome: Outcome) -> None:
        if order.kind == "check":
            passed = {tuple(lead["point"]) for lead in outcome.leads}
            self.rejected += [lead for lead in order.leads if tuple(lead["point"]) not in passed]
            self.certified = distinct(self.certified + outcome.leads, 4 * self.wanted)
            self.pool = [lead for lead in self.pool if lead not in order.leads]
        else:
            self.tried[order.template] += outcome.tried
            self.pool += outcome.leads

    def end_round(self) -> None:
        """Keep the best lead of each neighbourhood, away from those that failed."""
        self.rounds += 1
        self.pool = distinct(self.pool, max(_POOL, math.ceil(1.5 * self.wanted)), self.rejected[-_POOL:])
