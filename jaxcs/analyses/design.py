"""`design`: parameters and edge weights at which chosen clusters are stable, and others unstable."""

import json
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcs.analyses.stability import StabilityOptions, stability
from jaxcs.batch.run import Run
from jaxcs.batch.space import Space
from jaxcs.chimeras.designer import Climb, Designer, Screened
from jaxcs.engine.accuracy import SURE
from jaxcs.engine.placing import placed
from jaxcs.engine.runner import joined, only
from jaxcs.engine.setup import Setup
from jaxcs.engine.starts import Starts
from jaxcs.engine.states import node_values
from jaxcs.errors import InputError, LimitError, log
from jaxcs.networks.naming import braces, parse_clusters
from jaxcs.networks.network import Network
from jaxcs.report import Record, Report
from jaxcs.settings import Call
from jaxcs.structure.decomposition import Decomposition, pattern_of
from jaxcs.structure.weights import Weights

_SPANS = (0, 0.3, 0.6, 1)  # After each part of the ascent, the better half of the climbers goes on.
_TURNS = 400
_FINAL_STARTS = 8
MOST_EDGES = 200_000
_FINAL_SECONDS = 3.0


@dataclass(frozen=True)
class DesignOptions:
    pattern: Any = None
    stable: Any = None
    unstable: Any = None
    edge_weights: Any = None
    start: Any = None
    seconds: float | None = None


def with_node_ranges(call: Call, network: Network, pattern: Any) -> Call:
    """A node parameter that is given as a range becomes one range for each cluster: NAME_1, NAME_2 and so on."""
    node_set, ranges = dict(call.description.node_set or {}), dict[str, Any]()
    for name, value in node_set.items():
        if (isinstance(value, str) and value.count(":") == 1) or (
            isinstance(value, tuple) and len(value) == 2 != network.size
        ):
            if pattern is None:
                raise InputError(f"{name} is to be tuned for each cluster, so name them with --pattern.")
            names = {
                node: f"{name}_{at}"
                for at, cluster in enumerate(pattern_of(network, pattern)[0], 1)
                for node in cluster
            }
            node_set[name] = [names[node] for node in range(network.size)]
            ranges = ranges | dict.fromkeys(names.values(), value)
    return call.changed(node_set=node_set, set=ranges | dict(call.numerics.set or {})) if ranges else call


def _wishes(whole: Decomposition, options: DesignOptions) -> np.ndarray:
    """For each cluster -1 if it is to be stable, 1 if unstable, and 0 if either will do."""
    network, wishes = whole.network, np.zeros(len(whole.clusters), int)

    def text(cluster: int) -> str:
        return braces(network.named(whole.clusters[cluster]))

    for sign, flag, given in ((-1, "--stable", options.stable), (1, "--unstable", options.unstable)):
        for nodes in () if given is None else parse_clusters(network, given):
            for cluster in np.unique(whole.membership[list(nodes)]):
                if len(whole.clusters[cluster]) < 2 or not set(whole.clusters[cluster]) <= set(nodes):
                    raise InputError(
                        f"{flag} names {braces(network.named(nodes))}, which is no cluster of two or more nodes "
                        "in the pattern."
                    )
                if wishes[cluster] == -sign:
                    raise InputError(f"The cluster {text(cluster)} cannot be both stable and unstable.")
                wishes[cluster] = sign
    for group in whole.groups:
        own = wishes[group.clusters]
        if own.min() < 0 < own.max():
            raise InputError(
                f"The clusters {text(group.clusters[own.argmin()])} and {text(group.clusters[own.argmax()])} "
                "are in one ISC set, so they are stable together or not at all. Give them the same wish."
            )
        wishes[group.clusters] = np.sign(own.sum()) or -(options.stable is None)
    for group in whole.groups:
        for driver in (whole.groups[at].clusters[0] for at in group.drivers):
            if wishes[group.clusters[0]] < 0 < wishes[driver]:
                raise InputError(
                    f"The cluster {text(group.clusters[0])} cannot hold while {text(driver)}, which drives it, "
                    "is unstable."
                )
    for group in (whole.groups[at] for at in whole.drive_order[::-1]):
        for at in group.drivers if wishes[group.clusters[0]] < 0 else ():
            wishes[whole.groups[at].clusters] = wishes[whole.groups[at].clusters[0]] or -1
    return wishes


def _best(found: Screened, count: int) -> Screened:
    return only(found, np.argsort(-found.score, kind="stable")[:count])


