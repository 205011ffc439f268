"""`simulate`: the full network, over starts and parameters, with its measures and the patterns that it settles in."""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcs.analyses import dwelling
from jaxcs.analyses.basins import BASIN_NAMES, basins
from jaxcs.analyses.trajectories import NAMES, STEPS, FullNetwork, RunOptions
from jaxcs.batch.run import Run
from jaxcs.batch.tables import Column, Rows, Spans, Table
from jaxcs.codes import Status
from jaxcs.dynamics.loop import GO_ON, NEW_TALLY, Carry
from jaxcs.engine import datasets
from jaxcs.engine.runner import joined
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import wrapped
from jaxcs.engine.substeps import warn_if_too_long
from jaxcs.engine.table import chunk_runs
from jaxcs.errors import InputError

_KEPT_VALUES = 2_000_000
_LEG_SECONDS = 2.0
_LEG_VALUES = 4_000_000
_HISTORY_VALUES = 200_000  # The errors over the whole run are kept only while they are this few.


@dataclass(frozen=True)
class SimulateOptions(RunOptions):
    keep: int | None = None
    every: int = 1


def _unflattened(like: Carry, rows: np.ndarray) -> Carry:
    leaves, tree = jax.tree.flatten(like)
    parts = np.split(rows, np.cumsum([one.size for one in leaves])[:-1], axis=1)
    return jax.tree.unflatten(
        tree, [part.reshape(-1, *one.shape[1:]).astype(one.dtype) for part, one in zip(parts, leaves, strict=True)]
    )


@dataclass
class _Leg:
    """A stretch of every run. Its rows hold the carry at the end, from which the next leg starts."""

    full: FullNetwork
    rows: int
    together: int  # Runs to a chunk.
    begin: int
    end: int
    measured: tuple[int, int]  # The transient, and the steps after it.
    kept: np.ndarray
    watched: np.ndarray

    def __post_init__(self) -> None:
        setup, self.chunks = self.full.setup, math.ceil(self.rows / self.together)
        self.like = self.full.runner.blank(1, True)
        self.kept, self.watched = (
            steps[(self.begin < steps) & (steps <= self.end)] for steps in (self.kept, self.watched)
        )
        self.columns = {
            "carry": Column("float64", (sum(one.size for one in jax.tree.leaves(self.like)),)),
            "state": Column(setup.dtype, (len(self.kept), setup.network.size, setup.model.dimension)),
            "sync_error": Column("float64", (len(self.kept), len(self.full.clusters))),
            "watched": Column(setup.dtype, (len(self.watched), setup.model.dimension, setup.network.size)),
        }

    def spans(self, chunk: int) -> Spans:
        return [(chunk * self.together, min(self.rows, (chunk + 1) * self.together))]

    def __call__(self, argument: tuple[int, Any]) -> Rows:
        (chunk, before), full, model = argument, self.full, self.full.setup.model
        marks = np.unique(np.r_[self.kept, self.watched, self.end])
        trace = full.runner.advance(
            full.points(np.arange(*self.spans(chunk)[0])),
            marks,
            full.noise,
            self.begin,
            None if before is None else _unflattened(self.like, before),
            NEW_TALLY if self.begin == self.measured[0] else GO_ON,
            cadence=full.cadence(self.measured[1]),
        )
        kept = trace.states[:, marks.searchsorted(self.kept)]
        return {
            "carry": np.concatenate([one.reshape(len(kept), -1) for one in jax.tree.leaves(trace.carry)], axis=1),
            "state": wrapped(model, kept).swapaxes(2, 3),
            "sync_error": dwelling.sync_errors(model, kept, full.clusters),
            "watched": trace.states[:, marks.searchsorted(self.watched)],
        }


def _carried(leg: _Leg, before: Table, chunk: int) -> np.ndarray | None:
    return before.read("carry", leg.spans(chunk)[0]) if leg.begin else None


