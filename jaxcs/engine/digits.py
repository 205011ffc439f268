"""Whether float32 has the digits for a point, judged inside a JAX program, which has no float64 to compare with."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcs.dynamics.functions import AnyArray, Phase
from jaxcs.dynamics.growth import proportions
from jaxcs.engine.precision import drifts_unseen, is_rounded_off
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import distance
from jaxcs.hashing import uniform

_SLOW = 1e-3  # The share of an offset that a slow variable of a map loses in a step.
_WIDEST_FACTOR = 1e9  # A product of four such numbers is still within the range of float32.
_NUDGE = 16 * float(np.finfo(np.float32).eps)  # The largest share by which a value is moved.
_HARMLESS_CHANGE = 5e-4  # Of a field. So it may be some 500 times as sensitive as its inputs.
Scalars = Mapping[str, Float[Array, ""]]
OneState = Float[Array, "variable cluster"]


def may_leave_range(setup: Setup, params: Mapping[str, Array], start: OneState) -> Bool[Array, ""]:
    """Whether a term may be flushed to zero, as the square of Planck's constant is."""

    def is_extreme(values: AnyArray) -> AnyArray:
        size = abs(values)
        return (((size > 0) & (size < 1 / _WIDEST_FACTOR)) | ((size > _WIDEST_FACTOR) & (size < np.inf))).any()

    listed = [values.argument for values in setup.system.node_set.values()]
    known = np.concatenate([setup.equations.constants, setup.model.scales, [setup.dt], *listed])
    traced = jnp.concatenate([abs(start).max(axis=-1), *map(jnp.ravel, params.values())])
    return is_extreme(traced) | is_extreme(known)  # type: ignore[no-any-return]


def rounds_off_motion(setup: Setup, field: Callable[[OneState], OneState], state: OneState, steps: int) -> Array:
    """Whether an entry's slow drift may be lost in rounding."""
    if setup.is_flow:
        return drifts_unseen(setup, state, abs(field(state)) * setup.dt, steps).any()  # type: ignore[return-value]
    # A map's stalled variable does not move at all, and is told from one at rest by how well it keeps an offset.
    image, derivative = jax.linearize(field, state)
    offsets = (jnp.zeros_like(state).at[variable].set(1) for variable in range(len(state)))
    kept = jnp.stack([derivative(offset)[variable] for variable, offset in enumerate(offsets)])
    move = distance(setup.model, image, state, jnp)  # type: ignore[arg-type]
    return ((abs(kept - 1) < _SLOW) & is_rounded_off(setup, move, abs(state))).any()


def _nudged(values: Array, stream: int) -> Array:
    shares = 2 * uniform(stream, np.arange(values.size)).reshape(values.shape) - 1
    return values + values * (_NUDGE * shares).astype(values.dtype)


def is_ill_conditioned(
    setup: Setup,
    fields: Callable[[Scalars, OneState], Phase],
    params: Scalars,
    lost: Scalars,
    states: Float[Array, "moment variable cluster"],
) -> Bool[Array, ""]:
    """Whether the last digits of the parameters or the states matter, as where they cancel or are a large angle.

    `fields` are those of a state and of generic tangents. `lost` is what rounding took from each parameter.
    """
    as_given = {name: jnp.full(len(states), value) for name, value in params.items()}
    nudged = {}
    for stream, (name, values) in enumerate(sorted(as_given.items()), 1):
        is_whole = (values == jnp.rint(values)) & (lost[name] == 0)  # It is exact, and may have to be, as a power.
        nudged[name] = jnp.where(is_whole, values, _nudged(values, stream))
    plain = jax.vmap(fields)(as_given, states)
    changes = jax.tree.map(jnp.subtract, jax.vmap(fields)(nudged, _nudged(states, 0)), plain)

    def sizes_in_units(phase: Phase) -> tuple[Float[Array, " variable"], Float[Array, " variable"]]:
        of_state, *of_tangents = (jnp.stack([abs(values).max() for values in vectors]) for vectors in phase)
        scales = setup.model.scales.tolist()
        return of_state / jnp.array(scales), jnp.stack(of_tangents).max(axis=0) / jnp.array(proportions(scales))

    velocity, rate = sizes_in_units(plain)
    change_of_velocity, change_of_rate = sizes_in_units(changes)
    moves_orbit = change_of_velocity > _HARMLESS_CHANGE * (velocity + rate)
    return (moves_orbit | (change_of_rate > _HARMLESS_CHANGE * rate)).any()
