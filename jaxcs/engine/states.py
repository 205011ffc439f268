"""Compare states, which end in (variable, node). Angles are compared on their circle."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.model import Model
from jaxcs.dynamics.noise import LOUDEST_GUARD, UNIT_OF_SIZE, unit_of

_FAR = 1e10  # Times the start, or the model's scales.
_GROWING = 10  # From the first half of a run to its last quarter.
_SMALL_START = 1e-4  # Of a variable's scale.
SAME_STATE = {"float64": 1e-6, "float32": 1e-4}
_LEAST_UNIT = {"float64": 1e-5, "float32": 1}  # Of an entry's size. Its guard noise is then far within `SAME_STATE`.
_JITTER = {"float64": 1000, "float32": 30}  # Times the guard noise, which adds up as long as a state remembers it.
_WIDEST_UNIT = 100  # Times an entry's size. A small node is not compared by the range of a large one.
_PAIRWISE = 8  # Up to this many nodes, comparing all pairs is quicker than sorting.
_PAIRWISE_IN_JAX = 300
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


def size_over_start(model: Model, start: AnyArray, state: AnyArray, xp: Any = np) -> Float[np.ndarray, " run"]:
    """By their largest entries, which count as at least the model's scales."""
    scales = model.scales[:, None].astype(state.dtype)
    size, first_size = (xp.maximum((abs(values) / scales).max(axis=(-2, -1)), 1) for values in (state, start))
    return size / first_size  # type: ignore[no-any-return]


