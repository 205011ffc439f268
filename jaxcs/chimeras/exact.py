"""The exact gradient of a soft margin, over a window of steps.

Many tangent vectors start afresh in each window. The root of their summed squares grows like a soft maximum over the
modes, which sharpens as the window lengthens; so modes that tie all get their share of the gradient.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcs.dynamics.differentiable import stretch
from jaxcs.dynamics.equations import Arrays
from jaxcs.dynamics.loop import Carry, Clock, Loop, Motion, Point

MOST_STRETCHES = 64


class Window(NamedTuple):
    begin: Any
    stretches: Any
    live: Any  # Whether the derivative follows the orbit, which has to be regular for that.
    softness: Any


@dataclass(frozen=True)
class SoftMargin:
    loop: Loop
    dt: float
    length: int  # Steps in a stretch.
    wishes: tuple[tuple[int, int], ...]  # A place in the growth, and its sign in the margin.

    def __call__(self, tuned: Any, arrays: Arrays, orbit: Carry, vectors: Any, window: Window) -> tuple[Any, Any]:
        """`tuned` is (parameters, weights). `vectors` has the first tangents' starts, along a first axis."""
        clock, point = Clock(None, jnp.asarray(self.dt), None, None, None), Point(tuned[0], orbit)
        motion = Motion(self.loop, self.loop.equations.site(arrays, *tuned), (), clock, point)

        def with_orbit(carry: Carry, other: Carry, change: Any = lambda one: one) -> Carry:
            pasts = tuple(
                one and (change(its[0]), *one[1:]) for one, its in zip(carry.histories, other.histories, strict=True)
            )
            return Carry((change(other.phase[0]), *carry.phase[1:]), pasts)

        def held(tree: Any) -> Any:
            return jax.tree.map(lambda one: jnp.where(window.live, one, lax.stop_gradient(one)), tree)

        def run(starts: Any) -> tuple[Carry, Any]:
            tangents = tuple(one._replace(start=start) for one, start in zip(arrays.tangents, starts, strict=True))
            first = with_orbit(self.loop.start(arrays._replace(tangents=tangents), (), orbit.phase[0], False), orbit)

            def go(carry: Carry, total: Any, at: Any) -> tuple[Carry, Any]:
                carry, grown = stretch(
                    motion, with_orbit(carry, carry, held), window.begin + at * self.length, self.length
                )
                return carry, total + jnp.maximum(grown, -500)

            def maybe(going: Any, at: Any) -> tuple[Any, None]:
                return lax.cond(at < window.stretches, go, lambda carry, total, _: (carry, total), *going, at), None

            going = stretch(motion, first, window.begin, 0)
            (carry, total), _ = lax.scan(jax.checkpoint(maybe), going, jnp.arange(MOST_STRETCHES))
            return carry, total

        carries, totals = jax.vmap(run)(vectors)
        rates = jax.nn.logsumexp(2 * math.log(2) * totals, axis=0) / (2 * window.stretches * self.length * self.dt)
        places, signs = np.array(self.wishes).T
        margin = -window.softness * jax.nn.logsumexp(-signs * rates[places] / window.softness)
        return margin, jax.tree.map(lambda one: one[0], carries)


@partial(jax.jit, static_argnums=0)
def gradient(margin: SoftMargin, *arguments: Any) -> tuple[Any, Carry]:
    """By what is tuned; and the carry at the window's end."""
    return jax.grad(margin, has_aux=True)(*arguments)
