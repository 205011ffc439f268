"""`certify`: is there a chimera with these coherent clusters at these parameters?"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcs.batch.run import Run
from jaxcs.chimeras.certifier import Certifier, Sites, Trial, cases_of, coarsest_of, free_pattern
from jaxcs.chimeras.conditions import SecondCondition
from jaxcs.chimeras.findings import Attractor, Findings
from jaxcs.codes import Status, Verdict
from jaxcs.dynamics.model import Model
from jaxcs.engine.exponents import Evaluator, affordable_steps
from jaxcs.engine.judging import warn_of_faults
from jaxcs.engine.placing import first_nodes
from jaxcs.engine.setup import Setup
from jaxcs.engine.starts import Starts
from jaxcs.engine.states import start_units
from jaxcs.errors import InputError, log
from jaxcs.networks.naming import parse_clusters
from jaxcs.report import Record, Report
from jaxcs.structure.coloured import by_first_node
from jaxcs.structure.decomposition import Decomposition

STARTS = 32
_WATCH_SECONDS = 0.6  # For each attractor. It buys all 128 copies on maps of up to about 25 nodes.


@dataclass(frozen=True)
class CertifyOptions:
    coherent: Any = None
    start: Any = None
    starts: int | None = None
    noise: float | None = None
    noisy_steps: int = 100_000
    limit: int = 100


def _attractors(certifier: Certifier, found: Findings, best: Attractor) -> list[Record]:
    """Every attractor that a start reached, the reported one first."""
    records, left, one = [], np.ones_like(best.starts), best
    while left.any():
        one = one._replace(starts=one.starts & left)
        records.append(Record(verdict=Verdict(one.verdict[0]).name, **certifier.record(0, found, one, 0)))
        left &= ~one.starts
        one = found.attractor(left.argmax(axis=1))
    return records


def _given_start(start: Any, setup: Setup, free: Decomposition) -> np.ndarray | None:
    """A state for each node; or for each coherent cluster and then each other node, or each coarsest cluster."""
    if start is None:
        return None
    coarsest = coarsest_of(setup, free)
    starts = Starts.of(setup, start, 1, (setup.network.size, len(coarsest), len(set(coarsest))))
    given = starts.at(np.zeros(1, int), setup.system).x[0]
    count = np.asarray(starts.given).shape[1]
    if count == len(coarsest):
        return given[:, :count]
    if count == setup.network.size:
        return given[:, first_nodes(setup, np.asarray(starts.given), free.clusters)]
    return given[:, by_first_node(coarsest)]


def _notice_small_start(model: Model, given: np.ndarray) -> None:
    for name in np.compress(start_units(model, given) < 1, model.names):
        log.warning(
            "--start has %s far below its unit, so that start gets less noise. If %s rests at 0, start it at exactly "
            "0. If it is always that small, give the model a start_range of its size.",
            name,
            name,
        )


def certify(setup: Setup, options: CertifyOptions, run: Run) -> Report:
    if options.coherent is None:
        raise InputError('Name the coherent cluster, as in --coherent "2 3 5 6". `jaxcs search` finds them by itself.')
    point = setup.space.single("certify")
    coherent = parse_clusters(setup.network, options.coherent)
    free, starts = free_pattern(setup, coherent), options.starts or STARTS
    cases = cases_of(setup, [free])
    given = _given_start(options.start, setup, free)
    if given is not None:
        _notice_small_start(setup.model, given)
    timing = setup.timing(affordable_steps(setup, cases[0], starts))
    sites = Sites(setup.space.at(np.zeros(1, int)), np.zeros(1, int))
    certifier = Certifier(Evaluator(setup, cases, timing, starts, keeps_past=True), [free], options.noise)
    second = SecondCondition(certifier.setup, free, coherent, timing, options.limit)
    trial = Trial(options.noisy_steps, certifier.copies(options.noisy_steps, _WATCH_SECONDS), further=4)

    def judge() -> tuple[Findings, Attractor, np.ndarray]:
        found = certifier.measure_lasting(0, sites, starts, timing, trial, given)
        certifier.confirm(0, found, timing, trial, found.verdict <= Verdict.coexisting)
        # The attractors that are reported get watched whatever their exponents say.
        for start in [found.best().start, *[np.zeros(1, int)] * (given is not None)]:
            certifier.confirm(
                0,
                found,
                timing,
                trial,
                found.alike(start) & np.isnan(found.lasting.share) & ~np.isnan(found.coherent[..., 0]),
            )
        return found, (best := found.best()), certifier.trajectory(0, found, timing, int(best.start[0]))

    jobs = [None, *second.batches]
    (found, best, trajectory), *checked = run.map(lambda job: judge() if job is None else second(job), jobs, shown=True)
    patterns = [record for batch in checked for record in batch]
    first = not (found.sync[0, 0, 0] <= 0 or (found.verdict == Verdict.coexisting).any())
    holds = all(record.met for record in patterns)
    if second.stopped:
        log.warning("Condition (ii) was checked on %d patterns only: %s. Raise --limit.", len(patterns), second.stopped)
    if diverged := bool(best.verdict[0] == Verdict.diverged):
        log.warning("The orbit diverged. Try another --start.")
    warn_of_faults(setup, Counter(map(Status, found.status[0])))
    report = Report(
        start_verdict=None if given is None else Verdict(found.verdict[0, 0]).name,
        verdict=Verdict(best.verdict[0]).name,
        parameters=point,
        coherent=[setup.network.named(cluster) for cluster in coherent],
        **certifier.record(0, found, best, 0),
        locked=bool(found.locked[0, best.start[0]]),
        diverged=diverged,
        verdicts=Record(
            {one.name: float(np.mean(found.verdict == one)) for one in Verdict if (found.verdict == one).any()}
        ),
        attractors=_attractors(certifier, found, best),
        paper_conditions=Record(i=first, ii=holds, met=first and holds, complete=not second.stopped, patterns=patterns),
    )
    certifier.attach(report, trajectory)
    report.attrs["settings"] = timing.resolved
    return report
