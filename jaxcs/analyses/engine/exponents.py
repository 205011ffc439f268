"""The one path to exponents, for `stability`, `scan`, `ensemble`, `msf`, `certify` and `search`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcs.analyses.engine.cases import Case
from jaxcs.analyses.engine.layout import buckets_of, layout_of, pack
from jaxcs.analyses.engine.plan import Plan
from jaxcs.analyses.engine.readout import Modes, read_modes
from jaxcs.analyses.engine.setup import Setup, Timing
from jaxcs.analyses.engine.states import any_equal, has_diverged
from jaxcs.analyses.engine.stepper import Batch, Stepper
from jaxcs.codes import Status

_SAME_STATE = {"float64": 1e-6, "float32": 1e-4}
_FLOAT32_BAND = 0.02


class Points(NamedTuple):
    """Runs of one case. The batch is the last axis of every array."""

    case: int
    params: dict[str, np.ndarray]
    ids: np.ndarray
    x: np.ndarray  # (variable, cluster, batch). Complete synchronization starts from the first cluster's.
    weights: np.ndarray | None = None

    def only(self, lanes: np.ndarray) -> Points:
        params = {name: value[lanes] for name, value in self.params.items()}
        return Points(
            self.case,
            params,
            self.ids[lanes],
            self.x[..., lanes],
            None if self.weights is None else self.weights[:, lanes],
        )


def undecided(exponent: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    """Whether the sign is within three standard errors, or within rounding."""
    return abs(exponent) <= 3 * stderr + 1e-12


@dataclass
class Exponents:
    """Each pair of exponent and standard error is stacked along the first axis. NaN stands for 'none'."""

    transverse: np.ndarray  # (2, group, batch)
    parallel: np.ndarray  # (2, batch)
    sync: np.ndarray  # (2, batch)
    states: np.ndarray  # (mark, variable, cluster, batch), at the end of the run.
    merged: np.ndarray
    diverged: np.ndarray
    recomputed: np.ndarray
    modes: Modes

    @property
    def status(self) -> np.ndarray:
        doubtful = undecided(*self.transverse).any(axis=0) | undecided(*self.sync)
        worst = [Status.diverged, Status.merged, Status.not_converged]
        return np.select([self.diverged, self.merged, doubtful], worst, Status.ok).astype(np.int8)

    def take_over(self, lanes: np.ndarray, other: Exponents) -> None:
        for name in ("transverse", "parallel", "sync", "states", "merged", "diverged"):
            getattr(self, name)[..., lanes] = getattr(other, name)
        self.modes.exponent[:, lanes], self.modes.stderr[:, lanes] = other.modes[:2]
        self.recomputed[lanes] = True


class Evaluator:
    """Exponents of any of its cases, at a few compiled shapes. It is sized for `lanes` runs of each."""

    def __init__(
        self, setup: Setup, cases: Sequence[Case], timing: Timing, lanes: int, snug: bool = False, kernels: int = 6
    ) -> None:
        self.setup, self.cases, self.timing = setup, list(cases), timing
        self._sizing = (lanes, snug, kernels)
        self.steppers: dict[Plan, Stepper] = {}
        alone = list(dict.fromkeys(case.sync for case in cases if case.sync is not None))
        for plans, most in (([case.plan for case in cases], kernels), (alone, 2)):
            for layout, members in buckets_of(plans, setup.equations, lanes * timing.total, most):
                stepper = Stepper(setup, layout, lanes, timing.total, len(members), snug=snug)
                self.steppers |= {plans[at]: stepper for at in members}
        self._packed: dict[Plan, Any] = {}
        self._exact = (
            None if setup.dtype == "float64" else Evaluator(setup.in_float64(), cases, timing, lanes, snug, kernels)
        )

    @staticmethod
    def affordable_steps(setup: Setup, case: Case, lanes: int, seconds: float) -> int:
        """A default length for a few runs: a round number from 10,000 to a million steps."""
        plans = [plan for plan in (case.plan, case.sync) if plan is not None]
        each = max(8, lanes) * sum(layout_of([plan], setup.equations).seconds(setup.equations) for plan in plans)
        return max(
            steps for steps in (10**4, 3 * 10**4, 10**5, 3 * 10**5, 10**6) if steps <= max(10**4, seconds / each)
        )

    def halved(self) -> Evaluator:
        """The same times at half the step."""
        timing = Timing(2 * self.timing.steps, 2 * self.timing.transient)
        return Evaluator(replace(self.setup, dt=self.setup.dt / 2), self.cases, timing, *self._sizing)

    def __call__(self, requests: Sequence[Points], noise: float = 0.0, timing: Timing | None = None) -> list[Exponents]:
        """In float32, runs with a doubtful sign are repeated in float64."""
        if self._exact is None:
            return self._evaluate(requests, noise, timing or self.timing)
        results = self._evaluate(requests, max(noise, self.setup.noise), timing or self.timing)
        doubts = [
            (result, points, lanes)
            for result, points in zip(results, requests, strict=True)
            if len(lanes := self._doubtful(result))
        ]
        again = self._exact([points.only(lanes) for _, points, lanes in doubts], noise, timing)
        for (result, _, lanes), exact in zip(doubts, again, strict=True):
            result.take_over(lanes, exact)
        return results

    def _doubtful(self, result: Exponents) -> np.ndarray:
        exponent, stderr = np.concatenate([result.transverse, result.sync[:, None]], axis=1)
        band = _FLOAT32_BAND / (10 if self.setup.is_flow else 1)
        return np.flatnonzero(((abs(exponent) < 5 * stderr + band) | np.isinf(exponent)).any(axis=0) | result.diverged)

    def _evaluate(self, requests: Sequence[Points], noise: float, timing: Timing) -> list[Exponents]:
        runs: dict[Any, tuple[Plan, Points]] = {}
        for at, points in enumerate(requests):
            case = self.cases[points.case]
            runs[at] = (
                case.plan,
                points._replace(x=np.concatenate([points.x, points.x[:, :1]], axis=1)) if case.joined else points,
            )
            if case.sync is not None:
                runs[case.sync, id(points.params)] = (case.sync, points._replace(x=points.x[:, :1]))
        batches: dict[Stepper, dict[Any, Batch]] = defaultdict(dict)
        for key, (plan, points) in runs.items():
            if plan not in self._packed:
                self._packed[plan] = pack(plan, self.steppers[plan].layout)
            batches[self.steppers[plan]][key] = Batch(
                self._packed[plan].system, points.params, points.x, points.ids, points.weights
            )
        found, marks = {}, timing.marks
        # While another thread compiles one kernel, this one can get on with the next.
        for stepper, group in sorted(batches.items(), key=lambda item: item[0].compiling):
            for (key, batch), trace in zip(group.items(), stepper.run(list(group.values()), marks, noise), strict=True):
                plan = runs[key][0]
                found[key] = (read_modes(self.setup, plan, self._packed[plan], batch, trace, marks), trace.states)
        return [
            self._result(
                self.cases[points.case], *found[at], found.get((self.cases[points.case].sync, id(points.params)))
            )
            for at, points in enumerate(requests)
        ]

    def _result(
        self, case: Case, modes: Modes, states: np.ndarray, alone: tuple[Modes, np.ndarray] | None
    ) -> Exponents:
        states = states[:, :, : case.clusters].astype(float)
        diverged = has_diverged(states) | (np.isnan(modes.exponent) | (modes.exponent == np.inf)).any(axis=0)
        modes.exponent[:, diverged] = modes.stderr[:, diverged] = np.nan
        columns, nothing = np.stack(modes.largest()), np.full((2, states.shape[-1]), np.nan)
        sync = columns[:, -1] if case.joined else nothing.copy()
        if alone is not None:
            sync = np.where(has_diverged(alone[1]), np.nan, np.stack(alone[0].largest())[:, 0])
        merged = any_equal(self.setup.model, states[-2:], _SAME_STATE[self.setup.dtype]) & ~diverged
        parallel = columns[:, case.groups] if case.parallel else nothing
        return Exponents(
            columns[:, : case.groups], parallel, sync, states, merged, diverged, np.zeros_like(merged), modes
        )
