"""What the time loop measures on the full network as it goes, so that no trajectory has to be kept."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcs.dynamics.functions import State, around_circle
from jaxcs.dynamics.matrices import Matrix, kept, pair_sum, take
from jaxcs.kernels.elementary import cos, sin

SMOOTH = 0.01  # A node's curvature is small below this share of the largest possible (Kemeth et al. 2016).
SAMPLE_EVERY = 13  # Steps, at the most. A sample counts for the share of these that it stands for.
Nodes = Float[Array, " node"]
Neighbours = Int[Array, "neighbour node"]  # Each node itself, and then the nearest first.
Scalar = Float[Array, ""]


def _widened(x: State) -> State:
    """Long sums are kept in float64, whatever the precision of the run."""
    return tuple(value.astype(jnp.float64) for value in x)


def _weight(spacing: Array) -> Scalar:
    return spacing.astype(jnp.float64) * (1 / SAMPLE_EVERY)


def _with_sample(tally: Any, spacing: Array, **values: Any) -> Any:
    weight = _weight(spacing)
    sums = {name: weight * value + getattr(tally, name) for name, value in values.items()}
    return tally._replace(samples=tally.samples + weight, **sums)


class PhaseSums(NamedTuple):
    """Over the samples, and for `turns` over all steps."""

    samples: Scalar
    turns: Nodes  # Of the phase; around a point, less its present value.
    order: Scalar  # |mean of exp(i phase)|
    local: Nodes  # The same over each node's neighbourhood.
    smooth: Nodes  # How often its curvature was small.
    mean: Nodes  # Of the first variable.
    unused: tuple[Nodes, Scalar, Scalar]  # Checkpoints have room for as much as `AmplitudeSums` holds.


@dataclass(frozen=True)
class PhaseMeasures:
    phases: tuple[tuple[int, ...], ...]  # For all types or for each: an angle, or two variables that turn about 0.
    period: float  # Of that angle, and else 0.

    def variables(self, layout: Layout, x: Any, xp: Any = jnp) -> State:
        """Each node's angle, or its two turning variables."""
        found = tuple(x[at] for at in self.phases[0])
        for kind, phase in enumerate(self.phases[1:], 1):
            found = tuple(xp.where(layout.types == kind, x[at], other) for at, other in zip(phase, found, strict=True))
        return found

    def start(self, layout: Layout, x: State) -> PhaseSums:
        x = _widened(x)
        nodes, zero = jnp.zeros_like(x[0]), jnp.zeros((), x[0].dtype)
        turns = nodes
        if not self.period:
            u, v = self.variables(layout, x)
            turns = -jnp.arctan2(v, u) / (2 * math.pi)
        return PhaseSums(zero, turns, zero, nodes, nodes, nodes, (nodes, zero, zero))

    def step(self, layout: Layout, tally: PhaseSums, before: State, after: State) -> PhaseSums:
        before, after = self.variables(layout, before), self.variables(layout, after)
        if self.period:
            advance = _widened(after)[0] - _widened(before)[0]
            return tally._replace(turns=advance * (1 / self.period) + tally.turns)
        (u, v), (u_after, v_after) = before, after
        left = u * v_after > v * u_after
        # A turn is complete where the step crosses the negative u axis, which is the cut of atan2.
        crossed = ((v >= 0) != (v_after >= 0)) & (left == (v >= 0))
        return tally._replace(turns=jnp.where(crossed, tally.turns + jnp.where(left, 1, -1), tally.turns))

    def _cosines_and_sines(self, variables: State) -> tuple[Nodes, Nodes]:
        if self.period:
            angle = variables[0] * (2 * math.pi / self.period)
            return cos(angle), sin(angle)
        u, v = variables
        inverse = 1 / jnp.sqrt(u * u + v * v + jnp.finfo(u.dtype).tiny)
        return u * inverse, v * inverse

    def sample(self, layout: Layout, tally: PhaseSums, x: State, spacing: Array) -> PhaseSums:
        near = layout.near
        c, s = kept(self._cosines_and_sines(self.variables(layout, x)))
        order = jnp.sqrt(c.mean() ** 2 + s.mean() ** 2)
        local = jnp.sqrt(take(c, near).sum(axis=0) ** 2 + take(s, near).sum(axis=0) ** 2) * (1 / len(near))
        (c1, s1), (c2, s2) = ((take(c, side), take(s, side)) for side in near[1:3])
        # The cosine of the phase's second difference, which is 1 along a twisted state too.
        bend = (c1 * c2 - s1 * s2) * (c * c - s * s) + (c1 * s2 + s1 * c2) * (2 * c * s)
        smooth = (bend >= math.cos(SMOOTH * 2 * math.pi)).astype(local.dtype)
        return _with_sample(tally, spacing, order=order, local=local, smooth=smooth, mean=x[0])  # type: ignore[no-any-return]


