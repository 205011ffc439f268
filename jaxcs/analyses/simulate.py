"""`simulate`: the full network, over starts and parameters, with its measures and the patterns that it settles in."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcs.analyses.basins import BASIN_NAMES, basins
from jaxcs.analyses.legs import Batch, Course
from jaxcs.analyses.trajectories import NAMES, STEPS, FullNetwork, RunOptions
from jaxcs.batch.run import Run
from jaxcs.codes import Status
from jaxcs.engine import datasets
from jaxcs.engine.judging import warn_of_faults
from jaxcs.engine.orbits import replaced
from jaxcs.engine.runner import Plan
from jaxcs.engine.setup import Setup
from jaxcs.errors import InputError

_KEPT_VALUES = 2_000_000
_MOST_WATCHED = 8192
_HISTORY_VALUES = 200_000  # The errors over the whole run are kept only while they are this few.


@dataclass(frozen=True)
class SimulateOptions(RunOptions):
    keep: int | None = None
    every: int = 1


def _vouched_for(run: Run, full: FullNetwork, course: Course, rows: int) -> Batch:
    """All runs, of which those that need more care are repeated, and written over the first."""
    first = Batch(run, full, course, np.arange(rows), full.first_care(course.plan.end))
    pending = list(first.wanted.beyond(first.care))
    while pending:
        care, runs = pending.pop(0)
        again = Batch(run, full, course, runs, care, first.edges)
        first.measures = replaced(first.measures, runs, again.measures)
        first.errors = replaced(first.errors, runs, again.errors)
        first.amend(again)
        pending += [(more, runs[chosen]) for more, chosen in again.wanted.beyond(care)]
    return first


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
    full = FullNetwork(setup, options, in_format_2=run.holds("leg*.done") and not setup.is_flow)
    moments = full.moments(rows, steps, _MOST_WATCHED)
    keeps_history = rows * len(moments.even) * (1 + len(full.clusters)) <= _HISTORY_VALUES
    course = Course(
        Plan(end, transient),
        kept=end - options.every * np.arange(count)[::-1],
        judged=transient + moments.judged,
        spacing=moments.spacing,
        tail=transient + full.tail(steps),
        history=transient + moments.even if keeps_history else np.zeros(0, int),
    )
    resolved = {
        "steps": steps,
        "transient": transient,
        "noise": full.noise,
        "keep": count,
        "tolerance": float(full.tolerance()),
    }
    run.begin(resolved)
    if run.holds("steps*.done"):
        run.resuming(" It is of format 1, which has no measures, so its runs are repeated.")
    elif setup.is_flow and run.holds("leg*.done"):
        run.resuming(" It is of format 2, which has no errors of the time step, so its runs are repeated.")
    elif full.in_format_2:
        run.resuming(
            " It is of format 2: its finished rows stay as that version computed them, and its clusters are judged at "
            "evenly spaced moments, which can keep time with a periodic orbit."
        )
    batch = _vouched_for(run, full, course, rows)
    sizes = {dim: size for dim, size in space.sizes.items() if space.grids or space.ranges}
    sizes |= {"start": full.starts.count} if full.starts.count > 1 else {}
    shape = tuple(sizes.values())

    def over_time(name: str) -> Any:
        return np.concatenate([one.array(name, shape, run.streams) for one in batch.tables], axis=len(shape))

    first = full.points(np.arange(rows)).x.swapaxes(1, 2).reshape(*shape, network.size, -1)
    data = {
        "state": ((*sizes, "time", "node", "variable"), over_time("state")),
        "initial_state": ((*sizes, "node", "variable"), first),
    }
    data |= full.variables(batch.measures, sizes) | (
        {"sync_error": ((*sizes, "time", "cluster"), over_time("sync_error"))} if full.clusters else {}
    )
    data |= {
        name: ((*sizes, "run_time", "cluster")[: len(shape) + one.ndim - 1], one.reshape(*shape, *one.shape[1:]))
        for name, one in batch.errors.items()
    }
    unit = setup.dt if setup.is_flow else 1
    coordinates = full.coordinates() | {"time": course.kept * unit}
    coordinates |= {"run_time": course.history * unit} if batch.errors else {}
    if "start" in sizes:
        shares, labels = basins(network, batch.measures["clusters"].reshape(*shape, -1), tuple(sizes))
        data = data | shares
        coordinates = coordinates | labels | {"start": np.arange(sizes["start"])}
    warn_of_faults(setup, Counter(map(Status, batch.measures["status"].tolist())))
    return full.finished(datasets.dataset(data, space, run.streams, **coordinates), resolved)
