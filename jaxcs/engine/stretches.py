"""Compare a whole stretch of a flow at two steps, where the errors of single steps do not tell an exponent's.

A single step shows what its error adds to a tangent's length. But a tangent that shrinks for a while, as under a strong
parametric forcing, falls behind the errors across it, and those then decide its growth. And the errors of many steps
can shift a weakly locked phase, which an exponent may go by.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jaxcs.engine.accuracy import PerExponent
from jaxcs.engine.runner import Points, Runner, Trace
from jaxcs.engine.states import distance, magnified

_SHARE_OF_RUN = 1 / 32
_LEAST_STEPS = 1000
_SHARE_SEEN = 15 / 16  # Of an error of fourth order, by halving the step.
# Twice the samples of a past make a tangent up to sqrt(2) longer, at any step. Its first past differs a little too.
_OF_STORED_PAST = math.log(2)
_MIDDLE_OF_SECOND_HALF = 0.75
_SAME_ORBIT = 1e-2  # In the model's scales.


def _at_both_steps(
    runner: Runner, ends: Points, begin: int, lengths: Sequence[int], noise: float | None
) -> tuple[Trace, Trace]:
    points = ends._replace(diffusion=None if ends.diffusion is None else 0 * ends.diffusion)
    marks, finer = begin + np.array(lengths), runner.divided(2 * runner.setup.substeps)
    return runner.advance(points, marks, noise, begin), finer.advance(points, marks, noise, begin)


def _can_halve(runner: Runner) -> bool:
    return not runner.setup.is_delayed or 2 * runner.setup.substeps <= runner.most_parts


def _length_for(steps: int) -> int:
    return max(int(_SHARE_OF_RUN * steps), min(steps, _LEAST_STEPS))


def _lacking_growth(runner: Runner, whole: Trace, halved: Trace) -> PerExponent:
    """As a natural logarithm, since the mark before the last."""
    return abs(halved.growth - whole.growth)[:, -1, runner.readout.position] * math.log(2)  # type: ignore[no-any-return]


def exponent_errors(
    runner: Runner, ends: Points, chosen: Bool[np.ndarray, " run"], begin: int, steps: int, noise: float | None
) -> PerExponent:
    """For the chosen of some runs of so many steps, which have reached these states at the step `begin`. Else 0."""
    setup, errors = runner.setup, np.zeros((len(chosen), len(runner.readout.position)))
    if not _can_halve(runner):
        return errors
    length, points = _length_for(steps), ends.only(chosen)
    whole, halved = _at_both_steps(runner, points, begin, [length], noise)
    both_ends = magnified(setup.model, points.start_sizes, np.concatenate([whole.states, halved.states], axis=1))
    apart = distance(setup.model, both_ends[:, 0], both_ends[:, 1]) / setup.model.scales[:, None]
    lacking = np.maximum(_lacking_growth(runner, whole, halved) - _OF_STORED_PAST * setup.is_delayed, 0)
    is_evidence = (apart < _SAME_ORBIT).all(axis=(1, 2))[:, None] & np.isfinite(lacking)
    errors[chosen] = np.where(is_evidence, lacking, 0) / (_SHARE_SEEN * length * setup.dt)
    return errors


def errors_of_shift(runner: Runner, ends: Points, allowed: PerExponent, age: int, noise: float | None) -> PerExponent:
    """What a shift of locked phases has done to the exponents of runs that are `age` steps old.

    Only those with a finite `allowed` error are looked at. A short stretch shows how fast they move. Where that pace
    would take them beyond it, a stretch of the whole age shows how far they do.
    """

    def in_second_half(runs: Bool[np.ndarray, " run"], length: int) -> PerExponent:
        first_half = length // 2
        lacking = _lacking_growth(runner, *_at_both_steps(runner, ends.only(runs), age, [first_half, length], noise))
        counts = np.isfinite(lacking) & np.isfinite(allowed[runs])
        return np.where(counts, lacking, 0) / (_SHARE_SEEN * (length - first_half) * runner.setup.dt)

    errors, chosen = np.zeros(allowed.shape), np.isfinite(allowed).any(axis=1)
    if not _can_halve(runner):
        return errors
    length = _length_for(age)
    errors[chosen] = in_second_half(chosen, length) * age / (_MIDDLE_OF_SECOND_HALF * length)
    if (may_matter := (errors > allowed).any(axis=1)).any():
        errors[may_matter] = in_second_half(may_matter, age)
    return errors