def tune(designer: Designer, seconds: float | None, run: Run) -> Screened:
    seed = designer.setup.numerics.seed
    end = time.time() - run.elapsed + seconds - min(_FINAL_SECONDS, seconds / 4) if seconds else math.inf

    def sample(number: int) -> Screened:
        random = np.random.default_rng([seed, number])
        count = (
            int(np.clip(min(0.1, (seconds or 30) / 400) / designer.seconds(200), 32, 2**14 if designer.moving else 64))
            // 32
            * 32
        )
        first = _best(designer.screen(designer.propose(count, random), 200, random, 1), 8)
        return _best(designer.screen(first.designs, 1_000, random), 2)

    def climb(order: Climb) -> Screened:
        steps = int(np.clip(0.1 / (64 * designer.seconds(1_000)), 1, 20) * 1_000)
        return _best(designer.screen(designer.climb(order), steps, np.random.default_rng([seed, 1, 1])), 1)

    found = joined(run.map(sample, range(8)))
    threads = run.workers.count if seconds else 2
    with run.progress(len(_SPANS) - 1) as progress:
        for stage, span in enumerate(zip(_SPANS, _SPANS[1:], strict=False)):
            # In many dimensions an ascent needs all the turns that it can get.
            count = max(2, threads) * (4 >> stage if designer.moving < 16 else 1) if designer.moving else 1
            found, began = _best(found, count), time.time()
            share = (end - began) * (span[1] - span[0]) / (1 - span[0]) / math.ceil(count / threads) * 0.9
            turns = int(_TURNS * (span[1] - span[0]) * (1 if not seconds else 30 if designer.moving else 3))
            origins = [only(found, [at % len(found.score)]) for at in range(count)]
            lives = [
                bool(at % 2 and one.regular[0] and designer.is_smooth and designer.moving)
                for at, one in enumerate(origins)
            ]
            deadlines = [began + share * (1 + at // threads) for at in range(count)]
            orders = (
                Climb(one, (seed, stage, at), span, turns, deadline, live)
                for at, (one, deadline, live) in enumerate(zip(origins, deadlines, lives, strict=True))
            )
            found = joined(run.map(climb, orders)) if began < end else found
            progress.advance(1)
    return _best(found, 1)


def design(setup: Setup, options: DesignOptions, run: Run) -> Report:
    ends = (
        next(iter(Space({"--edge-weights": options.edge_weights}, {"--edge-weights": None}).ranges.values()), ())
        if options.edge_weights
        else None
    )
    if ends == () or (ends and not setup.network.matrix.nnz):
        raise InputError("--edge-weights takes a range LOW:HIGH, for a network that has edges.")
    for name in setup.space.grids:
        raise InputError(f"`design` takes ranges, not grids. Write --set {name}=LOW:HIGH.")
    if not setup.space.ranges and not ends:
        raise InputError("`design` needs something to tune: a range as in --set sigma=-1:1, or --edge-weights 0:1.")
    if ends and (count := setup.network.edges) > MOST_EDGES:
        raise LimitError(f"--edge-weights would tune {count:,} edges; the limit is {MOST_EDGES:,}.")
    clusters, starts = placed(setup, options.pattern, options.start, 1)
    whole = setup.decomposition(clusters)
    if not whole.groups:
        raise InputError("The pattern has no cluster of two or more nodes, so there is nothing to make stable.")
    wishes = _wishes(whole, options)
    designer = Designer(starts, whole, np.array([wishes[one.clusters[0]] for one in whole.groups]), ends or None)
    best = only(tune(designer, options.seconds, run), 0)
    parameters = {name: float(value) for name, value in setup.space.inside(best.designs.units).items()}
    edges = designer.edges or Weights.of_edges(setup.network)
    weights = designer.feasible.exact(best.designs.weights) if ends else edges.given
    network = edges.applied(weights)
    listed = [[*pair, one] for (pair,), one in zip(edges.edges(), weights.tolist(), strict=True)]
    system = setup.system.on(np.arange(network.size), network.layers)
    final = Setup.at_point(network, system, parameters, setup.numerics)
    # A state says where a run goes on only if no clock or past belongs to it.
    is_whole = not (setup.is_delayed or setup.equations.reads_time)
    start = best.state.T if is_whole and (options.start is None or starts.is_drawn) else best.start.T
    large = network.size > 40 or any(len(one.clusters) > 1 and len(one.nodes) > 8 for one in whole.groups)

    def check(start: Any) -> Report:
        leading = 1 if large else None
        return stability(final, StabilityOptions(whole.labelled(), start, _FINAL_STARTS, leading=leading), run)

    checked = check(start)
    signs = np.array([wishes[whole.membership[network.labels.index(one.clusters[0][0])]] for one in checked.groups])
    margins = [_margin(signs, start, SURE) for start in checked.starts]
    if margins[0] <= 0 < max(margins) and (options.start is None or starts.is_drawn):
        # The short runs of the ascent have mistaken a transient for the attractor, but a random start reaches one.
        drawn = Starts(final, _FINAL_STARTS).at(np.argmax(margins, keepdims=True), designer.reduction.system)
        checked = check(drawn.x[0].T)
        margins[0] = _margin(signs, checked.starts[0], SURE)
    for group, sign in zip(checked.groups, signs, strict=True):
        group["wanted"] = ("stable", "either", "unstable")[sign + 1]
    state = np.array(checked.state).reshape(len(clusters), -1)[whole.membership]
    margin = _margin(signs, checked.starts[0])
    report = Report(checked, parameters=parameters, weights=listed, state=node_values(state.T), margin=margin)
    report |= {"met": margins[0] > 0, "share_of_starts": float(np.mean(np.array(margins[1:]) > 0))}
    if not report.met:
        log.warning("The wishes were not met: this is the best attempt. Widen the ranges, or raise --seconds.")
    records = {"network": json.dumps(network.to_record()), "network_facts": json.dumps(network.facts())}
    report.attrs |= records | {
        "given_network": json.dumps(setup.network.to_record()),
        "varied": " ".join(setup.space.ranges),
    }
    return report


def _margin(signs: np.ndarray, run: Record, errors: float = 0) -> float:
    """Less so many standard errors. A run that does not stay on the pattern has none."""
    if run.status not in ("ok", "not_converged"):
        return -math.inf
    allowance = errors * np.array(run.transverse_stderr) if errors else 0  # An error may be infinite.
    return float((signs * run.transverse - allowance)[signs != 0].min())
