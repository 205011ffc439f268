"""Run one reduction at many points: choose the kernel's shape, and cut the work into calls that can be interrupted."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

from jaxcs.batch.devices import cores, halving, host_memory
from jaxcs.batch.workers import check_stop
from jaxcs.dynamics import packing
from jaxcs.dynamics.envelope import Envelope
from jaxcs.dynamics.equations import TIME_SHIFT, Arrays
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.hidden_modes import FieldOfMovedPast, Fields, HiddenRotation, KickError, Moment, Rotation
from jaxcs.dynamics.kinks import OnKink
from jaxcs.dynamics.loop import GO_ON, NEW_RUN, Fixed, Loop
from jaxcs.dynamics.motion import Carry, Clock, Observer, Point
from jaxcs.dynamics.packing import Readout, in_precision
from jaxcs.dynamics.reduction import Reduction
from jaxcs.dynamics.steady import Steady
from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine.accuracy import MOST_PARTS
from jaxcs.engine.series import grouped_envelope, runs_innermost
from jaxcs.engine.setup import SEGMENTS, Setup
from jaxcs.engine.states import States, start_units
from jaxcs.errors import LimitError, size_text
from jaxcs.hashing import mix
from jaxcs.kernels.batched import Target, batched, current_device
from jaxcs.kernels.native import register_lanes

_CALL_SECONDS = 0.25
_COMPILE_SECONDS = 0.5
_UNROLLED_ROWS = 24
_UNROLLED_VALUES = 100
_IN_REGISTERS_SECONDS = 1e-7  # A longer step would take a GPU's compiler minutes as straight code.
_CALL_BYTES = 2**26
GPU_POINTS = 2**17
_LEAST_COMPARED, _LEAST_COMPARED_LATE = 48, 24  # Steps of a run, and of its part after the transient.
# The most steps to a compared one, which costs about ten plain ones. Few steps cross a kink, and some must be met.
_SPACING, _SPACING_WITH_KINK = 1000, 400
MOMENTS = 3  # At which the modes that a run does not show are looked at.


class Points(NamedTuple):
    """Runs of one system, along the first axis of every array."""

    params: dict[str, Float[np.ndarray, " run"]]
    ids: UInt64[np.ndarray, " run"]  # What seeds each run's noise.
    x: Float[np.ndarray, "run variable cluster"]
    weights: Float[np.ndarray, "run term"] | None = None
    diffusion: Float[np.ndarray, " run"] | None = None
    first_sizes: Float[np.ndarray, "run variable 1"] | None = None  # Of each variable's start, if `x` is a later state.
    held_within: Float[AnyArray, "run variable 1"] | None = None  # A step that stays so near `x` is put back on it.

    def only(self, runs: Any) -> Points:
        return only(self, runs)

    @property
    def start_sizes(self) -> Float[np.ndarray, "run variable 1"]:
        """What the units of the noise and the tolerances go by."""
        return abs(self.x).max(axis=-1, keepdims=True) if self.first_sizes is None else self.first_sizes

    def later_at(self, x: Float[np.ndarray, "run variable cluster"]) -> Points:
        """The same runs, in the same units. A variable that has come to rest at 0 is not one that is always small."""
        return self._replace(x=x, first_sizes=self.start_sizes)


class Trace(NamedTuple):
    carry: Carry
    states: Float[AnyArray, "run mark variable cluster"]
    growth: Float[AnyArray, "run mark vector"]  # log2, since the mark before.
    gain: Float[AnyArray, " run"]
    errors: StepErrors | None  # A flow's.
    envelope: Envelope | None = None  # Since the mark before, if it was asked for.


class Plan(NamedTuple):
    """The run that some steps are part of, in the user's steps."""

    end: int
    transient: int = 0
    begin: int = 0
    compares_all: bool = False

    @property
    def stirred(self) -> int:
        """Late in the transient, but early enough for a direction that returns then to take the lead."""
        return self.begin + 3 * self.transient // 4

    @property
    def settled(self) -> int:
        """Even without a transient, the errors of the first steps must not hide those of the later ones."""
        return self.begin + max(self.transient, (self.end - self.begin) // 8)

    def clock(self, setup: Setup) -> dict[str, np.int64]:
        length, parts = self.end - self.begin, setup.substeps
        widest = _SPACING_WITH_KINK if setup.equations.may_kink else _SPACING
        early_spacing = 1 if self.compares_all else np.clip(length * parts // _LEAST_COMPARED, 1, widest)
        spacing = np.clip((self.end - self.settled) * parts // _LEAST_COMPARED_LATE, 1, early_spacing)
        return {
            "stirred": np.int64(self.stirred * parts if self.stirred else -1),
            "settled": np.int64(self.settled * parts),
            "spacing": np.int64(spacing),
            "early_spacing": np.int64(early_spacing),
        }


def moments_of(count: int) -> np.ndarray:
    """Which of so many marks, from the middle on."""
    return np.linspace(count // 2, count - 1, MOMENTS).astype(int)


def only(tree: Any, runs: Any) -> Any:
    return jax.tree.map(lambda values: values[runs], tree)


def joined(trees: Sequence[Any]) -> Any:
    return trees[0] if len(trees) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


@lru_cache(maxsize=256)
def _carry_types(loop: Loop, tree: Any, types: tuple[Any, ...], noisy: bool) -> Carry:
    def start(shared: Any, point: Point) -> Carry:
        step, x = jnp.zeros((), int), point.carry.phase[0]
        seed = jnp.zeros((), jnp.uint32) if noisy else None
        return loop.motion((Clock(None, x[0][0]), shared), point._replace(seed=seed)).start(step)

    return jax.eval_shape(start, *jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(*one) for one in types]))


class Runner:
    """With `alone`, a small system's matrices become part of its kernel. Otherwise all of its shape share one."""

    def __init__(
        self,
        setup: Setup,
        reduction: Reduction,
        packed: tuple[Arrays, Readout] | None = None,
        observer: tuple[Observer, Any] | None = None,
        alone: bool = True,
    ) -> None:
        self.setup, self.reduction, self.clusters = setup, reduction, reduction.system.size
        _check_memory(setup, self.clusters)
        arrays, self.readout = packed or packing.pack([reduction], setup.equations)[0]
        self.size = packing.size_of(arrays, setup.equations)
        _check_memory(setup, self.size.values // setup.model.dimension)
        self.given = in_precision((arrays, observer[1] if observer else ()), setup.dtype)
        self._several = any(one.start.ndim == 3 for one in arrays.tangents)
        self._small = (
            alone
            and self.size.rows <= _UNROLLED_ROWS
            and self.size.values <= _UNROLLED_VALUES
            and self.size.seconds < 1.5e-7
        )
        self._loop = replace(setup.loop(observer and observer[0]), fixed=Fixed.of(self.given) if self._small else None)
        # Of one of the user's steps. Loops over memory are slower than straight code in registers.
        self.seconds = self.size.seconds * setup.substeps * (1 if self._small else 2.5)
        self._most_runs = 0
        self._bytes = 8 * (8 * self.size.values + 4 * self.size.past)
        self._remake = partial(
            Runner, reduction=reduction, packed=(arrays, self.readout), observer=observer, alone=alone
        )
        self._divided = {setup.substeps: self}

    def divided(self, parts: int) -> Runner:
        """With each of the user's steps in so many parts. Without a delay it has the same kernel."""
        if parts not in self._divided:
            finer = self._remake(self.setup.divided(parts))
            finer._divided = self._divided
            self._divided[parts] = finer
        finer = self._divided[parts]
        finer._most_runs = max(finer._most_runs, self._most_runs)
        return finer

    @cached_property
    def in_float64(self) -> Runner:
        return self._remake(self.setup.in_float64())

    @cached_property
    def most_parts(self) -> int:
        """Into which a step may be divided, with a past that still fits."""
        parts = MOST_PARTS if self.setup.is_flow else 1
        rows = self.size.values // self.setup.model.dimension
        while parts > self.setup.substeps and _past_bytes(self.setup.divided(parts), rows) > _room_for_past():
            parts //= 2
        return max(parts, self.setup.substeps)

    @cached_property
    def leading_several_directions(self) -> Int[np.ndarray, " vector"]:
        """The places of the first vectors of the blocks that have more than one direction."""
        readout = self.readout
        is_first = readout.first == np.arange(len(readout.first))
        return readout.position[is_first & readout.has_several_directions(self.setup.equations)]  # type: ignore[no-any-return]

    @staticmethod
    def many(setup: Setup, reductions: Sequence[Reduction], work: float) -> list[Runner]:
        """Each is to run `work` steps in all. They are padded to shared shapes while that costs less than compiling."""
        costs = [_cost(one) for one in reductions]
        unit = work * 1e-9 * (4 if setup.is_flow else 1) * setup.model.dimension
        if len(reductions) == 1 or (len(reductions) <= 12 and min(costs, default=0) * unit > _COMPILE_SECONDS):
            return [Runner(setup, one) for one in reductions]
        buckets = defaultdict[float, list[int]](list)
        top = max(costs, default=0)
        waste = 0.0
        for at in sorted(range(len(costs)), key=lambda at: -costs[at]):
            waste += (top - costs[at]) * unit
            if costs[at] < 0.7 * top and waste > _COMPILE_SECONDS:
                top, waste = costs[at], 0.0
            buckets[top].append(at)
        found: dict[int, Runner] = {}
        for members in buckets.values():
            each = packing.pack([reductions[at] for at in members], setup.equations)
            found |= {
                at: Runner(setup, reductions[at], one, alone=False) for at, one in zip(members, each, strict=True)
            }
        return [found[at] for at in range(len(costs))]

    @property
    def cadence(self) -> int:
        """Steps between rescalings. Factors from 1e-19 to 1e19 (1e-9 to 1e9 in float32) stay in range."""
        setup, wide = self.setup, self.setup.dtype == "float64"
        if self._several:
            return 1 if not setup.is_flow else 16 if setup.is_delayed and wide else 4 if wide else 1
        return (16 if wide else 4) * (1 if not setup.is_flow else 16 if setup.is_delayed and wide else 4)

    def target(self, runs: int) -> Target:
        if self.setup.numerics.loop == "gpu" or current_device().platform != "cpu":
            width = min(1 << (runs - 1).bit_length(), GPU_POINTS, max(1, 2**31 // self._bytes))
            return Target(
                False,
                width,
                0,
                self._small
                and self.size.seconds < _IN_REGISTERS_SECONDS
                and not (self.setup.is_delayed or self._several),
            )
        return self.native_target(runs)

    def native_target(self, runs: int) -> Target:
        lanes, values = register_lanes(self.setup.dtype), self.size.values
        # A small step is one long chain of operations, so several vectors side by side keep the processor busy.
        vectors = 4 if values <= 8 else 2 if values <= 16 or (not self._small and values <= 200) else 1
        vectors = vectors if runs >= 4 * lanes and self.size.past < 500 else 1
        alone = (runs <= 2 and not self._small) or self._bytes * lanes > host_memory() / (4 * cores())
        return Target(True, 1 if alone else lanes * vectors, _UNROLLED_ROWS if self._small else 4, False)

    def _points(self, points: Points) -> tuple[Any, Any, Any]:
        """The parameters that the equations read, the weights, and the states with padding."""
        equations = self.setup.equations
        names = {TIME_SHIFT, *equations.used, *(one.strength for one in equations.layers)}
        names = names.union(*(one.delay.formula.names for one in equations.layers if one.delay))
        names = names.union(*(one.names for _, formulas in equations.node_set for one in formulas))
        params = {name: points.params[name] for name in names & points.params.keys()}
        return in_precision((params, points.weights, self._padded(points.x)), self.setup.dtype)

    def _padded(self, x: Float[np.ndarray, "run variable cluster"]) -> Float[np.ndarray, "run variable row"]:
        rows = self.given[0].links[0].weight.shape[1]
        return packing.with_padding_rows(x[:, :, : self.clusters], rows)  # type: ignore[return-value]

    def blank(self, points: Points, noisy: bool) -> Carry:
        """Zeros in the shape of the carry of these runs."""
        params, weights, x = self._points(points)
        one = only(Point(params, Carry((tuple(x.swapaxes(0, 1)),), ()), weights), 0)
        leaves, tree = jax.tree.flatten((self.given, one))
        with jax.enable_x64(True):
            types = _carry_types(self._loop, tree, tuple((np.shape(leaf), leaf.dtype) for leaf in leaves), noisy)
        return jax.tree.map(lambda like: np.zeros((len(x), *like.shape), like.dtype), types)

    def _at_moments(
        self,
        kernel: Any,
        points: Points,
        states: States,
        steps: np.ndarray,
        shifts: States | None = None,
        pasts: States | None = None,
    ) -> Any:
        """A kernel's results with these states at these steps, as (run, moment)."""
        runs, moments = states.shape[:2]
        each = points.only(np.repeat(np.arange(runs), moments))
        params, weights, x = self._points(each._replace(x=states.reshape(-1, *states.shape[2:])))
        times = np.tile(steps * self.setup.dt, runs).astype(self.setup.dtype)
        target = self.target(len(times))
        target = target._replace(width=min(target.width, register_lanes(self.setup.dtype))) if target.native else target
        shared = (np.array(self.setup.step, self.setup.dtype), () if self._small else self.given)
        beside = jax.tree.map(lambda values: self._padded(values.reshape(-1, *values.shape[2:])), (shifts, pasts))
        moment = Moment(params, weights, x, times, *beside)
        results = batched(kernel, shared, moment, target)
        return jax.tree.map(lambda values: values.reshape(runs, moments, *values.shape[1:]), results)

    @property
    def _loop_without_past(self) -> Loop:
        """For kernels that serve every division of the step."""
        return replace(self._loop, equations=self.setup.equations.with_short_pasts())

    def hidden_rotation(self, points: Points, states: States, marks: np.ndarray) -> Rotation:
        """For each entry of the readout, at a few of the states that runs had at these steps."""
        chosen = moments_of(len(marks))
        rotation = self._at_moments(HiddenRotation(self._loop_without_past), points, states[:, chosen], marks[chosen])
        return Rotation._make(values[..., self.readout.position] for values in rotation)

    def on_kink(
        self, points: Points, states: States, steps: np.ndarray, jitter: States, pasts: States
    ) -> Bool[np.ndarray, "run moment"]:
        return self._at_moments(OnKink(self._loop_without_past), points, states, steps, jitter, pasts)  # type: ignore[no-any-return]

    def kick_errors(self, points: Points, states: States, marks: np.ndarray) -> Float[np.ndarray, "run moment"]:
        """With a delay, the worse of a past that is at rest and one that moves with the present."""
        chosen = moments_of(len(marks))
        kernels = (KickError(self._loop_without_past, share) for share in range(1 + self.setup.is_delayed))
        return np.fmax.reduce(
            [self._at_moments(kernel, points, states[:, chosen], marks[chosen]) for kernel in kernels]
        )  # type: ignore[no-any-return]

    def fields(self, points: Points, states: States, steps: np.ndarray) -> Float[np.ndarray, "run step value"]:
        """Of these states at these steps, and then of generic tangents."""
        return self._at_moments(Fields(self._loop_without_past), points, states, steps)  # type: ignore[no-any-return]

    def state_fields(self, points: Points, states: States, steps: np.ndarray) -> States:
        """Those of the states alone, in their shape."""
        *leading, variables, clusters = states.shape
        entries = variables * self._padded(points.x).shape[-1]
        return self.fields(points, states, steps)[..., :entries].reshape(*leading, variables, -1)[..., :clusters]

    def fields_of_moved_past(
        self, layer: int, points: Points, states: States, steps: np.ndarray, moves: States
    ) -> States:
        """The velocities of these states at these steps, if this layer's past lies so far from them."""
        kernel = FieldOfMovedPast(self._loop_without_past, layer)
        return self._at_moments(kernel, points, states, steps, moves.astype(states.dtype))  # type: ignore[no-any-return]

    def _calls(self, marks: np.ndarray, begin: int, slots: int) -> Iterator[tuple[list[int], list[int]]]:
        """The edges of each call, and the mark that each edge leads up to. They do not depend on the batch."""
        # Counts of powers of two are exact in float32 up to 2**24.
        longest = int(
            min(2**40 if self.setup.dtype == "float64" else 2**16, 1 + _CALL_SECONDS / (16 * self.size.seconds))
        )
        at, listed = 0, marks.tolist()
        while at < len(listed):
            edges, owners = [begin], list[int]()
            while at < len(listed) and len(owners) < slots and edges[-1] - begin < longest:
                edges.append(min(listed[at], edges[-1] + longest))
                owners.append(at)
                at += edges[-1] == listed[at]
            begin = edges[-1]
            yield edges, owners

    def advance(
        self,
        points: Points,
        marks: np.ndarray,
        noise: float | None = None,
        begin: int = 0,
        carry: Carry | None = None,
        fresh: int = GO_ON,
        cadence: int | None = None,
        plan: Plan | None = None,
        spares_start: bool = False,
        traces_envelope: bool = False,
        samples_every_step: bool = False,
        shake: float = 0,
    ) -> Trace:
        """From the user's step `begin` through those in `marks`: from the points' states, or on from a carry.

        A mark may lie at a part of a divided step. With `spares_start` the noise does not take an orbit off an
        invariant set that the start is plainly on.
        """
        setup = self.setup
        runs = len(points.ids)
        params, weights, x = self._points(points)
        noisy, substeps = noise is not None or points.diffusion is not None, setup.substeps
        if carry is None:
            carry, fresh = self.blank(points, noisy), NEW_RUN
            carry = carry._replace(phase=(tuple(x.swapaxes(0, 1)), *carry.phase[1:]))
        seed = mix(setup.numerics.seed, points.ids).astype(np.uint32) if noisy else None
        units = start_units(setup.model, points.start_sizes) if noisy or setup.is_flow else None
        point = Point(params, carry, weights, seed, *in_precision((points.diffusion, units), setup.dtype))
        point = point._replace(origin=x if spares_start else None)
        if points.held_within is not None:
            point = point._replace(steady=Steady(x, points.held_within.astype(setup.dtype)))
        slots = SEGMENTS + 4 if len(marks) <= 64 else int(np.clip(2**15 // self.size.values, 32, 512))
        calls = list(self._calls(np.rint(np.asarray(marks) * substeps).astype(int), begin * substeps, slots))
        self._most_runs = max(runs, self._most_runs)
        # A few brief runs are not worth a narrower kernel of their own.
        brief = int(marks[-1] - begin) * substeps * self.size.seconds < 3e-4
        target = self.target(max(runs, min(self._most_runs, 64) * brief))
        dt, size, share = np.array([setup.step, noise or 0, shake], setup.dtype)
        clock = Clock(None, dt, np.int64(cadence or self.cadence), size, np.int64(fresh), shake=share)
        clock = clock._replace(**(plan or Plan(int(marks[-1]), begin=begin)).clock(setup))
        loop = replace(self._loop, traces_envelope=traces_envelope, samples_every_step=samples_every_step)

        def in_groups(size: int) -> Trace:
            groups = (only(point, slice(low, low + size)) if size < runs else point for low in range(0, runs, size))
            narrowed = target._replace(width=min(size, target.width))
            return joined([self._through(loop, one, clock, calls, slots, narrowed) for one in groups])

        span = max(edges[-1] - edges[0] for edges, _ in calls) + 1
        room = min(
            _CALL_SECONDS / (span * self.size.seconds), _CALL_BYTES / (self._bytes + 16 * slots * self.size.values)
        )
        return halving(in_groups, target.width * (max(1, int(room / target.width)) if target.native else 1))[0]

    def _through(self, loop: Loop, point: Point, clock: Clock, calls: Any, slots: int, target: Target) -> Trace:
        errors, envelopes = None, []
        states, growth, data = [], None, () if self._small else self.given
        for edges, owners in calls:
            check_stop()
            clock = clock._replace(marks=np.array([*edges, *edges[-1:] * (slots - len(owners))]))
            trial = partial(_one_step, clock, data)
            carry, record, gain, more = batched(loop, (clock, data), point, target, trial)
            errors = more if errors is None else errors.joined(more)
            point = point._replace(carry=carry)
            clock = clock._replace(fresh=np.int64(GO_ON))
            count = len(owners)
            if record.envelope is not None:
                parts = (part[:, :count, :, : self.clusters] for part in record.envelope)
                envelopes.append(runs_innermost(Envelope._make(parts)))
            if len(calls) == 1 and owners[-1] == count - 1:
                found, growth = record.states[:, :count, :, : self.clusters], record.growth[:, :count]
                envelope = envelopes[0] if envelopes else None
                return Trace(carry, found, growth.astype(float, copy=False), gain, errors, envelope)
            if growth is None:
                growth = np.zeros((len(gain), calls[-1][1][-1] + 1, record.growth.shape[2]))
            last = np.flatnonzero(np.diff([*owners, math.inf]))
            if growth.size:
                with np.errstate(invalid="ignore"):
                    growth[:, owners[0] : owners[-1] + 1] += np.add.reduceat(
                        record.growth[:, :count].astype(float), np.r_[0, last[:-1] + 1], axis=1
                    )
            states.append((owners[0], record.states[:, last, :, : self.clusters]))
        assert growth is not None
        found = np.empty((*growth.shape[:2], *states[0][1].shape[2:]), self.setup.dtype)
        for first, part in states:
            found[:, first : first + part.shape[1]] = part
        return Trace(carry, found, growth, gain, errors, _by_mark(envelopes, calls) if envelopes else None)


def _by_mark(envelopes: Sequence[Envelope], calls: Sequence[tuple[list[int], list[int]]]) -> Envelope:
    """From the envelopes up to the edges of each call."""
    by_edge = Envelope._make(np.concatenate(parts, axis=1) for parts in zip(*envelopes, strict=True))
    owners = np.concatenate([owners for _, owners in calls])
    return grouped_envelope(by_edge, np.unique(owners, return_index=True)[1])


def _one_step(clock: Clock, data: Any) -> Any:
    return clock._replace(marks=np.minimum(clock.marks, clock.marks[0] + 2)), data


def _cost(reduction: Reduction) -> float:
    """Roughly, in rows."""
    rows = reduction.system.size + len({one.cluster for one in reduction.modes}) / 2
    return rows + sum(len(one.cluster) * one.vectors * (1 + min(len(one.cluster), 16) / 16) for one in reduction.blocks)


def _past_bytes(setup: Setup, rows: int) -> int:
    return 32 * rows * sum(layer.delay.length * len(layer.reads) for layer in setup.equations.layers if layer.delay)


def _room_for_past() -> float:
    return min(host_memory() / (2 * cores()), 2**35)


def _check_memory(setup: Setup, rows: int) -> None:
    if (size := _past_bytes(setup, rows)) > _room_for_past():
        raise LimitError(
            f"One point's past would take {size_text(size)}, which does not fit. It grows with the delay over the "
            "time step: shorten --delay, or lengthen --dt."
        )
