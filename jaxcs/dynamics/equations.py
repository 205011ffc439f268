"""One time step of a quotient network (Cho et al. 2017, Eq. 2) and of its tangent blocks (Eqs. 3, 4).

The full network is the quotient whose clusters are single nodes. The Laplacian coupling is the
adjacency coupling on A - D, so only the difference coupling has equations of its own.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcs.dynamics.fusion import stored
from jaxcs.dynamics.model import Model, Parameters
from jaxcs.dynamics.system import Family, State, System, multiply, pair_sum, rows_of

Params = Mapping[str, Any]
Phase = tuple[State, tuple[State, ...]]  # The clusters' states, and each family's tangent vectors.


def _everywhere(function: Callable[..., State], x: State, params: Params) -> State:
    """Apply a function of one node's scalars over arrays, whose last axis is that of the parameters."""
    function = jax.vmap(function)
    for _ in range(x[0].ndim - 1):
        function = jax.vmap(function, (0, None))
    return function(x, params)


def _derivative(function: Callable[[State], State], x: State, direction: State) -> State:
    arrays = jnp.broadcast_arrays(*x, *direction)
    return jax.jvp(function, (tuple(arrays[: len(x)]),), (tuple(arrays[len(x) :]),))[1]


def _gap(source: State, target: State) -> State:
    return tuple(map(jnp.subtract, source, target))


@dataclass(frozen=True)
class Equations:
    """A model with its coupling. This is all that a kernel is compiled for, besides shapes."""

    model: Model
    coupled: tuple[int, ...]
    difference: bool = False

    @property
    def has_gain(self) -> bool:
        return not self.difference and self.coupled == (0,) and self.model.host_gain is not None

    def vanishes(self, params: Params) -> bool:
        """Whether H(0) = 0 at all of these parameters."""
        with jax.enable_x64(True):
            zero = (np.zeros(len(params["sigma"])),) * self.model.dimension
            values = jax.jit(self._output)(zero, params)
        return all(abs(np.asarray(value)).max() < 1e-14 for value in values)

    def _local(self, x: State, params: Params) -> State:
        return _everywhere(self.model.local, x, params)

    def _output(self, x: State, params: Params) -> State:
        """The coupled components of H."""
        values = _everywhere(self.model.output, x, params)
        return tuple(values[at] for at in self.coupled)

    def _with_input(self, local: State, received: State, params: Params) -> State:
        total = list(local)
        for at, value in zip(self.coupled, received, strict=True):
            total[at] = total[at] + params["sigma"] * value
        return tuple(total)

    def _received(self, system: System, sources: State, targets: State, params: Params) -> State:
        if self.difference:
            return pair_sum(system.links, lambda a, b: self._output(_gap(a, b), params), sources, targets)
        return tuple(multiply(system.links, value) for value in self._output(sources, params))

    def field(self, system: System, params: Params, phase: Phase) -> Phase:
        """The right-hand side: the next values of a map, or the velocities of a flow."""
        x, tangents = phase
        damping = self._damping(system, params, x) if self.difference and tangents else ()
        moved = (
            self._tangent(one, params, x, eta, damping) for one, eta in zip(system.families, tangents, strict=True)
        )
        return self._with_input(self._local(x, params), self._received(system, x, x, params), params), tuple(moved)

    def _damping(self, system: System, params: Params, x: State) -> tuple[State, ...]:
        """The columns of -sum_m' Q[m, m'] DH(s_m' - s_m), the extra term of Supplement IV B."""
        units = [tuple(jnp.full_like(value, row == at) for row, value in enumerate(x)) for at in range(len(x))]
        return stored(
            lambda x: tuple(_derivative(lambda own: self._received(system, x, own, params), x, unit) for unit in units),
            x,
        )

    def _tangent(self, family: Family, params: Params, x: State, eta: State, damping: tuple[State, ...]) -> State:
        def seen(values: Any) -> Any:
            if family.cluster is None:
                return values.reshape(len(eta[0]), 1, -1, values.shape[-1])
            return rows_of(values, family.cluster)[:, None]

        def output_change(at: State, direction: State) -> State:
            return _derivative(lambda y: self._output(y, params), at, direction)

        s = tuple(map(seen, x))
        if family.links is None:
            return output_change(s, eta)
        if self.difference:
            received = pair_sum(family.links, lambda a, b: output_change(_gap(a[0], b), a[1]), (s, eta), s)
            for column, value in zip(damping, eta, strict=True):
                received = tuple(total + seen(entry) * value for total, entry in zip(received, column, strict=True))
            return self._with_input(_derivative(lambda y: self._local(y, params), s, eta), received, params)
        shared = len(eta[0]) > 1 and self.model.H is not None
        sent = stored(output_change, s, eta) if shared else output_change(s, eta)
        if self.model.gain is not None and self.has_gain:
            local: State = (self.model.gain(Parameters(params)) * sent[0],)
        else:
            local = _derivative(lambda y: self._local(y, params), s, eta)
        return self._with_input(local, tuple(multiply(family.links, value) for value in sent), params)

    def step(self, system: System, params: Params, dt: Any, phase: Phase) -> Phase:
        """One iteration of a map, or one classical Runge-Kutta step of state and tangents together."""
        x, tangents = (
            self.field(system, params, phase) if self.model.kind == "map" else self._rk4(system, params, dt, phase)
        )
        return x, tuple(
            _transverse(family, eta, len(x[0])) for family, eta in zip(system.families, tangents, strict=True)
        )

    def _rk4(self, system: System, params: Params, dt: Any, start: Phase) -> Phase:
        def stage(at: Phase, length: Any) -> Phase:
            return jax.tree.map(lambda y, slope: y + length * slope, start, self.field(system, params, at))

        # The stages stand in for the slopes (dt k1 = 2 (second - start), ...), which saves storing both.
        second = stored(stage, start, dt / 2)
        third = stored(stage, second, dt / 2)
        fourth = stored(stage, third, dt)
        return jax.tree.map(
            lambda y, a, b, c, slope: y + (((a - y) + 2 * (b - y) + (c - y)) * (1 / 3) + dt / 6 * slope),
            *(start, second, third, fourth, self.field(system, params, fourth)),
        )


def _transverse(family: Family, eta: State, clusters: int) -> State:
    """Remove each cluster's mean from vectors that are kept in node coordinates."""
    if family.share is None:
        return eta
    cluster = family.cluster[:, 0]
    means = (rows_of(jax.ops.segment_sum(value * family.share, cluster, clusters), cluster) for value in eta)
    return tuple(jnp.where(family.share > 0, value - mean, 0) for value, mean in zip(eta, means, strict=True))
