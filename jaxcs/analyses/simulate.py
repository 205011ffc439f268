"""`simulate`: the full network, over starts and parameters, with the patterns that it ends in."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcs.analyses.basins import basins
from jaxcs.analyses.engine.datasets import dataset
from jaxcs.analyses.engine.full import FullNetwork
from jaxcs.analyses.engine.setup import Setup
from jaxcs.analyses.engine.states import Starts, equal_nodes, has_diverged, parse_start, wrapped
from jaxcs.analyses.structure import pattern_of
from jaxcs.batch.run import Run
from jaxcs.batch.space import Space
from jaxcs.batch.tables import Column, Rows, Spans, Table
from jaxcs.codes import Status, flags
from jaxcs.errors import InputError
from jaxcs.hashing import uniform
from jaxcs.networks.network import Network
from jaxcs.symmetry.partitions import membership_of

STEPS = 10_000
_KEPT_VALUES = 2_000_000
_LEG_SECONDS = 2.0
_LEG_VALUES = 4_000_000


@dataclass
class _Leg:
    """A stretch of every run. Its rows hold the state at the end, from which the next leg starts."""

    full: FullNetwork
    space: Space
    starts: Starts
    lanes: int  # To a chunk.
    noise: float
    begin: int
    end: int
    kept: range
    tail: np.ndarray  # The steps at which nodes are compared, in the last leg.
    tolerance: float

    def __post_init__(self) -> None:
        self.rows = self.space.size * self.starts.count
        self.chunks = math.ceil(self.rows / self.lanes)
        shape, dtype = (self.full.size, self.starts.model.dimension), self.full.setup.dtype
        self.columns = {"end": Column(dtype, shape), "state": Column(dtype, (len(self.kept), *shape))}
        self.columns |= {"clusters": Column("int32", shape[:1])} if len(self.tail) else {}

    def spans(self, chunk: int) -> Spans:
        return [(chunk * self.lanes, min(self.rows, (chunk + 1) * self.lanes))]

    def __call__(self, argument: tuple[int, Any]) -> Rows:
        chunk, before = argument
        lanes, model = np.arange(*self.spans(chunk)[0]), self.starts.model
        marks = np.unique(np.concatenate([np.array(self.kept, np.int64), self.tail, [self.end]]))
        params, ids = self.space.at(lanes // self.starts.count), self.starts.at(lanes, 0)[0]
        states = self.full.run(params, ids, before.T, marks, self.noise, len(marks), self.begin).states
        rows = {
            "end": states[-1].T,
            "state": wrapped(model, states[marks.searchsorted(self.kept)]).transpose(3, 0, 2, 1),
        }
        if len(self.tail):
            tail = states[marks.searchsorted(self.tail)]
            rows["clusters"] = np.where(
                has_diverged(tail)[:, None], -1, _by_first_node(equal_nodes(model, tail, self.tolerance))
            )
        return rows


def _by_first_node(labels: np.ndarray) -> np.ndarray:
    """Number each row's clusters in the order of their first nodes."""
    rows, nodes = np.ogrid[: len(labels), : labels.shape[1]]
    first = np.full(labels.shape, labels.shape[1])
    np.minimum.at(first, (rows, labels), nodes)
    return np.argsort(np.argsort(first, axis=1), axis=1)[rows, labels]


