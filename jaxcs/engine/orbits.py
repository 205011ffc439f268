"""Run one reduction to its exponents. Whatever a fast run cannot vouch for is run again with more care."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics.step_errors import Peaks
from jaxcs.engine import assumptions, escapes, kink_visits, mixing, steady_starts, wipes
from jaxcs.engine.accuracy import SURE, finer_division
from jaxcs.engine.evidence import Evidence, asked_marks, evidence_of
from jaxcs.engine.judging import Estimate, Judgement, judge, without_confidence
from jaxcs.engine.kink_visits import Track
from jaxcs.engine.runner import Plan, Points, Runner, Trace, joined, only
from jaxcs.engine.series import grouped
from jaxcs.engine.setup import Timing
from jaxcs.engine.stopping import LONGER, Stopping, has_seen_forcing, has_seen_slowest_motion, may_beat_with_forcing
from jaxcs.engine.stretches import Stretches

_SECOND_LOOK = 4  # The division at which a jump is looked at again.
_LOUDER = 1000  # Times the guard noise.
_AGREES, _AGREES_WITHIN = 6, 1e-6  # Standard errors, and what that noise itself may change.
Runs = Bool[np.ndarray, " run"]


class Orbits(NamedTuple):
    """What the runs of one reduction found."""

    judgement: Judgement
    state: Float[np.ndarray, "run variable cluster"]
    steps: Int[np.ndarray, " run"]
    substeps: Int[np.ndarray, " run"]
    past: np.ndarray  # Objects, since their length follows the division: the state's history in each layer.


class _Care(NamedTuple):
    substeps: int
    guard: float = 0  # Noise, which shakes an orbit off a cycle that only rounding put it on.
    other_guard: float = 0  # That of a second run, which must agree.
    holds_start: bool = False  # On the steady state that only rounding took the orbit from.
    every_step: bool = False  # Rescaling the tangents at every step.
    compares_all: bool = False  # Every step, and not a sample of them.
    confirms_jump: bool = False  # At a shorter step than the one that seemed to pass a jump.


def replaced(whole: Any, runs: np.ndarray, part: Any) -> Any:
    """A copy in which these runs have the values of `part`. Two fields of `whole` may be one array."""

    def with_runs(array: np.ndarray, values: np.ndarray) -> np.ndarray:
        array = array.copy()
        array[runs] = values
        return array

    return jax.tree.map(with_runs, whole, part)


def largest(modes: Estimate, columns: np.ndarray, count: int, xp: Any = np) -> Estimate:
    """The largest mode of each of the columns from 0 to below `count`.

    Its error reaches as high as that of any other mode, since one that is less well known may be the true leader.
    """
    if not count:
        return modes[..., :0, :]
    order = np.flatnonzero(columns >= 0)[np.argsort(columns[columns >= 0], kind="stable")]
    exponent, stderr = modes[..., order, 0], modes[..., order, 1]

    def in_columns(values: Any) -> Any:
        if xp is np:
            return np.maximum.reduceat(values, np.searchsorted(columns[order], np.arange(count)), axis=-1)
        return jax.ops.segment_max(values, columns[order], count, indices_are_sorted=True)

    top = in_columns(exponent)
    leader = top[..., columns[order]]
    with np.errstate(invalid="ignore"):
        lag = xp.where(exponent < leader, leader - exponent, 0)
        reach = xp.where(lag < np.inf, stderr - lag / SURE, 0)
    return xp.stack([top, in_columns(reach)], axis=-1)


class _Going(NamedTuple):
    """The runs that have not stopped, and what they have gathered."""

    runs: Int[np.ndarray, " run"]
    points: Points
    carry: Any = None
    growth: Any = None
    errors: Any = None
    estimates: Estimate | None = None
    after_start: Any = None


@dataclass(frozen=True)
class Follower:
    """Takes points of one reduction to their exponents."""

    runner: Runner
    timing: Timing
    stopping: Stopping
    noise: float | None
    keeps_past: bool = False

    def __call__(self, points: Points) -> Orbits:
        everyone = np.arange(len(points.ids))
        pending = [(everyone, _Care(self.runner.setup.substeps))]
        orbits = None
        while pending:
            runs, care = pending.pop()
            some = points if runs is everyone else points.only(runs)
            part, peaks = self._attempt(some, care)
            part, thrown = self._with_escapes(some, care, part, peaks)
            if care.guard:
                part = self._with_other_guard(some, care, part)
            pending += [(runs[chosen], more) for chosen, more in self._remedies(part, care, thrown) if chosen.any()]
            orbits = part if orbits is None else replaced(orbits, runs, part)
        assert orbits is not None
        modes, faults = orbits.judgement[:2]
        on_kink = assumptions.lacks_derivative(self.runner.setup, self.runner.reduction, points.params)
        faults = faults._replace(no_derivative=faults.no_derivative | on_kink)
        modes = np.where(faults.voids_exponents[:, None, None], np.nan, modes)
        return orbits._replace(judgement=orbits.judgement._replace(modes=modes, faults=faults))

    def _with_escapes(self, points: Points, care: _Care, part: Orbits, peaks: Peaks | None) -> tuple[Orbits, Runs]:
        """Where a flow has left the finite numbers, its last steps are wrong in any case. Which runs did they throw?"""
        lost = ~np.isfinite(part.state).all(axis=(1, 2))
        thrown = np.zeros_like(lost)
        if peaks is None or not lost.any():
            return part, thrown
        runner, judgement = self.runner.divided(care.substeps), part.judgement
        thrown[lost] = escapes.is_thrown_out(
            runner, points.only(lost), self.noise, only(peaks, lost), Plan(self.timing.total)
        )
        faults = judgement.faults._replace(step_too_long=np.where(lost, thrown, judgement.faults.step_too_long))
        judgement = judgement._replace(faults=faults, excess=np.where(lost, 0, judgement.excess))
        return part._replace(judgement=judgement), thrown

    def _with_other_guard(self, points: Points, care: _Care, part: Orbits) -> Orbits:
        """The guard stands in for digits that rounding took. If its size matters, no run can tell the exponents."""
        second, _ = self._attempt(points, care._replace(guard=care.other_guard))
        modes, other = part.judgement.modes, second.judgement.modes
        allowed = _AGREES * np.hypot(modes[..., 1], other[..., 1]) + _AGREES_WITHIN
        agree = abs(modes[..., 0] - other[..., 0]) <= allowed
        # A factor of zero across the pattern is no sign of an underflow along it.
        agree |= (modes[..., 0] == other[..., 0]) & (self.runner.readout.column >= 0)
        return part._replace(judgement=part.judgement._replace(modes=without_confidence(modes, ~agree.all(axis=1))))

    def _remedies(self, part: Orbits, care: _Care, thrown: Runs) -> Iterator[tuple[Runs, _Care]]:
        """The runs to repeat, and how. Each gets the first remedy that applies."""
        judgement = part.judgement
        slipped = judgement.slipped & (self.noise is None and not care.holds_start)
        yield slipped, care._replace(holds_start=True)
        left = ~judgement.faults.diverged & ~slipped
        keeps_step = self.runner.setup.numerics.dt or self.runner.setup.divides_in_float64
        most = care.substeps if keeps_step else self.runner.most_parts
        second_look = min(_SECOND_LOOK * care.substeps, most)
        jumps = judgement.faults.discontinuous
        by_chance = judgement.by_chance & (not care.compares_all)
        may_be_rounding = self.runner.setup.divided(care.substeps).divides_in_float64
        excess = np.where(jumps | slipped | by_chance | may_be_rounding, 0, judgement.excess)
        wanted = finer_division(care.substeps, excess, most)
        wanted[thrown & ~slipped] = escapes.next_division(care.substeps, most)
        for parts in np.unique(wanted[wanted > care.substeps]).tolist():
            yield wanted == parts, care._replace(substeps=parts, confirms_jump=False)
        left &= wanted == care.substeps
        if second_look > care.substeps and not care.confirms_jump:
            yield left & jumps, care._replace(substeps=second_look, confirms_jump=True)
        left &= ~jumps
        if not care.compares_all:
            unseen = left & (by_chance | (judgement.needs_every_step & ~judgement.faults.step_too_long))
            yield unseen, care._replace(compares_all=True)
            left &= ~unseen
        if not care.guard and self.noise is None:
            guard = self.runner.setup.noise
            yield left & judgement.parked, care._replace(guard=guard, other_guard=_LOUDER * guard)
            left &= ~judgement.parked
            # Where the guard frees an orbit, it also sets how near the set it comes, and so it moves the exponents.
            yield left & judgement.trapped, care._replace(guard=guard, other_guard=0)
            left &= ~judgement.trapped
        if not care.every_step and self.runner.cadence > 1:
            yield left & ~np.isfinite(judgement.modes[..., 0]).all(axis=1), care._replace(every_step=True)

    def _attempt(self, points: Points, care: _Care) -> tuple[Orbits, Peaks | None]:
        runner, timing = self.runner.divided(care.substeps), self.timing
        noise = care.guard or self.noise
        if care.holds_start:
            points = points._replace(held_within=steady_starts.reach_of_rounding(runner, points))
        tries = list(self.stopping.tries(runner.setup, timing))
        plan = Plan(int(tries[0][-1]), timing.transient, compares_all=care.compares_all)
        advance = partial(
            runner.advance,
            noise=noise,
            cadence=1 if care.every_step else None,
            plan=plan,
            spares_start=bool(care.guard),
            traces_envelope=len(tries) > 1,  # In the last try too, which spares compiling a second kernel.
        )
        going, edges = _Going(np.arange(len(points.ids)), points), np.zeros(1, int)
        stopped: list[tuple[np.ndarray, Orbits, Peaks | None]] = []
        for marks in tries:
            begin = int(edges[-1])
            last_steps = kink_visits.steps_to_record(runner.setup, begin, marks[-1])
            asked = np.union1d(asked_marks(marks, begin, plan), last_steps)
            trace = advance(going.points, asked, begin=begin, carry=going.carry)
            evidence, edges = _with_earlier_tries(evidence_of(going.points.x, trace, asked, marks), going, marks, edges)
            if runner.setup.is_flow and runner.readout.copies:
                evidence = evidence._replace(rotation=runner.hidden_rotation(going.points, evidence.states, marks))
            if runner.setup.equations.may_lack_derivative and runner.readout.copies:
                on_kink = kink_visits.keeps_to_kink(
                    runner.setup,
                    partial(runner.on_kink, going.points),
                    going.points.start_sizes,
                    Track(evidence.states, marks),
                    Track(trace.states[:, asked.searchsorted(last_steps)], last_steps),
                    noise or runner.setup.noise,
                )
                evidence = evidence._replace(on_kink=on_kink)
            may_hide = wipes.may_hide_direction(runner, advance, going.points, evidence.growth, trace.carry, edges[-1])
            end, length = int(edges[-1]), int(edges[-1] - edges[0])
            parting = mixing.parting_after(runner, advance, going.points, trace.carry, end, length)
            evidence = evidence._replace(may_hide_direction=may_hide, parting=parting)
            stretches = Stretches(runner, going.points, evidence.states[:, -1], end, plan, noise)
            judgement = judge(
                runner.setup, runner.readout, going.points.params, evidence, edges, np, noise or 0, stretches
            )
            stops = self._stops(runner, going, evidence, edges, judgement.modes) | judgement.faults.voids_exponents
            if edges[-1] < self.timing.total:
                may_level_off = judgement.faults.diverged & np.isfinite(evidence.states[:, -1]).all(axis=(1, 2))
                stops &= ~may_level_off
            count = len(stops)
            steps, parts = np.full(count, length), np.full(count, care.substeps)
            orbits = Orbits(judgement, evidence.states[:, -1].astype(float), steps, parts, self._pasts(runner, trace))
            ended = (going.runs, orbits, evidence.errors and evidence.errors.peaks)
            if stops.all() and not stopped:
                return ended[1:]
            stopped.append(only(ended, stops))
            if stops.all():
                break
            estimates = self._deciding(judgement.modes)
            going = only(
                _Going(*going[:2], trace.carry, evidence.growth, evidence.errors, estimates, evidence.after_start),
                ~stops,
            )
        runs, *results = joined(stopped)
        return only(tuple(results), np.argsort(runs))  # type: ignore[no-any-return]

    def _stops(self, runner: Runner, going: _Going, evidence: Evidence, edges: np.ndarray, modes: Estimate) -> Runs:
        setup, total = runner.setup, self.timing.total
        if edges[-1] == total:
            return np.ones(len(going.runs), bool)
        time = (edges[-1] - edges[0]) * setup.dt
        stops = self.stopping.is_met(self._deciding(modes), going.estimates, time)
        if setup.equations.reads_time:
            stops &= ~may_beat_with_forcing(runner, modes, time)
        if stops.any():
            stops &= has_seen_slowest_motion(runner, evidence, edges)
        if setup.equations.reads_time and stops.any():
            ends = going.points.later_at(evidence.states[:, -1]).only(stops)
            stops[stops] = has_seen_forcing(runner, ends, edges, total)
        return stops

    def _deciding(self, modes: Estimate) -> Estimate:
        """Each group's exponent, or without groups the one along the pattern."""
        groups, column = self.runner.reduction.groups, self.runner.readout.column
        return largest(modes, column, groups) if groups else largest(modes, np.zeros_like(column), 1)

    def _pasts(self, runner: Runner, trace: Trace) -> np.ndarray:
        pasts = np.full(len(trace.gain), None)
        if self.keeps_past and runner.setup.is_delayed:
            histories = tuple(history and history[0] for history in trace.carry.histories)
            for run in range(len(pasts)):
                pasts[run] = jax.tree.map(lambda samples, run=run: samples[run, :, : runner.clusters], histories)
        return pasts


def _with_earlier_tries(
    evidence: Evidence, going: _Going, marks: np.ndarray, edges: np.ndarray
) -> tuple[Evidence, np.ndarray]:
    """And the steps between which all segments lie. Earlier ones are joined to the length of the new ones."""
    if going.carry is None:
        growth, envelope = jax.tree.map(lambda values: values[:, 1:], (evidence.growth, evidence.envelope))
        return evidence._replace(growth=growth, envelope=envelope), marks
    firsts = np.arange(0, len(edges) - 1, LONGER)
    earlier = grouped(np.add, going.growth, firsts, axis=1)
    growth = np.concatenate([earlier, evidence.growth], axis=1)
    errors = evidence.errors and going.errors.joined(evidence.errors)
    joined_evidence = evidence._replace(after_start=going.after_start, growth=growth, errors=errors)
    return joined_evidence, np.r_[edges[firsts], edges[-1], marks]
