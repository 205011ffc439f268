"""What a flow's step does to the modes that a run's own vectors do not show, at one state and time.

A step that damps a fast rotation hides it: the orbit and its tangents settle on what is left, and follow that well.
So a generic vector is taken through the step in two parts, again and again, with the state held still.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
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

POWER_OF_DAMPING = 6  # Of its angle, for what a Runge-Kutta step takes off a rotation.
_TURNS = 16  # After so many steps, a mode that is stiff but does decay has left the vector.
_SHARPENING = 8  # Further turns that keep only its change, and so leave the fastest of the other modes.
_AVERAGED = 8  # Turns of the power iteration that give the fastest rate.
_PLAINLY_FASTER = 1.25
_RINGS = 0.5  # A delayed term's gain times its delay. Below, a ringing dies down within a part of its period.


class Moment(NamedTuple):
    params: Mapping[str, Any]
    weights: Any
    x: Float[Array, "variable row"]
    time: Float[AnyArray, ""]
    shift: Float[AnyArray, "variable row"] | None = None  # From `x`, for kernels that also look beside it.
    past: Float[AnyArray, "variable row"] | None = None  # What a delayed layer sends, for kernels that take one.


class Rotation(NamedTuple):
    """The fastest that lasts, for each tangent vector and over one step."""

    angle: Float[Array, " vector"]
    rate: Float[Array, " vector"]  # The size of the logarithm of its growth, as far as that is sure.


def _still_pasts(equations: Equations, phase: Phase, dt: Array, share_sent: Array | float) -> list[Past | None]:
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


def _power_iteration(site: Site, linear_map: Callable[[Phase], Phase], generic: Phase) -> Float[Array, "turn vector"]:
    """The natural logarithms of the growth in its last turns."""

    def turn(vectors: Phase, _: None) -> tuple[Phase, Array]:
        return _unit(site, linear_map(vectors))

    return lax.scan(turn, _unit(site, generic)[0], length=_TURNS)[1][-_AVERAGED:]


class _Iterates(NamedTuple):
    """The last four unit vectors, the oldest first, and the logarithms of their lengths before they were scaled."""

    vectors: tuple[Phase, ...]
    grown: tuple[Array, ...]


def _rotation_of(product: Callable[[Phase, Phase], Array], changes: _Iterates) -> Rotation:
    """From the Ritz values of a step's change, on the plane of the first two vectors.

    The length of a vector swings widely, unless the variables of the rotation have equal sizes. So each is joined to
    the next, which is about a quarter turn ahead.
    """
    logarithms = list(itertools.accumulate(changes.grown[1:], initial=0 * changes.grown[0]))
    usual_growth = (sum(logarithms[2:]) - sum(logarithms[:2])) / 4
    sizes = [jnp.exp(logarithm - at * usual_growth) for at, logarithm in enumerate(logarithms)]
    lengths = [jnp.sqrt(one**2 + following**2) for one, following in itertools.pairwise(sizes)]

    def cosine_between(one: int, other: int) -> Array:
        halves = ((one, other), (one + 1, other + 1))
        joined = sum(sizes[a] * sizes[b] * product(changes.vectors[a], changes.vectors[b]) for a, b in halves)
        return joined / (lengths[one] * lengths[other])

    to_second, to_third = (jnp.exp(usual_growth) * later / earlier for earlier, later in itertools.pairwise(lengths))
    # The vectors in an orthonormal basis: the first is (1, 0), the second (cosine, sine), the third (along, across).
    cosine = cosine_between(0, 1)
    sine = jnp.sqrt(1 - cosine**2)
    along = cosine_between(0, 2)
    across = (cosine_between(1, 2) - cosine * along) / sine
    outside = jnp.sqrt(jnp.maximum(1 - along**2 - across**2, 0))
    trace = to_third * across / sine
    determinant = to_second * to_third * (cosine * across / sine - along)
    imaginary_squared = determinant - trace**2 / 4
    angle = jnp.where(imaginary_squared > 0, jnp.arctan2(jnp.sqrt(imaginary_squared), 1 + trace / 2), 0)
    rate = abs(jnp.log(1 + trace + determinant)) / 2 - to_third * outside / sine
    # No decay changes a vector by more than its length. Several such fast rotations may have real Ritz values.
    change = jnp.minimum(to_second, to_third)
    least_angle = jnp.where(change > 1, change, 0)
    return Rotation(jnp.maximum(angle, least_angle), jnp.where(rate > 0, rate, 0))


def _faster_of(rotation: Rotation, angle: Float[Array, " vector"]) -> Rotation:
    """Or one by this angle, whose rate is not known."""
    is_faster = angle > _PLAINLY_FASTER * rotation.angle
    return Rotation(jnp.where(is_faster, angle, rotation.angle), jnp.where(is_faster, 0, rotation.rate))


@dataclass(frozen=True)
class HiddenRotation:
    """A kernel of ((dt, the loop's data), a moment). The loop's equations have short pasts.

    A past may make a rotation too: by what it sends, even at a delay of 0, or by its lag.
    """

    loop: Loop

    def __call__(self, shared: tuple[Array, Any], moment: Moment) -> Rotation:
        dt, data = shared
        site, phase = site_and_phase(self.loop, data, moment)
        with_share_sent = partial(self._with_share_sent, site, phase, moment.time, dt)
        delayed = [at for at, layer in enumerate(self.loop.equations.layers) if layer.delay]
        if not delayed:
            return with_share_sent(0)
        angles, rates = lax.map(with_share_sent, jnp.array([0, 1], dt.dtype))
        of_lags = [self._angle_of_lag(at, site, phase, moment, dt) for at in delayed]
        return _faster_of(Rotation(angles[0], rates[0]), reduce(jnp.fmax, of_lags, angles[1]))

    def _with_share_sent(self, site: Site, generic: Phase, time: AnyArray, dt: Array, share: Array | float) -> Rotation:
        x, equations, proportions = generic[0], self.loop.equations, growth.proportions(self.loop.scales)

        def evened(tangents: Any) -> Phase:
            """The iterates are in the model's units."""
            return tuple(growth.times([1 / factor for factor in proportions], eta) for eta in tangents)

        def turn(number: Array, earlier: _Iterates) -> _Iterates:
            latest = earlier.vectors[-1]
            phase = (x, *(growth.times(proportions, eta) for eta in latest))
            step = Step(equations, site, time, dt, _still_pasts(equations, phase, dt, share))
            stepped = evened(step.both_ways(phase).parted[1:])
            following = jax.tree.map(lambda new, old: jnp.where(number < _TURNS, new, new - old), stepped, latest)
            vectors, grown = _unit(site, following)
            return _Iterates((*earlier.vectors[1:], vectors), (*earlier.grown[1:], grown))

        vectors, grown = _unit(site, evened(generic[1:]))
        changes = lax.fori_loop(0, _TURNS + _SHARPENING, turn, _Iterates((vectors,) * 4, (grown,) * 4))
        return _rotation_of(partial(step_errors.inner_products, site.arrays.tangents, (1,) * len(x), dt), changes)

    def _angle_of_lag(
        self, layer: int, site: Site, generic: Phase, moment: Moment, dt: Array
    ) -> Float[Array, " vector"]:
        """x' = -K x(t - tau) rings at frequencies of up to K, once K tau is near 1. K comes from a power iteration.

        A step damps such a mode 1 + K tau times less than a rotation. This is the angle of one that is damped as much.
        """
        x, equations = generic[0], self.loop.equations
        present = (x, *jax.tree.map(jnp.zeros_like, generic[1:]))

        def delayed_term(vectors: Phase) -> Phase:
            pasts: list[Phase | None] = [None] * len(equations.layers)
            pasts[layer] = (x, *vectors)
            return equations.field(site, moment.time, present, pasts)[1:]

        gain = jnp.exp(_power_iteration(site, delayed_term, generic[1:]).mean(axis=0))
        delay = equations.layers[layer].delay
        assert delay is not None
        lag = gain * jnp.asarray(delay.formula(moment.params, jnp), dt.dtype)
        return jnp.where(lag > _RINGS, gain * dt * (1 + lag) ** (-1 / POWER_OF_DAMPING), 0)


@dataclass(frozen=True)
class KickError:
    """A kernel like `HiddenRotation`: the share by which a step misses the variance that noise keeps in a mode.

    Noise enters at the two ends of a step. A mode that changes by the factor exp(z) within it then has z^2 / 3 too much
    variance. The fastest mode's z comes from a power iteration of the change over one step.
    """

    loop: Loop
    share_sent: float  # Of a tangent, by a delayed layer.

    def __call__(self, shared: tuple[Array, Any], moment: Moment) -> Float[Array, ""]:
        dt, data = shared
        site, (x, *generic) = site_and_phase(self.loop, data, moment)
        equations = self.loop.equations

        def change_in_step(vectors: Phase) -> Phase:
            phase = (x, *vectors)
            step = Step(equations, site, moment.time, dt, _still_pasts(equations, phase, dt, self.share_sent))
            return jax.tree.map(jnp.subtract, step.both_ways(phase).parted[1:], vectors)  # type: ignore[no-any-return]

        fastest = _power_iteration(site, change_in_step, tuple(generic)).max(axis=1)
        change = jnp.minimum(jnp.exp(fastest.mean()), 0.99)
        return jnp.log(1 - change) ** 2 / 3


@dataclass(frozen=True)
class Fields:
    """A kernel like `HiddenRotation`: the field of the state and of a generic tangent, as one row of numbers."""

    loop: Loop

    def __call__(self, shared: tuple[Array, Any], moment: Moment) -> Float[Array, " value"]:
        field = self.loop.equations.present_field(*site_and_phase(self.loop, shared[1], moment), moment.time)
        return jnp.concatenate([values.ravel() for values in jax.tree.leaves(field)])


@dataclass(frozen=True)
class FieldOfMovedPast:
    """A kernel like `HiddenRotation`: the velocities, if one layer's past lies the moment's shift from the present."""

    loop: Loop
    layer: int

    def __call__(self, shared: tuple[Array, Any], moment: Moment) -> Float[Array, "variable row"]:
        assert moment.shift is not None
        site, phase = site_and_phase(self.loop, shared[1], moment)
        pasts: list[Phase | None] = [None] * len(self.loop.equations.layers)
        pasts[self.layer] = (tuple(moment.x + moment.shift), *phase[1:])
        return jnp.stack(self.loop.equations.field(site, moment.time, phase, pasts)[0])