def simulate(setup: Setup, options: SimulateOptions, run: Run) -> Any:
    space, network = setup.space, setup.network
    datasets.check_names(
        space, [*NAMES, *BASIN_NAMES, "time", "run_time", "sync_error", "pattern_error", "cluster_history"]
    )
    steps = setup.numerics.steps or setup.length(STEPS)
    transient = setup.numerics.transient or 0
    if options.every > steps:
        raise InputError(f"--every {options.every} keeps nothing of {steps} steps.")
    rows, values, end = space.size * (options.starts or 1), network.size * setup.model.dimension, transient + steps
    count = min(steps // options.every, options.keep or max(1, min(10_000, _KEPT_VALUES // (rows * values))))
    numbers = rows * (values * (count + 1) + 5 * network.size + 9)
    run.require(8 * numbers + 8 * 32 * rows * values, numbers + datasets.coordinate_values(space))
    full = FullNetwork(setup, options)
    kept = end - options.every * np.arange(count)[::-1]
    even = transient + full.watched(rows, steps, 8192)
    tail = transient + full.tail(steps)
    watched = np.union1d(even, tail)
    every = int(np.diff(even, prepend=transient)[-1])
    resolved = {
        "steps": steps,
        "transient": transient,
        "noise": full.noise,
        "keep": count,
        "tolerance": float(full.tolerance()),
    }

    size = full.runner.size
    together = chunk_runs(run, rows, full.runner.seconds * end, values * min(count + len(watched), 1024) + size.past)
    length = max(10_000, int(_LEG_SECONDS / (full.runner.seconds * max(8, min(together, rows)))) // 10_000 * 10_000)
    cuts = {
        transient,
        *range(length, end, length),
        *kept[:: max(1, _LEG_VALUES // (min(together, rows) * values))][1:].tolist(),
    }
    edges = sorted({0, end} | cuts)
    run.begin(resolved)
    if run.holds("steps*.done"):
        run.resuming(" It is of format 1, which has no measures, so its runs are repeated.")
    tables: list[Table] = []
    with run.progress((len(edges) - 1) * math.ceil(rows / together)) as progress:
        for begin, stop in itertools.pairwise(edges):
            leg = _Leg(full, rows, together, begin, stop, (transient, steps), kept, watched)
            tables.append(run.table(leg, f"leg{begin}-{stop}"))
            run.fill(leg, tables[-1], progress, partial(_carried, leg, tables[-2:][0]))

    def described(job: tuple[tuple[int, int], np.ndarray, np.ndarray]) -> tuple[Rows, Rows]:
        span, carry, states = job
        found, errors = full.describe(
            full.points(np.arange(*span)),
            _unflattened(leg.like, carry).tally,
            states[:, watched.searchsorted(even)],
            states[:, watched.searchsorted(tail)],
            steps,
            every,
        )
        return found, errors if rows * len(even) * (1 + len(full.clusters)) <= _HISTORY_VALUES else {}

    spans = (leg.spans(chunk)[0] for chunk in range(leg.chunks))
    jobs = (
        (span, tables[-1].read("carry", span), np.concatenate([one.read("watched", span) for one in tables], axis=1))
        for span in spans
    )
    found, errors = joined(run.map(described, jobs))
    sizes = {dim: size for dim, size in space.sizes.items() if space.grids or space.ranges}
    sizes |= {"start": full.starts.count} if full.starts.count > 1 else {}
    shape = tuple(sizes.values())

    def over_time(name: str) -> Any:
        return np.concatenate([one.array(name, shape, run.streams) for one in tables], axis=len(shape))

    first = full.points(np.arange(rows)).x.swapaxes(1, 2).reshape(*shape, network.size, -1)
    data = {
        "state": ((*sizes, "time", "node", "variable"), over_time("state")),
        "initial_state": ((*sizes, "node", "variable"), first),
    }
    data |= full.variables(found, sizes) | (
        {"sync_error": ((*sizes, "time", "cluster"), over_time("sync_error"))} if full.clusters else {}
    )
    data |= {
        name: ((*sizes, "run_time", "cluster")[: len(shape) + one.ndim - 1], one.reshape(*shape, *one.shape[1:]))
        for name, one in errors.items()
    }
    unit = setup.dt if setup.is_flow else 1
    coordinates = full.coordinates() | {"time": kept * unit} | ({"run_time": even * unit} if errors else {})
    if "start" in sizes:
        shares, labels = basins(network, found["clusters"].reshape(*shape, -1), tuple(sizes))
        data = data | shares
        coordinates = coordinates | labels | {"start": np.arange(sizes["start"])}
    warn_if_too_long(setup, (found["status"] == Status.step_too_long).sum(), rows)
    return full.finished(datasets.dataset(data, space, run.streams, **coordinates), resolved)
