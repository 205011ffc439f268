"""What a setup and a pattern assume of the parameters, checked at each point that is run.

A `Setup` looks at every point of a space that is small enough. A larger one, the inside of a range, and the arguments
of `jaxcs.exponents` may hold a point that it has not seen.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxcs.dynamics import diffusive
from jaxcs.dynamics.continuity import may_kink
from jaxcs.dynamics.reduction import Reduction
from jaxcs.engine.setup import WHOLE_WITHIN, Setup
from jaxcs.networks import nodes


def are_broken(
    setup: Setup, reduction: Reduction, params: Mapping[str, Any], xp: Any = np, whole_steps: bool = False
) -> Bool[np.ndarray, "*run"]:
    """With `whole_steps`, a map's delay is not rounded."""
    layers = setup.equations.layers
    broken = [xp.zeros(xp.shape(params[layers[0].strength]), bool)]
    for delay in filter(None, (layer.delay for layer in layers)):
        value = delay.formula(params, xp)
        broken.append(~xp.asarray(delay.holds(value, setup.step, xp)))
        if whole_steps and not setup.is_flow:
            broken.append(abs(value - xp.rint(value)) > max(WHOLE_WITHIN, 8 * np.finfo(setup.dtype).eps) * (1 + value))
    broken += [nodes.differ(members, leaders, params, xp).any(axis=-1) for members, leaders in reduction.alike]
    for at in reduction.cancelling:
        broken.append(~diffusive.vanishes(layers[at], params, reduction.system.node_set, setup.model, xp))
    return reduce(xp.logical_or, broken)  # type: ignore[no-any-return]


def lacks_derivative(
    setup: Setup, reduction: Reduction, params: Mapping[str, Any], xp: Any = np
) -> Bool[np.ndarray, "*run"]:
    """Whether a cluster's nodes are coupled by their difference through an H with a kink at 0, which they sit on."""
    layers = setup.equations.layers
    lacks = xp.zeros(xp.shape(params[layers[0].strength]), bool)
    for layer in (layers[at] for at in reduction.linking):
        if layer.kind == "difference" and may_kink(layer.outputs):
            is_instant = layer.delay.vanishes(params, xp) if layer.delay else True
            is_smooth = diffusive.is_differentiable(layer, params, reduction.system.node_set, setup.model, xp)
            lacks = lacks | (~is_smooth & is_instant & (params[layer.strength] != 0))
    return lacks  # type: ignore[no-any-return]
