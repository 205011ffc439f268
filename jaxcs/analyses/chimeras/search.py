"""`search`: certified chimeras from a network and the ranges of its parameters."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcs.analyses.chimeras.campaign import Campaign
from jaxcs.analyses.chimeras.certifier import Certifier, free_pattern
from jaxcs.analyses.chimeras.certify import attach_trajectory, in_float64
from jaxcs.analyses.chimeras.domain import Domain, edge_orbits, weighted_network
from jaxcs.analyses.chimeras.hunter import Hunter
from jaxcs.analyses.chimeras.schedule import Schedule
from jaxcs.analyses.engine.cases import Cases
from jaxcs.analyses.engine.setup import Setup, Timing
from jaxcs.analyses.report import Record, Report
from jaxcs.batch.run import Run
from jaxcs.errors import InputError, LimitError, log
from jaxcs.networks.naming import Clusters, parse_clusters
from jaxcs.networks.network import Network
from jaxcs.symmetry.enumeration import Enumeration

_SIZED_FOR = Timing(10**6, 0)  # About the steps of each lane in a search, which decide how many kernels pay.


def _templates(network: Network, options: Mapping[str, Any]) -> tuple[list[Clusters], str | None]:
    if options["coherent"] is not None:
        return [parse_clusters(network, options["coherent"])], None
    enumeration = Enumeration(network)
    if options["seconds"]:
        enumeration.budget.deadline = time.time() + options["seconds"] / 3
    found: list[Clusters] = [(cluster,) for cluster in enumeration.templates(options["limit"])]
    if enumeration.stopped:
        log.warning("Not all templates are searched: %s. Raise --limit, or give --coherent.", enumeration.stopped)
    if not found and enumeration.stopped:
        raise LimitError(f"No template was found before {enumeration.stopped}. Name one with --coherent.")
    if not found:
        raise InputError(
            f"{network.name} has no template for a chimera: no independently synchronizable cluster is smaller "
            "than its orbit. To search an ISC set, or a whole orbit, name it with --coherent."
        )
    return found, enumeration.stopped


def _edges(term: Network) -> list[list[Any]]:
    targets, sources = term.matrix.nonzero()
    once = term.directed | (sources <= targets)
    return [term.named(ends) for ends in zip(sources[once], targets[once], strict=True)]


def _report(network: Network, coherents: list[Clusters], campaign: Campaign, hunter: Hunter, run: Run) -> Report:
    domain, best = hunter.domain, campaign.best
    labelled = [[network.named(cluster) for cluster in one] for one in coherents]
    chimeras = [
        Record(
            coherent=labelled[lead["template"]],
            parameters={name: float(value) for name, value in domain.space.inside(np.array(lead["point"])).items()},
            **lead["record"],
        )
        for lead in best
    ]
    report = Report(
        chimeras=chimeras,
        templates=[Record(coherent=one, points=tried) for one, tried in zip(labelled, campaign.tried, strict=True)],
        points=sum(campaign.tried),
        rounds=campaign.rounds,
    )
    report.attrs["varied"] = " ".join(domain.space.ranges)
    if not all(campaign.tried):
        log.warning("The time ran out before %d of the templates were tried. Raise --seconds.", campaign.tried.count(0))
    if not best:
        log.warning("No chimera was found at %s points of %d template(s).", f"{report.points:,}", len(labelled))
        if campaign.pool:
            log.warning("%d lead(s) were left unchecked for lack of time. Raise --seconds.", len(campaign.pool))
        return report
    site = domain.sites(best[0]["template"], np.array([best[0]["point"]]), np.zeros(1, np.int64))
    state, certifier = np.array(chimeras[0].state).reshape(network.size, -1).T, hunter.certifier
    attach_trajectory(report, certifier, run.map(lambda _: certifier.trajectory(site, state), [None])[0])
    return report


def search(network: Network, options: Mapping[str, Any], run: Run) -> Report:
    terms = edge_orbits(network) if options["edge_weights"] else []
    names = [f"w{at + 1}" for at in range(len(terms))]
    settings = dict.fromkeys(names, options["edge_weights"]) | (options["set"] or {})
    setup, space = Setup.of({**in_float64(options, run), "set": settings}, run, dict.fromkeys(names))
    for name in space.grids:
        raise InputError(f"`search` takes ranges, not grids. Write --set {name}=LOW:HIGH.")
    if not space.ranges:
        raise InputError(
            "`search` needs a range to search, as in --set sigma=-1.5:1.5. `jaxcs certify` takes one point."
        )
    coherents, stopped = _templates(network, options)
    # Unequal weights have just the structure that all weights have.
    generic = weighted_network(terms, np.random.default_rng(0).uniform(1, 2, len(names)).tolist()) if terms else network
    timing = setup.timing(options, run, options["steps"]) if options["steps"] else None
    certifier = Certifier(setup, generic, coherents, _SIZED_FOR, 2**14 if setup.wide else 32, snug=True, terms=terms)
    hunter = Hunter(
        certifier,
        Domain(space, names, abs(network.matrix).sum(axis=1).max()),
        timing,
        options["noisy_steps"],
        options["refine"],
    )

    def ascent(templates: list[int]) -> Any:
        from jaxcs.analyses.chimeras.ascent import Ascent

        wholes = {at: free_pattern(setup, generic, coherents[at]) for at in templates}
        return Ascent(Cases(setup, generic, terms, gain=False), wholes, hunter.domain)

    campaign = Schedule(hunter, ascent if options["gradient"] and options["refine"] else None, options, run).finish()
    report = _report(network, coherents, campaign, hunter, run)
    report["complete"] = not stopped and all(campaign.tried)
    if terms:
        report["edge_orbits"] = dict(zip(names, map(_edges, terms), strict=True))
    return report
