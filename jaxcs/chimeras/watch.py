"""Watch many noisy copies of the full network, to see whether clusters with a negative exponent really last."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics import packing
from jaxcs.dynamics.loop import NEW_TALLY
from jaxcs.dynamics.motion import Carry
from jaxcs.dynamics.noise import Hull
from jaxcs.dynamics.observers import ClusterWatch, Holding, Lapses
from jaxcs.dynamics.reduction import whole_system
from jaxcs.engine.exponents import Exponents
from jaxcs.engine.runner import Points, Runner, Trace, joined, only
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import (
    SAME_STATE,
    States,
    any_equal,
    distance,
    equal_nodes,
    first_companions,
    magnified,
    span_of,
    wrapped,
)
from jaxcs.errors import log
from jaxcs.hashing import mix, uniform
from jaxcs.structure.coloured import leaders_of

HOLDS_WITHIN = 1e-3  # Of the model's scales, or of the motion's span if that is less.
_LEAST_WITHIN = 1e-9
_LOCKED_WITHIN = 1e-6
_ABOVE_NOISE = 100  # No tolerance is less than so many times the noise.
_LOOKS = 16
_LAST_LOOKS = 4
_SPELLS = 3  # Of `_LOOKS` each. Locked nodes are equal throughout one of them, though a burst may part them in another.
_SAMPLE_EVERY = 8
_PATIENCE = 32  # Samples. Clusters that come back sooner have burst, and not broken.
_FLOW_SLOWNESS = 10
_QUICK_SEQUEL, _LONG_SEQUEL = 1 / 64, 1 / 4  # As shares of the run that they follow.
_PARTING_E_FOLDINGS = 100  # Within so many of a chaos, noise surely parts two copies of a run.
Flags = Bool[np.ndarray, " run"]


class Settled(NamedTuple):
    """Runs on a pattern, at the end of their exponents' run."""

    points: Points
    past: np.ndarray  # Objects: for each run, the state's history in each layer.
    substeps: Int[np.ndarray, " run"]
    may_be_negative: Bool[np.ndarray, "run variable"]  # Whether any start of the run's point has ended so.

    @classmethod
    def after(cls, points: Points, found: Exponents, starts: int) -> Settled:
        """Each point has so many of the runs."""
        is_negative = (found.state < 0).any(axis=2) & ~found.faults.diverged[:, None]
        in_any_start = is_negative.reshape(-1, starts, is_negative.shape[1]).any(axis=1)
        return cls(points.later_at(found.state), found.past, found.substeps, np.repeat(in_any_start, starts, axis=0))


class Watched(NamedTuple):
    share: Float[np.ndarray, " run"]  # Of the time in which the clusters hold.
    peak: Float[np.ndarray, " run"]  # Their largest spread.
    samples: Float[np.ndarray, " run"]
    observed: Float[np.ndarray, " run"]  # The time until they broke, or the run ended.
    broke: Flags
    locked: Flags  # Whether other nodes have synchronized in the end.
    calmed: Flags  # Whether a chaotic run has become regular.
    after: Int[np.ndarray, "run node"]  # Each node's first companion in the clusters that follow a break.


class _Copies(NamedTuple):
    """Runs of the full network that share a division of the step, and have reached the user's step `step`."""

    runner: Runner
    points: Points
    carry: Carry
    step: int

    def only(self, runs: Flags) -> _Copies:
        return self._replace(points=self.points.only(runs), carry=only(self.carry, runs))


def _by_division(runs: Settled, function: Callable[..., Any], *each_run: np.ndarray) -> Any:
    """What the function gives for the runs of each division of the step, in the runs' own order."""
    given = (runs, *each_run)
    found = [function(*only(given, runs.substeps == parts)) for parts in np.unique(runs.substeps)]
    return only(joined(found), np.argsort(np.argsort(runs.substeps, kind="stable")))


