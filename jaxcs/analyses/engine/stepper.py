"""Cut batches into tiles and runs into calls, and feed them to the kernel."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxcs.analyses.engine.compiled import call_kernel
from jaxcs.analyses.engine.layout import Layout
from jaxcs.analyses.engine.setup import SEGMENTS, Setup
from jaxcs.batch.devices import current_device, device_memory, halving
from jaxcs.batch.workers import check_stop
from jaxcs.dynamics.growth import cadence
from jaxcs.dynamics.kernel import Clock, Loop, Tile
from jaxcs.dynamics.system import System
from jaxcs.hashing import mix

_LANES = 8  # Widths are multiples of the widest SIMD register.
_CALL_SECONDS = 0.5
_CHUNK_SECONDS = 0.15
_GPU_LANES = 2**18
_GPU_SLOT = 4096


# From the states (mark, variable, cluster, batch) of these elements of a batch to (mark, batch).
Observer = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Batch(NamedTuple):
    """One system at many points. The batch is the last axis of every array."""

    system: System
    params: dict[str, np.ndarray]
    x: np.ndarray  # (variable, cluster, batch), without padding.
    ids: np.ndarray  # What seeds each element's noise.
    weights: np.ndarray | None = None
    observe: Observer | None = None


class Trace(NamedTuple):
    states: np.ndarray  # (mark, variable, cluster, batch), at the last few marks.
    growth: list[np.ndarray]  # For each family (mark, vector, block, batch): log2 of the growth since the mark before.
    observed: np.ndarray  # (mark, batch)


class _Piece(NamedTuple):
    """The tiles of one batch within a call."""

    number: int
    batch: Batch
    lanes: np.ndarray  # (job, width); the batch's last element fills its last tile.
    jobs: slice

    def of(self, values: np.ndarray) -> np.ndarray:
        """Its part of (job, ..., width), as (..., batch)."""
        return np.moveaxis(values[self.jobs], 0, -2).reshape(*values.shape[1:-1], self.lanes.size)


def _pieces(batches: Sequence[Batch], width: int, jobs: int) -> Iterator[list[_Piece]]:
    """The pieces of each call."""
    pieces, used = [], 0
    for number, batch in enumerate(batches):
        tiles = np.minimum(np.arange(_rounded_up(len(batch.ids), width)), len(batch.ids) - 1).reshape(-1, width)
        while len(tiles):
            lanes, tiles = tiles[: jobs - used], tiles[jobs - used :]
            pieces.append(_Piece(number, batch, lanes, slice(used, used := used + len(lanes))))
            if used == jobs:
                yield pieces
                pieces, used = [], 0
    if pieces:
        yield pieces


def _joined(batch: Batch, parts: list[Trace]) -> Trace:
    """A batch's trace from those of its pieces, without the padding."""
    trace = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1)[..., : len(batch.ids)], *parts)
    return trace._replace(states=trace.states[:, :, : batch.x.shape[1]])


def _rounded_up(count: float, unit: int) -> int:
    return math.ceil(count / unit) * unit


