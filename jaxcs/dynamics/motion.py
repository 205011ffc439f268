"""One run's steps: of the state with its noise and its past, and of the tangents, which are kept in range."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcs.dynamics import growth, noise, steady
from jaxcs.dynamics.delays import History, Past
from jaxcs.dynamics.envelope import Envelope
from jaxcs.dynamics.equations import Equations, Site, Tangents
from jaxcs.dynamics.functions import Phase, State
from jaxcs.dynamics.matrices import kept
from jaxcs.dynamics.steady import Steady
from jaxcs.dynamics.wiener import Wiener

Counts = tuple[growth.Growth, ...]
StepNumber = Int[Array, ""]


class Observer(Protocol):
    """Keeps a tally inside the loop. It is compared by value; `data` is what it reads, which all points share."""

    @property
    def scatters(self) -> bool:
        """Whether its samples fall at scattered steps, which keep time with no motion, and not at even ones."""

    def start(self, data: Any, x: State) -> Any: ...

    def step(self, data: Any, tally: Any, before: State, after: State) -> Any:
        """For every straight piece of the path, before the angles are wrapped."""

    def sample(self, data: Any, tally: Any, x: State, step: Array, spacing: Array) -> Any:
        """Once in `spacing` steps."""


class Carry(NamedTuple):
    """All that a run needs to go on."""

    phase: Phase
    histories: tuple[History | None, ...]
    hull: noise.Hull = ()
    tally: Any = ()
    envelope: Envelope | None = None  # Since the last mark. It is not kept beyond the next.
    lowest: tuple[Array | None, ...] = ()  # In float32: the least size that each entry but the angles has fallen to.


class Clock(NamedTuple):
    """What all points of a call share. Its steps are the loop's own."""

    marks: Any  # The first step, and the steps at which it records.
    dt: Any
    cadence: Any = None  # Steps between rescalings of the tangents, and between an observer's samples.
    noise: Any = None  # The standard deviation of the uniform noise in one step.
    fresh: Any = None  # GO_ON, NEW_TALLY, NEW_TANGENTS, or NEW_RUN from the state alone.
    stirred: Any = None  # The mark at which the tangents regain the directions that they have lost.
    settled: Any = None  # The step from which a flow's errors count in full.
    spacing: Any = None  # The mean number of steps between those that are compared from then on,
    early_spacing: Any = None  # and before.
    shake: Any = None  # Each entry of a tangent is moved by up to half this share of it, at every mark.


class Point(NamedTuple):
    params: Mapping[str, Any]
    carry: Carry
    weights: Any = None  # Of the matrices' terms.
    seed: Any = None  # With it there is uniform noise,
    diffusion: Any = None  # and with this Gaussian noise too.
    units: Any = None  # The share of its scale by which each variable goes while it is small.
    steady: Steady | None = None  # That rounding must not take the orbit from.
    origin: Any = None  # A start, as (variable, row). Noise keeps its entries where they stay, and equal ones equal.


@dataclass(frozen=True)
class Rules:
    """What a step is compiled for."""

    equations: Equations
    box: tuple[tuple[float, float] | None, ...]  # The range of starts of each variable but the angles.
    scales: tuple[float, ...]
    observer: Observer | None = None
    samples_every_step: bool = False  # Within the step, which is faster than stopping for each sample.
    is_differentiated: bool = False  # Then a layer's past counts also at a strength or weight of 0.


def _lower(lowest: Array | None, before: Array, after: Array) -> Array | None:
    """An entry that stays at 0 has not fallen there."""
    return None if lowest is None else jnp.where((abs(after) < lowest) & (before != 0), abs(after), lowest)


