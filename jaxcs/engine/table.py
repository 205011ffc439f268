"""The task of `scan`, `ensemble` and `msf`: exponents of many cases over a whole parameter space."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcs.batch.run import Run
from jaxcs.batch.tables import Column, Rows, Spans
from jaxcs.codes import Status
from jaxcs.engine.exponents import Case, Evaluator, Exponents
from jaxcs.engine.runner import GPU_POINTS, Points
from jaxcs.engine.setup import Timing
from jaxcs.engine.starts import Starts
from jaxcs.engine.stopping import Stopping

_CHUNK_SECONDS = 0.1
# A chunk of exponents is so many times as long. Only then do its few runs that go on, or are repeated, fill vectors.
_LONG_CHUNK = 8
_CHUNK_VALUES = 2**22
_TILE = 32  # Chunks are multiples of the widest vectors.
_PER_GROUP = ("transverse", "transverse_stderr", "dt_change")
_TYPES = {"status": "int8", "candidate": "bool", "stable": "bool", "recomputed": "bool", "steps_used": "int64"}
_NO_CLUSTERS = {"status": Status.no_clusters, "candidate": False, "stable": False, "recomputed": False, "steps_used": 0}


def chunk_runs(run: Run, runs: int, seconds: float, values: float, others: int = 1) -> int:
    """How many of `runs` make a chunk, if each takes so long and holds so many numbers. `others` share the workers."""
    room = max(1, _CHUNK_VALUES * (1 if run.on_cpu else 16) // values)
    if not run.on_cpu:
        return int(min(runs, room, GPU_POINTS))
    threads = run.remote_threads or run.workers.count
    tile = _TILE if room >= _TILE and seconds < 0.05 else 8
    # One client feeds a whole cluster, so chunks grow with it, as long as each thread still gets several.
    worth = (
        max(1, min(run.remote_threads, runs * others * seconds / (4 * threads * _CHUNK_SECONDS)))
        * _CHUNK_SECONDS
        / seconds
    )
    pieces = math.ceil(runs / min(room, max(worth, tile)))
    # With a multiple of the threads, none is idle at the end of a short scan.
    pieces += -pieces % threads if others == 1 and runs * seconds > 0.004 else 0
    return int(min(room, math.ceil(runs / pieces / tile) * tile))


class _Batch(NamedTuple):
    """Neighbouring cases that run together, in pieces of so many runs."""

    cases: range
    runs: int


class ExponentTable:
    """Row (case, point, start) holds the named columns. A case that is None gets marked rows.

    With `weights`, all points share their starts, and `weights(params)` scales the reduction's terms.
    """

    def __init__(
        self,
        run: Run,
        cases: Sequence[Case | None],
        starts: Starts,
        timing: Timing,
        names: Sequence[str],
        stopping: Stopping,
        weights: Callable[[dict[str, np.ndarray]], np.ndarray] | None = None,
    ) -> None:
        setup, self.starts, self.weights = starts.setup, starts, weights
        self.runs = setup.space.size * starts.count
        self.rows = len(cases) * self.runs
        real = {at: case for at, case in enumerate(cases) if case is not None}
        self._numbers = {at: number for number, at in enumerate(real)}
        self.evaluator = Evaluator(setup, list(real.values()), timing, self.runs, stopping)
        self.groups = max((case.pattern.groups for case in real.values()), default=0)
        names = [*names, *["recomputed"] * (setup.dtype == "float32"), *["steps_used"] * bool(stopping)]
        self.columns = {
            name: Column(_TYPES.get(name, "float64"), (self.groups,) * (name in _PER_GROUP)) for name in names
        }
        steps = timing.transient + timing.steps / (30 if stopping else 1)
        self._batches = list(self._batched(run, len(cases), steps))
        self._firsts = list(itertools.accumulate((math.ceil(self.runs / one.runs) for one in self._batches), initial=0))
        self.chunks = self._firsts[-1]

    def _batched(self, run: Run, count: int, steps: float) -> Iterator[_Batch]:
        low, spent = 0, 0.0
        for at in range(count):
            seconds, values = 1e-7, 1
            if at in self._numbers:
                size = self.evaluator.runners[self.evaluator.cases[self._numbers[at]].pattern].size
                seconds = self.evaluator.seconds(self._numbers[at]) * steps / _LONG_CHUNK
                values = 24 * size.values + size.past
            runs = chunk_runs(run, self.runs, seconds, values, count)
            if runs < self.runs:
                yield from [_Batch(range(low, at), self.runs)] * (low < at) + [_Batch(range(at, at + 1), runs)]
                low, spent = at + 1, 0.0
            elif (spent := spent + seconds * self.runs + 1e-3) > _CHUNK_SECONDS or at == count - 1:
                yield _Batch(range(low, at + 1), self.runs)
                low, spent = at + 1, 0.0

    def _part(self, chunk: int) -> tuple[range, int, int]:
        at = bisect.bisect(self._firsts, chunk) - 1
        cases, runs = self._batches[at]
        return cases, (low := (chunk - self._firsts[at]) * runs), min(self.runs, low + runs)

    def spans(self, chunk: int) -> Spans:
        cases, low, high = self._part(chunk)
        return [(at * self.runs + low, at * self.runs + high) for at in cases]

    def _weighted(self, points: Points) -> Points:
        with np.errstate(all="ignore"):
            return points._replace(weights=self.weights(points.params)) if self.weights else points

    def __call__(self, argument: tuple[int, Any]) -> Rows:
        (chosen, low, high), parts = self._part(argument[0]), []
        known: dict[Any, Any] = {}
        for at in chosen:
            if at not in self._numbers:
                parts.append(
                    {
                        name: np.full((high - low, *one.shape), _NO_CLUSTERS.get(name, np.nan))
                        for name, one in self.columns.items()
                    }
                )
                continue
            case = self.evaluator.cases[number := self._numbers[at]]
            points = self._weighted(self.starts.at(np.arange(low, high), case.pattern.system, bool(self.weights)))
            found = self.evaluator(number, points, known=known)
            halved = self.evaluator.halved(number, points, found) if "dt_change" in self.columns else found
            with np.errstate(invalid="ignore"):
                parts.append(self._rows(case, found, halved))
        return {name: np.concatenate([part[name] for part in parts]) for name in self.columns}

    def _rows(self, case: Case, found: Exponents, halved: Exponents) -> Rows:
        exponent, stderr = np.moveaxis(found.transverse, -1, 0)
        status = found.status
        holds, valid = case.pattern.holding(exponent), (status < Status.merged) | (status == Status.no_clusters)
        top = exponent.max(axis=1, initial=-np.inf) + np.where(found.faults.voids_exponents, np.nan, 0)
        rows = {
            "transverse_max": top,
            "transverse_max_stderr": np.where(exponent < top[:, None], 0, stderr).max(axis=1, initial=0),
            "parallel_exponent": found.parallel[:, 0],
            "parallel_stderr": found.parallel[:, 1],
            "sync_exponent": found.sync[:, 0],
            "sync_stderr": found.sync[:, 1],
            "status": status,
            "stable": valid & holds.all(axis=1),
            "candidate": valid & ~(found.sync[:, 0] <= 0) & holds.any(axis=1) & (top > 0),
            "recomputed": found.recomputed,
            "steps_used": found.steps,
        }
        for name, values in zip(_PER_GROUP, (exponent, stderr, halved.transverse[..., 0] - exponent), strict=True):
            if name in self.columns:
                rows[name] = np.full((len(status), self.groups), np.nan)
                rows[name][:, : values.shape[1]] = values
        return rows
