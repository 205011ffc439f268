"""The time loop that every analysis runs, for one point: the state, its tangents, and whatever observes them.

A call runs through a row of marks. At each it records the state and the growth of every tangent vector since the mark
before, so memory does not depend on the number of steps.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcs.dynamics import delays, growth, noise
from jaxcs.dynamics.delays import History
from jaxcs.dynamics.equations import Arrays, Equations, Phase, Site
from jaxcs.dynamics.functions import State
from jaxcs.dynamics.matrices import kept

GO_ON, NEW_TALLY, NEW_RUN = range(3)
Counts = tuple[growth.Growth, ...]


class Observer(Protocol):
    """Keeps a tally inside the loop. It is compared by value; `data` is what it reads, which all points share."""

    def start(self, data: Any, x: State) -> Any: ...

    def step(self, data: Any, tally: Any, before: State, after: State) -> Any:
        """At every step, before the angles are wrapped."""

    def sample(self, data: Any, tally: Any, x: State, step: Any) -> Any:
        """Now and then."""


class Carry(NamedTuple):
    """All that a run needs to go on."""

    phase: Phase
    histories: tuple[History | None, ...]
    hull: noise.Hull = ()
    tally: Any = ()


class Clock(NamedTuple):
    marks: Any  # The first step, the next multiple of the cadence, and the steps at which it records.
    dt: Any
    cadence: Any  # Steps between rescalings of the tangents, and between an observer's samples.
    noise: Any  # The standard deviation of the uniform noise in one step.
    fresh: Any  # GO_ON, NEW_TALLY, or NEW_RUN from the state alone.


class Point(NamedTuple):
    params: Mapping[str, Any]
    carry: Carry
    weights: Any = None  # Of the matrices' terms.
    seed: Any = None  # With it there is uniform noise,
    diffusion: Any = None  # and with this Gaussian noise too.


class Record(NamedTuple):
    """Each mark's state, and the growth of all tangent vectors, tangents after tangents."""

    states: Float[Array, "mark variable row"]
    growth: Float[Array, "mark vector"]


@dataclass(frozen=True)
class Fixed:
    """Arrays that are part of a kernel, compared by their content."""

    tree: Any = field(compare=False)
    digest: tuple[Any, bytes]

    @staticmethod
    def of(tree: Any) -> Fixed:
        leaves, structure = jax.tree.flatten(tree)
        content = b"".join(repr((one.shape, one.dtype)).encode() + one.tobytes() for one in map(np.asarray, leaves))
        return Fixed(tree, (structure, hashlib.sha256(content).digest()))


@dataclass(frozen=True)
class Loop:
    equations: Equations
    box: tuple[tuple[float, float] | None, ...]  # The range of starts of each variable but the angles.
    scales: tuple[float, ...]
    observer: Observer | None = None
    fixed: Fixed | None = None  # The arrays and the observer's data, if they are not passed.

    def start(self, arrays: Arrays, data: Any, x: State, noisy: bool) -> Carry:
        phase = (tuple(x), *(tuple(jnp.asarray(one.start)) for one in arrays.tangents))
        layers = self.equations.layers
        return Carry(
            phase,
            tuple(one.delay and delays.constant_past(one.delay, one.reads, phase) for one in layers),
            noise.first_hull(x, self.box) if noisy else (),
            self.observer.start(data, x) if self.observer else (),
        )

    def __call__(self, shared: tuple[Clock, Any], point: Point) -> tuple[Carry, Record, Any]:
        """The last carry, the record, and the model's gain."""
        clock = shared[0]
        arrays, data = self.fixed.tree if self.fixed else shared[1]
        motion = Motion(self, self.equations.site(arrays, point.params, point.weights), data, clock, point)
        fresh = self.start(arrays, data, point.carry.phase[0], point.seed is not None)
        carry = jax.tree.map(partial(jnp.where, clock.fresh == NEW_RUN), fresh, point.carry)
        carry = carry._replace(tally=jax.tree.map(partial(jnp.where, clock.fresh == GO_ON), carry.tally, fresh.tally))

        def stretch(end: Any, running: tuple[Any, Any, Carry, Counts]) -> tuple[Any, Any, Carry, Counts]:
            begin, due, carry, grown = running
            stop = jnp.minimum(due, end)
            carry = lax.fori_loop(begin, stop, motion.step, carry)
            if (observer := self.observer) is not None:
                sampled = partial(observer.sample, data, x=carry.phase[0], step=stop)
                times = jnp.where(stop == due, stop + 1, stop)
                carry = carry._replace(tally=lax.fori_loop(stop, times, lambda _, tally: sampled(tally), carry.tally))
            return stop, jnp.where(stop == due, due + clock.cadence, due), *motion.renewed(carry, grown, stop, False)

        def to_mark(running: tuple[Any, Any, Carry], end: Any) -> tuple[Any, Record]:
            going = (*running, motion.no_growth())
            _, due, carry, grown = lax.while_loop(lambda going: going[0] < end, partial(stretch, end), going)
            carry, grown = motion.renewed(carry, grown, end, True)
            return (end, due, carry), Record(jnp.stack(carry.phase[0]), flat(grown, clock.dt))

        running = (clock.marks[0], clock.marks[1], carry)
        (_, _, carry), record = lax.scan(to_mark, running, clock.marks[2:])
        gain = self.equations.gain
        return carry, record, jnp.asarray(gain(point.params) if gain is not None else 0, clock.dt.dtype)


