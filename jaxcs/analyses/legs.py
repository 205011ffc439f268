"""A batch of `simulate`'s runs, taken in legs so that a long one can be saved and continued."""

from __future__ import annotations

import itertools
import math
import zlib
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcs.analyses import dwelling
from jaxcs.analyses.trajectories import FullNetwork
from jaxcs.analyses.vouching import Care, Seen, Wanted
from jaxcs.batch.run import Run
from jaxcs.batch.tables import Column, Rows, Spans, Table
from jaxcs.dynamics.loop import GO_ON, NEW_TALLY
from jaxcs.dynamics.motion import Carry
from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine.runner import Plan, joined, only
from jaxcs.engine.states import wrapped
from jaxcs.engine.table import chunk_runs

_LEG_SECONDS = 2.0
_LEG_STEPS = 10_000  # A leg is a multiple of this.
_LEG_VALUES = 4_000_000


class Course(NamedTuple):
    """The steps at which all runs are looked at."""

    plan: Plan
    kept: np.ndarray
    judged: np.ndarray
    spacing: int  # Of those.
    tail: np.ndarray
    history: np.ndarray  # At which the errors are kept. A large batch has none.

    @property
    def watched(self) -> np.ndarray:
        return np.unique(np.r_[self.judged, self.tail, self.history])

    def divided(self, parts: int) -> Course:
        judged, tail = (dwelling.within_steps(moments, parts) for moments in (self.judged, self.tail))
        return self._replace(judged=judged, tail=tail)

    @property
    def steps(self) -> int:
        return self.plan.end - self.plan.transient


def _flattened(tree: Any, runs: int) -> np.ndarray:
    return np.concatenate([leaf.reshape(runs, -1) for leaf in jax.tree.leaves(tree)], axis=1)


def _unflattened(like: Any, rows: np.ndarray) -> Any:
    leaves, tree = jax.tree.flatten(like)
    parts = np.split(rows, np.cumsum([leaf.size for leaf in leaves])[:-1], axis=1)
    each = zip(parts, leaves, strict=True)
    return jax.tree.unflatten(
        tree, [part.reshape(len(rows), *leaf.shape[1:]).astype(leaf.dtype) for part, leaf in each]
    )


@dataclass
class _Leg:
    """Some runs between two steps. Its rows hold all that the next leg starts from."""

    full: FullNetwork
    course: Course
    runs: np.ndarray
    care: Care
    together: int  # Runs to a chunk.
    begin: int
    end: int

    def __post_init__(self) -> None:
        runner = self.care.runner_like(self.full.runner)
        setup, self.rows = runner.setup, len(self.runs)
        self.chunks = math.ceil(self.rows / self.together)
        carry = runner.blank(self.full.points(self.runs[:1]), True)
        errors = StepErrors.zeros(carry.phase[0]) if setup.is_flow else None
        self.like, self._blank = (self._stored(carry), errors), carry
        self.kept, self.watched = (
            steps[(self.begin < steps) & (steps <= self.end)] for steps in (self.course.kept, self.course.watched)
        )
        dtype = self.full.setup.dtype
        self.columns = {
            "carry": Column("float64", _flattened(self.like, 1).shape[1:]),
            "state": Column(dtype, (len(self.kept), setup.network.size, setup.model.dimension)),
            "sync_error": Column("float64", (len(self.kept), len(self.full.clusters))),
            "watched": Column(setup.dtype, (len(self.watched), setup.model.dimension, setup.network.size)),
        }

    @property
    def name(self) -> str:
        """Of its table."""
        if self.full.in_format_2 and self.care == Care():
            return f"leg{self.begin}-{self.end}"
        which = zlib.crc32(self.runs.astype("<i8").tobytes() + repr(tuple(self.care)).encode())
        return f"runs{which:08x}-{self.begin}-{self.end}"

    def _stored(self, carry: Carry) -> Carry:
        return carry._replace(lowest=()) if self.full.in_format_2 else carry

    def _restored(self, rows: np.ndarray) -> tuple[Carry, StepErrors | None]:
        carry, errors = _unflattened(self.like, rows)
        if self.full.in_format_2:  # It has no room for `lowest`, which the kernel needs all the same.
            carry = carry._replace(lowest=only(self._blank.lowest, np.zeros(len(rows), int)))
        return carry, errors

    def spans(self, chunk: int) -> Spans:
        return [(chunk * self.together, min(self.rows, (chunk + 1) * self.together))]

    def carried(self, before: Table, chunk: int) -> np.ndarray | None:
        return before.read("carry", self.spans(chunk)[0]) if self.begin else None

    def __call__(self, argument: tuple[int, Any]) -> Rows:
        (chunk, before), full, plan = argument, self.full, self.course.plan
        carry, errors = (None, None) if before is None else self._restored(before)
        marks = np.unique(np.r_[self.kept, self.watched, self.end])
        trace = self.care.runner_like(full.runner).advance(
            full.points(self.runs[slice(*self.spans(chunk)[0])]),
            marks,
            begin=self.begin,
            carry=carry,
            fresh=NEW_TALLY if self.begin == plan.transient else GO_ON,
            plan=plan._replace(compares_all=self.care.compares_all),
            **full.keywords(self.course.steps, self.care),
        )
        kept = trace.states[:, marks.searchsorted(self.kept)]
        errors = errors.joined(trace.errors) if errors and trace.errors else trace.errors
        return {
            "carry": _flattened((self._stored(trace.carry), errors), len(kept)),
            "state": wrapped(full.setup.model, kept).swapaxes(2, 3),
            "sync_error": dwelling.sync_errors(full.setup.model, kept, full.clusters),
            "watched": trace.states[:, marks.searchsorted(self.watched)],
        }


