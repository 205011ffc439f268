"""Single steps for users' own JAX programs: they can be jitted, vmapped and differentiated."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcs.batch.space import Space
from jaxcs.dynamics.equations import Arrays, Equations
from jaxcs.dynamics.matrices import Matrix
from jaxcs.dynamics.model import Model
from jaxcs.dynamics.system import Coupling, NetworkSystem
from jaxcs.errors import InputError, counted
from jaxcs.keywords import in_python


def completed(space: Space, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter: a float if it is known before tracing, and otherwise a traced scalar."""
    for name, value in given.items():
        if isinstance(value, str) or value is None or np.size(value) != 1:
            raise InputError(f"{name} must be one number. Use jax.vmap for many.")
    scalars = {
        name: value.reshape(()) * 1.0 if isinstance(value, jax.core.Tracer) else np.asarray(value, float).item()
        for name, value in given.items()
    }
    return space.resolved(scalars, jnp)


def check_range(name: str, values: Any, dtype: Any) -> None:
    """Refuse numbers that float32 would turn into zero or infinity, if they are known before tracing."""
    if np.dtype(dtype) != np.float32 or any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
        return
    sizes, limits = abs(np.asarray(values, float)), np.finfo(np.float32)
    if (((sizes > 0) & (sizes < float(limits.tiny))) | ((sizes > float(limits.max)) & np.isfinite(sizes))).any():
        raise InputError(f"{name} is beyond the range of float32. Enter `jax.enable_x64(True)`.")


def as_arrays(params: Mapping[str, Any], dtype: Any) -> dict[str, Array]:
    for name, value in params.items():
        check_range(name, value, dtype)
    return {name: jnp.asarray(value, dtype) for name, value in params.items()}


@in_python
def step(
    matrix: Float[ArrayLike, "node node"],
    x: Float[ArrayLike, "node *variable"],
    parameters: Mapping[str, Any],
    model: str | Model = "electro-optic",
    coupling: str | None = None,
    component: str | None = None,
    dt: float | None = None,
    t: Any = 0.0,
) -> Float[Array, "node *variable"]:
    """One step of x_i' = F(x_i) + sigma sum_j A_ij H(x_j) (Cho et al. 2017, Eq. 1) from the time `t`.

    That is one iteration of a map, which has no use for `dt`, or one Runge-Kutta step of a flow, with angles reduced to
    their period. `matrix` is an adjacency matrix, or a quotient with one row of `x` for each cluster. It costs a dense
    product. The precision is that of `x`: enter `jax.enable_x64(True)` for float64.

    >>> jaxcs.step(np.zeros((1, 1)), np.array([0.25]), {"sigma": 0.0}, "logistic").tolist()
    [0.75]
    """
    state = jnp.asarray(x) * 1.0
    links = jnp.asarray(matrix, state.dtype)
    with jax.ensure_compile_time_eval():
        system = NetworkSystem(model, [Coupling(links, kind=coupling, component=component)]).completed()
        equations, model = Equations.of(system, [None]), system.models[0]
    if state.size != len(links) * model.dimension or state.shape[:1] != links.shape[1:]:
        raise InputError(
            f"x has shape {state.shape}, for {len(links)} nodes of {counted(model.dimension, 'variable')}."
        )
    if system.couplings[0].kind == "laplacian":
        links = links - jnp.diag(links.sum(axis=1))
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        params = as_arrays(completed(Space({}, model.defaults, leaves_open=True), parameters), state.dtype)
        site = equations.site(Arrays((Matrix(links.T),)), params, None)
        start = (tuple(state.reshape(len(links), -1).T),)
        time = jnp.asarray(t, state.dtype)
        if equations.is_flow:
            after = equations.rk4(
                site, time, jnp.asarray(model.dt if dt is None else dt, state.dtype), start, lambda *_: [None]
            )[0]
        else:
            after = equations.field(site, time, start, [None])
        return jnp.stack(equations.wrapped(after[0]), axis=1).reshape(state.shape)


def tangent_step(
    matrix: Float[ArrayLike, "node node"],
    x: Float[ArrayLike, "node *variable"],
    tangent: Float[ArrayLike, "node *variable"],
    parameters: Mapping[str, Any],
    model: str | Model = "electro-optic",
    coupling: str | None = None,
    component: str | None = None,
    dt: float | None = None,
    t: Any = 0.0,
) -> tuple[Float[Array, "node *variable"], Float[Array, "node *variable"]]:
    """`step`, and its Jacobian times a small perturbation of `x`, at about twice the cost.

    Rounding turns any tangent towards the fastest direction, so this gives no transverse exponent: `exponents` does.

    >>> jaxcs.tangent_step(np.zeros((1, 1)), np.array([0.25]), np.ones(1), {"sigma": 0.0}, "logistic")[1].tolist()
    [2.0]
    """
    state = jnp.asarray(x) * 1.0
    return jax.jvp(
        lambda y: step(matrix, y, parameters, model, coupling, component, dt, t),
        (state,),
        (jnp.asarray(tangent, state.dtype),),
    )