class Stepper:
    """Runs batches of one layout, in calls of `jobs` tiles of `width` elements.

    It is sized for `cases` batches of `lanes` elements and `steps` steps, and takes any others too.
    With `snug` the tile is no wider than `lanes` need.
    """

    def __init__(
        self, setup: Setup, layout: Layout, lanes: int, steps: int, cases: int = 1, slots: int = 0, snug: bool = False
    ) -> None:
        self.setup, self.layout, self.seconds = setup, layout, layout.seconds(setup.equations)
        footprint = layout.footprint
        if setup.wide:
            room = max(1, min(_GPU_LANES, 2**26 // footprint))
            self.width = min(room, 1 << (lanes - 1).bit_length())
            self.jobs = max(1, min(cases, room // self.width))
        else:
            self.width = self._cpu_width(lanes, steps, cases, snug)
            self.jobs = max(1, min(2048 // max(self.width, 32), 2**20 // (footprint * self.width * max(slots, 16))))
        self.slots = max(SEGMENTS + 4, min(slots, 2**20 // (footprint * self.width * self.jobs)))
        # How many tiles make a chunk that is worth handing to a worker.
        worth = _CHUNK_SECONDS / (self.seconds * self.width * steps)
        self.tiles = self.jobs if setup.wide else max(1, min(round(worth), 4 * self.jobs))
        self._fitting: int | None = None
        self.compiling = False  # Whether its first run is under way.

    def _cpu_width(self, lanes: int, steps: int, cases: int, snug: bool) -> int:
        """Wide enough to keep the pipelines full and narrow enough for the cache.

        It is the same for any number of points, unless a narrower tile saves more than a compilation.
        """
        width = (
            128
            if self.layout.footprint <= 64
            else 64
            if self.layout.footprint <= 400
            else 32
            if self.layout.footprint <= 2_000
            else 16
        )
        tiles = max(math.ceil(lanes / width), 1 if snug else min(math.ceil(4 / cases), lanes // 32))
        narrow = lanes if lanes < 4 else _rounded_up(lanes / tiles, _LANES)

        def seconds(width: int) -> float:
            return math.ceil(cases * math.ceil(lanes / width) / 4) * max(width, _LANES) * steps * self.seconds

        return narrow if snug or seconds(width) - seconds(narrow) > 0.5 else width

    def run(
        self, batches: Sequence[Batch], marks: np.ndarray, noise: float = 0.0, keep: int = 2, begin: int = 0
    ) -> list[Trace]:
        """Advance from step `begin` through the steps in `marks`, and keep the states at the last `keep`."""
        if self._fitting is None:
            self._fitting, self.compiling = self.width * self.jobs, True
            if self.setup.wide:
                each = 8 * self.layout.footprint * (2 * self.slots + 16)
                while self._fitting > 1 and self._fitting * each > device_memory(current_device()) / 3:
                    self._fitting //= 2
        traces, self._fitting = halving(lambda size: self._run(batches, marks, noise, keep, begin, size), self._fitting)
        self.compiling = False
        return traces

    def _run(
        self, batches: Sequence[Batch], marks: np.ndarray, noise: float, keep: int, begin: int, size: int
    ) -> list[Trace]:
        width = min(self.width, size)
        jobs = size // width
        parts: list[list[Trace]] = [[] for _ in batches]
        for pieces in _pieces(batches, width, jobs):
            tiles = (self._tiles(piece, bool(noise)) for piece in pieces)
            tile, x = jax.tree.map(partial(self._stacked, pieces, jobs), *tiles)
            for piece, trace in zip(pieces, self._advance(tile, x, pieces, marks, noise, keep, begin), strict=True):
                parts[piece.number].append(trace)
        return [_joined(batch, found) for batch, found in zip(batches, parts, strict=True)]

    def _tiles(self, piece: _Piece, noisy: bool) -> tuple[Tile, np.ndarray]:
        """Padding repeats the first cluster, so it is finite whenever that is."""
        batch, lanes = piece.batch, piece.lanes
        variables, size = batch.x.shape[:2]
        rows = np.arange(self.layout.quotient.rows)
        rows[size:] = 0
        keys = (
            mix(
                self.setup.seed, batch.ids[lanes][:, None, None], np.arange(variables)[:, None, None], rows[:, None]
            ).astype(np.uint32)
            if noisy
            else None
        )
        params = {name: batch.params[name][lanes] for name in self.setup.model.defaults}
        weights = None if batch.weights is None else batch.weights[:, lanes].swapaxes(0, 1)
        system = jax.tree.map(lambda array: array[None], batch.system)
        return Tile(system, params, weights, keys), np.moveaxis(batch.x[..., lanes][:, rows], 2, 0)

    def _stacked(self, pieces: Sequence[_Piece], jobs: int, *arrays: np.ndarray) -> np.ndarray:
        stacked = np.zeros(
            (jobs, *arrays[0].shape[1:]), self.setup.dtype if arrays[0].dtype.kind == "f" else arrays[0].dtype
        )
        with np.errstate(over="ignore"):
            for piece, array in zip(pieces, arrays, strict=True):
                stacked[piece.jobs] = array
        return stacked

    def _calls(self, marks: np.ndarray, begin: int, longest: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The edges of each call's slots, and the mark that each slot leads up to."""
        at = 0
        while at < len(marks):
            edges = [begin]
            owners: list[int] = []
            while at < len(marks) and len(owners) < self.slots and (self.setup.wide or edges[-1] - begin < longest):
                edges.append(min(int(marks[at]), edges[-1] + longest))
                owners.append(at)
                at += edges[-1] == marks[at]
            begin = edges[-1]
            yield np.array(edges), np.array(owners)

    def _advance(
        self, tile: Tile, x: np.ndarray, pieces: list[_Piece], marks: np.ndarray, noise: float, keep: int, begin: int
    ) -> list[Trace]:
        setup, active, width = self.setup, pieces[-1].jobs.stop, x.shape[-1]
        if setup.wide:
            unroll = min(8, cadence(setup.dtype)) if self.layout.footprint <= 100 and not setup.is_flow else 2
            longest = _rounded_up(min(np.median(np.diff(marks, prepend=begin)) + 1, _GPU_SLOT), unroll)
            loop = Loop(unroll=unroll, iterations=longest // unroll)
        else:
            # Counts of powers of two are exact in float32 up to 2**24.
            most = 2**40 if setup.dtype == "float64" else 2**16
            longest = _rounded_up(min(most, _CALL_SECONDS / (self.seconds * max(self.width, _LANES))), 16)
            loop = Loop(whole=self.layout.fuses and setup.model.is_elementwise)
        starts = [family.start for family in tile.system.families]
        phase = (
            tuple(x.swapaxes(0, 1)),
            tuple(tuple(np.repeat(start, width, axis=-1).swapaxes(0, 1)) for start in starts),
        )
        keep = min(keep, len(marks))
        states = np.empty((active, keep, *x.shape[1:]), setup.dtype)
        growth = [np.zeros((active, len(marks), *start.shape[3:5], width)) for start in starts]
        observed = [np.zeros((len(marks) * bool(piece.batch.observe), piece.lanes.size)) for piece in pieces]
        for edges, owners in self._calls(marks, begin, longest):
            check_stop()
            count = len(owners)
            clock = Clock(
                np.pad(edges, (0, self.slots - count), "edge"),
                np.int32(count),
                np.int32(active),
                *np.array([setup.dt, noise], setup.dtype),
            )
            phase, snapshots, grown = call_kernel(setup.equations, loop, tile, clock, phase)
            for total, more in zip(growth, map(np.asarray, grown), strict=True):
                if owners[-1] - owners[0] == count - 1:
                    total[:, owners[0] : owners[-1] + 1] += more[:active, :count]
                    continue
                with np.errstate(invalid="ignore"):
                    for slot, owner in enumerate(owners):
                        total[:, owner] += more[:active, slot]
            reached = np.flatnonzero(edges[1:] == marks[owners])
            kept = reached[owners[reached] >= len(marks) - keep]
            for variable, values in enumerate(map(np.asarray, snapshots)):
                states[:, owners[kept] - len(marks), variable] = values[:active, kept]
            for piece, seen in zip(pieces, observed, strict=True):
                if piece.batch.observe is not None and len(reached):
                    visible = np.stack([piece.of(np.asarray(values)[:, reached]) for values in snapshots], axis=1)
                    seen[owners[reached]] = piece.batch.observe(visible, piece.lanes.ravel())
        return [
            Trace(piece.of(states), list(map(piece.of, growth)), seen)
            for piece, seen in zip(pieces, observed, strict=True)
        ]
