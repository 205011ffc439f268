"""Hand a search's work to the workers, round by round, within its time or its number of rounds."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcs.batch.checkpoint import Checkpoint
from jaxcs.batch.run import Run
from jaxcs.batch.workers import until
from jaxcs.chimeras.campaign import Campaign
from jaxcs.chimeras.leads import Check, Outcome, Proposal
from jaxcs.chimeras.stages import Stages

ROUNDS = 12
_ORDERS = 8
_SECURED = 12  # Chimeras that come before any attempt at better ones.
_SPARE_SECONDS = 0.5


@dataclass(frozen=True)
class Effort:
    seconds: float | None = None
    rounds: int | None = None
    count: int = 20
    gradient: bool = True
    refine: bool = True


class Job(NamedTuple):
    number: tuple[int, int]  # The round, and the place in it.
    order: Proposal | Check
    deadline: float


@dataclass(frozen=True)
class _Worker:
    stages: Stages

    def __call__(self, job: Job) -> tuple[Outcome | None, float]:
        """The outcome, unless the time ran out; and the time taken."""
        stages, order, began = self.stages, job.order, time.time()
        random = np.random.default_rng([stages.certifier.setup.numerics.seed, *job.number, 1])
        try:
            with until(job.deadline):
                if isinstance(order, Check):
                    return stages.verify(order, random), time.time() - began
                return stages.screen(order, *stages.propose(order, random), random), time.time() - began
        except InterruptedError:
            return None, 0


class Schedule:
    """Without a time limit each round waits for the one before, which makes the search reproducible."""

    def __init__(self, stages: Stages, effort: Effort, run: Run, checkpoint: Checkpoint | None) -> None:
        self.stages, self.effort, self.run, self.checkpoint = stages, effort, run, checkpoint
        self.campaign = Campaign(effort.count, [0] * len(stages.certifier.evaluator.cases))
        if saved := checkpoint and checkpoint.load("search"):
            run.resuming()
            self.campaign = Campaign.restored(saved["campaign"])
        self.rounds = effort.rounds or (math.inf if effort.seconds else ROUNDS)
        self.began = time.time() - run.elapsed - self.campaign.elapsed
        self.deadline = self.began + effort.seconds - _SPARE_SECONDS if effort.seconds else math.inf
        self.orders = max(_ORDERS, 2 * run.workers.count) if effort.seconds else _ORDERS
        self.pace = 1.5  # The measured time of a check that is estimated at one second.

    def _round(self, left: float) -> list[Proposal | Check]:
        campaign, stages, effort = self.campaign, self.stages, self.effort
        checks = campaign.pending(max(1, 8 // stages.copies) if stages.on_cpu else 64)
        needed = self.pace * sum(map(stages.check_seconds, checks)) / self.run.workers.count
        finished = campaign.rounds >= self.rounds and campaign.opened == len(campaign.tried)
        closing = finished or left < 1.3 * needed + 2
        # Before the end, checks go on just enough to secure some chimeras and show which leads only seem good.
        few = len(campaign.certified + campaign.checking) < min(campaign.wanted, _SECURED)
        checks = (
            checks
            if closing or few
            else sorted(checks, key=lambda one: -len(one.leads))
            if len(campaign.certified) < campaign.wanted
            else checks
        )
        checks = checks if finished else checks[: self.orders if closing else 1 + few]
        orders: list[Any] = [campaign.begin(one) for one in checks if self.pace * stages.check_seconds(one) < left]
        if finished or (closing and orders):
            return orders
        random = np.random.default_rng([stages.certifier.setup.numerics.seed, campaign.rounds])
        return orders + campaign.proposals(stages, self.orders, random, effort.refine, effort.gradient)

    def _stream(self) -> Iterator[Job]:
        campaign = self.campaign
        while (left := self.deadline - time.time()) > 0.2:
            campaign.elapsed = time.time() - self.began
            if self.checkpoint and campaign.rounds:
                self.checkpoint.save("search", {"campaign": vars(campaign)})
            campaign.prune(self.stages)
            orders = self._round(left)
            campaign.rounds += bool(orders)
            yield from (Job((campaign.rounds, at), order, self.deadline) for at, order in enumerate(orders))
            if not self.effort.seconds or not orders:
                return

    def finish(self) -> Campaign:
        campaign = self.campaign
        seconds = self.effort.seconds
        before = -1
        work = _Worker(self.stages)
        with self.run.progress(seconds or self.rounds + 2) as progress:
            while before < campaign.rounds:
                before = campaign.rounds
                results: Any = self.run.workers.map(work, self._stream())
                for job, (outcome, taken) in results if seconds else sorted(results, key=lambda one: one[0].number):
                    campaign.absorb(job.order, outcome)
                    if outcome and isinstance(job.order, Check):
                        self.pace += (min(3 * self.pace, taken / self.stages.check_seconds(job.order)) - self.pace) / 4
                    reached = time.time() - self.began if seconds else campaign.rounds
                    progress.advance(
                        reached - progress.done, f", {min(campaign.wanted, len(campaign.certified))} certified"
                    )
        return campaign