class Motion:
    """The steps of one run."""

    def __init__(self, rules: Rules, site: Site, data: Any, clock: Clock, point: Point) -> None:
        self.rules, self.site, self.data, self.clock, self.point = rules, site, data, clock, point
        self.equations = rules.equations
        self.lags = [layer.delay and layer.delay.lag(point.params, clock.dt) for layer in self.equations.layers]
        self.keys = () if point.seed is None else noise.keys_of(point.seed, point.carry.phase[0])
        if point.origin is not None:
            self.keys = noise.keys_by_value(point.seed, tuple(point.origin))
        self._wiener = None
        if point.diffusion is not None and self.equations.is_flow:
            self._wiener = Wiener(tuple(point.carry.phase[0]), self.keys, point.diffusion * jnp.sqrt(clock.dt / 2))

    def pasts(self, histories: tuple[Any, ...], step: StepNumber) -> list[Any]:
        each = zip(self.equations.layers, self.lags, histories, strict=True)
        return [
            layer.delay and lag and Past(layer.delay, lag, history, step, self.clock.dt) for layer, lag, history in each
        ]

    def _noisy_pasts(self, histories: tuple[Any, ...], step: StepNumber) -> list[Any]:
        pasts = self.pasts(histories, step)
        if (wiener := self._wiener) is None:
            return pasts
        first_kick, _ = wiener.kicks(step)
        return [past and past.with_new_noise(wiener.in_samples(step, past.lag), first_kick) for past in pasts]

    def smooth_pasts(self, histories: tuple[Any, ...], step: StepNumber) -> list[Any]:
        """For comparing two ways to take this step. The roughness of a noisy past would pass for an error of theirs."""
        pasts = self.pasts(histories, step)
        if (wiener := self._wiener) is None:
            return pasts
        return [past and past._replace(added=wiener.undoing_past(step, past.lag)) for past in pasts]

    def _first_vectors(self) -> Phase:
        return tuple(tuple(jnp.asarray(blocks.start)) for blocks in self.site.arrays.tangents)

    def start(self, step: StepNumber) -> Carry:
        """From the point's state alone."""
        x, proportions = tuple(self.point.carry.phase[0]), growth.proportions(self.rules.scales)
        vectors = [growth.times(proportions, eta) for eta in self._first_vectors()]
        layers, observer = self.equations.layers, self.rules.observer
        histories = tuple(
            past and (past.constant(x, layer.reads), *(past.generic(eta, layer.reads) for eta in vectors))
            for past, layer in zip(self.pasts((None,) * len(layers), step), layers, strict=True)
        )
        hull = noise.first_hull(x, self.rules.box) if self.keys else ()
        tally = observer.start(self.data, x) if observer else ()
        return Carry((x, *vectors), histories, hull, tally, lowest=self._first_lowest(x))

    def _first_lowest(self, x: State) -> tuple[Array | None, ...]:
        if x[0].dtype == jnp.float64 or self.rules.is_differentiated:
            return ()
        each = zip(x, self.equations.periods, strict=True)
        return tuple(None if period else jnp.full_like(values, jnp.inf) for values, period in each)

    def time(self, step: StepNumber) -> Float[Array, ""]:
        return step.astype(self.clock.dt.dtype) * self.clock.dt

    def step(self, at: StepNumber, carry: Carry) -> Carry:
        return self.step_with_slopes(at, carry)[0]

    def step_with_slopes(self, at: StepNumber, carry: Carry) -> tuple[Carry, tuple[Phase, ...]]:
        """Also the phase before and after the step, without its noise, and a flow's slopes at both."""
        equations, dt = self.equations, self.clock.dt
        pasts = self._noisy_pasts(carry.histories, at)
        kick_before, kick_after = self._kicks(at, carry.phase[0])
        start = (noise.plus(carry.phase[0], kick_before), *carry.phase[1:])

        def sent(halves: int, stage: Phase, first_slope: Phase) -> list[Any]:
            return [past and past.recall(halves, (start, first_slope, stage)) for past in pasts]

        t = self.time(at)
        if equations.is_flow:
            after, *slopes = equations.rk4(self.site, t, dt, start, sent)
            after, *slopes = kept((after, *slopes))
        else:
            after, slopes = equations.field(self.site, t, start, sent(0, start, start)), []
        taken = (start, after, *slopes)
        histories = tuple(past and past.remember(taken, equations.wrapped) for past in pasts)
        x, hull, tally = noise.plus(after[0], kick_after), carry.hull, carry.tally
        if self.point.steady is not None:
            x = steady.held(x, self.point.steady, equations.periods)
        lowest = tuple(map(_lower, carry.lowest, carry.phase[0], x))
        if self.keys:
            x, hull = self._with_uniform_noise(at, x, hull)
        if self.rules.observer is not None:
            # One chord across a flow's kicks and its turn would pass the origin more often on one side.
            between = () if kick_before is None else (start[0], after[0])
            for one, other in itertools.pairwise((carry.phase[0], *between, x)):
                tally = self.rules.observer.step(self.data, tally, one, other)
        x = equations.wrapped(x)
        if self.rules.observer is not None and self.rules.samples_every_step:
            x = kept(x)
            tally = self.rules.observer.sample(self.data, tally, x, at + 1, jnp.ones_like(at))
        envelope = carry.envelope and carry.envelope.with_step(carry.phase[0], x)
        return Carry((x, *after[1:]), histories, hull, tally, envelope, lowest), taken

    def _with_uniform_noise(self, at: StepNumber, x: State, hull: noise.Hull) -> tuple[State, noise.Hull]:
        origin = self.point.origin
        if origin is not None:
            # This only rounds. A last product could otherwise be fused with its kick, and part entries that are equal.
            x = tuple(jnp.maximum(value, -jnp.inf) for value in x)
        kicked, hull = noise.kicked(x, hull, self.keys, at, self.clock.noise, self.rules.scales, self.point.units)
        if origin is not None:
            each = zip(x, origin, kicked, strict=True)
            kicked = tuple(jnp.where(value == first, value, moved) for value, first, moved in each)
        return kicked, hull

    def _kicks(self, at: StepNumber, x: State) -> tuple[State | None, State | None]:
        """The Gaussian noise before and after a step."""
        if self.point.diffusion is None:
            return None, None
        if self._wiener is None:
            return None, noise.gaussian_pair(x, self.keys, at, self.point.diffusion)[0]
        return self._wiener.kicks(at)

    def no_growth(self) -> Counts:
        return tuple(growth.none(blocks) for blocks in self.site.arrays.tangents)

    def stirred(self, carry: Carry, last_mark: StepNumber, mark: StepNumber) -> Carry:
        """Give the unit vectors back any direction that they have lost.

        A trace also lifts a direction that only lags for a while, which adds to the growth. So it is given only as the
        time since the full stir doubles, and the few segments that gain from it stand out in the standard error.
        """
        before, now = last_mark - self.clock.stirred, mark - self.clock.stirred
        in_full = (before < 0) & (now >= 0)
        passes_power_of_two = (before ^ now) > before  # The highest bit of `now` is one that `before` lacks.
        each = zip(self.site.arrays.tangents, carry.phase[1:], strict=True)
        scales, has_past = self.rules.scales, any(carry.histories)
        vectors = (growth.stirred(blocks, eta, in_full, passes_power_of_two, scales, has_past) for blocks, eta in each)
        return carry._replace(phase=(carry.phase[0], *vectors))

    def shaken(self, carry: Carry, unstirred: Carry) -> Carry:
        if self.clock.shake is None:
            return carry
        each = zip(self.site.arrays.tangents, carry.phase[1:], unstirred.phase[1:], strict=True)
        vectors = (growth.shaken(blocks, eta, before, self.clock.shake) for blocks, eta, before in each)
        shaken_past = partial(growth.shaken_samples, share=self.clock.shake)
        histories = tuple(past and (past[0], *jax.tree.map(shaken_past, past[1:])) for past in carry.histories)
        return carry._replace(phase=(carry.phase[0], *vectors), histories=histories)

    def _is_recalled(self, blocks: Tangents, layer: int) -> Bool[Array, " row"] | bool:
        """The rows whose past acts on the present. A spectrum needs all of its past, to keep its vectors apart."""
        if blocks.recalled is None or blocks.start.ndim == 3:
            return True
        is_read = jnp.asarray(blocks.recalled[layer]) > 0
        if not self.rules.is_differentiated:
            is_read &= self.point.params[self.equations.layers[layer].strength] != 0
            if self.point.weights is not None:
                is_read &= (self.point.weights != 0)[:, None]
        return is_read.any(axis=0)

    def renewed(self, carry: Carry, grown: Counts, step: StepNumber, unit: bool) -> tuple[Carry, Counts]:
        """Bring the tangents back into range; with `unit`, to length 1."""
        delayed = [
            (at, past, layer.reads)
            for at, (past, layer) in enumerate(
                zip(self.pasts(carry.histories, step), self.equations.layers, strict=True)
            )
            if past
        ]
        phase, totals = list(carry.phase), list(grown)
        proportions = growth.proportions(self.rules.scales)
        evened = partial(growth.times, [1 / factor for factor in proportions])
        histories = [list(history or ()) for history in carry.histories]
        for number, (blocks, first) in enumerate(zip(self.site.arrays.tangents, self._first_vectors(), strict=True), 1):
            several = blocks.start.ndim == 3
            if several and unit:
                continue
            samples = [
                growth.masked(past.history[number], past.in_norm(self._is_recalled(blocks, at)))
                for at, past, _ in delayed
            ]
            parts, tree = jax.tree.flatten([evened(variables) for variables in (phase[number], *samples)])
            if several:
                spare = jax.tree.leaves([first, *(past.generic(first, reads) for _, past, reads in delayed)])
                parts, more = growth.orthonormalize(blocks, parts, spare, self.equations.is_flow)
            else:
                parts, more = (growth.normalize if unit else growth.rescale)(blocks, parts)
            phase[number], *samples = (growth.times(proportions, each) for each in jax.tree.unflatten(tree, parts))
            totals[number - 1] = totals[number - 1] + more.astype(totals[number - 1].dtype)
            for (at, _, _), renewed in zip(delayed, samples, strict=True):
                histories[at][number] = renewed
        kept_histories = tuple(tuple(history) or None for history in histories)
        return carry._replace(phase=tuple(phase), histories=kept_histories), tuple(totals)