def flat(grown: Counts, like: Array) -> Array:
    return jnp.concatenate([one.ravel() for one in grown]) if grown else jnp.zeros(0, like.dtype)


class Motion:
    """The steps of one run."""

    def __init__(self, loop: Loop, site: Site, data: Any, clock: Clock, point: Point) -> None:
        self.loop, self.site, self.data, self.clock, self.point = loop, site, data, clock, point
        self.layers = loop.equations.layers
        self.lags = [one.delay and one.delay.lag(point.params, clock.dt) for one in self.layers]
        self.keys = () if point.seed is None else noise.keys_of(point.seed, point.carry.phase[0])

    def _delayed(self, action: Callable[..., Any], carry: Carry) -> tuple[Any, ...]:
        each = zip(self.layers, self.lags, carry.histories, strict=True)
        return tuple(layer.delay and action(layer.delay, lag, history) for layer, lag, history in each)

    def step(self, at: Any, carry: Carry) -> Carry:
        equations, dt, start = self.loop.equations, self.clock.dt, carry.phase

        def pasts(c: float, stage: Phase, slope: Phase) -> tuple[Any, ...]:
            return self._delayed(partial(delays.recall, step=at, dt=dt, c=c, phases=(start, slope, stage)), carry)

        t = at.astype(dt.dtype) * dt
        if equations.is_flow:
            after, *slopes = equations.rk4(self.site, t, dt, start, pasts)
            if any(layer.delay for layer in self.layers):
                after, *slopes = kept((after, *slopes))
        else:
            after = equations.field(self.site, t, start, pasts(0, start, start))
            slopes = []
        remember = partial(delays.remember, step=at, dt=dt, phases=(start, after, *slopes), wrap=equations.wrapped)
        x, hull, tally = after[0], carry.hull, carry.tally
        if self.point.diffusion is not None:
            x = noise.diffused(x, self.keys, at, self.point.diffusion * jnp.sqrt(dt))
        if self.keys:
            x, hull = noise.kicked(x, hull, self.keys, at, self.clock.noise, self.loop.scales)
        if self.loop.observer is not None:
            tally = self.loop.observer.step(self.data, tally, start[0], x)
        return Carry((equations.wrapped(x), *after[1:]), self._delayed(remember, carry), hull, tally)

    def no_growth(self) -> Counts:
        tangents = self.site.arrays.tangents
        counts = [(one.start if one.members is None else one.members.weight).shape[-1] for one in tangents]
        return tuple(
            jnp.zeros((*one.start.shape[1:-1], n), self.clock.dt.dtype) for one, n in zip(tangents, counts, strict=True)
        )

    def renewed(self, carry: Carry, grown: Counts, step: Any, unit: bool) -> tuple[Carry, Counts]:
        """Bring the tangents back into range; with `unit`, to length 1."""
        masks = self._delayed(lambda delay, lag, _: delays.in_use(delay, lag, step), carry)
        phase = list(carry.phase)
        histories = [list(one or ()) for one in carry.histories]
        totals = list(grown)
        for at, blocks in enumerate(self.site.arrays.tangents, 1):
            several = blocks.start.ndim == 3
            if several and unit:
                continue
            pasts = [
                jax.tree.map(
                    lambda one, mask=mask: jnp.where(mask.reshape(-1, *[1] * (one.ndim - 1)), one, 0), history[at]
                )
                for history, mask in zip(histories, masks, strict=True)
                if history
            ]
            parts, tree = jax.tree.flatten((phase[at], pasts))
            method = growth.orthonormalize if several else growth.normalize if unit else growth.rescale
            parts, more = method(blocks, parts)
            (phase[at], pasts), totals[at - 1] = jax.tree.unflatten(tree, parts), totals[at - 1] + more
            for history, past in zip(filter(None, histories), pasts, strict=True):
                history[at] = past
        return carry._replace(phase=tuple(phase), histories=tuple(tuple(one) or None for one in histories)), tuple(
            totals
        )


def fastest_rate(equations: Equations, site: Site, x: State, t: Any) -> Any:
    """The spectral radius of the linearized flow at one state, over all its tangents, by power iteration.

    A Runge-Kutta step is accurate only while dt times this is well below 1.
    """

    def turn(at: Any, carry: Any) -> Any:
        etas = equations.field(site, t, (x, *carry[0]), [None] * len(equations.layers))[1:]
        size = reduce(jnp.add, (abs(one).sum() for one in jax.tree.leaves(etas))) + 1e-30
        return jax.tree.map(lambda one: one / size, etas), carry[1] + jnp.where(at < 8, 0, jnp.log(size))

    first = (tuple(tuple(jnp.asarray(one.start)) for one in site.arrays.tangents), jnp.zeros((), x[0].dtype))
    return jnp.exp(lax.fori_loop(0, 24, turn, first)[1] / 16)


@dataclass(frozen=True)
class Rates:
    """`fastest_rate` as a kernel of (params, weights, state)."""

    equations: Equations
    fixed: Fixed | None

    def __call__(self, shared: Any, point: tuple[Any, Any, Any]) -> Any:
        arrays = (self.fixed.tree if self.fixed else shared)[0]
        params, weights, x = point
        return fastest_rate(self.equations, self.equations.site(arrays, params, weights), tuple(x), x[0, 0] * 0)