def has_diverged(model: Model, start: AnyArray, states: States, xp: Any = np) -> Bool[np.ndarray, " run"]:
    """The last state is not finite; or it is far beyond the start, and grew on through the later of these states."""
    scales = model.scales[:, None].astype(states.dtype)
    sizes = (abs(states) / scales).max(axis=(-2, -1))
    count = sizes.shape[-1]
    is_far = size_over_start(model, start, states[..., -1, :, :], xp) > _FAR
    grew_on = sizes[..., 3 * count // 4 :].min(axis=-1) > _GROWING * sizes[..., : count // 2].max(axis=-1, initial=0)
    return ~(sizes[..., -1] < np.inf) | (is_far & grew_on & (count > 1))  # type: ignore[no-any-return]


def start_units(model: Model, start: AnyArray, xp: Any = np) -> Float[np.ndarray, "run variable"]:
    """The share of its scale by which each variable goes: 1, unless it starts far smaller, as it may in SI units."""
    size = abs(start).max(axis=-1) / model.scales.astype(start.dtype)
    return xp.where((size > 0) & (size < _SMALL_START) & ~model.is_angle, UNIT_OF_SIZE * size, 1)  # type: ignore[no-any-return]


def reached_units(model: Model, start: AnyArray, states: States, xp: Any = np) -> Float[np.ndarray, "run variable"]:
    """As shares of their scales: below 1 for the variables that start and stay far below those."""
    reached = UNIT_OF_SIZE * abs(states).max(axis=(-3, -1)) / model.scales.astype(states.dtype)
    units = xp.clip(xp.nan_to_num(reached), start_units(model, start, xp), 1)
    return xp.maximum(units, np.finfo(states.dtype).tiny).astype(states.dtype)  # type: ignore[no-any-return]


def magnified(model: Model, start: AnyArray, states: States, xp: Any = np) -> States:
    """With each variable that starts and stays far below its scale brought up to it, for tolerances to apply."""
    return states / reached_units(model, start, states, xp)[..., None, :, None]  # type: ignore[no-any-return]


def span_of(model: Model, states: States) -> Float[np.ndarray, " run"]:
    """How far the liveliest variable ranges over the nodes and the marks, in its scale, and at most 1."""
    with np.errstate(invalid="ignore", over="ignore"):
        spans = (np.ptp(states, axis=(-3, -1)) / model.scales).max(axis=-1)
    return np.fmin(spans, 1)  # type: ignore[no-any-return]


def jitter_of(model: Model, start: AnyArray, states: AnyArray, noise: float, xp: Any = np) -> AnyArray:
    """How far the guard noise may carry these states from where they would rest. Larger noise is part of the model."""
    scales = model.scales[:, None].astype(states.dtype)
    starts_positive = (model.box[:, :1] >= 0) & ~model.is_angle[:, None]
    stays_positive = (states > 0).all(axis=-3, keepdims=True) & starts_positive
    least_share = xp.where(stays_positive, 0, start_units(model, start, xp)[..., None, :, None])
    unit = unit_of(states, scales, least_share, states.dtype.name, xp)
    return (_JITTER[states.dtype.name] * noise * (noise < LOUDEST_GUARD) * unit).astype(states.dtype)


def offsets(model: Model, one: np.ndarray, other: np.ndarray, xp: Any = np) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        gap = one - other
        if model.is_angle.any():
            periods = model.periods[:, None].astype(gap.dtype)
            gap = gap - periods * xp.rint(gap / xp.where(periods > 0, periods, 1))
    return gap


def distance(model: Model, one: np.ndarray, other: np.ndarray, xp: Any = np) -> np.ndarray:
    return abs(offsets(model, one, other, xp))


def least_unit(size: AnyArray, dtype: str) -> AnyArray:
    return _LEAST_UNIT[dtype] * size


def _ranges(model: Model, states: States, xp: Any = np) -> Float[np.ndarray, "run variable"]:
    """Of the variables that are no angles. An offset counts only for the digits that it takes."""
    high, low = states.max(axis=(-3, -1)), states.min(axis=(-3, -1))
    ranges = xp.maximum(high - low, least_unit(xp.maximum(high, -low), states.dtype.name))
    return xp.where(model.is_angle, 0, ranges)  # type: ignore[no-any-return]


def _unit_of_comparison(values: AnyArray, scale: Any, range_: AnyArray, xp: Any = np) -> AnyArray:
    """A variable's scale, or its range if that is wider."""
    return xp.fmax(scale, xp.minimum(range_, _WIDEST_UNIT * abs(values)))  # type: ignore[no-any-return]


def equal_nodes(model: Model, states: States, tolerance: Any) -> Int[np.ndarray, "run node"]:
    """One number for nodes that stay within the tolerance, which may differ from run to run."""
    runs, size = len(states), states.shape[3]
    label = np.zeros((runs, size), np.int64)
    open_ = np.arange(runs)
    tolerance = np.broadcast_to(tolerance, runs)[:, None]
    with np.errstate(invalid="ignore", over="ignore"):
        ranges = _ranges(model, states)
    for snapshot in states.swapaxes(0, 1):
        for variable, (period, scale) in enumerate(zip(model.periods, model.scales, strict=True)):
            if not len(open_):
                return label
            rows = np.nan_to_num(snapshot[open_, variable].astype(float), posinf=0, neginf=0)
            rows = rows % period if period else rows
            order = np.lexsort((rows, label[open_]))
            rows, before = (np.take_along_axis(one, order, axis=1) for one in (rows, label[open_]))
            with np.errstate(over="ignore"):
                near = tolerance[open_] * _unit_of_comparison(rows, scale, ranges[open_, variable, None])
                apart = (np.diff(rows) > near[:, 1:]) | (np.diff(before) > 0)
            found = np.concatenate([np.zeros((len(rows), 1), np.int64), np.cumsum(apart, axis=1)], axis=1)
            if period and (across := np.flatnonzero(rows.min(axis=1) + period - rows.max(axis=1) <= near[:, 0])).size:
                found[across] = [
                    _joined_around(*each, period)
                    for each in zip(found[across], before[across], rows[across], near[across, 0], strict=True)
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


def any_equal(model: Model, states: States, tolerance: float, xp: Any = np) -> Bool[np.ndarray, " run"]:
    """Whether two nodes stay within the tolerance. With JAX's `xp` a large network has only neighbours compared."""
    size = states.shape[-1]
    if xp is np and size > _PAIRWISE:
        return equal_nodes(model, states, tolerance).max(axis=1) < size - 1
    if size <= _PAIRWISE_IN_JAX:
        one, other = (states[..., nodes] for nodes in np.triu_indices(size, 1))
    else:
        ordered = states[..., xp.argsort(states[-1, 0])]
        one, other = ordered, xp.roll(ordered, 1, axis=-1)
    scales, ranges = model.scales[:, None].astype(states.dtype), _ranges(model, states, xp)[..., None, :, None]
    near = tolerance * _unit_of_comparison(one, scales, ranges, xp)
    return (distance(model, one, other, xp) <= near).all(axis=(-3, -2)).any(axis=-1)  # type: ignore[no-any-return]
