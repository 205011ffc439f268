"""The gradient of an objective that is smoothed over small perturbations, and Adam's steps along a gradient.

A chaotic orbit's exponents have no useful derivative, but their local mean has. It is estimated from pairs of opposite
perturbations, which count by their rank (Salimans et al. 2017, "Evolution strategies").
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

Directions = Float[np.ndarray, "*climber pair axis"]
Vector = Float[np.ndarray, "*climber axis"]


def smoothed_gradient(objective: Callable[[Directions], np.ndarray], directions: Directions) -> Vector:
    """`objective` takes the directions and then their opposites, and gives NaN where it has no value."""
    values = np.nan_to_num(objective(np.concatenate([directions, -directions], axis=-2)), nan=-np.inf)
    ranks = (values[..., None] > values[..., None, :]).mean(axis=-1)
    # The best few count most, so that a climber leaves a plateau, and does not only back away from cliffs.
    ahead, behind = np.split(ranks + 4 * np.maximum(ranks - 0.75, 0), 2, axis=-1)
    return np.einsum("...p,...pa->...a", ahead - behind, directions) / directions.shape[-2]


def _optimizer(isotropic: bool) -> Any:
    import optax  # Slow to import, and only a climb needs it.

    return optax.scale_by_novograd(0.8, 0.98, 1e-12) if isotropic else optax.scale_by_adam(0.8, 0.98, 1e-12)


@partial(jax.jit, static_argnums=0)
def _update(isotropic: bool, gradient: Any, state: Any) -> Any:
    return _optimizer(isotropic).update(gradient, state, gradient)


def _first_state(isotropic: bool, gradient: Vector) -> Any:
    """Its count and its moments are all 0, which takes no compiling."""
    shapes = jax.eval_shape(_optimizer(isotropic).init, gradient)
    return jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), shapes)


class Adam:
    """Steps of about 1 along each axis. If `isotropic` all axes share one scale, as a projection afterwards needs."""

    def __init__(self, isotropic: bool = False) -> None:
        self._isotropic, self._state = isotropic, None

    def __call__(self, gradient: Vector) -> Vector:
        if self._state is None:
            self._state = _first_state(self._isotropic, gradient)
        step, self._state = _update(self._isotropic, np.nan_to_num(gradient, posinf=0, neginf=0), self._state)
        return np.asarray(step) * (0.2 * np.sqrt(gradient.size) if self._isotropic else 1)
