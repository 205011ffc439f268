"""The H of a `difference` coupling at 0, which is where the nodes of a cluster see it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxcs.dynamics.continuity import may_pulse
from jaxcs.dynamics.equations import Layer
from jaxcs.dynamics.functions import NodeFunction, Params, State
from jaxcs.dynamics.kinks import directions
from jaxcs.dynamics.model import Model
from jaxcs.hashing import uniform
from jaxcs.kernels.batched import Target, batched
from jaxcs.networks.nodes import NodeValues, at_points

_ROUNDING = 50  # Units in the last place of H at a difference of the usual size.
_KINK = 1e-4  # Of H there, by which its slopes at 0 must differ to count.
_BESIDE = 1e-10  # Of a usual difference. A slope that holds only nearer to 0 is lost under any noise.
_TIMES = (0.0, 0.37, 5.3, 71.9, 997.1)  # At which an H that reads the time is looked at,
_PULSE_TIMES = 2048  # and how many more if it may pulse. Their logarithms are evenly spaced,
_EARLIEST, _LATEST = 1e-13, 1e7  # over so wide a range that the unit of time does not matter.


@dataclass(frozen=True)
class _AtZero(ABC):
    """A kernel of one node's parameters: whether something holds for every type's H, in all that it sends."""

    outputs: tuple[NodeFunction, ...]
    components: tuple[int, ...]
    scales: tuple[float, ...]
    is_map: bool  # Its times are whole numbers.

    @abstractmethod
    def holds_for(self, H: Callable[[State], State], usual: State) -> list[Bool[Array, ""]]:
        """For each component. `usual` is a difference of the usual size."""

    def __call__(self, _: Any, params: Params) -> Bool[Array, ""]:
        zero = jnp.zeros_like(next(iter(params.values())))
        usual = tuple(zero + scale * (0.5 + uniform(at).item()) for at, scale in enumerate(self.scales))

        def also_at(time: Any, holds: Bool[Array, ""]) -> Bool[Array, ""]:
            time = jnp.rint(time) if self.is_map else time
            for function in self.outputs:
                each = self.holds_for(partial(function, params={"t": zero + time, **params}), usual)
                for component in self.components:
                    holds &= each[component]
            return holds

        def also_at_pulse_time(number: Array, holds: Bool[Array, ""]) -> Bool[Array, ""]:
            share = number.astype(zero.dtype) / _PULSE_TIMES
            time = _EARLIEST * jnp.exp(share * math.log(_LATEST / _EARLIEST))
            if self.is_map:
                time = jnp.maximum(time, number.astype(zero.dtype))  # Every one of the early steps.
            values = [value for function in self.outputs for value in function(usual, {"t": time, **params})]
            has_overflowed = ~jnp.isfinite(jnp.stack(values)).all()  # No run gets that far.
            return jnp.where(has_overflowed, holds, also_at(time, holds))

        reads_time = any("t" in function.used - params.keys() for function in self.outputs)
        holds = zero == 0
        for time in _TIMES if reads_time else _TIMES[:1]:
            holds = also_at(time, holds)
        if reads_time and may_pulse(self.outputs):
            holds = lax.fori_loop(0, _PULSE_TIMES, also_at_pulse_time, holds)
        return holds


class _Vanishes(_AtZero):
    def holds_for(self, H: Callable[[State], State], usual: State) -> list[Bool[Array, ""]]:
        rounding = _ROUNDING * jnp.finfo(usual[0].dtype).eps
        both = zip(H(tuple(map(jnp.zeros_like, usual))), H(usual), strict=True)
        return [abs(at_zero) <= rounding * abs(at_usual) for at_zero, at_usual in both]


class _IsDifferentiable(_AtZero):
    def holds_for(self, H: Callable[[State], State], usual: State) -> list[Bool[Array, ""]]:
        def at(shares: Array | float) -> Array:
            """H and its slope, as (2, component)."""
            return jnp.array(jax.jvp(H, (tuple(shares * jnp.stack(usual)),), (usual,)))

        def change_along(direction: Array) -> Array:
            beside = _BESIDE * direction
            return (abs(at(beside) - at_zero) + abs(at(-beside) - at_zero)).sum(axis=0)

        at_zero = at(0)
        size = abs(at_zero).sum(axis=0) + abs(at(1)[0]) + abs(at(-1)[0])
        changes = lax.map(change_along, jnp.asarray(directions(len(usual)), at_zero.dtype))
        return list(~(changes > _KINK * size).any(axis=0))


def vanishes(
    layer: Layer, params: Mapping[str, Any], node_set: Mapping[str, NodeValues], model: Model, xp: Any = np
) -> Bool[np.ndarray, "*point"]:
    """H(0) = 0, so that equal nodes exchange nothing."""
    return _for_all_nodes(_Vanishes, layer, params, node_set, model, xp)


def is_differentiable(
    layer: Layer, params: Mapping[str, Any], node_set: Mapping[str, NodeValues], model: Model, xp: Any = np
) -> Bool[np.ndarray, "*point"]:
    """H and the slope that JAX gives it are the same at 0 as just beside it."""
    return _for_all_nodes(_IsDifferentiable, layer, params, node_set, model, xp)


def _for_all_nodes(
    check: type[_AtZero],
    layer: Layer,
    params: Mapping[str, Any],
    node_set: Mapping[str, NodeValues],
    model: Model,
    xp: Any,
) -> Bool[np.ndarray, "*point"]:
    """At each of the points that `params` holds, or with JAX's `xp` at its one."""
    components = tuple(sent for sent, _ in layer.pairs)
    kernel = check(layer.outputs, components, tuple(model.scales.tolist()), model.kind == "map")
    names = sorted({layer.strength}.union(*(function.used for function in layer.outputs)) & {*params, *node_set})
    columns = [
        at_points(node_set[name], params, xp) if name in node_set else xp.asarray(params[name])[..., None]
        for name in names
    ]
    columns = xp.broadcast_arrays(*columns)
    dtype = float if xp is np else params[layer.strength].dtype
    flat = {name: values.ravel().astype(dtype) for name, values in zip(names, columns, strict=True)}
    if xp is np:
        with jax.enable_x64(True):
            holds = batched(kernel, (), flat, Target(True, 1, 24, False))
    else:
        holds = jax.vmap(kernel, (None, 0))((), flat)
    return holds.reshape(columns[0].shape).all(axis=-1)  # type: ignore[no-any-return]
