"""What a search has learnt so far, and which orders come next. All of it can be saved as JSON."""

from dataclasses import dataclass, field

import numpy as np

from jaxcs.analyses.chimeras.hunter import Hunter, Lead, Order, Outcome, distinct

_POOL = 100
_REMEMBERED = 500
_ELITES = 16


@dataclass
class Campaign:
    wanted: int
    tried: list[int]  # Points, for each template.
    opened: int = 0  # How many templates have had their first order.
    rounds: int = 0
    next_climb: int = 0  # The round from which gradients get another turn.
    elapsed: float = 0.0
    pool: list[Lead] = field(default_factory=list)
    checking: list[Lead] = field(default_factory=list)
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
        """The leads that would be among the best if they passed the long check. A near tie is not worth one."""
        taken = [lead | {"score": lead["score"] + 0.005, "taken": True} for lead in self.certified + self.checking]
        return [lead for lead in distinct(taken + self.pool, self.wanted) if "taken" not in lead]

    def check(self, leads: list[Lead]) -> Order:
        self.checking += leads
        self.pool = [lead for lead in self.pool if lead not in leads]
        return Order("check", 0, leads, ())

    def explorations(
        self, hunter: Hunter, count: int, random: np.random.Generator, refine: bool, climbs: int
    ) -> list[Order]:
        """Samples of every template, cheapest first; then samples and refinements where the leads are."""
        costs = np.array([hunter.stepper(at).seconds for at in range(len(self.tried))])
        leads = distinct(self.certified + self.pool, 4 * _ELITES)
        fresh = np.argsort(costs, kind="stable")[self.opened :][: max(count * 3 // 4, len(costs) // 6)].tolist()
        orders, self.opened = (
            [Order("sample", at, (), (), min(1, 16 / len(costs))) for at in fresh],
            self.opened + len(fresh),
        )
        promise = np.bincount([lead["template"] for lead in leads], None, len(costs)) / max(1, len(leads))
        chance = promise + (costs.min() / costs) / (costs.min() / costs).sum()
        for turn in range(max(count // 2, count - len(orders))):
            if not refine or not leads or turn % 3 == 2:
                orders.append(Order("sample", int(random.choice(len(costs), p=chance / chance.sum())), (), ()))
                continue
            template = leads[int(len(leads) * random.random() ** 3)]["template"]
            own = [lead for lead in leads if lead["template"] == template]
            elites = [own[int(len(own) * share**2)] for share in random.random(_ELITES)]
            climbing = climbs > 0 and hunter.stepper(template) in hunter.ascents
            orders.append(Order("climb" if climbing else "perturb", template, elites, ()))
            climbs -= climbing
        return orders

    def absorb(self, order: Order, outcome: Outcome | None) -> None:
        if order.kind == "check":
            self.checking = [lead for lead in self.checking if lead not in order.leads]
        if outcome is None:
            return
        if order.kind == "climb":
            # Where gradients set no record, random steps are cheaper, and get more of the turns.
            record, best = (
                max((lead["score"] for lead in some), default=0) for some in (self.certified + self.pool, outcome.leads)
            )
            self.next_climb = self.rounds + (0 if best > record else 2)
        self.rejected = (self.rejected + outcome.rejected)[-_REMEMBERED:]
        if order.kind == "check":
            self.certified = distinct(self.certified + outcome.leads, 4 * self.wanted)
        else:
            self.tried[order.template] += outcome.tried
            self.pool += outcome.leads

    def rejected_of(self, template: int) -> list[Lead]:
        return [lead for lead in self.rejected if lead["template"] == template]

    def prune(self, hunter: Hunter) -> None:
        """Score the pool anew, and keep the best lead of each neighbourhood."""
        for template in {lead["template"] for lead in self.pool}:
            own = [lead for lead in self.pool if lead["template"] == template]
            points, margins = (np.array([lead[name] for lead in own]) for name in ("point", "margin"))
            for lead, score in zip(
                own, hunter.discounted(points, margins, self.rejected_of(template)).tolist(), strict=True
            ):
                lead["score"] = score
        self.pool = distinct(self.pool, max(_POOL, 2 * self.wanted))
