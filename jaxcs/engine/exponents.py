"""The one path to exponents, for every analysis: a pattern's, and those of complete synchronization beside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics.reduction import Reduction
from jaxcs.engine import assumptions, precision
from jaxcs.engine.judging import Estimate, Faults, undecided
from jaxcs.engine.orbits import Follower, Orbits, largest, replaced
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.setup import Setup, Timing
from jaxcs.engine.stopping import Stopping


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


class Exponents(NamedTuple):
    transverse: Estimate
    parallel: Estimate
    sync: Estimate
    modes: Estimate
    state: Float[np.ndarray, "run variable cluster"]
    past: np.ndarray
    faults: Faults
    status: Int[np.ndarray, " run"]
    needs_float64: Bool[np.ndarray, " run"]  # If it was run in float32.
    recomputed: Bool[np.ndarray, " run"]
    steps: Int[np.ndarray, " run"]
    substeps: Int[np.ndarray, " run"]


class Evaluator:
    """Exponents of any of its cases. It is sized for `runs` runs of each.

    Each run of a flow gets its own division of the step, so that a result does not depend on its neighbours.
    """

    def __init__(
        self,
        setup: Setup,
        cases: Sequence[Case],
        timing: Timing,
        runs: int,
        stopping: Stopping | None = None,
        keeps_past: bool = False,
    ) -> None:
        self.setup = setup
        self.cases = list(cases)
        self.timing = timing
        self.stopping = stopping or Stopping()
        self._runs = runs
        self._keeps_past = keeps_past
        self.runners: dict[Reduction, Runner] = {}
        for listed in zip(*cases, strict=True):
            distinct = [one for one in dict.fromkeys(listed) if one is not None and one not in self.runners]
            self.runners |= zip(distinct, Runner.many(setup, distinct, runs * timing.total), strict=True)
        self._exact = None if setup.dtype == "float64" else self._like(setup.in_float64())

    @property
    def in_float64(self) -> Evaluator:
        return self._exact or self

    def _like(self, setup: Setup) -> Evaluator:
        return Evaluator(setup, self.cases, self.timing, self._runs, self.stopping, self._keeps_past)

    def seconds(self, case: int) -> float:
        """A rough time for one step of one run."""
        return sum(self.runners[one].seconds for one in self.cases[case].reductions)

    def __call__(
        self,
        case: int,
        points: Points,
        noise: float | None = None,
        timing: Timing | None = None,
        known: dict[Reduction, Orbits] | None = None,
    ) -> Exponents:
        """Complete synchronization starts from the first cluster's state. `known` keeps it for these points."""
        with np.errstate(all="ignore"):
            timing, known = timing or self.timing, {} if known is None else known
            if self._exact is None:
                return self._exponents(case, points, noise, timing, known)
            if not self.setup.has_digits_for(timing.total):
                return self._exact(case, points, noise, timing, known)._replace(
                    recomputed=np.ones(len(points.ids), bool)
                )
            found = self._exponents(case, points, max(noise or 0, self.setup.noise), timing, known)
            if len(runs := np.flatnonzero(self._is_doubtful(case, points, found))):
                exact = self._exact(case, points.only(runs), noise, timing)
                found = replaced(found, runs, exact._replace(recomputed=np.array(True)))
            return found

    def halved(self, case: int, points: Points, found: Exponents) -> Exponents:
        """The same runs over the same times, each at half the step that it took."""
        halved = found
        for parts in np.unique(found.substeps).tolist():
            runs = np.flatnonzero(found.substeps == parts)
            finer = Evaluator(self.setup.divided(2 * parts), [self.cases[case]], self.timing, self._runs, self.stopping)
            halved = replaced(halved, runs, finer(0, points.only(runs)))
        return halved

    def _exponents(
        self, case: int, points: Points, noise: float | None, timing: Timing, known: dict[Reduction, Orbits]
    ) -> Exponents:
        (pattern, alone), runs = self.cases[case], len(points.ids)
        orbits = Follower(self.runners[pattern], timing, self.stopping, noise, self._keeps_past)(points)
        modes, faults = orbits.judgement[:2]
        faults = faults._replace(invalid=assumptions.are_broken(self.setup, pattern, points.params))
        modes = np.where(faults.invalid[:, None, None], np.nan, modes)
        column = self.runners[pattern].readout.column
        transverse = largest(modes, column, pattern.groups)
        parallel = (
            largest(modes, np.where(column < 0, 0, -1), 1)[:, 0] if (column < 0).any() else np.full((runs, 2), np.nan)
        )
        sync, steps = np.full((runs, 2), np.nan), orbits.steps
        needs_float64 = orbits.judgement.slipped | orbits.judgement.needs_float64
        if alone is not None:
            if alone is pattern:
                known[alone] = orbits
            elif alone not in known:
                follower = Follower(self.runners[alone], timing, self.stopping, noise)
                known[alone] = follower(points._replace(x=points.x[:, :, :1]))
            sync_modes, sync_faults = known[alone].judgement[:2]
            sync = largest(sync_modes, self.runners[alone].readout.column, 1)[:, 0]
            steps = np.maximum(steps, known[alone].steps)
            needs_float64 = needs_float64 | known[alone].judgement.needs_float64
            # A synchronous state that has diverged is absent, but one without an exponent would pass for that.
            shared = ("discontinuous", "step_too_long", "no_derivative")
            faults = faults._replace(**{name: getattr(faults, name) | getattr(sync_faults, name) for name in shared})
        status = faults.status(undecided(transverse).any(axis=1) | undecided(sync), bool(pattern.groups or alone))
        return Exponents(
            transverse=transverse,
            parallel=parallel,
            sync=sync,
            modes=modes,
            state=orbits.state,
            past=orbits.past,
            faults=faults,
            status=status,
            needs_float64=needs_float64,
            recomputed=np.zeros(runs, bool),
            steps=steps,
            substeps=orbits.substeps,
        )

    def _is_doubtful(self, case: int, points: Points, found: Exponents) -> Bool[np.ndarray, " run"]:
        """Where float32 leaves a sign in doubt, or does not even follow float64 for a few steps from its last state."""
        assert self._exact is not None
        setup, reduction = self.setup, self.cases[case].pattern
        doubtful = precision.is_near_zero(setup, np.concatenate([found.transverse, found.sync[:, None]], axis=1))
        doubtful |= found.faults.voids_exponents | found.faults.step_too_long | found.needs_float64
        ends = points.later_at(found.state)
        for parts in np.unique(found.substeps).tolist():
            runs = np.flatnonzero(found.substeps == parts)
            rough, exact = (one.runners[reduction].divided(parts) for one in (self, self._exact))
            doubtful[runs] |= precision.parts_from_float64(rough, exact, ends.only(runs), self.timing.total)
        return doubtful


def affordable_steps(setup: Setup, case: Case, runs: int) -> int:
    """A default length for a few runs: a round number from 10,000 to a million steps, in about a second."""
    each = max(8, runs) * sum(Runner(setup, one).seconds for one in case.reductions)
    return max(
        steps for steps in (10**4, 3 * 10**4, 10**5, 3 * 10**5, 10**6) if steps <= max(10**4, setup.length(1) / each)
    )
