"""What a flow's step does to the modes that a run's own vectors do not show, at one state and time.

A step that damps a fast rotation hides it: the orbit and its tangents settle on what is left, and follow that well.
So a generic vector is taken through the step in both ways, again and again, with the state held still.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcs.dynamics import growth, step_errors
from jaxcs.dynamics.delays import Lag, Past
from jaxcs.dynamics.equations import Equations, Site
from jaxcs.dynamics.functions import AnyArray, Phase
from jaxcs.dynamics.loop import Loop
from jaxcs.dynamics.two_ways import Step

_TURNS = 16  # After so many steps, a mode that is stiff but does decay has left the vector.
_AVERAGED = 8  # Turns of the power iteration that give the fastest rate.


class Moment(NamedTuple):
    params: Mapping[str, Any]
    weights: Any
    x: Float[Array, "variable row"]
    time: Float[AnyArray, ""]
    jitter: Float[AnyArray, "variable row"] | None = None  # How far the guard noise may have carried the state.


class Damping(NamedTuple):
    """For each tangent vector, as logarithms over one step."""

    excess: Float[Array, " vector"]  # How much more the whole step damps it than the parted one.
    growth: Float[Array, " vector"]


def _still_pasts(equations: Equations, phase: Phase, dt: Array, share_sent: float = 0) -> list[Past | None]:
    """In which the state has been where it is, and so has this share of each tangent."""
    pasts: list[Past | None] = []
    for layer in equations.layers:
        if layer.delay is None:
            pasts.append(None)
            continue
        past = Past(layer.delay, Lag(jnp.int32(layer.delay.length - 1), jnp.ones_like(dt)), (), jnp.int32(0), dt)
        sent = (phase[0], *jax.tree.map(lambda eta: share_sent * eta, phase[1:]))
        pasts.append(past._replace(history=tuple(past.constant(values, layer.reads) for values in sent)))
    return pasts


def site_and_phase(loop: Loop, data: Any, moment: Moment) -> tuple[Site, Phase]:
    arrays, _ = loop.fixed.tree if loop.fixed else data
    site = loop.equations.site(arrays, moment.params, moment.weights)
    generic = (growth.times(growth.proportions(loop.scales), jnp.asarray(blocks.start)) for blocks in arrays.tangents)
    return site, (tuple(moment.x), *generic)


def _unit(site: Site, tangents: Phase) -> tuple[Phase, Float[Array, " vector"]]:
    """The vectors at length 1, and the natural logarithms of their lengths."""
    each = [growth.normalize(blocks, list(eta)) for blocks, eta in zip(site.arrays.tangents, tangents, strict=True)]
    logarithms = growth.flat([bits for _, bits in each], tangents[0][0]) * jnp.log(2.0).astype(tangents[0][0].dtype)
    return tuple(tuple(parts) for parts, _ in each), logarithms


@dataclass(frozen=True)
class HiddenDamping:
    """A kernel of ((dt, the loop's data), a moment). The loop's equations have short pasts."""

    loop: Loop

    def __call__(self, shared: tuple[Array, Any], moment: Moment) -> Damping:
        dt, data = shared
        site, (x, *generic) = site_and_phase(self.loop, data, moment)
        equations = self.loop.equations
        past_state = x
        if equations.may_kink:  # A delayed difference of 0 could lie on the kink, which the step then seems to cross.
            velocity = equations.field(site, moment.time, (x, *generic), [None] * len(equations.layers))[0]
            past_state = tuple(value - dt * rate for value, rate in zip(x, velocity, strict=True))
        step = Step(equations, site, moment.time, dt, _still_pasts(equations, (past_state, *generic), dt))

        def turn(_: Array, earlier: tuple[Phase, Damping]) -> tuple[Phase, Damping]:
            start = (x, *earlier[0])
            ends = step.both_ways(start)
            errors = step_errors.tangent_errors(site.arrays.tangents, start, ends, self.loop.scales)
            vectors, grown = _unit(site, ends.parted[1:])
            return vectors, Damping(errors.lacking / errors.weight, grown)

        vectors, grown = _unit(site, tuple(generic))
        return lax.fori_loop(0, _TURNS, turn, (vectors, Damping(grown, grown)))[1]


@dataclass(frozen=True)
class KickError:
    """A kernel like `HiddenDamping`: the share by which a step misses the variance that noise keeps in a mode.

    Noise enters at the two ends of a step. A mode that changes by the factor exp(z) within it then has z^2 / 3 too much
    variance. The fastest mode's z comes from a power iteration of the change over one step.
    """

    loop: Loop
    share_sent: float  # Of a tangent, by a delayed layer.

    def __call__(self, shared: tuple[Array, Any], moment: Moment) -> Float[Array, ""]:
        dt, data = shared
        site, (x, *generic) = site_and_phase(self.loop, data, moment)
        equations = self.loop.equations

        def turn(number: Array, earlier: tuple[Phase, Array]) -> tuple[Phase, Array]:
            phase = (x, *earlier[0])
            step = Step(equations, site, moment.time, dt, _still_pasts(equations, phase, dt, self.share_sent))
            change = jax.tree.map(jnp.subtract, step.both_ways(phase).parted[1:], earlier[0])
            vectors, grown = _unit(site, change)
            return vectors, earlier[1] + jnp.where(number < _TURNS - _AVERAGED, 0, grown.max())

        total = lax.fori_loop(0, _TURNS, turn, (_unit(site, tuple(generic))[0], jnp.zeros_like(dt)))[1]
        change = jnp.minimum(jnp.exp(total / _AVERAGED), 0.99)
        return jnp.log(1 - change) ** 2 / 3


@dataclass(frozen=True)
class Fields:
    """A kernel like `HiddenDamping`: the field of the state and of a generic tangent, as one row of numbers."""

    loop: Loop

    def __call__(self, shared: tuple[Array, Any], moment: Moment) -> Float[Array, " value"]:
        site, phase = site_and_phase(self.loop, shared[1], moment)
        field = self.loop.equations.field(site, moment.time, phase, [None] * len(self.loop.equations.layers))
        return jnp.concatenate([values.ravel() for values in jax.tree.leaves(field)])
