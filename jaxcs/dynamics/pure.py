"""Single steps for users' own JAX programs: they can be jitted, vmapped and differentiated."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float

from jaxcs.dynamics.equations import Equations
from jaxcs.dynamics.loading import to_model
from jaxcs.dynamics.model import COUPLINGS, Model
from jaxcs.dynamics.system import Links, System
from jaxcs.errors import InputError, unknown


def step(
    matrix: Float[ArrayLike, "node node"],
    x: Float[ArrayLike, "node *variable"],
    parameters: Mapping[str, Any],
    model: str | Model = "electro-optic",
    coupling: str | None = None,
    component: str | None = None,
    dt: float | None = None,
) -> Float[Array, "node *variable"]:
    """One iteration of a map, or one Runge-Kutta step of a flow, with angles reduced to [0, 2 pi).

    `matrix` is an adjacency matrix, or a quotient matrix with one row of `x` for each cluster.
    The precision is that of `x`: enter `jax.enable_x64(True)` for float64.
    """
    model = model if isinstance(model, Model) else to_model(model)
    coupling = coupling or model.coupling
    if coupling not in COUPLINGS:
        raise unknown("coupling", coupling, COUPLINGS)
    for name in parameters.keys() - model.defaults.keys():
        raise unknown("parameter", name, model.defaults)
    values = {**model.defaults, **parameters}
    if missing := [name for name, value in values.items() if value is None]:
        raise InputError(f"Model {model.name!r} needs a value for {', '.join(missing)}.")
    state = jnp.asarray(x) * 1.0
    links = jnp.asarray(matrix, state.dtype)
    if state.size != len(links) * model.dimension or state.shape[:1] != links.shape[1:]:
        raise InputError(f"x has shape {state.shape}, for {len(links)} nodes of {model.dimension} variable(s).")
    if coupling == "laplacian":
        links = links - jnp.diag(links.sum(axis=1))
    equations = Equations(model, model.coupled(component), coupling == "difference")
    params = {name: jnp.asarray(value, state.dtype).reshape(1) for name, value in values.items()}
    start = tuple(state.reshape(len(links), -1).T[..., None])
    after, _ = equations.step(System(Links(links[..., None])), params, model.dt if dt is None else dt, (start, ()))
    wrapped = [v % (2 * math.pi) if angle else v for v, angle in zip(after, model.is_angle, strict=True)]
    return jnp.concatenate(wrapped, axis=1).reshape(state.shape)


def tangent_step(
    matrix: Float[ArrayLike, "node node"],
    x: Float[ArrayLike, "node *variable"],
    tangent: Float[ArrayLike, "node *variable"],
    parameters: Mapping[str, Any],
    model: str | Model = "electro-optic",
    coupling: str | None = None,
    component: str | None = None,
    dt: float | None = None,
) -> tuple[Float[Array, "node *variable"], Float[Array, "node *variable"]]:
    """`step`, and what it makes of a small perturbation of `x`."""
    state = jnp.asarray(x) * 1.0
    return jax.jvp(
        lambda y: step(matrix, y, parameters, model, coupling, component, dt),
        (state,),
        (jnp.asarray(tangent, state.dtype),),
    )
