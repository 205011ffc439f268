"""`search`: certified chimeras from a network and the ranges of its parameters."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxcs.analyses.chimeras.campaign import Campaign
from jaxcs.analyses.chimeras.certifier import Certifier, free_pattern
from jaxcs.analyses.chimeras.certify import attach_trajectory, in_float64
from jaxcs.analyses.chimeras.domain import Domain, edge_orbits, weighted_network
from jaxcs.analyses.chimeras.hunter import Hunter, Order
from jaxcs.analyses.engine.cases import Cases
from jaxcs.analyses.engine.setup import Setup, Timing
from jaxcs.analyses.report import Record, Report
from jaxcs.batch.run import Run
from jaxcs.errors import InputError, log
from jaxcs.networks.naming import Clusters, parse_clusters
from jaxcs.networks.network import Network, plain_label
from jaxcs.symmetry.enumeration import Enumeration

ROUNDS = 12
_ORDERS = 8
_MAX_ASCENTS = 2
_GRADIENT_SECONDS = 8.0  # Compiling a gradient is not worth it with less time left.
_CLOSING = 0.8  # From this share of the time on, leads are checked before new ones are sought.


def _templates(network: Network, options: Mapping[str, Any]) -> tuple[list[Clusters], str | None]:
    if options["coherent"] is not None:
        return [parse_clusters(network, options["coherent"])], None
    enumeration = Enumeration(network)
    found = [(cluster,) for cluster in enumeration.templates(options["limit"])]
    if enumeration.stopped:
        log.warning("Not all templates are searched: %s. Raise --limit, or give --coherent.", enumeration.stopped)
    if not found:
        raise InputError(
            f"{network.name} has no template for a chimera: no independently synchronizable cluster is smaller "
            "than its orbit. To search an ISC set, or a whole orbit, name it with --coherent."
        )
    return found, enumeration.stopped


class _Search:
    def __init__(self, network: Network, options: Mapping[str, Any], run: Run) -> None:
        self.options, self.run, self.network = options, run, network
        self.terms = edge_orbits(network) if options["edge_weights"] else []
        names = [f"w{at + 1}" for at in range(len(self.terms))]
        settings = dict.fromkeys(names, options["edge_weights"]) | (options["set"] or {})
        self.setup, self.space = Setup.of({**in_float64(options, run), "set": settings}, run, dict.fromkeys(names))
        for name in self.space.grids:
            raise InputError(f"`search` takes ranges, not grids. Write --set {name}=LOW:HIGH.")
        if not self.space.ranges:
            raise InputError("`search` needs a range to search, as in --set sigma=-1.5:1.5. `jaxcs certify` takes one point.")
        self.coherents, self.stopped = _templates(network, options)
        # Unequal weights have just the structure that all weights have.
        self.generic = weighted_network(self.terms, np.random.default_rng(0).uniform(1, 2, len(names))) if names else network
        timing = self.setup.timing(options, run, 0) if options["steps"] else None
        lanes = 2**14 if self.setup.wide else 32
        certifier = Certifier(self.setup, self.generic, self.coherents, Timing(10**6, 0), lanes, snug=True, terms=self.terms)
        domain = Domain(self.space, names, abs(network.matrix).sum(axis=1).max())
        self.hunter = Hunter(certifier, domain, timing, options["noisy_steps"], options["refine"])

    def _add_ascents(self, campaign: Campaign, chosen: list[int], left: float) -> None:
        """Prepare gradients for the templates that share a kernel with the best lead's."""
        leads = campaign.best + campaign.pool
        if self.options["gradient"] and self.options["refine"] and leads and left > _GRADIENT_SECONDS and len(chosen) < _MAX_ASCENTS:
            best = max(leads, key=lambda lead: lead["score"])["template"]
            chosen += [] if any(self.hunter.stepper(best) is self.hunter.stepper(at) for at in chosen) else [best]
        for stepper in {self.hunter.stepper(at) for at in chosen} - self.hunter.ascents.keys():
            from jaxcs.analyses.chimeras.ascent import Ascent

            setup = self.setup
            wholes = {at: free_pattern(setup, self.generic, one) for at, one in enumerate(self.coherents) if self.hunter.stepper(at) is stepper}
            self.hunter.ascents[stepper] = Ascent(Cases(setup, self.generic, self.terms, gain=False), wholes, self.hunter.domain)

    def _orders(self, campaign: Campaign, rounds: float, left: float, pace: float) -> Sequence[Order]:
        """The next round. `pace` is the measured time of work that is estimated at one second."""
        seconds, hunter = self.options["seconds"], self.hunter
        count = max(_ORDERS, 2 * self.run.workers.count) if seconds else _ORDERS
        finished = campaign.rounds >= rounds and all(campaign.tried)
        closing = finished or (seconds and left < (1 - _CLOSING) * seconds)
        checks = campaign.checks(hunter, count // 4 if closing else count // 8)
        checks = [order for order in checks if pace * hunter.check_seconds(order.leads) < left]
        if finished or (closing and checks):
            return checks
        random = np.random.default_rng([self.setup.seed, campaign.rounds])
        orders = campaign.explorations(hunter, count, random, self.options["refine"])
        return [*checks, *orders] if campaign.rounds % 2 or len(campaign.best) < campaign.wanted else orders

    def campaign(self) -> Campaign:
        run, seconds = self.run, self.options["seconds"]
        run.begin()
        saved = run.checkpoint.load("search") if run.checkpoint else None
        if saved:
            log.warning("Resuming from the checkpoint of %s.", run.output)
        campaign = Campaign(**saved["campaign"]) if saved else Campaign(self.options["count"], [0] * len(self.coherents))
        climbing: list[int] = saved["climbing"] if saved else []
        rounds = self.options["rounds"] or (math.inf if seconds else ROUNDS)
        began, pace = run.started - campaign.elapsed, 2.0
        deadline = began + seconds - 0.3 if seconds else math.inf
        with run.progress(seconds or rounds + 1) as progress:
            while (left := deadline - time.time()) > 0.1:
                self._add_ascents(campaign, climbing, left)
                orders = self._orders(campaign, rounds, left, pace)
                if not orders:
                    break
                shared = {"floor": campaign.floor, "deadline": deadline}
                orders = [order._replace(seed=(self.setup.seed, campaign.rounds, at, 1), **shared) for at, order in enumerate(orders)]
                for order, outcome in zip(orders, run.map(self.hunter, orders), strict=True):
                    if outcome is not None:
                        campaign.absorb(order, outcome)
                campaign.end_round()
                campaign.elapsed = time.time() - began
                if run.checkpoint:
                    run.checkpoint.save("search", {"campaign": asdict(campaign), "climbing": climbing})
                done = campaign.elapsed if seconds else min(campaign.rounds, rounds)
                progress.advance(done - progress.done, f", {len(campaign.best)} certified")
        return campaign

    def report(self, campaign: Campaign) -> Report:
        network, domain, best = self.network, self.hunter.domain, campaign.best
        labelled = [[network.named(cluster) for cluster in one] for one in self.coherents]
        chimeras = [
            Record(
                coherent=labelled[lead["template"]],
                parameters={name: float(value) for name, value in self.space.inside(np.array(lead["point"])).items()},
                **lead["record"],
            )
            for lead in best
        ]
        report = Report(
            chimeras=chimeras,
            templates=[Record(coherent=one, points=tried) for one, tried in zip(labelled, campaign.tried, strict=True)],
            complete=not self.stopped and all(campaign.tried),
            points=sum(campaign.tried),
            rounds=campaign.rounds,
        )
        if self.terms:
            report["edge_orbits"] = {
                name: [[plain_label(label) for label in network.named(ends[::-1])] for ends in zip(*term.matrix.nonzero(), strict=True) if network.directed or ends[0] >= ends[1]]
                for name, term in zip(domain.weights, self.terms, strict=True)
            }
        if not all(campaign.tried):
            log.warning("The time ran out before %d of the templates were tried. Raise --seconds.", campaign.tried.count(0))
        if not best:
            log.warning("No chimera was found at %s points of %d template(s).", f"{report.points:,}", len(labelled))
            return report
        site = domain.sites(best[0]["template"], np.array([best[0]["point"]]), np.zeros(1, np.int64))
        state = np.array(chimeras[0].state).reshape(network.size, -1).T
        trajectory = self.run.map(lambda _: self.hunter.certifier.trajectory(site, state), [None])[0]
        attach_trajectory(report, self.hunter.certifier, trajectory)
        report.attrs["varied"] = " ".join(self.space.ranges)
        return report


def search(network: Network, options: Mapping[str, Any], run: Run) -> Report:
    work = _Search(network, options, run)
    return work.report(work.campaign())