class AmplitudeSums(NamedTuple):
    """Over the samples of the first variable. It counts from `origin`, or an offset would round its variance away."""

    samples: Scalar
    origin: Nodes
    square_of_field: Scalar  # Of the mean over the nodes.
    curvature: Nodes
    smooth: Nodes  # How often that was small.
    mean: Nodes
    square: Nodes
    low: Scalar  # The range of the variable itself.
    high: Scalar


@dataclass(frozen=True)
class AmplitudeMeasures:
    """For a model without a phase."""

    def start(self, layout: Layout, x: State) -> AmplitudeSums:
        origin = _widened(x)[0]
        nodes, zero = jnp.zeros_like(origin), jnp.zeros((), origin.dtype)
        return AmplitudeSums(zero, origin, zero, nodes, nodes, nodes, nodes, zero + jnp.inf, zero - jnp.inf)

    def step(self, layout: Layout, tally: AmplitudeSums, before: State, after: State) -> AmplitudeSums:
        return tally

    def sample(self, layout: Layout, tally: AmplitudeSums, x: State, spacing: Array) -> AmplitudeSums:
        values, near = x[0], layout.near
        low, high = jnp.minimum(tally.low, values.min()), jnp.maximum(tally.high, values.max())
        curvature = abs(take(values, near[1]) + take(values, near[2]) - 2 * values)
        moved = values - tally.origin
        return _with_sample(  # type: ignore[no-any-return]
            tally._replace(low=low, high=high),
            spacing,
            square_of_field=moved.mean() ** 2,
            curvature=curvature,
            smooth=(curvature <= SMOOTH * 2 * (high - low)).astype(values.dtype),
            mean=moved,
            square=moved * moved,
        )


class Layout(NamedTuple):
    """The data of `Measures`."""

    near: Neighbours
    types: Int[Array, " node"] | None = None  # If they differ in their phases.
    averaging: Matrix | None = None  # A row for each named cluster, which takes the mean over its nodes.
    leaders: Int[Array, " cluster"] | None = None  # Their first nodes.


class MeasureSums(NamedTuple):
    nodes: PhaseSums | AmplitudeSums
    sync_error: Float[Array, " cluster"] | None  # Over the same samples.


def _offsets_and_squares(period: float, leading: Array, values: Array, of_cluster: Callable[[Array], Array]) -> State:
    (offsets,) = around_circle((values - of_cluster(leading),), (period,))
    return offsets, offsets * offsets