def _kept_steps(options: Mapping[str, Any], steps: int, transient: int, values: int) -> range:
    every = options["every"]
    if every > steps:
        raise InputError(f"--every {every} keeps nothing of {steps} steps.")
    count = min(steps // every, options["keep"] or max(1, min(10_000, _KEPT_VALUES // values)))
    return range(transient + steps - (count - 1) * every, transient + steps + 1, every)


class _Initial:
    """Each run's first state: a state for each cluster of a pattern, for each node, or for each orbit."""

    def __init__(self, network: Network, setup: Setup, options: Mapping[str, Any]) -> None:
        self.membership, self.perturb = np.arange(network.size), options["perturb"]
        given = parse_start(options["start"], setup.model)
        pattern, counts = options["pattern"], [1, network.size]
        if pattern is not None or (given is not None and given.shape[1] not in counts):
            clusters, named = pattern_of(network, pattern)
            self.membership, counts = (
                membership_of(clusters, network.size),
                [named, len(clusters), *counts * (pattern is None)],
            )
        self.starts = Starts.of(setup, options, counts, 1)
        if pattern is None and self.starts.given is not None and self.starts.given.shape[1] == 1:
            self.starts = replace(self.starts, given=np.repeat(self.starts.given, network.size, axis=1))

    def at(self, span: tuple[int, int]) -> np.ndarray:
        """As (run, node, variable)."""
        ids, x = self.starts.at(np.arange(*span), self.membership.max() + 1)
        x, given = x[:, self.membership], self.starts.given
        if self.perturb:
            if given is not None:
                known = self.membership < given.shape[1]
                x[:, known] = given[:, self.membership[known], None]
            variable, node, _ = np.ogrid[: x.shape[0], : x.shape[1], :1]
            x += self.perturb * (2 * uniform(self.starts.seed, ids, variable, node, 1) - 1)
        return x.T


def simulate(network: Network, options: Mapping[str, Any], run: Run) -> Any:
    setup, space = Setup.of(options, run)
    initial = _Initial(network, setup, options)
    steps, transient = options["steps"] or setup.length(STEPS), options["transient"] or 0
    noise = setup.noise if options["noise"] is None else options["noise"]
    tolerance = options["tolerance"] or max(1e-6, 1e3 * min(noise, 1e-6), 30 * noise)
    rows, values, end = (space.size * initial.starts.count, network.size * setup.model.dimension, transient + steps)
    kept = _kept_steps(options, steps, transient, rows * values)
    run.resolved |= {"steps": steps, "transient": transient, "noise": noise, "keep": len(kept), "tolerance": tolerance}
    run.require(rows * (values * (len(kept) + 2) * 8 + 4 * network.size))

    full = FullNetwork(setup, network, rows, end, len(kept), snug=rows <= 8)
    stepper = full.stepper
    lanes = stepper.width * max(1, min(stepper.tiles, _LEG_VALUES // (stepper.width * values * len(kept))))
    tail = np.unique(np.maximum(1, end - np.arange(0, 24, 3) * (10 if setup.is_flow else 1)))
    length = max(10_000, int(_LEG_SECONDS / (stepper.seconds * max(8, min(lanes, rows)))) // 10_000 * 10_000)
    cuts = {*range(length, end, length), *kept[:: max(1, _LEG_VALUES // (min(lanes, rows) * values))][1:]}
    edges = [0, *sorted(cut for cut in cuts if cut < tail[0]), end]

    run.begin()
    sizes = {dim: size for dim, size in space.sizes.items() if space.grids or space.ranges}
    sizes |= {"start": initial.starts.count} if initial.starts.count > 1 else {}
    shape, parts = tuple(sizes.values()), []
    table: Table | None = None
    with run.progress((len(edges) - 1) * math.ceil(rows / lanes)) as progress:
        for begin, stop in itertools.pairwise(edges):
            inside = kept[max(0, (begin - kept.start) // kept.step + 1) : max(0, (stop - kept.start) // kept.step + 1)]
            leg = _Leg(
                full,
                space,
                replace(initial.starts, given=None),
                lanes,
                noise,
                begin,
                stop,
                inside,
                tail if stop == end else tail[:0],
                tolerance,
            )
            previous: Table | None = table
            table = run.table(leg, f"steps{begin}-{stop}")

            def before(chunk: int, leg: _Leg = leg, previous: Table | None = previous) -> np.ndarray:
                span = leg.spans(chunk)[0]
                return initial.at(span) if previous is None else previous.read("end", span)

            run.fill(leg, table, progress, before)
            parts += [table.array("state", shape, run.streams)] if inside else []
    assert table is not None
    return _dataset(
        network,
        setup,
        space,
        sizes,
        kept,
        np.concatenate(parts, axis=len(shape)),
        table.array("clusters", shape),
        initial,
        run,
    )


def _dataset(
    network: Network,
    setup: Setup,
    space: Space,
    sizes: dict[str, int],
    kept: range,
    state: Any,
    clusters: np.ndarray,
    initial: _Initial,
    run: Run,
) -> Any:
    first = initial.at((0, math.prod(sizes.values()))).reshape(*sizes.values(), network.size, -1)
    status = np.where(clusters[..., 0] < 0, Status.diverged, Status.ok).astype(np.int8)
    data = {
        "state": ((*sizes, "time", "node", "variable"), state),
        "initial_state": ((*sizes, "node", "variable"), first),
        "clusters": ((*sizes, "node"), clusters, {"long_name": "each node's cluster at the end; -1 if diverged"}),
        "status": (tuple(sizes), status, flags(Status)),
    }
    time = np.array(kept) * setup.dt if setup.is_flow else np.array(kept)
    coordinates = {"time": time, "node": network.plain_labels(), "variable": list(setup.model.names)}
    if "start" in sizes:
        found, labels = basins(network, clusters, tuple(sizes))
        data, coordinates = data | found, coordinates | labels | {"start": np.arange(sizes["start"])}
    result = dataset(data, space, run.streams, **coordinates)
    result.attrs["angles"] = " ".join(setup.model.angles)
    return result.squeeze("variable") if setup.model.dimension == 1 else result