class Watch:
    """For any of these patterns, which are given by each node's cluster."""

    def __init__(
        self, setup: Setup, memberships: Sequence[np.ndarray], noise: float, terms: Sequence[Any] = ()
    ) -> None:
        self.setup, self.memberships, self.noise = setup, memberships, noise
        whole = whole_system(setup.system, setup.equations, terms)
        (packed,) = packing.pack([whole], setup.equations)
        observer = ClusterWatch(setup.equations.periods)
        self._locked_within = max(_LOCKED_WITHIN, _ABOVE_NOISE * noise)
        self._least_within = max(_LEAST_WITHIN, _ABOVE_NOISE * noise)
        if self._least_within > HOLDS_WITHIN:
            log.warning("Under noise of %g, nodes count as equal within %g.", noise, self._least_within)
        bounds = [np.array(bound, float) for bound in (HOLDS_WITHIN, self._least_within, _PATIENCE)]
        holdings = (
            Holding._make([leaders_of(one).astype(np.int32), setup.node_scales, *bounds]) for one in memberships
        )
        self._runners = [Runner(setup, whole, packed, (observer, one), len(memberships) <= 4) for one in holdings]
        self.seconds = self._runners[0].seconds
        self._every = _SAMPLE_EVERY * (_FLOW_SLOWNESS if setup.is_flow else 1)
        # Nodes look apart for as long as their pasts differ.
        self._every = max(self._every, setup.longest_delay // 4)

    def _copies(self, pattern: int, runs: Settled, begin: int) -> _Copies:
        runner = self._runners[pattern].divided(int(runs.substeps[0]))
        membership = self.memberships[pattern]
        points = runs.points._replace(x=runs.points.x[..., membership])
        carry = runner.advance(points, np.array([begin]), self.noise, begin).carry
        carry = carry._replace(hull=self._opened_below_zero(carry.hull, runs.may_be_negative))
        if self.setup.is_delayed:
            pasts = jax.tree.map(lambda *each_run: np.stack(each_run)[..., membership], *runs.past)
            carry = carry._replace(histories=tuple(past and (past,) for past in pasts))
        return _Copies(runner, points, carry, begin)

    def _opened_below_zero(self, hull: Hull, may_be_negative: Bool[np.ndarray, "run variable"]) -> Hull:
        """The guard keeps a positive start above 0. A variable that rests at 0 is on either side of it by chance."""

        def opened(variable: int, least: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            lowest_start = self.setup.model.box[variable, 0]
            may_cross = may_be_negative[:, variable, None] & (lowest_start < 0)
            return np.where(may_cross, np.minimum(least, lowest_start), least).astype(least.dtype), most

        return tuple(ends and opened(variable, *ends) for variable, ends in enumerate(hull))

    def _advance(self, copies: _Copies, marks: np.ndarray, noise: float) -> Trace:
        runner, points, carry, begin = copies
        every = min(self._every, int(marks[-1])) * runner.setup.substeps
        return runner.advance(points, begin + marks, noise, begin, carry, NEW_TALLY, every)

    def _sequel(self, copies: _Copies, steps: float, looks: int, noise: float) -> States:
        """The states at scattered moments of at least so many further steps."""
        gap = max(steps / looks, self._every)
        marks = 1 + ((np.arange(looks) + uniform(np.arange(looks)) / 2) * gap).astype(int)
        states = self._advance(copies, marks, noise).states
        return magnified(self.setup.model, copies.points.start_sizes, states)

    def _has_equal_clusters(self, pattern: int, states: States) -> Flags:
        one_of_each = np.unique(self.memberships[pattern], return_index=True)[1]
        with np.errstate(invalid="ignore", over="ignore"):
            return any_equal(self.setup.model, states[..., one_of_each], self._locked_within)

    def _spells(self, copies: _Copies, steps: int, noise: float) -> list[States]:
        """After a run of so many steps. A forcing may join nodes for a part of each period, so its spell is as long."""
        if self.setup.equations.reads_time:
            return [self._sequel(copies, steps, _SPELLS * _LOOKS, noise)]
        return np.split(self._sequel(copies, _QUICK_SEQUEL * steps, _SPELLS * _LOOKS, noise), _SPELLS, axis=1)

    def _stay_locked(self, pattern: int, copies: _Copies, steps: int) -> Flags:
        spells = self._spells(copies, steps, self.noise)
        return np.any([self._has_equal_clusters(pattern, spell) for spell in spells], axis=0)  # type: ignore[no-any-return]

    def stay_locked(self, pattern: int, runs: Settled, begin: int) -> Flags:
        """Whether clusters that ended equal go on so. Nodes that linger at one value are often equal by chance."""
        return _by_division(runs, lambda some: self._stay_locked(pattern, self._copies(pattern, some, begin), begin))  # type: ignore[no-any-return]

    def stay_synchronized(self, pattern: int, runs: Settled, begin: int, noise: float) -> Flags:
        """Whether runs that ended with all nodes equal go on so."""

        def stay(some: Settled) -> Flags:
            spells = self._spells(self._copies(pattern, some, begin), begin, noise)
            labels = [equal_nodes(self.setup.model, spell, SAME_STATE[self.setup.dtype]) for spell in spells]
            return (np.max(labels, axis=2) == 0).any(axis=0)  # type: ignore[no-any-return]

        return _by_division(runs, stay)  # type: ignore[no-any-return]

    def _stay_together(self, copies: _Copies, steps: float) -> Flags:
        """Whether each run stays near a twin that has other noise."""
        model, noise = self.setup.model, max(self.noise, self.setup.noise)
        twins = copies._replace(points=copies.points._replace(ids=mix(copies.points.ids, 1)))
        own, of_twins = (self._sequel(each, steps, _LOOKS, noise) for each in (copies, twins))
        apart = (distance(model, own, of_twins) / self.setup.node_scales).max(axis=(1, 2, 3))
        return apart < np.maximum(HOLDS_WITHIN * span_of(model, own), self._locked_within)  # type: ignore[no-any-return]

    def _have_calmed(self, ends: _Copies, chosen: Flags, steps: int) -> Flags:
        """Most runs part from their twins at once. The others may just be in a laminar phase."""
        calmed = chosen.copy()
        for share in (_QUICK_SEQUEL, _LONG_SEQUEL):
            if calmed.any():
                calmed[calmed] = self._stay_together(ends.only(calmed), share * steps)
        return calmed

    def _successors(
        self, trace: Trace, marks: np.ndarray, broke: Flags, given_up: Float[np.ndarray, " run"]
    ) -> Int[np.ndarray, "run node"]:
        """The first clusters that are seen at a break or after it. They may take long to form."""
        nodes = np.arange(trace.states.shape[-1])
        after = np.tile(nodes, (len(broke), 1))
        at_break = np.array(trace.carry.tally.states).transpose(2, 0, 1, 3)
        later = ((mark, trace.states[:, [at]]) for at, mark in enumerate(marks))
        for mark, states in [(np.inf, at_break), *later]:
            is_open = broke & (given_up < mark) & (after == nodes).all(axis=1)
            if is_open.any():
                after[is_open] = first_companions(equal_nodes(self.setup.model, states[is_open], self._locked_within))
        return after

    def _watch(self, pattern: int, begin: int, steps: int, runs: Settled, chaos: Float[np.ndarray, " run"]) -> Watched:
        model, dt = self.setup.model, self.setup.dt
        copies = self._copies(pattern, runs, begin)
        marks = np.unique((np.arange(1, _LOOKS + 1) * steps // _LOOKS).clip(1))
        trace = self._advance(copies, marks, self.noise)
        ends = copies._replace(carry=trace.carry, step=begin + steps)
        tally: Lapses = trace.carry.tally
        broke = (tally.broke > 0) | ~np.isfinite(trace.states[:, -1]).all(axis=(1, 2))
        given_up = tally.broke / runs.substeps - begin
        lapse_began = (given_up - (_PATIENCE - 1) * self._every).clip(1)
        last_states = magnified(model, copies.points.start_sizes, trace.states[:, -_LAST_LOOKS:])
        locked = self._has_equal_clusters(pattern, last_states) & ~broke
        if locked.any():
            locked[locked] = self._stay_locked(pattern, ends.only(locked), steps)
        shows_chaos = chaos * (_LONG_SEQUEL * steps * dt) > _PARTING_E_FOLDINGS
        return Watched(
            share=tally.held / np.maximum(tally.samples, 1),
            peak=tally.peak,
            samples=tally.samples,
            observed=np.where(tally.broke > 0, lapse_began, steps) * dt,
            broke=broke,
            locked=locked,
            calmed=self._have_calmed(ends, shows_chaos & ~(broke | locked), steps),
            after=self._successors(trace, marks, broke, given_up),
        )

    def __call__(
        self, pattern: int, runs: Settled, chaos: Float[np.ndarray, " run"], begin: int, steps: int
    ) -> Watched:
        """`chaos` is each run's largest exponent along the pattern.

        `begin` is the step that the runs have reached, which matters under forcing or a delay.
        """
        return _by_division(runs, partial(self._watch, pattern, begin, steps), chaos)  # type: ignore[no-any-return]

    @property
    def stride(self) -> int:
        return 4 if self.setup.is_flow else 1

    def trajectory(self, pattern: int, run: Settled, begin: int) -> Float[np.ndarray, "time node variable"]:
        """A short run for a picture."""
        values = len(self.memberships[pattern]) * self.setup.model.dimension
        marks = np.arange(1, max(200, min(4_000, 200_000 // values)) + 1) * self.stride
        states = self._advance(self._copies(pattern, run, begin), marks, self.noise).states
        return wrapped(self.setup.model, states)[0].swapaxes(1, 2)
