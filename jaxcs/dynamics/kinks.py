"""Notice that a state rests on a kink or jump of F or H, where a perturbation's growth depends on its side."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxcs.dynamics import growth, jumps
from jaxcs.dynamics.functions import State
from jaxcs.dynamics.hidden_modes import Moment, site_and_phase
from jaxcs.dynamics.loop import Loop
from jaxcs.hashing import uniform

Side = Float[Array, "variable 1"] | int
_BESIDE = 64  # Units in the last place. An orbit that converges stops about so near its limit.
_KINK = 1e-4  # The share of a tangent's field by which the sides must differ,
_OF_STEP = 1e-9  # and the share of the tangent that this must come to in a step.
_DIRECTIONS = 16  # And their opposites. Where kinks meet, the slope may differ in one wedge alone.


def directions(dimension: int) -> Float[np.ndarray, "direction variable"]:
    """In which to look beside a node's state. Their largest entries have the size 1."""
    drawn = 2 * uniform(*np.ogrid[1:_DIRECTIONS, :dimension], 1) - 1
    others = drawn / abs(drawn).max(axis=1, keepdims=True) if dimension > 1 else drawn[:0]
    return np.vstack([np.ones(dimension), others])


@dataclass(frozen=True)
class OnKink:
    """A kernel of ((dt, the loop's data), a moment). Its shift is how far the guard noise may have carried it."""

    loop: Loop

    def __call__(self, shared: tuple[Array, Any], moment: Moment) -> Bool[Array, ""]:
        dt, data = shared
        site, (x, *generic) = site_and_phase(self.loop, data, moment)
        equations, limits = self.loop.equations, jnp.finfo(moment.x.dtype)
        shares = (0.5 + uniform(*np.ogrid[: len(x), : len(x[0])])).astype(moment.x.dtype)
        sizes = jnp.maximum(abs(moment.x), np.array(equations.periods, moment.x.dtype)[:, None])
        reach = _BESIDE * limits.eps * sizes + jnp.sqrt(limits.tiny)
        offsets = shares * (reach if moment.shift is None else reach + moment.shift)
        evened = [1 / factor for factor in growth.proportions(self.loop.scales)]

        def moved(side: Side) -> State:
            return tuple(moment.x + side * offsets)

        def moved_past(side: Side) -> State:
            """The other way, so that a difference moves too."""
            return tuple((moment.x if moment.past is None else moment.past) - side * offsets)

        def rates(side: Side) -> Float[Array, " value"]:
            own, sent = equations.wrapped(moved(side)), equations.wrapped(moved_past(side))
            pasts = [layer.delay and (sent, *generic) for layer in equations.layers]
            _, *fields = equations.field(site, moment.time, (own, *generic), pasts)
            return jnp.concatenate([values.ravel() for field in fields for values in growth.times(evened, field)])

        here = rates(0)
        sides = jnp.asarray(directions(len(x))[:, :, None], moment.x.dtype)
        change = lax.map(lambda side: (abs(rates(side) - here) + abs(rates(-side) - here)).max(), sides).max()
        is_on_kink = change > jnp.maximum(_KINK * abs(here).max(), _OF_STEP / dt)
        if not equations.may_jump:
            return is_on_kink

        def beside(side: int) -> jumps.Moment:
            sent = tuple(moved_past(side) if layer.delay else moved(-side) for layer in equations.layers)
            return jumps.Moment(moved(side), sent, moment.time)

        below, above = beside(-1), beside(1)
        across = jumps.observed(equations, site, below, above, jumps.Changes.none(x))
        least = across.smooth + _OF_STEP / dt * jnp.asarray(self.loop.scales, dt.dtype)
        return is_on_kink | (across.jump > least).any()
