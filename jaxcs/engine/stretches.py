"""Compare a whole stretch of a flow at two steps, where its tangents may magnify the errors of single steps.

A single step shows what its error adds to a tangent's length. But a tangent that shrinks for a while, as under a strong
parametric forcing, falls behind the errors across it, and those then decide its growth.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool

from jaxcs.engine.accuracy import PerExponent
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.states import distance, magnified

_SHARE_OF_RUN = 1 / 32
_LEAST_STEPS = 1000
_SHARE_SEEN = 15 / 16  # Of an error of fourth order, by halving the step.
# Twice the samples of a past make a tangent up to sqrt(2) longer, at any step. Its first past differs a little too.
_OF_STORED_PAST = math.log(2)
_SAME_ORBIT = 1e-2  # In the model's scales.


def exponent_errors(
    runner: Runner, ends: Points, chosen: Bool[np.ndarray, " run"], begin: int, steps: int, noise: float | None
) -> PerExponent:
    """For the chosen of some runs of so many steps, which have reached these states at the step `begin`. Else 0."""
    setup, errors = runner.setup, np.zeros((len(chosen), len(runner.readout.position)))
    if setup.is_delayed and 2 * setup.substeps > runner.most_parts:
        return errors
    length = max(int(_SHARE_OF_RUN * steps), min(steps, _LEAST_STEPS))
    points = ends.only(chosen)
    points = points._replace(diffusion=None if points.diffusion is None else 0 * points.diffusion)
    whole, halved = (
        one.advance(points, np.array([begin + length]), noise, begin)
        for one in (runner, runner.divided(2 * setup.substeps))
    )
    both_ends = magnified(setup.model, points.start_sizes, np.concatenate([whole.states, halved.states], axis=1))
    apart = distance(setup.model, both_ends[:, 0], both_ends[:, 1]) / setup.model.scales[:, None]
    lacking = abs(halved.growth - whole.growth)[:, 0, runner.readout.position] * math.log(2)
    lacking = np.maximum(lacking - _OF_STORED_PAST * setup.is_delayed, 0)
    is_evidence = (apart < _SAME_ORBIT).all(axis=(1, 2))[:, None] & np.isfinite(lacking)
    errors[chosen] = np.where(is_evidence, lacking, 0) / (_SHARE_SEEN * length * setup.dt)
    return errors