@dataclass(frozen=True)
class Measures:
    """Those of the nodes, and each named cluster's root mean square distance from its mean."""

    of_nodes: PhaseMeasures | AmplitudeMeasures
    periods: tuple[float, ...]
    scatters: bool = True

    def start(self, layout: Layout, x: State) -> MeasureSums:
        sync_error = None if layout.leaders is None else jnp.zeros(len(layout.leaders), jnp.float64)
        return MeasureSums(self.of_nodes.start(layout, x), sync_error)

    def step(self, layout: Layout, tally: MeasureSums, before: State, after: State) -> MeasureSums:
        return tally._replace(nodes=self.of_nodes.step(layout, tally.nodes, before, after))  # type: ignore[arg-type]

    def sample(self, layout: Layout, tally: MeasureSums, x: State, step: Array, spacing: Array) -> MeasureSums:
        x = _widened(x)
        nodes = self.of_nodes.sample(layout, tally.nodes, x, spacing)  # type: ignore[arg-type]
        if layout.averaging is None or tally.sync_error is None:
            return MeasureSums(nodes, None)
        variance = jnp.zeros(())
        for values, period in zip(x, self.periods, strict=True):
            from_leader = partial(_offsets_and_squares, period, take(values, layout.leaders))
            mean, mean_square = pair_sum(layout.averaging, from_leader, values)
            variance = variance + (mean_square - mean * mean)
        return MeasureSums(nodes, _weight(spacing) * jnp.sqrt(abs(variance)) + tally.sync_error)


class Holding(NamedTuple):
    """When clusters count as held, and as broken. Distances are in `scales`."""

    leaders: Int[Array, " node"]  # Each node's first companion.
    scales: Float[Array, "variable node"]
    within: Scalar  # The spread below which they hold. It shrinks with a motion that spans less than 1,
    least_within: Scalar  # but not below this.
    patience: Scalar  # Samples without holding, after which they are broken. A shorter lapse is a burst.


class Lapses(NamedTuple):
    samples: Any
    held: Any
    peak: Any  # The largest spread.
    absent: Any  # Samples since the clusters last held.
    broke: Any  # The step at which they were given up; 0 until then.
    states: tuple[State, State]  # Just before, and then.
    lowest: tuple[Any, ...]  # Of each variable, over the nodes and the samples.
    highest: tuple[Any, ...]


@dataclass(frozen=True)
class ClusterWatch:
    periods: tuple[float, ...]
    scatters: bool = False

    def start(self, holding: Holding, x: State) -> Lapses:
        zero = jnp.zeros((), x[0].dtype)
        first_node = tuple(values[0] for values in x)
        return Lapses(
            samples=zero,
            held=zero,
            peak=zero,
            absent=zero,
            broke=zero,
            states=(x, x),
            lowest=first_node,
            highest=first_node,
        )

    def step(self, holding: Holding, tally: Lapses, before: State, after: State) -> Lapses:
        return tally

    def _spread(self, holding: Holding, x: State) -> Scalar:
        spread = jnp.zeros((), x[0].dtype)
        for values, period, scale in zip(x, self.periods, holding.scales, strict=True):
            gap = abs(values - take(values, holding.leaders))
            spread = jnp.maximum(spread, ((jnp.minimum(gap, period - gap) if period else gap) / scale).max())
        return spread

    def sample(self, holding: Holding, tally: Lapses, x: State, step: Array, spacing: Array) -> Lapses:
        lowest = tuple(jnp.minimum(so_far, values.min()) for so_far, values in zip(tally.lowest, x, strict=True))
        highest = tuple(jnp.maximum(so_far, values.max()) for so_far, values in zip(tally.highest, x, strict=True))
        each_variable = zip(highest, lowest, holding.scales, strict=True)
        spans = ((high - low) / scale.min() for high, low, scale in each_variable)
        within = jnp.maximum(holding.within * jnp.minimum(reduce(jnp.maximum, spans), 1), holding.least_within)
        spread = self._spread(holding, x)
        holds = spread < within
        absent = jnp.where(holds, 0, tally.absent + 1)
        is_whole = tally.broke == 0
        before, now = (
            tuple(jnp.where(is_whole, new, old) for new, old in zip(newer, older, strict=True))
            for newer, older in zip((tally.states[1], x), tally.states, strict=True)
        )
        return Lapses(
            samples=tally.samples + 1,
            held=tally.held + holds,
            peak=jnp.maximum(tally.peak, spread),
            absent=absent,
            broke=jnp.where(is_whole & (absent >= holding.patience), step.astype(spread.dtype), tally.broke),
            states=(before, now),
            lowest=lowest,
            highest=highest,
        )
