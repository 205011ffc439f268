"""Hand a search's orders to the workers, round by round, within its time or its number of rounds."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxcs.analyses.chimeras.campaign import Campaign
from jaxcs.analyses.chimeras.hunter import Hunter, Order, Outcome
from jaxcs.batch.run import Run
from jaxcs.errors import log

ROUNDS = 12
_ORDERS = 8
_MAX_ASCENTS = 2
_SECURED = 12  # Chimeras that come before any attempt at better ones.
_GRADIENT_SECONDS = 8.0  # Compiling a gradient is not worth it with less time left.
_SPARE_SECONDS = 0.5


class Schedule:
    """Without a time limit each round waits for the one before, which makes the search reproducible."""

    def __init__(
        self, hunter: Hunter, ascent: Callable[[list[int]], Any] | None, options: Mapping[str, Any], run: Run
    ) -> None:
        self.hunter, self.ascent, self.run, self.refine = hunter, ascent, run, options["refine"]
        run.begin()
        saved = run.checkpoint.load("search") if run.checkpoint else None
        if saved:
            log.warning("Resuming from the checkpoint of %s.", run.output)
        fresh = Campaign(options["count"], [0] * len(hunter.certifier.templates))
        self.campaign = Campaign(**saved["campaign"]) if saved else fresh
        self.campaign.pool, self.campaign.checking = self.campaign.pool + self.campaign.checking, []
        self.climbing: list[int] = saved["climbing"] if saved else []  # A template of each kernel that has a gradient.
        self.seconds = options["seconds"]
        self.rounds = options["rounds"] or (math.inf if self.seconds else ROUNDS)
        self.began = run.started - self.campaign.elapsed
        self.deadline = self.began + self.seconds - _SPARE_SECONDS if self.seconds else math.inf
        self.orders = max(_ORDERS, 2 * run.workers.count) if self.seconds else _ORDERS
        self.pace = 3.0  # The measured time of a check that is estimated at one second.
        self.climbs = 0  # Under way.

    def _add_ascents(self, left: float) -> None:
        """Prepare gradients for the templates that share a kernel with the best lead's."""
        if self.ascent is None:
            return
        stepper, leads = self.hunter.stepper, self.campaign.best + self.campaign.pool
        # Until a timed search has some chimeras to show, its time is better spent on finding them.
        starved = self.seconds and len(self.campaign.best) < min(self.campaign.wanted, _SECURED)
        affordable = len(self.climbing) < _MAX_ASCENTS and left > _GRADIENT_SECONDS * (1 + 3 * len(self.climbing))
        if leads and affordable and not starved:
            best = max(leads, key=lambda lead: lead["score"])["template"]
            self.climbing += [] if any(stepper(best) is stepper(at) for at in self.climbing) else [best]
        for shared in set(map(stepper, self.climbing)) - self.hunter.ascents.keys():
            self.hunter.ascents[shared] = self.ascent(
                [at for at in range(len(self.campaign.tried)) if stepper(at) is shared]
            )

    def _round(self, left: float) -> list[Order]:
        campaign, hunter = self.campaign, self.hunter
        pending = campaign.pending()
        size = max(1, min(hunter.certifier.full.stepper.width // hunter.runs, 64))
        groups = [pending[at : at + size] for at in range(0, len(pending), size)]
        needed = self.pace * sum(map(hunter.check_seconds, groups)) / self.run.workers.count
        finished = campaign.rounds >= self.rounds and campaign.opened == len(campaign.tried)
        closing = finished or left < 1.5 * needed + 1.5
        # Before the end, checks go on just enough to secure some chimeras and show which leads only seem good.
        few = len(campaign.certified + campaign.checking) < min(campaign.wanted, _SECURED)
        due = campaign.rounds % 2 == 1 or (few and len(pending) >= size)
        groups = groups if closing else groups[:due]
        checks = [campaign.check(leads) for leads in groups if self.pace * hunter.check_seconds(leads) < left]
        if finished or (closing and checks):
            return checks
        self._add_ascents(left)
        random = np.random.default_rng([hunter.certifier.setup.seed, campaign.rounds])
        climbs = 0 if self.climbs or campaign.rounds < campaign.next_climb else self.orders // _ORDERS
        return checks + campaign.explorations(hunter, self.orders, random, self.refine, climbs)

    def _stream(self) -> Iterator[Order]:
        campaign = self.campaign
        while (left := self.deadline - time.time()) > 0.2:
            campaign.elapsed = time.time() - self.began
            if self.run.checkpoint and campaign.rounds:
                self.run.checkpoint.save("search", {"campaign": asdict(campaign), "climbing": self.climbing})
            campaign.prune(self.hunter)
            orders, floor = self._round(left), campaign.floor
            self.climbs += sum(order.kind == "climb" for order in orders)
            campaign.rounds += bool(orders)
            for at, order in enumerate(orders):
                yield order._replace(
                    seed=(self.hunter.certifier.setup.seed, campaign.rounds, at, 1),
                    floor=floor,
                    rejected=campaign.rejected_of(order.template),
                    deadline=self.deadline,
                    expected=self.pace * self.hunter.check_seconds(order.leads) * (order.kind == "check"),
                )
            if not self.seconds or not orders:
                return

    def _absorb(self, order: Order, outcome: Outcome | None) -> None:
        self.campaign.absorb(order, outcome)
        self.climbs -= order.kind == "climb"
        if outcome is not None and order.kind == "check":
            self.pace = (self.pace + 1.2 * outcome.seconds / self.hunter.check_seconds(order.leads)) / 2

    def finish(self) -> Campaign:
        campaign, before = self.campaign, -1
        with self.run.progress(self.seconds or self.rounds + 2) as progress:
            while before < campaign.rounds:
                before = campaign.rounds
                results: Any = self.run.workers.map(self.hunter, enumerate(self._stream()))
                if not self.seconds:
                    results = sorted(results, key=lambda result: result[0][0])
                for (_, order), outcome in results:
                    self._absorb(order, outcome)
                    reached = time.time() - self.began if self.seconds else campaign.rounds
                    progress.advance(reached - progress.done, f", {len(campaign.best)} certified")
        return campaign
