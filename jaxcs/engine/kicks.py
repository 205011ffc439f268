"""Whether the kicks that noise gives in one step are small beside the features of the equations' derivative."""

from __future__ import annotations

import numpy as np

from jaxcs.dynamics.growth import proportions
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.states import States
from jaxcs.hashing import uniform

# If the derivative is sin(x) and a kick has the variance v, a step misses the share v^2 / 48 of its mean. Over uniform
# kicks, the mean square of its second difference is 1.8 v^2 times its variance.
_SHARE_OF_BEND = 1 / (48 * 1.8)
_GENERIC_VARIANCE = 1 / 12  # Of an entry of the generic tangent.


def exponent_error(runner: Runner, points: Points, states: States, marks: np.ndarray) -> tuple[PerRun, PerRun]:
    """The share of the noise's effect on the exponent that a step gets wrong, and a bound of that effect.

    The runner has one tangent, along its system. The runs had these states at these steps.
    """
    assert points.diffusion is not None
    setup = runner.setup
    generic = np.sqrt(3) * (2 * uniform(*np.ogrid[tuple(map(slice, states.shape[1:]))]) - 1)
    kicks = np.sqrt(setup.step) * points.diffusion[:, None, None, None] * generic
    sizes = np.array(proportions(setup.model.scales.tolist()))[:, None]

    def rates_at(moved: States) -> States:
        _, of_tangent = np.split(runner.fields(points, moved, marks), 2, axis=-1)
        return of_tangent.reshape(states.shape) / sizes  # type: ignore[no-any-return]

    below, middle, above = rates_at(states - kicks), rates_at(states), rates_at(states + kicks)
    bend = ((below - 2 * middle + above) ** 2).mean(axis=(1, 2, 3))
    variance = np.concatenate([below, middle, above], axis=1).var(axis=1).mean(axis=(1, 2))
    share = _SHARE_OF_BEND * bend / (variance + np.finfo(variance.dtype).tiny)
    return share, np.sqrt(variance / _GENERIC_VARIANCE)
