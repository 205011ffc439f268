"""Keep an orbit on the steady state that it starts on. If that is unstable, rounding alone would take it away."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from jaxcs.dynamics.functions import AnyArray, State, around_circle

ROUNDING = 16  # Units in the last place that one step may move a steady state by.


class Steady(NamedTuple):
    state: Float[AnyArray, "variable row"]
    within: Float[AnyArray, "variable 1"]  # What rounding may move it by, in a step.


def held(x: State, steady: Steady, periods: Sequence[float]) -> State:
    """The steady state, with its angles turned as the first row's have, if `x` is that but for rounding; else `x`."""
    each = zip(x, steady.state, periods, strict=True)
    turned = tuple(rest + (value[0] - rest[0]) if period else rest for value, rest, period in each)
    gaps = around_circle(tuple(map(jnp.subtract, x, turned)), periods)
    is_near = jnp.bool_(True)
    for gap, within in zip(gaps, steady.within, strict=True):
        is_near &= (abs(gap) <= within).all()
    return tuple(jnp.where(is_near, there, value) for there, value in zip(turned, x, strict=True))
