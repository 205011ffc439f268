"""Whether float32 has the digits for a point, judged inside a JAX program, which has no float64 to compare with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcs.dynamics.equations import Equations, Site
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
# Of `LastDigits`. The fields then change about 500 and 50,000 times as much as their inputs.
NEEDS_FLOAT64, SPOILS_GRADIENT = 5e-4, 5e-2
_EARLY_STEP = 37  # At a late one, the last digit of a forcing's frequency would move its phase, which does no harm.
_LATE_SHARES = (0.71, 0.83, 0.97)  # Of a run, for each moment.
_FAINT_SLOPE = 1e-3  # Of a field, for a change of a parameter by its size or by 1.
OneState = Float[Array, "variable cluster"]
Sizes = tuple[Float[Array, " variable"], Float[Array, " variable"]]  # Of the velocities, and of the tangents' rates.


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


def _with_gain(equations: Equations, site: Site, fields: Phase) -> Phase:
    """Where a gain serves all modes, the tangents have DH alone. The exponents have its products with two factors."""
    if equations.gain is None:
        return fields
    velocity, *rates = fields
    factors = (equations.gain(site.params), site.params[equations.layers[0].strength])
    return velocity, *((factor * rate,) for factor in factors for (rate,) in rates)


@dataclass(frozen=True)
class LastDigits:
    """How much the fields at these states hang on the last digits of their inputs. Those may cancel, or be an angle."""

    setup: Setup
    loop: Loop
    params: Params
    lost: Params  # What rounding took from each parameter.
    weights: Float[Array, " term"] | None
    states: Float[Array, "moment variable cluster"]
    steps: int

    def _nudged_inputs(self, at: Moment, moment: Array) -> tuple[Site, Phase]:
        listed = {name: values.argument for name, values in self.setup.system.node_set.items()}
        lost_of_nodes = {name: abs(values - values.astype(np.float32)).max() for name, values in listed.items()}
        # A layer's strength also stands for its weights, which may cancel those of another.
        lost = {**self.lost, **{layer.strength: jnp.array(np.inf) for layer in self.loop.equations.layers}}
        at = at._replace(params=_nudged_parameters(at.params, lost, 2, moment), x=_nudged(at.x, 0, moment))
        if at.weights is not None:
            at = at._replace(weights=_nudged(at.weights, 1, moment))
        site, phase = site_and_phase(self.loop, (), at)
        return site._replace(params=_nudged_parameters(site.params, lost_of_nodes, 2 + len(lost), moment)), phase

    def _fields(self, params: Params, times: Float[Array, " moment"], is_nudged: bool = False) -> Phase:
        def at_moment(x: OneState, time: Array, moment: Array) -> Phase:
            at = Moment(params, self.weights, x, time)
            site, phase = self._nudged_inputs(at, moment) if is_nudged else site_and_phase(self.loop, (), at)
            return _with_gain(self.loop.equations, site, self.loop.equations.present_field(site, phase, time))

        return jax.vmap(at_moment)(self.states, times, jnp.arange(MOMENTS))

    def _times(self, steps: ArrayLike) -> Float[Array, " moment"]:
        return jnp.asarray(np.broadcast_to(np.floor(steps) * self.setup.dt, MOMENTS), self.states.dtype)

    def _sizes_in_units(self, fields: Phase) -> Sizes:
        of_state, *of_tangents = (jnp.stack([abs(values).max() for values in vectors]) for vectors in fields)
        scales = self.setup.model.scales.tolist()
        return of_state / jnp.array(scales), jnp.stack(of_tangents).max(axis=0) / jnp.array(proportions(scales))

    def of_fields(self) -> Float[Array, ""]:
        """The share by which they change with the parameters, the weights, the node values and the states."""
        setup, early = self.setup, self._times(_EARLY_STEP)
        plain, nudged = (self._fields(self.params, early, is_nudged) for is_nudged in (False, True))
        velocity, rate = self._sizes_in_units(plain)
        change_of_velocity, change_of_rate = self._sizes_in_units(jax.tree.map(jnp.subtract, nudged, plain))
        if setup.is_flow:
            rate += 1 / (self.steps * setup.dt)  # A slower one does little in the whole run.
            velocity *= ~setup.model.is_angle  # However fast angles turn, their differences go by the rates alone.
        shares = jnp.stack([change_of_velocity / (rate + velocity), change_of_rate / rate])
        return jnp.where(shares > 0, shares, 0).max()

    def of_slopes(self) -> dict[str, Float[Array, ""]]:
        """The same for their derivatives by each parameter, and with the last digit of a late time too.

        A term whose factor is 0 does nothing to an exponent, and is all of the gradient by that factor.
        """
        early, late = self._times(_EARLY_STEP), self._times(self.steps * np.array(_LATE_SHARES))

        def size(fields: Phase) -> Float[Array, " variable"]:
            return jnp.add(*self._sizes_in_units(fields))

        faint = _FAINT_SLOPE * size(self._fields(self.params, early))

        def share_along(direction: Params) -> Float[Array, " share"]:
            def slopes(times: Array, is_nudged: bool = False) -> Phase:
                fields = partial(self._fields, times=times, is_nudged=is_nudged)
                return jax.jvp(fields, (self.params,), (direction,))[1]  # type: ignore[no-any-return]

            plain = slopes(early)
            by_inputs = jax.tree.map(jnp.subtract, slopes(early, is_nudged=True), plain)
            later, by_time = jax.jvp(slopes, (late,), (late * np.finfo(np.float32).eps,))
            return jnp.r_[size(by_inputs) / (size(plain) + faint), size(by_time) / (size(later) + faint)]  # type: ignore[no-any-return]

        each = zip(self.params.items(), np.eye(len(self.params), dtype=np.float32), strict=True)
        directions = {name: jnp.maximum(abs(value), 1) * is_moved for (name, value), is_moved in each}
        shares = jax.vmap(share_along)(directions)
        return dict(zip(self.params, jnp.where(shares > 0, shares, 0).max(axis=1), strict=True))
