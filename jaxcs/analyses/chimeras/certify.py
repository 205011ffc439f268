"""`certify`: is there a chimera with these coherent clusters at these parameters?"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcs.analyses.chimeras.certifier import Certifier, Sites, Trial, free_pattern
from jaxcs.analyses.chimeras.conditions import SecondCondition
from jaxcs.analyses.chimeras.findings import Attractor, Findings
from jaxcs.analyses.engine.cases import Cases
from jaxcs.analyses.engine.exponents import Evaluator
from jaxcs.analyses.engine.setup import Setup
from jaxcs.analyses.engine.states import node_values, parse_start
from jaxcs.analyses.report import Record, Report
from jaxcs.batch.run import Run
from jaxcs.codes import Verdict
from jaxcs.errors import InputError, log
from jaxcs.networks.naming import parse_clusters
from jaxcs.networks.network import Network
from jaxcs.symmetry.coloured import by_first_node
from jaxcs.symmetry.decomposition import Decomposition

STARTS = 32
_RUNS = 5
_PATTERNS_TO_A_JOB = 8


def in_float64(options: Mapping[str, Any], run: Run) -> Mapping[str, Any]:
    if options["precision"] != "float64":
        log.warning("A certificate needs noise far below the rounding of float32, so this runs in float64.")
        run.resolved["precision"] = "float64"
    return {**options, "precision": "float64"}


def attractor_record(found: Findings, attractor: Attractor, point: int) -> Record:
    """What `certify` and `search` both say of an attractor."""
    record = Record(margin=float(attractor.margin[point]), coherent_share=float(attractor.share[point]))
    for name in ("coherent", "chaos", "sync"):
        record[f"{name}_exponent"], record[f"{name}_stderr"] = getattr(attractor, name)[:, point].tolist()
    record["share_of_starts"] = float(attractor.starts[point].mean())
    record["state"] = node_values(found.state[..., point, attractor.start[point]])
    return record


def _attractors(found: Findings, best: Attractor) -> list[Record]:
    """Every attractor that a start reached, the reported one first."""
    records, left, one = [], np.ones_like(best.starts), best
    while left.any():
        one = one._replace(starts=one.starts & left)
        records.append(Record(verdict=Verdict(one.verdict[0]).name, **attractor_record(found, one, 0)))
        left &= ~one.starts
        one = found.attractor(left.argmax(axis=1))
    return records


def attach_trajectory(report: Report, certifier: Certifier, trajectory: np.ndarray) -> None:
    model = certifier.setup.model
    report.arrays["trajectory"] = (("time", "node", "variable"), trajectory)
    report.attrs |= {
        "angles": " ".join(model.angles),
        "shown_variable": model.names[0],
        "sample_time": certifier.stride * certifier.setup.dt,
    }


def _given_start(start: Any, setup: Setup, free: Decomposition, certifier: Certifier) -> np.ndarray | None:
    """A state for each node; or for each coherent cluster and then each other node, or each coarsest cluster."""
    coarsest = certifier.templates[0].coarsest
    given = parse_start(start, setup.model, (free.network.size, len(coarsest), len(set(coarsest))))
    if given is None or given.shape[1] == len(coarsest):
        return given
    by_node = given.shape[1] == free.network.size
    return given[:, [cluster[0] for cluster in free.clusters] if by_node else by_first_node(coarsest)]


def certify(network: Network, options: Mapping[str, Any], run: Run) -> Report:
    if options["coherent"] is None:
        raise InputError('Name the coherent cluster, as in --coherent "2 3 5 6". `jaxcs search` finds them by itself.')
    setup, space = Setup.of(in_float64(options, run), run)
    point, coherent = space.single("certify"), parse_clusters(network, options["coherent"])
    free, starts = free_pattern(setup, network, coherent), options["starts"] or STARTS
    affordable = Evaluator.affordable_steps(setup, Cases(setup, network).of(free, parallel=1), starts, setup.length(1))
    timing = setup.timing(options, run, affordable)
    certifier = Certifier(setup, network, [coherent], timing, starts, snug=True, noise=options["noise"])
    given = _given_start(options["start"], setup, free, certifier)
    second = SecondCondition(setup, free, coherent, space, timing, options["limit"])
    sites, trial = (
        [Sites(0, space.at(np.zeros(1, np.int64)), np.zeros(1, np.int64))],
        Trial(options["noisy_steps"], _RUNS),
    )

    def judge() -> tuple[Findings, int, np.ndarray]:
        found = certifier.measure(sites, starts, given=given)
        certifier.confirm(sites, found, trial)
        shown = int(found.best().start[0])
        certifier.confirm(sites, found, trial, (np.arange(starts) == shown) & np.isnan(found.share))
        return found, shown, certifier.trajectory(sites[0], found.state[..., 0, shown])

    numbers = range(len(second.wholes))
    jobs = [None, *(numbers[at : at + _PATTERNS_TO_A_JOB] for at in numbers[::_PATTERNS_TO_A_JOB])]
    (found, shown, trajectory), *checked = run.map(lambda job: judge() if job[1] is None else second(job[1]), jobs)
    best = found.attractor(np.array([shown]))
    patterns = [record for part in checked for record in part]
    first, holds = not found.sync[0, 0, 0] <= 0, all(record.met for record in patterns)
    if second.stopped:
        log.warning("Condition (ii) was checked on %d patterns only: %s. Raise --limit.", len(patterns), second.stopped)
    if found.diverged[0, shown]:
        log.warning("The orbit diverged. Try another --start or, for a flow, a smaller --dt.")
    report = Report(
        verdict=Verdict(found.verdict[0, shown]).name,
        parameters=point,
        coherent=[network.named(cluster) for cluster in coherent],
        **attractor_record(found, best, 0),
        locked=bool(found.locked[0, shown]),
        diverged=bool(found.diverged[0, shown]),
        verdicts=Record(
            {one.name: float(np.mean(found.verdict == one)) for one in Verdict if (found.verdict == one).any()}
        ),
        attractors=_attractors(found, best),
        paper_conditions=Record(i=first, ii=holds, met=first and holds, complete=not second.stopped, patterns=patterns),
    )
    attach_trajectory(report, certifier, trajectory)
    return report
