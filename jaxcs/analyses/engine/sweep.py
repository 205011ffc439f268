"""The task of `scan`, `ensemble` and `msf`: exponents of many cases over a whole parameter space."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcs.analyses.engine.cases import Case
from jaxcs.analyses.engine.exponents import Evaluator, Exponents, Points
from jaxcs.analyses.engine.setup import Setup, Timing
from jaxcs.analyses.engine.states import Starts
from jaxcs.analyses.engine.stepper import Stepper
from jaxcs.batch.devices import cores
from jaxcs.batch.space import Space
from jaxcs.batch.tables import Column, Rows, Spans
from jaxcs.codes import Status

_MAX_CALLS = 32  # Of the kernel in one chunk, which bounds its memory.
_PER_GROUP = ("transverse", "transverse_stderr", "dt_change")
_TYPES = {"status": "int8", "candidate": "bool", "stable": "bool", "recomputed": "bool"}
_NO_CLUSTERS = {"status": Status.no_clusters, "candidate": False, "stable": False, "recomputed": False}


class _Bucket(NamedTuple):
    """The cases of one kernel. A chunk holds one of the `pieces` of their tiles, for `together` of them."""

    cases: list[int]
    together: int
    pieces: int
    tiles: int
    width: int


class Sweep:
    """Row (case, point, start) holds the named columns. A case that is None gets marked rows.

    With `weights`, all points share their starts, and `weights(params)` scales the plan's terms.
    """

    def __init__(
        self,
        setup: Setup,
        cases: Sequence[Case | None],
        space: Space,
        starts: Starts,
        timing: Timing,
        names: Sequence[str],
        weights: Callable[[dict[str, np.ndarray]], np.ndarray] | None = None,
    ) -> None:
        self.space, self.starts, self.weights = space, starts, weights
        self.lanes = space.size * starts.count
        self.rows = len(cases) * self.lanes
        real = {at: case for at, case in enumerate(cases) if case is not None}
        self._numbers = {at: number for number, at in enumerate(real)}
        self.evaluator = Evaluator(setup, list(real.values()), timing, self.lanes)
        self._halved = self.evaluator.halved() if "dt_change" in names else None
        self.groups = max((case.groups for case in real.values()), default=0)
        names = [*names, "recomputed"] if setup.dtype == "float32" else names
        self.columns = {
            name: Column(_TYPES.get(name, "float64"), (self.groups,) * (name in _PER_GROUP)) for name in names
        }
        members = defaultdict(list)
        for at in range(len(cases)):
            members[self.evaluator.steppers[real[at].plan] if at in real else None].append(at)
        self._buckets = [self._bucket(stepper, listed) for stepper, listed in members.items()]
        # Every bucket's first chunk comes before all others, so that the kernels are compiled side by side.
        counts = (math.ceil(len(one.cases) / one.together) * one.pieces - 1 for one in self._buckets)
        self._later = list(itertools.accumulate(counts, initial=len(members)))
        self.chunks = self._later[-1]

    def _bucket(self, stepper: Stepper | None, cases: list[int]) -> _Bucket:
        if stepper is None:
            return _Bucket(cases, max(1, 2**16 // self.lanes), math.ceil(self.lanes / 2**16), self.lanes, 1)
        tiles, remote = math.ceil(self.lanes / stepper.width), stepper.setup.remote_threads
        # One client feeds a whole cluster, so chunks grow with it, as long as each thread still gets several.
        grown = min(stepper.tiles * remote, _MAX_CALLS * stepper.jobs, tiles * len(cases) // (4 * max(1, remote)))
        worth = stepper.tiles if stepper.setup.wide else max(stepper.tiles, grown)
        pieces = math.ceil(tiles / worth)
        if len(cases) == 1 and not stepper.setup.wide:
            # With a multiple of the threads, none is idle at the end of a short scan.
            pieces = min(tiles, pieces + -pieces % (remote or cores()))
        return _Bucket(cases, max(1, worth // tiles), pieces, tiles, stepper.width)

    def _part(self, chunk: int) -> tuple[list[int], int, int]:
        at = bisect.bisect(self._later, chunk) - 1
        at, number = (chunk, 0) if at < 0 else (at, chunk - self._later[at] + 1)
        cases, together, pieces, tiles, width = self._buckets[at]
        row, piece = divmod(number, pieces)
        low, high = (min(self.lanes, edge * tiles // pieces * width) for edge in (piece, piece + 1))
        return cases[row * together : (row + 1) * together], low, high

    def spans(self, chunk: int) -> Spans:
        cases, low, high = self._part(chunk)
        return [(at * self.lanes + low, at * self.lanes + high) for at in cases]

    def __call__(self, argument: tuple[int, Any]) -> Rows:
        chosen, low, high = self._part(argument[0])
        if chosen[0] not in self._numbers:
            count = len(chosen) * (high - low)
            return {
                name: np.full((count, *column.shape), _NO_CLUSTERS.get(name, np.nan))
                for name, column in self.columns.items()
            }
        cases, lanes = [self.evaluator.cases[self._numbers[at]] for at in chosen], np.arange(low, high)
        params = self.space.at(lanes // self.starts.count)
        ids, x = self.starts.at(
            lanes % self.starts.count if self.weights else lanes, max(case.clusters for case in cases)
        )
        with np.errstate(all="ignore"):
            weights = self.weights(params) if self.weights else None
            requests = [
                Points(self._numbers[at], params, ids, x[:, : case.clusters], weights)
                for at, case in zip(chosen, cases, strict=True)
            ]
            results = self.evaluator(requests)
            halved = self._halved(requests) if self._halved else results
            parts = [self._rows(*each) for each in zip(cases, results, halved, strict=True)]
        return {name: np.concatenate([part[name] for part in parts]) for name in self.columns}

    def _rows(self, case: Case, found: Exponents, halved: Exponents) -> Rows:
        (exponent, stderr), status = found.transverse, found.status
        holds, valid = case.holding(exponent), status < Status.merged
        top = exponent.max(axis=0, initial=-np.inf) + np.where(found.diverged, np.nan, 0)
        rows = {
            "transverse_max": top,
            "transverse_max_stderr": np.where(exponent < top, 0, stderr).max(axis=0, initial=0),
            "sync_exponent": found.sync[0],
            "sync_stderr": found.sync[1],
            "status": status,
            "stable": valid & holds.all(axis=0),
            "candidate": valid & ~(found.sync[0] <= 0) & holds.any(axis=0) & (top > 0),
            "recomputed": found.recomputed,
        }
        for name, values in zip(_PER_GROUP, (exponent, stderr, halved.transverse[0] - exponent), strict=True):
            if name in self.columns:
                rows[name] = np.full((len(status), self.groups), np.nan)
                rows[name][:, : case.groups] = values.T
        return rows