class Batch:
    """Making one runs it. `edges` are the steps between which its legs lie."""

    def __init__(
        self, run: Run, full: FullNetwork, course: Course, runs: np.ndarray, care: Care, edges: list[int] | None = None
    ) -> None:
        self.runs, self.care = runs, care
        runner, course = care.runner_like(full.runner), course.divided(care.parts)
        values = full.setup.network.size * full.setup.model.dimension
        held = values * min(len(course.kept) + len(course.watched), 1024) + runner.size.past
        together = chunk_runs(run, len(runs), runner.seconds * course.plan.end, held)
        self.edges = edges or _edges(course, runner.seconds, min(together, len(runs)), values)
        legs = [_Leg(full, course, runs, care, together, *ends) for ends in itertools.pairwise(self.edges)]
        self.tables: list[Table] = []
        with run.progress(sum(leg.chunks for leg in legs)) as progress:
            for leg in legs:
                self.tables.append(run.table(leg, leg.name))
                run.fill(leg, self.tables[-1], progress, partial(leg.carried, self.tables[-2:][0]))
        self._spans = [legs[-1].spans(chunk)[0] for chunk in range(legs[-1].chunks)]
        jobs = (
            (
                runs[slice(*span)],
                _unflattened(legs[-1].like, self.tables[-1].read("carry", span)),
                np.concatenate([table.read("watched", span) for table in self.tables], axis=1),
            )
            for span in self._spans
        )
        self.measures, self.errors, self.wanted = joined(run.map(partial(_described, full, course, care), jobs))

    def amend(self, again: Batch) -> None:
        """Take the kept states of runs that were repeated."""
        for table, other in zip(self.tables, again.tables, strict=True):
            for span, name in itertools.product(again._spans, ("state", "sync_error")):
                table.amend(name, again.runs[slice(*span)], other.read(name, span))


def _edges(course: Course, seconds: float, together: int, values: int) -> list[int]:
    """A leg lasts about two seconds, and keeps no more states than fit."""
    end = course.plan.end
    length = max(1, int(_LEG_SECONDS / (seconds * max(8, together))) // _LEG_STEPS) * _LEG_STEPS
    by_size = course.kept[:: max(1, _LEG_VALUES // (together * values))][1:].tolist()
    return sorted({0, course.plan.transient, *range(length, end, length), *by_size, end})


def _described(
    full: FullNetwork, course: Course, care: Care, job: tuple[np.ndarray, Any, np.ndarray]
) -> tuple[Rows, Rows, Wanted]:
    runs, (carry, step_errors), states = job
    points = full.points(runs)
    judged, tail, history = (
        states[:, course.watched.searchsorted(steps)] for steps in (course.judged, course.tail, course.history)
    )
    measures, leaders = full.describe(care, points, carry.tally, judged, tail, course.steps, course.spacing)
    seen = Seen(points, course.plan, course.judged, judged, step_errors, measures["mean_frequency"], carry.lowest)
    with np.errstate(all="ignore"):
        faults, wanted, _ = full.vouch(care, seen)
    histories = full.histories(points, history, leaders) if len(course.history) else {}
    return measures | {"status": faults.status(False, True)}, histories, wanted
