"""Compare a whole stretch of a flow at two steps, where the errors of single steps do not tell an exponent's.

A single step shows what its error adds to a tangent's length. But a tangent that shrinks for a while, as under a strong
parametric forcing, falls behind the errors across it, and those then decide its growth. And the errors of many steps
can shift a weakly locked phase, which an exponent may go by. Or they push the leading direction behind another, and
then show in no tangent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics.functions import AnyArray
from jaxcs.engine import loud_starts
from jaxcs.engine.accuracy import PerExponent, PerRun
from jaxcs.engine.drift import Drift
from jaxcs.engine.runner import Plan, Points, Runner, Trace
from jaxcs.engine.states import distance, magnified

_SHARE_OF_RUN = 1 / 32
_LEAST_STEPS = 1000
_SHARE_SEEN = 15 / 16  # Of an error of fourth order, by halving the step.
# Twice the samples of a past make a tangent up to sqrt(2) longer, at any step. Its first past differs a little too.
_OF_STORED_PAST = math.log(2)
_MIDDLE_OF_SECOND_HALF = 0.75
_SAME_ORBIT = 1e-2  # In the model's scales.
_VERY_SAME_ORBIT = 1e-4
_STIFF_STEPS = 16  # After which a mode that is stiff but does decay has left a generic vector.
_HARMLESS_LACK = 0.05  # Of its growth, as a natural logarithm.
_SEGMENTS = 16
_BEYOND_CHANCE = 5  # Standard errors, going by the scatter of the segments.
Runs = Bool[np.ndarray, " run"]
PerSegment = Float[np.ndarray, "run segment exponent"]


def _length_for(steps: int) -> int:
    return max(int(_SHARE_OF_RUN * steps), min(steps, _LEAST_STEPS))


def _is_beyond_chance(lacking: PerSegment) -> Bool[np.ndarray, "run exponent"]:
    segments = lacking.shape[1]
    if segments < _SEGMENTS:
        return np.zeros_like(lacking[:, 0], bool)
    stderr = lacking.std(axis=1, ddof=1) / math.sqrt(segments)
    return abs(lacking.mean(axis=1)) > _BEYOND_CHANCE * stderr  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Stretches:
    """Further runs, of some that went from `starts` to `last_state` at the step `age`. Those not chosen get 0."""

    runner: Runner
    starts: Points
    last_state: Float[AnyArray, "run variable cluster"]
    age: int
    plan: Plan
    noise: float | None

    @cached_property
    def ends(self) -> Points:
        return self.starts.later_at(np.asarray(self.last_state, float))

    @property
    def _can_halve(self) -> bool:
        setup = self.runner.setup
        return not setup.is_delayed or 2 * setup.substeps <= self.runner.most_parts

    def _at_both_steps(self, runs: Runs, lengths: Int[np.ndarray, " mark"]) -> tuple[Trace, Trace]:
        points = self.ends.only(runs)
        points = points._replace(diffusion=None if points.diffusion is None else 0 * points.diffusion)
        marks, finer = self.age + lengths, self.runner.divided(2 * self.runner.setup.substeps)
        whole = self.runner.advance(points, marks, self.noise, self.age)
        return whole, finer.advance(points, marks, self.noise, self.age)

    def _lacking_growth(self, whole: Trace, halved: Trace) -> PerSegment:
        """As a natural logarithm."""
        return (halved.growth - whole.growth)[..., self.runner.readout.position] * math.log(2)  # type: ignore[no-any-return]

    def _apart(self, runs: Runs, whole: Trace, halved: Trace) -> Float[np.ndarray, "run mark"]:
        """The two orbits, in the model's scales."""
        model = self.runner.setup.model
        both = np.concatenate([whole.states, halved.states], axis=1)
        one, other = np.split(magnified(model, self.ends.only(runs).start_sizes, both), 2, axis=1)
        return (distance(model, one, other) / model.scales[:, None]).max(axis=(2, 3))  # type: ignore[no-any-return]

    def _errors_along_one_orbit(
        self, chosen: Runs, lengths: Int[np.ndarray, " mark"], harmless_lack: float, same_orbit: float
    ) -> PerExponent:
        """The largest over stretches of these lengths, as long as both steps keep to the same orbit."""
        setup, errors = self.runner.setup, np.zeros((len(chosen), len(self.runner.readout.position)))
        if not (self._can_halve and chosen.any() and len(lengths)):
            return errors
        whole, halved = self._at_both_steps(chosen, lengths)
        lacking = abs(self._lacking_growth(whole, halved).cumsum(axis=1))
        lacking = np.maximum(lacking - harmless_lack - _OF_STORED_PAST * setup.is_delayed, 0)
        is_same_orbit = np.maximum.accumulate(self._apart(chosen, whole, halved), axis=1) < same_orbit
        is_evidence = is_same_orbit[..., None] & np.isfinite(lacking)
        by_length = np.where(is_evidence, lacking, 0) / (_SHARE_SEEN * lengths[:, None] * setup.dt)
        errors[chosen] = by_length.max(axis=1)
        return errors

    def hidden_errors(self, chosen: Runs, steps: int) -> PerExponent:
        """Of any direction that lasts in a generic vector. Half the step may lose it too, but later."""
        longest = _length_for(steps)
        count = _SEGMENTS if longest > _STIFF_STEPS else 0
        lengths = np.unique(np.geomspace(_STIFF_STEPS, longest, count).astype(int))
        return self._errors_along_one_orbit(chosen, lengths, _HARMLESS_LACK, _VERY_SAME_ORBIT)

    def magnified_errors(self, chosen: Runs, steps: int) -> PerExponent:
        """Of exponents that were measured over so many steps."""
        return self._errors_along_one_orbit(chosen, np.array([_length_for(steps)]), 0, _SAME_ORBIT)

    def early_shrinking(self, whole_run: Drift, chosen: Runs) -> PerRun:
        return loud_starts.shrinking_in_windows(self.runner, self.starts, self.plan, self.noise, whole_run, chosen)

    def errors_of_shift(
        self, chosen: Bool[np.ndarray, "run exponent"], allowed: PerExponent, is_chaotic: Runs
    ) -> PerExponent:
        """What a shift of locked phases has done to the exponents.

        A short stretch shows how fast they move. Where that pace would take them beyond what is allowed, a stretch of
        the whole age shows how far they do.
        """
        if not self._can_halve:
            return np.zeros(chosen.shape)
        length = _length_for(self.age)
        so_far = self._in_second_half(chosen, length, is_chaotic)
        at_that_pace = so_far * self.age / (_MIDDLE_OF_SECOND_HALF * length)
        may_matter = (at_that_pace > allowed).any(axis=1, keepdims=True)
        in_all = self._in_second_half(chosen & may_matter, self.age, is_chaotic)
        return np.where(may_matter, np.maximum(so_far, in_all), at_that_pace)

    def _in_second_half(self, chosen: Bool[np.ndarray, "run exponent"], length: int, is_chaotic: Runs) -> PerExponent:
        """The exponents' errors. Chaotic orbits part at any step, so there only what is beyond chance counts."""
        errors, runs = np.zeros(chosen.shape), np.asarray(chosen.any(axis=1))
        if not runs.any():
            return errors
        first_half = length // 2
        lengths = np.unique(np.linspace(first_half, length, _SEGMENTS + 1).astype(int))
        by_segment = self._lacking_growth(*self._at_both_steps(runs, lengths))[:, 1:]
        lacking = abs(by_segment.sum(axis=1))
        counts = chosen[runs] & np.isfinite(lacking)
        counts &= ~is_chaotic[runs, None] | _is_beyond_chance(by_segment)
        errors[runs] = np.where(counts, lacking, 0) / (_SHARE_SEEN * (length - first_half) * self.runner.setup.dt)
        return errors
