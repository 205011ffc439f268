"""The one path to exponents, for every analysis. Whatever a fast run cannot vouch for is run again with more care."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.codes import Status
from jaxcs.dynamics.reduction import Reduction
from jaxcs.engine.runner import Points, Runner, joined, only
from jaxcs.engine.setup import SEGMENTS, Setup, Timing
from jaxcs.engine.states import SAME_STATE, any_equal, distance, has_diverged
from jaxcs.engine.substeps import MOST, Pace, fitted

_FLOAT32_BAND = 0.02
_FIRST_TRY = 240  # Steps before a point may first stop. Each later try has four times as many.
_CYCLE = 12  # An orbit that repeats after so many steps to the last bit is on a short cycle.

Estimate = Float[np.ndarray, "run *column 2"]  # An exponent and its standard error. NaN stands for 'none'.


class Case(NamedTuple):
    """A pattern, and complete synchronization if that is wanted and exists."""

    pattern: Reduction
    sync: Reduction | None = None

    @staticmethod
    def of(pattern: Reduction, synchronized: Callable[[], Reduction | None]) -> Case:
        """A pattern of one cluster is complete synchronization, and is run once for both."""
        return Case(pattern, pattern if pattern.system.size == pattern.groups == 1 else synchronized())

    @property
    def reductions(self) -> list[Reduction]:
        return [one for one in dict.fromkeys(self) if one is not None]


@dataclass(frozen=True)
class Stopping:
    settle: bool | None = None
    stderr: float | None = None

    def __bool__(self) -> bool:
        return bool(self.settle or self.stderr)

    def is_met(self, found: Estimate, time: float) -> Bool[np.ndarray, " run"]:
        exponent, stderr = np.moveaxis(found, -1, 0)
        certain = (abs(exponent) > 5 * stderr + 10 / time).all(axis=1) & bool(self.settle)
        return certain | (stderr < (self.stderr or 0)).all(axis=1) | np.isnan(exponent).any(axis=1)


def undecided(found: Estimate) -> Any:
    """Whether the sign is within three standard errors, or within rounding."""
    return abs(found[..., 0]) <= 3 * found[..., 1] + 1e-12


def largest(modes: Estimate, columns: np.ndarray, count: int) -> Estimate:
    """The largest of each of `count` columns."""
    if not count:
        return modes[:, :0]
    order = np.flatnonzero(columns >= 0)[np.argsort(columns[columns >= 0], kind="stable")]
    exponent, stderr = np.moveaxis(modes[:, order], -1, 0)
    first = np.searchsorted(columns[order], np.arange(count))
    top = np.maximum.reduceat(exponent, first, axis=1)
    return np.stack(
        [top, np.maximum.reduceat(np.where(exponent < top[:, columns[order]], 0, stderr), first, axis=1)], -1
    )


class Orbits(NamedTuple):
    """What the runs of one reduction found."""

    modes: Estimate
    states: Float[np.ndarray, "run 2 variable cluster"]  # At the ends of the last two segments.
    diverged: Bool[np.ndarray, " run"]
    too_long: Bool[np.ndarray, " run"]
    parked: Bool[np.ndarray, " run"]
    z: Float[np.ndarray, " run"]
    steps: Int[np.ndarray, " run"]
    substeps: Int[np.ndarray, " run"]
    past: Any  # The history of the state in each layer.


class Exponents(NamedTuple):
    transverse: Estimate
    parallel: Estimate
    sync: Estimate
    modes: Estimate
    state: Float[np.ndarray, "run variable cluster"]
    past: Any
    merged: Bool[np.ndarray, " run"]
    diverged: Bool[np.ndarray, " run"]
    too_long: Bool[np.ndarray, " run"]
    recomputed: Bool[np.ndarray, " run"]
    steps: Int[np.ndarray, " run"]
    substeps: Int[np.ndarray, " run"]

    @property
    def status(self) -> Int[np.ndarray, " run"]:
        doubtful = undecided(self.transverse).any(axis=1) | undecided(self.sync)
        worst = [Status.step_too_long, Status.diverged, Status.merged, Status.not_converged]
        return np.select([self.too_long, self.diverged, self.merged, doubtful], worst, Status.ok).astype(np.int8)


class _Care(NamedTuple):
    substeps: int = 1
    guarded: bool = False  # With noise, which shakes an orbit off a cycle that only rounding put it on.
    every_step: bool = False  # Rescaling the tangents at every step.


def _put(whole: Any, runs: np.ndarray, part: Any) -> None:
    for into, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
        into[runs] = values


class Evaluator:
    """Exponents of any of its cases. It is sized for `runs` runs of each.

    A delayed flow has one division of the step for all runs, since that sizes its past; `pilot` has the points that
    choose it. Any other run gets its own, so that a result does not depend on its neighbours.
    """

    def __init__(
        self,
        setup: Setup,
        cases: Sequence[Case],
        timing: Timing,
        runs: int,
        pilot: Points | None,
        stopping: Stopping | None = None,
    ) -> None:
        if pilot is not None and setup.is_delayed and setup.substeps == 1:
            for one in [one for case in (*cases[:1], *cases[1:][-3:]) for one in case.reductions]:
                rows = np.arange(one.system.size) % pilot.x.shape[2]
                setup = fitted(setup, one, pilot._replace(x=pilot.x[:, :, rows])) if setup.substeps == 1 else setup
        self.setup = setup
        self.cases = list(cases)
        self.timing = timing
        self.stopping = stopping or Stopping()
        self._sizing = (runs, pilot)
        self.runners: dict[Reduction, Runner] = {}
        for listed in zip(*cases, strict=True):
            distinct = [one for one in dict.fromkeys(listed) if one is not None and one not in self.runners]
            self.runners |= zip(distinct, Runner.many(setup, distinct, runs * timing.total), strict=True)
        self._exact = None if setup.dtype == "float64" else self._like(setup.in_float64())

    def _like(self, setup: Setup) -> Evaluator:
        return Evaluator(setup, self.cases, self.timing, *self._sizing, self.stopping)

    def halved(self) -> Evaluator:
        """The same times at half the step."""
        return self._like(self.setup.refined(2))

    def seconds(self, case: int) -> float:
        """A rough time for one step of one run."""
        return sum(self.runners[one].seconds for one in self.cases[case].reductions)

    def __call__(
        self,
        case: int,
        points: Points,
        noise: float | None = None,
        timing: Timing | None = None,
        known: dict[Any, Any] | None = None,
    ) -> Exponents:
        """Complete synchronization starts from the first cluster's state. `known` keeps it for these points."""
        with np.errstate(all="ignore"):
            timing, known = timing or self.timing, {} if known is None else known
            if self._exact is None:
                return self._exponents(case, points, noise, timing, known)
            found = self._exponents(case, points, max(noise or 0, self.setup.noise), timing, known)
            if len(runs := np.flatnonzero(self._is_doubtful(case, points, found))):
                exact = self._exact(case, points.only(runs), noise, timing)
                _put(found, runs, exact._replace(recomputed=np.array(True)))
            return found

    def _exponents(
        self, case: int, points: Points, noise: float | None, timing: Timing, known: dict[Any, Any]
    ) -> Exponents:
        (pattern, alone), runs = self.cases[case], len(points.ids)
        own = self._orbits(self.runners[pattern], points, noise, timing)
        column = self.runners[pattern].readout.column
        nothing = np.full((runs, 2), np.nan)
        sync, steps, too_long = nothing, own.steps, own.too_long
        if alone is not None:
            if alone is pattern:
                known[alone] = own
            elif alone not in known:
                known[alone] = self._orbits(self.runners[alone], points._replace(x=points.x[:, :, :1]), noise, timing)
            sync = largest(known[alone].modes, self.runners[alone].readout.column, 1)[:, 0]
            steps = np.maximum(steps, known[alone].steps)
            too_long = too_long | known[alone].too_long
        return Exponents(
            largest(own.modes, column, pattern.groups),
            largest(own.modes, -(column >= 0).astype(int), 1)[:, 0] if (column < 0).any() else nothing.copy(),
            sync,
            own.modes,
            own.states[:, -1],
            own.past,
            any_equal(self.setup.model, own.states, SAME_STATE[self.setup.dtype]) & ~own.diverged,
            own.diverged,
            too_long,
            np.zeros(runs, bool),
            steps,
            own.substeps,
        )

    def _is_doubtful(self, case: int, points: Points, found: Exponents) -> Bool[np.ndarray, " run"]:
        """Where float32 leaves a sign in doubt, or does not even follow float64 for a few steps from its last state."""
        assert self._exact is not None
        setup = self.setup
        both = np.concatenate([found.transverse, found.sync[:, None]], axis=1)
        band, steps = (_FLOAT32_BAND / 10, 32) if setup.is_flow else (_FLOAT32_BAND, 3)
        doubtful = ((abs(both[..., 0]) < 5 * both[..., 1] + band) | np.isinf(both[..., 0])).any(axis=1) | found.diverged
        reduction = self.cases[case].pattern
        there = points._replace(x=found.state)
        marks = np.array([self.timing.total + steps])
        rough, fine = (
            one.runners[reduction].advance(there, marks, noise, self.timing.total)
            for one, noise in ((self, setup.noise), (self._exact, None))
        )
        moved, apart = (distance(setup.model, one, fine.states[:, 0]) for one in (found.state, rough.states[:, 0]))
        lost = apart > np.maximum(0.02 * moved, 100 * setup.noise * setup.model.scales[:, None])
        differs = ~(abs(rough.growth - fine.growth) <= band * steps * setup.dt / 2)
        return doubtful | lost.any(axis=(1, 2)) | differs[:, 0, self.runners[reduction].readout.position].any(axis=1)

    def _orbits(self, runner: Runner, points: Points, noise: float | None, timing: Timing) -> Orbits:
        divides = self.setup.is_flow and not self.setup.is_delayed and not self.setup.numerics.dt
        first = (
            Pace.at_start(runner, points)
            if self.setup.is_flow and runner.readout.copies
            else Pace(np.zeros(len(points.ids)))
        )
        substeps = first.substeps() if divides else np.ones(len(points.ids), int)
        pending = [(np.flatnonzero(substeps == count), _Care(int(count))) for count in np.unique(substeps)]
        found = None
        while pending:
            runs, care = pending.pop()
            some = points if len(runs) == len(points.ids) else points.only(runs)
            part = self._attempt(runner, some, self.setup.noise if care.guarded else noise, timing, care)
            if found is None:
                found = part if some is points else only(part, np.zeros(len(points.ids), int))
            if found is not part:
                _put(found, runs, part)
            # Until it is run again, a diverged orbit is judged by its start.
            z = np.where(part.diverged, first.z[runs], part.z)
            found.too_long[runs] = Pace(z).is_too_long(care.substeps * self.setup.substeps)
            remedies = self._remedies(
                runner, some, part, timing, care, divides and care.substeps == substeps[runs], divides, noise
            )
            pending += [(runs[chosen], more) for chosen, more in remedies if chosen.any()]
        assert found is not None
        diverged = found.diverged | (np.isnan(found.modes[..., 0]) | (found.modes[..., 0] == np.inf)).any(axis=1)
        found.modes[diverged] = np.nan
        return found._replace(diverged=diverged)

    def _remedies(
        self,
        runner: Runner,
        points: Points,
        found: Orbits,
        timing: Timing,
        care: _Care,
        first: Any,
        divides: bool,
        noise: float | None,
    ) -> Iterator[tuple[Bool[np.ndarray, " run"], _Care]]:
        """The runs to repeat, and how."""
        wanted = Pace(found.z).substeps(care.substeps) if divides else np.full(len(found.z), care.substeps)
        if divides and 4 * care.substeps <= MOST and len(lost := np.flatnonzero(found.diverged & first)):
            # The step may have been too long on the way. A short run tells that from an orbit that does escape.
            brief = np.array([min(timing.total, self.setup.length(1_000))])
            states = runner.advance(points.only(lost), brief, noise, substeps=4 * care.substeps).states
            wanted[lost[~has_diverged(self.setup.model, states)]] = 4 * care.substeps
        for count in np.unique(wanted[wanted > care.substeps]):
            yield wanted == count, care._replace(substeps=int(count))
        left = (wanted == care.substeps) & ~found.diverged
        if not care.guarded and noise is None:
            yield left & found.parked, care._replace(guarded=True)
            left &= ~found.parked
        if not care.every_step and runner.cadence > 1:
            yield left & ~np.isfinite(found.modes[..., 0]).all(axis=1), care._replace(every_step=True)

    def _tries(self, timing: Timing) -> Iterator[np.ndarray]:
        """The marks of each stretch, after which a point may stop."""
        done = 0
        steps = self.setup.length(_FIRST_TRY) if self.stopping else timing.steps
        while done < timing.steps:
            steps = min(steps, timing.steps)
            marks = Timing(steps - done, timing.transient + done, 3 * SEGMENTS // 4 if done else timing.segments).marks
            yield marks[bool(done) :]
            done, steps = steps, 4 * steps

    def _attempt(self, runner: Runner, points: Points, noise: float | None, timing: Timing, care: _Care) -> Orbits:
        setup, readout, runs = self.setup, runner.readout, np.arange(len(points.ids))
        parts: list[Orbits] = []
        order: list[np.ndarray] = []
        carry = None
        begin = 0
        start = points.x
        for marks in self._tries(timing):
            # One more mark, just before the last, shows whether the orbit is on a short cycle.
            watched = marks[-1] - (marks[-2] if len(marks) > 1 else begin) > _CYCLE
            asked = np.insert(marks, -1, marks[-1] - _CYCLE) if watched else marks
            trace = runner.advance(
                points, asked, noise, begin, carry, substeps=care.substeps, cadence=care.every_step or None
            )
            states, more = trace.states.astype(float, copy=False), trace.growth
            if watched:
                more[:, -2] += more[:, -1]
                more = more[:, :-1]
            if carry is None:
                growth, edges = more[:, 1:], marks
            else:
                fourth = np.arange(0, len(edges) - 1, 4)
                growth = np.concatenate([np.add.reduceat(growth, fourth, axis=1), more], axis=1)
                edges = np.r_[edges[fourth], begin, marks]
            strength = points.params[setup.equations.layers[0].strength]
            modes = np.stack(readout.exponents(growth, np.diff(edges) * setup.dt, trace.gain, strength), -1)
            diverged, begin = has_diverged(setup.model, states[:, -1:]), int(marks[-1])
            done = np.full(len(runs), begin == timing.total)
            if not done[0]:
                column = readout.column if runner.reduction.groups else 0 * readout.column
                judged = largest(modes, column, max(1, runner.reduction.groups))
                done = self.stopping.is_met(judged, (begin - timing.transient) * setup.dt) | diverged
            parked, z = np.zeros(len(runs), bool), np.zeros(len(runs))
            if watched and not setup.is_flow:
                cycling = (states[:, -1] == states[:, -2]).all(axis=1)
                parked = cycling.any(axis=1)
                if parked.any():
                    # A cycle that the start itself is on was asked for.
                    last = readout.exponents(more[:, -1:], np.diff(edges[-2:]) * setup.dt, trace.gain, strength)[0]
                    parked = (cycling & (states[:, -1] != start).any(axis=1)).any(axis=1)
                    parked &= (last[:, readout.column < 0] > 0.01).any(axis=1) | (readout.column >= 0).all()
            elif setup.is_flow and readout.copies and done.any():
                z[done] = Pace.of(runner, points.only(done), states[done]).z
                z = np.fmax(z, 1.5 * setup.dt * abs(np.where(np.isfinite(modes[..., 0]), modes[..., 0], 0)).max(axis=1))
            past: Any = tuple(
                one and tuple(v if v is None else v[..., : runner.clusters] for v in one[0])
                for one in trace.carry.histories
            )
            ends = states[:, [max(0, len(marks) - 2), -1]]
            part = Orbits(
                modes,
                ends,
                diverged,
                np.zeros_like(done),
                parked,
                np.where(diverged, np.nan, z),
                np.full(len(runs), begin - timing.transient),
                np.full(len(runs), care.substeps),
                past,
            )
            if done.all() and not parts:
                return part
            parts.append(only(part, done))
            order.append(runs[done])
            if done.all():
                break
            points, carry, growth, runs, start = only((points, trace.carry, growth, runs, start), ~done)
        return only(joined(parts), np.argsort(np.concatenate(order)))


def affordable_steps(setup: Setup, case: Case, runs: int) -> int:
    """A default length for a few runs: a round number from 10,000 to a million steps, in about a second."""
    each = max(8, runs) * sum(Runner(setup, one).seconds for one in case.reductions)
    return max(
        steps for steps in (10**4, 3 * 10**4, 10**5, 3 * 10**5, 10**6) if steps <= max(10**4, setup.length(1) / each)
    )
