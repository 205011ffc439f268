"""Whether float32 has the digits for a point, judged inside a JAX program, which has no float64 to compare with."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcs.dynamics.functions import AnyArray, Params, Phase
from jaxcs.dynamics.growth import proportions
from jaxcs.dynamics.hidden_modes import Moment, site_and_phase
from jaxcs.dynamics.loop import Loop
from jaxcs.engine.precision import drifts_unseen, is_rounded_off
from jaxcs.engine.runner import MOMENTS
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import distance
from jaxcs.hashing import uniform

_SLOW = 1e-3  # The share of an offset that a slow variable of a map loses in a step.
_WIDEST_FACTOR = 1e9  # A product of four such numbers is still within the range of float32.
_NUDGE = 16 * float(np.finfo(np.float32).eps)  # The largest share by which a value is moved.
_SMALL_NUMBER = 256
# Of `sensitivity`. The fields then change about 500 and 50,000 times as much as their inputs.
NEEDS_FLOAT64, SPOILS_GRADIENT = 5e-4, 5e-2
OneState = Float[Array, "variable cluster"]


def may_leave_range(setup: Setup, params: Params, start: OneState) -> Bool[Array, ""]:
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


def _nudged(values: Array, stream: int, moment: Array) -> Array:
    shares = 2 * uniform(stream, np.arange(MOMENTS * values.size)).reshape(-1, *values.shape) - 1
    return values + values * jnp.asarray(_NUDGE * shares, values.dtype)[moment]


def _nudged_parameters(params: Params, lost: Params, first_stream: int, moment: Array) -> Params:
    """Those that `lost` names. A small whole number is exact, and may have to be, as a power."""
    nudged = dict(params)
    for stream, name in enumerate(sorted(lost), first_stream):
        values = params[name]
        is_exact = (values == jnp.rint(values)) & (abs(values) < _SMALL_NUMBER) & (lost[name] == 0)
        nudged[name] = jnp.where(is_exact, values, _nudged(values, stream, moment))
    return nudged


def sensitivity(
    setup: Setup, loop: Loop, at: Moment, states: Float[Array, "moment variable cluster"], lost: Params, steps: int
) -> Float[Array, ""]:
    """The share by which the fields change with the last digits of the parameters, the node values and these states.

    It is large where those cancel, or are a large angle. `lost` is what rounding took from each parameter.
    """
    listed = {name: values.argument for name, values in setup.system.node_set.items()}
    lost_of_nodes = {name: abs(values - values.astype(np.float32)).max() for name, values in listed.items()}
    # A layer's strength also stands for its weights, which may cancel those of another.
    with_weights = {**lost, **{layer.strength: jnp.array(np.inf) for layer in loop.equations.layers}}

    def plain_fields(x: OneState) -> Phase:
        return loop.equations.present_field(*site_and_phase(loop, (), at._replace(x=x)), at.time)

    def nudged_fields(x: OneState, moment: Array) -> Phase:
        params = _nudged_parameters(at.params, with_weights, 1, moment)
        site, phase = site_and_phase(loop, (), at._replace(params=params, x=_nudged(x, 0, moment)))
        with_node_values = _nudged_parameters(site.params, lost_of_nodes, 1 + len(lost), moment)
        return loop.equations.present_field(site._replace(params=with_node_values), phase, at.time)

    def sizes_in_units(phase: Phase) -> tuple[Float[Array, " variable"], Float[Array, " variable"]]:
        of_state, *of_tangents = (jnp.stack([abs(values).max() for values in vectors]) for vectors in phase)
        scales = setup.model.scales.tolist()
        return of_state / jnp.array(scales), jnp.stack(of_tangents).max(axis=0) / jnp.array(proportions(scales))

    plain = jax.vmap(plain_fields)(states)
    nudged = jax.vmap(nudged_fields)(states, jnp.arange(len(states)))
    velocity, rate = sizes_in_units(plain)
    change_of_velocity, change_of_rate = sizes_in_units(jax.tree.map(jnp.subtract, nudged, plain))
    if setup.is_flow:
        rate += 1 / (steps * setup.dt)  # A slower one does little in the whole run.
        velocity *= ~setup.model.is_angle  # However fast angles turn, their differences go by the rates alone.
    shares = jnp.stack([change_of_velocity / (rate + velocity), change_of_rate / rate])
    return jnp.where(shares > 0, shares, 0).max()
