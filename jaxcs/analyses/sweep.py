"""`sweep`: up and then down one grid, each point starting where the last ended."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcs.analyses import clock, dwelling, hysteresis
from jaxcs.analyses.trajectories import NAMES, STEPS, FullNetwork, RunOptions
from jaxcs.analyses.vouching import Care, Seen, Wanted
from jaxcs.batch.run import Run
from jaxcs.batch.tables import Column, Rows, Spans
from jaxcs.dynamics.loop import NEW_TALLY, NEW_TANGENTS
from jaxcs.dynamics.motion import Carry
from jaxcs.engine import datasets, kink_visits, mixing, wipes
from jaxcs.engine.judging import exponents_of, reported, warn_of_faults
from jaxcs.engine.kink_visits import Track
from jaxcs.engine.orbits import replaced
from jaxcs.engine.runner import Plan, Points, Trace
from jaxcs.engine.series import grouped
from jaxcs.engine.setup import Setup, Timing
from jaxcs.engine.states import wrapped
from jaxcs.engine.table import chunk_runs
from jaxcs.errors import InputError, counted, log, unknown

_UNPUBLISHED = ("lies_apart", "forcing_jumps")  # Columns for the flag and the notices. Older checkpoints lack them.
_MOMENTS = 64


@dataclass(frozen=True)
class SweepOptions(RunOptions):
    along: str | None = None


class _Paths:
    """A row for each start at each point of the other grids. Its columns begin with (direction, value)."""

    def __init__(self, run: Run, full: FullNetwork, along: str, timing: Timing) -> None:
        space, self.full, self.timing = full.setup.space, full, timing
        self.sizes = space.sizes | {"start": full.starts.count}
        self.axis = list(self.sizes).index(along)
        self.rising = np.argsort(space.grids[along], kind="stable")
        self.rows = space.size * full.starts.count // len(self.rising)
        count = 2 * len(self.rising)
        values = full.runner.size.values * (8 * count + 128) + full.runner.size.past
        values += 4 * _MOMENTS * full.setup.model.dimension * count  # Of the outlines.
        self.together = chunk_runs(run, self.rows, full.runner.seconds * timing.total * count, values)
        self.chunks = math.ceil(self.rows / self.together)
        self.care = full.first_care(timing.total, count)
        ((example, _),) = run.map(
            lambda _: self._there_and_back(np.zeros(1, int), Timing(2, 0), self.rising[:1], self.care), [None]
        )
        is_older = run.holds("paths.done") and not run.holds(f"paths.{_UNPUBLISHED[0]}")
        self.columns = {
            name: Column(one.dtype.name, (2, len(self.rising), *one.shape[2:]))
            for name, one in example.items()
            if not (is_older and name in _UNPUBLISHED)
        }

    def spans(self, chunk: int) -> Spans:
        return [(chunk * self.together, min(self.rows, (chunk + 1) * self.together))]

    def _there_and_back(self, rows: np.ndarray, timing: Timing, values: np.ndarray, care: Care) -> tuple[Rows, Wanted]:
        found, wanted = self._path(rows, timing, np.r_[values, values[::-1]], care)
        there, back = np.split(found.pop("outline"), 2, axis=1)
        with np.errstate(all="ignore"):
            lies_apart = hysteresis.lie_apart(there, back[:, ::-1], self.full.is_noisy)
        found["lies_apart"] = np.concatenate([lies_apart, lies_apart[:, ::-1]], axis=1)
        return found, wanted

    def _path(self, rows: np.ndarray, timing: Timing, values: np.ndarray, care: Care) -> tuple[Rows, Wanted]:
        """With the care that the neediest point of each path wants."""
        full, shape = self.full, list(self.sizes.values())
        place = list(np.unravel_index(rows, shape[: self.axis] + shape[self.axis + 1 :]))
        runs = [np.ravel_multi_index([*place[: self.axis], value, *place[self.axis :]], shape) for value in values]
        points, carry = full.points(runs[0]), None
        found: list[tuple[Rows, Wanted]] = []
        start = points.x
        for at, run in enumerate(runs):
            last, points = points._replace(x=start), full.at(points, full.setup.space.at(run // full.starts.count))
            plan = Plan((at + 1) * timing.total, timing.transient, at * timing.total, care.compares_all)
            with np.errstate(all="ignore"):
                points, forcing_jumps = self._with_time(last, points, plan.begin)
                row, wanted, carry = self._point(points, start, carry, plan, timing, care)
            row["forcing_jumps"] = forcing_jumps
            if found:
                # A path that has left the finite numbers keeps the cause of that.
                is_lost = ~np.isfinite(start).all(axis=(1, 2))
                row["status"] = np.where(is_lost, found[-1][0]["status"], row["status"])
            start = np.stack(carry.phase[0], axis=1).astype(float)
            found.append((row, wanted))
        measures, wanted = jax.tree.map(lambda *each: np.stack(each, axis=1), *found)
        return measures, Wanted._make(each.max(axis=1) for each in wanted)

    def _with_time(self, last: Points, points: Points, step: int) -> tuple[Points, np.ndarray]:
        """And where the forcing jumps from that of the last point."""
        never = np.zeros(len(points.ids), bool)
        if not self.full.setup.equations.reads_time:
            return points, never
        if step == 0:
            return clock.shifted(points, np.zeros(len(never))), never
        return clock.continued(self.full.runner.in_float64, last, points, step)

    def _point(
        self, points: Points, start: np.ndarray, carry: Carry | None, plan: Plan, timing: Timing, care: Care
    ) -> tuple[Rows, Wanted, Carry]:
        """`points` hold the first start of the path, and `start` is where this point begins."""
        full, runner = self.full, care.runner_like(self.full.runner)
        setup, settled = runner.setup, plan.begin + timing.transient
        segments = timing.marks - timing.transient
        _, judged, spacing = full.moments(max(self.rows, 65), timing.steps, _MOMENTS)
        judged, tail = (dwelling.within_steps(moments, care.parts) for moments in (judged, full.tail(timing.steps)))
        last_steps = kink_visits.steps_to_record(setup, 0, timing.steps)
        marks = np.unique(np.r_[judged, tail, segments[1:], last_steps])
        advance: Callable[..., Trace] = partial(runner.advance, plan=plan, **full.keywords(self.timing.steps, care))
        # The last point's tangent may have nothing left of the direction that leads at this one.
        transient_marks = np.array([plan.stirred, settled])
        transient = advance(points, transient_marks, begin=plan.begin, carry=carry, fresh=NEW_TANGENTS)
        trace = advance(points, settled + marks, begin=settled, carry=transient.carry, fresh=NEW_TALLY)
        spread, last = (trace.states[:, marks.searchsorted(steps)] for steps in (judged, tail))
        row, _ = full.describe(care, points, trace.carry.tally, spread, last, timing.steps, spacing, later_start=start)
        growth = grouped(np.add, trace.growth, marks.searchsorted(segments[:-1], "right"), axis=1)
        exponent = exponents_of(setup, runner.readout, points.params, growth, timing.marks, trace.gain)
        errors = trace.errors and transient.errors and transient.errors.joined(trace.errors)
        frequencies, lowest = row["mean_frequency"], trace.carry.lowest
        seen = Seen(points.later_at(start), plan, settled + judged, spread, errors, frequencies, lowest, exponent)
        faults, wanted, step_errors = full.vouch(care, seen)
        lacks_derivative = wipes.may_hide_direction(runner, advance, points, growth, trace.carry, plan.end)
        if setup.equations.may_lack_derivative:
            on_kink = kink_visits.keeps_to_kink(
                setup,
                partial(runner.on_kink, points),
                points.start_sizes,
                Track(spread, seen.marks),
                Track(trace.states[:, marks.searchsorted(last_steps)], settled + last_steps),
                full.vouch.noise_at(care),
            )
            wanted = wanted._replace(in_float64=wanted.in_float64 | (on_kink & (setup.dtype == "float32")))
            lacks_derivative = lacks_derivative | on_kink
        faults = faults._replace(no_derivative=faults.no_derivative | (lacks_derivative & ~faults.diverged))
        parting = mixing.parting_after(runner, advance, points, trace.carry, plan.end, timing.steps)
        wanted = wanted._replace(in_float64=wanted.in_float64 | mixing.needs_float64(setup, parting))
        estimate = reported(setup, exponent, (*step_errors, mixing.exponent_error(setup, parting, timing.steps)))[:, 0]
        estimate = np.where(faults.voids_exponents[:, None], np.nan, estimate)
        row["parallel_exponent"], row["parallel_stderr"] = estimate.T
        row["status"] = faults.status(mixing.is_mixed(parting), has_clusters=True)
        row["state"] = wrapped(setup.model, trace.states[:, -1]).swapaxes(1, 2).astype(full.setup.dtype)
        row["outline"] = hysteresis.outline(setup.model, points.x, spread)
        return row, wanted, trace.carry

    def __call__(self, argument: tuple[int, Any]) -> Rows:
        rows, count = np.arange(*self.spans(argument[0])[0]), len(self.rising)
        found, wanted = self._there_and_back(rows, self.timing, self.rising, self.care)
        pending = list(wanted.beyond(self.care))
        while pending:
            care, runs = pending.pop()
            again, wanted = self._there_and_back(rows[runs], self.timing, self.rising, care)
            found = replaced(found, runs, again)
            pending += [(more, runs[chosen]) for more, chosen in wanted.beyond(care)]
        back = np.argsort(self.rising)
        return {name: one[:, np.array([back, 2 * count - 1 - back])] for name, one in found.items()}


def _notice_jumps(count: int) -> None:
    log.warning(
        "The forcing jumps on the way to %s, which can throw the path off its branch. Its phase is kept if the time "
        "enters only waves that go by one parameter, as in sin(omega * t). Otherwise make the phase a variable.",
        counted(count, "point"),
    )


def _notice_idle_axis(full: FullNetwork, along: str) -> None:
    setup = full.setup
    _, of_equations = setup.system.defaults(set(setup.numerics.set or {}))
    read = set(of_equations)
    if full.strength is not None:
        read |= full.strength.names
    if along not in setup.space.sources(read):
        log.warning(
            "The sweep goes along %s, which the equations do not read. A path takes --start at its lowest value only, "
            "so the others change nothing. Choose another grid with --along, or map the starts with `simulate`.",
            along,
        )


def sweep(setup: Setup, options: SweepOptions, run: Run) -> Any:
    space = setup.space
    datasets.check_names(space, [*NAMES, "direction", "hysteresis", "parallel_exponent", "parallel_stderr"])
    if not space.grids:
        raise InputError("`sweep` needs a grid to go along, as in --set sigma=0:1:51.")
    if (along := options.along or next(iter(space.grids))) not in space.grids:
        raise unknown("grid", along, space.grids)
    timing = setup.timing(setup.length(STEPS))
    full = FullNetwork(setup, options, parallel=True)
    _notice_idle_axis(full, along)
    resolved = timing.resolved | {"noise": full.noise, "tolerance": float(full.tolerance())}
    task = _Paths(run, full, along, timing)
    (table,) = run.execute({"paths": task}, resolved, datasets.coordinate_values(space))
    others = {dim: size for dim, size in task.sizes.items() if dim != along and (dim != "start" or size > 1)}
    sizes = others | {"direction": 2, along: space.sizes[along]}
    rows = {name: table.array(name, (task.rows,)) for name in task.columns}
    state = rows.pop("state")
    lies_apart, forcing_jumps = (rows.pop(name, None) for name in _UNPUBLISHED)
    data = full.variables(rows, sizes) | {
        "state": ((*sizes, "node", "variable"), state.reshape(*sizes.values(), *state.shape[-2:]))
    }
    coordinates = (
        full.coordinates()
        | {"direction": ["up", "down"]}
        | ({"start": np.arange(sizes["start"])} if "start" in sizes else {})
    )
    result = full.finished(datasets.dataset(data, space, False, **coordinates), resolved)
    duration = timing.steps * setup.dt
    are_apart = None
    if lies_apart is not None:
        are_apart = result.status.copy(data=lies_apart.reshape(result.status.shape)).any("direction")
    result["hysteresis"] = hysteresis.found_in(result, setup, duration, full.is_noisy, are_apart)
    hysteresis.notice_unstable_rest(result, setup.model, duration)
    if forcing_jumps is not None and forcing_jumps.any():
        _notice_jumps(int(forcing_jumps.sum()))
    warn_of_faults(setup, datasets.status_counts(result))
    return result.assign_attrs(along=along)
