"""Where the two directions of a sweep end on different attractors."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.distributions import share_apart, share_by_chance
from jaxcs.dynamics.model import Model
from jaxcs.engine.accuracy import OF_VANISHING_FACTOR
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import States, start_units
from jaxcs.errors import counted, log

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_STDERRS = 5
_E_FOLDINGS = 10  # Over a point's run, below which an exponent counts as 0.
_SHARE = 0.1  # By which a measure must differ.
_SAME_STATE, _AT_REST = 1e-3, 1e-8  # In the model's units.
_OF_RANGE = 0.03  # By which two sets of values may be shifted, as they are by the end of a transient.
_APART_UNDER_NOISE = 0.8  # The share of the values that must differ, since those of a slow mode are not independent.
Outline = Float[np.ndarray, "*run feature moment"]


def outline(model: Model, start: np.ndarray, states: States) -> Outline:
    """The mean and the spread over the nodes, which may swap roles, of each variable in its unit."""
    units = model.scales * start_units(model, start)
    plain = (states / units[:, None, :, None])[:, :, ~model.is_angle]
    angles = states[:, :, model.is_angle] * (2 * math.pi / model.periods[model.is_angle, None])
    values = np.concatenate([plain, np.cos(angles), np.sin(angles)], axis=2)
    variances = values.var(axis=3)
    spread_of_all = np.sqrt(variances.sum(axis=2, keepdims=True))  # It stays the same while the nodes turn together.
    return np.concatenate([values.mean(axis=3), np.sqrt(variances), spread_of_all], axis=2).swapaxes(1, 2)


def lie_apart(one: Outline, other: Outline, is_noisy: bool) -> Bool[np.ndarray, "*run"]:
    """Whether a feature is distributed differently over the moments: in its values, or in how far they swing."""
    both = np.concatenate([one, other], axis=-1)
    middle = np.median(both, axis=-1, keepdims=True)
    margin = _SAME_STATE + _OF_RANGE * np.ptp(both, axis=-1, keepdims=True)
    of_values = share_apart(one, other, margin)
    of_swings = share_apart(abs(one - middle), abs(other - middle), margin)
    needed = max(share_by_chance(one.shape[-1]), _APART_UNDER_NOISE * is_noisy)
    return (np.maximum(of_values, of_swings) >= needed).any(axis=-1)  # type: ignore[no-any-return]


def _exponent_noise(stderr: DataArray, duration: float) -> DataArray:
    return _STDERRS * stderr + _E_FOLDINGS / duration


def _differs(one: DataArray, other: DataArray, floor: float) -> DataArray:
    """Nodes may swap roles, so their values are compared by mean and by spread."""
    gap = abs(one.mean("node") - other.mean("node")) + abs(one.std("node") - other.std("node"))
    largest = np.maximum(abs(one).max("node"), abs(other).max("node"))
    return gap > floor + _SHARE * largest


def _any_node_differs(one: DataArray, other: DataArray, floor: float) -> DataArray:
    """In how far it is from the others, as a share of the range of all. The nodes are paired by their rank."""
    one, other = (each.copy(data=np.sort(each, axis=each.get_axis_num("node"))) for each in (one, other))
    one, other = one - one.mean("node"), other - other.mean("node")
    widest = np.maximum(one.max("node") - one.min("node"), other.max("node") - other.min("node"))
    return abs(one - other).max("node") > floor + _SHARE * widest


def _is_in_origin(state: DataArray, model: Model, is_stable: DataArray) -> DataArray:
    """Of each node whose phase is that of the guard noise, or soon will be."""
    import xarray

    if len(model.phase_variables) != 2:
        return xarray.zeros_like(state.node, bool)
    in_units = abs(state.transpose(..., "variable") / model.scales)
    radius = in_units.isel(variable=list(model.phase_variables))
    is_near = (radius < _AT_REST) | (is_stable & (radius < _SAME_STATE))
    return is_near.all("variable")


def found_in(result: Dataset, setup: Setup, duration: float, is_noisy: bool, are_apart: DataArray | None) -> DataArray:
    """By any measure that differs beyond its noise. `are_apart` is from `lie_apart`, which older checkpoints lack."""
    model = setup.model
    up, down = (result.sel(direction=way, drop=True) for way in ("up", "down"))
    noise = _exponent_noise((up.parallel_stderr**2 + down.parallel_stderr**2) ** 0.5, duration)
    exponents = result.parallel_exponent.clip(min=OF_VANISHING_FACTOR / setup.dt)
    is_stable = (exponents < -noise).all("direction")
    lacks_phase = _is_in_origin(up.state, model, is_stable) & _is_in_origin(down.state, model, is_stable)
    upward, downward = (way.mean_frequency.where(~lacks_phase, 0) for way in (up, down))
    if are_apart is None:
        are_apart = _differs(up.mean_state, down.mean_state, _SAME_STATE * model.scales[0]) & ~model.is_angle.any()

    by_phases = (up.regime != down.regime) & ~lacks_phase.all("node")
    by_phases |= abs(up.order_parameter - down.order_parameter) > _SHARE + lacks_phase.mean("node")
    two_turns = 4 * math.pi / duration
    by_phases |= _differs(upward, downward, two_turns) | _any_node_differs(upward, downward, two_turns)
    # Noise and chaos scatter the measures of the phases, by more than any one bound allows for.
    is_regular = ~(exponents > noise).any("direction") & (not is_noisy)
    found = exponents.max("direction") - exponents.min("direction") > noise
    found |= are_apart & is_stable
    found |= by_phases & (are_apart | is_regular)
    return found.reset_coords(drop=True)


def notice_unstable_rest(result: Dataset, model: Model, duration: float) -> None:
    """A path that has come very near a state needs long to leave it, once that has lost its stability."""
    is_unstable = result.parallel_exponent > _exponent_noise(result.parallel_stderr, duration)
    first_variable = result.state.isel(variable=0, missing_dims="ignore")
    is_at_rest = (abs(first_variable - result.mean_state) < _AT_REST * model.scales[0]).all("node")
    if count := int((is_unstable & is_at_rest).sum()):
        log.warning(
            "At %s the path rests on an unstable state, which it came too near to leave in time. The measures "
            "there are that state's, and `hysteresis` need not mean two attractors. `simulate` and `scan` start "
            "each point anew.",
            counted(count, "point"),
        )
