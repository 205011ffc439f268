"""Gradients of Lyapunov exponents over a short window.

Derivatives along a chaotic orbit grow exponentially, so only the last few steps are differentiated.
On an orbit that is not chaotic, a long window without smoothing gives the exact gradient.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxcs.dynamics.equations import Equations, Params, Phase
from jaxcs.dynamics.system import System, weighted


def window_growth(
    equations: Equations,
    system: System,
    params: Params,
    weights: Any,
    phase: Phase,
    dt: Any,
    steps: int,
    smoothing: Any,
) -> tuple[Phase, Any]:
    """The phase after `steps`, and the mean log growth per step of all blocks, as (block, batch).

    A factor g counts as sqrt(g^2 + smoothing^2), which removes the poles of the gradient of log g.
    """
    system = system if weights is None else weighted(system, weights)

    def step(phase: Phase, _: None) -> tuple[Phase, Any]:
        x, tangents = equations.step(system, params, dt, phase)
        squares: list[Any] = [sum((value * value).sum(axis=0) for value in eta) + 1e-30 for eta in tangents]
        units = tuple(
            tuple(value * lax.rsqrt(size) for value in eta) for eta, size in zip(tangents, squares, strict=True)
        )
        return (x, units), 0.5 * jnp.log(jnp.concatenate([size[0] for size in squares]) + smoothing**2)

    phase, logs = lax.scan(step, phase, length=steps)
    return phase, logs.mean(axis=0)


def window_gradient(
    equations: Equations,
    steps: tuple[int, int],
    system: System,
    params: Params,
    weights: Any,
    phase: Phase,
    emphasis: Any,
    dt: Any,
    smoothing: Any,
) -> tuple[Phase, Any, tuple[Params, Any]]:
    """Run `steps[0]` plain steps and `steps[1]` differentiated ones.

    Returns the phase, the plain steps' growth (block, batch), and for each batch element the
    gradient of `emphasis` times the window's growth, by the parameters and by the edge weights.
    """
    phase, growth = window_growth(equations, system, params, weights, phase, dt, steps[0], 0.0)

    def objective(params: Params, weights: Any) -> tuple[Any, Phase]:
        after, logs = window_growth(equations, system, params, weights, phase, dt, steps[1], smoothing)
        return (emphasis * logs).sum(), after

    gradient, after = jax.grad(objective, (0, 1), has_aux=True)(params, weights)
    return after, growth, gradient
