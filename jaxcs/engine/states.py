"""Compare states, which end in (variable, node). Angles are compared on their circle."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics.model import Model

DIVERGED_ABOVE = 1e10
SAME_STATE = {"float64": 1e-6, "float32": 1e-4}
_PAIRWISE = 8  # Up to this many nodes, comparing all pairs is quicker than sorting.
States = Float[np.ndarray, "run mark variable node"]


def node_values(state: Float[np.ndarray, "variable node"]) -> list[Any]:
    """A number for each node, or a list if there are several variables."""
    return list((state[0] if len(state) == 1 else state.T).tolist())


def wrapped(model: Model, states: np.ndarray) -> np.ndarray:
    """With angles from 0 to below their period, which rounding in the time loop may just miss."""
    if not model.is_angle.any():
        return states
    periods = model.periods[:, None].astype(states.dtype)
    return np.where(model.is_angle[:, None] & ((states < 0) | (states >= periods)), 0, states)


def has_diverged(model: Model, states: States) -> Bool[np.ndarray, " run"]:
    return ~np.all(abs(states) < DIVERGED_ABOVE * np.maximum(1, model.scales[:, None]), axis=(1, 2, 3))


def offsets(model: Model, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        gap = one - other
        if model.is_angle.any():
            gap -= model.periods[:, None] * np.rint(gap / np.where(model.is_angle, model.periods, 1)[:, None])
    return gap


def distance(model: Model, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return abs(offsets(model, one, other))


def equal_nodes(model: Model, states: States, tolerance: Any) -> Int[np.ndarray, "run node"]:
    """One number for nodes that stay within the tolerance, which may differ from run to run."""
    runs, size = len(states), states.shape[3]
    label = np.zeros((runs, size), np.int64)
    open_ = np.arange(runs)
    tolerance = np.broadcast_to(tolerance, runs)
    for snapshot in states.swapaxes(0, 1):
        for values, period, scale in zip(snapshot.swapaxes(0, 1), model.periods, model.scales, strict=True):
            if not len(open_):
                return label
            rows = np.nan_to_num(values[open_].astype(float), posinf=0, neginf=0)
            near = tolerance[open_, None] * (
                scale if period else np.maximum(scale, abs(rows).max(axis=1, keepdims=True))
            )
            rows = rows % period if period else rows
            order = np.lexsort((rows, label[open_]))
            rows, before = (np.take_along_axis(one, order, axis=1) for one in (rows, label[open_]))
            with np.errstate(over="ignore"):
                apart = (np.diff(rows) > near) | (np.diff(before) > 0)
            found = np.concatenate([np.zeros((len(rows), 1), np.int64), np.cumsum(apart, axis=1)], axis=1)
            if period and (across := np.flatnonzero(rows.min(axis=1) + period - rows.max(axis=1) <= near[:, 0])).size:
                found[across] = [
                    _joined_around(*each, period)
                    for each in zip(found[across], before[across], rows[across], near[across], strict=True)
                ]
            label[open_[:, None], order] = found
            open_ = open_[found.max(axis=1) < size - 1]
    return label


def _joined_around(found: np.ndarray, before: np.ndarray, values: np.ndarray, near: Any, period: float) -> np.ndarray:
    """Join the first and the last nodes of each earlier cell, if they meet across the cut of the circle."""
    first = np.searchsorted(before, before)
    last = np.searchsorted(before, before, "right") - 1
    meets = (values[first] + period - values[last] <= near) & (found == found[last])
    return np.unique(np.where(meets, found[first], found), return_inverse=True)[1]


def first_companions(labels: Int[np.ndarray, "run node"]) -> Int[np.ndarray, "run node"]:
    """The first node with each node's label."""
    first = np.full(labels.shape, labels.shape[1])
    run, node = np.indices(labels.shape)
    np.minimum.at(first.ravel(), (run * labels.shape[1] + labels).ravel(), node.ravel())
    return np.take_along_axis(first, labels, axis=1)


def any_equal(model: Model, states: States, tolerance: float) -> Bool[np.ndarray, " run"]:
    if states.shape[3] <= _PAIRWISE:
        one, other = (states[..., nodes] for nodes in np.triu_indices(states.shape[3], 1))
        scale = np.where(model.is_angle[:, None], model.scales[:, None], np.maximum(model.scales[:, None], abs(one)))
        return np.any(np.all(distance(model, one, other) <= tolerance * scale, axis=(1, 2)), axis=1)
    return equal_nodes(model, states, tolerance).max(axis=1) < states.shape[3] - 1
