"""Where the two directions of a sweep end on different attractors."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxcs.dynamics.model import Model
from jaxcs.errors import counted, log

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_STDERRS = 5
_E_FOLDINGS = 10  # Over a point's run, below which an exponent counts as 0.
_SHARE = 0.1  # By which a measure must differ.
_SAME_STATE, _AT_REST = 1e-3, 1e-8  # In the model's units.


def _exponent_noise(stderr: DataArray, duration: float) -> DataArray:
    return _STDERRS * stderr + _E_FOLDINGS / duration


def _differs(one: DataArray, other: DataArray, floor: float) -> DataArray:
    """Nodes may swap roles, so their values are compared by mean and by spread."""
    gap = abs(one.mean("node") - other.mean("node")) + abs(one.std("node") - other.std("node"))
    largest = np.maximum(abs(one).max("node"), abs(other).max("node"))
    return gap > floor + _SHARE * largest


def _is_in_origin(state: DataArray, model: Model, is_resting: DataArray) -> DataArray:
    """Of each node whose phase is that of the guard noise, or soon will be."""
    import xarray

    if len(model.phase_variables) != 2:
        return xarray.zeros_like(state.node, bool)
    in_units = abs(state.transpose(..., "variable") / model.scales)
    radius = in_units.isel(variable=list(model.phase_variables))
    is_near = (radius < _AT_REST) | (is_resting & (radius < _SAME_STATE))
    return is_near.all("variable")


def found_in(result: Dataset, model: Model, duration: float) -> DataArray:
    """By any measure that differs beyond its noise."""
    up, down = (result.sel(direction=way, drop=True) for way in ("up", "down"))
    noise = _exponent_noise((up.parallel_stderr**2 + down.parallel_stderr**2) ** 0.5, duration)
    is_resting = (up.parallel_exponent < -noise) & (down.parallel_exponent < -noise)
    lacks_phase = _is_in_origin(up.state, model, is_resting) & _is_in_origin(down.state, model, is_resting)
    upward, downward = (way.mean_frequency.where(~lacks_phase, 0) for way in (up, down))

    found = abs(up.parallel_exponent - down.parallel_exponent) > noise
    found |= (up.regime != down.regime) & ~lacks_phase.all("node")
    found |= abs(up.order_parameter - down.order_parameter) > _SHARE + lacks_phase.mean("node")
    found |= _differs(upward, downward, floor=4 * math.pi / duration)
    if not model.is_angle.any():
        found |= is_resting & _differs(up.mean_state, down.mean_state, floor=_SAME_STATE * model.scales[0])
    return found.reset_coords(drop=True)  # type: ignore[no-any-return]


def notice_unstable_rest(result: Dataset, model: Model, duration: float) -> None:
    """A path that has come very near a state needs long to leave it, once that has lost its stability."""
    is_unstable = result.parallel_exponent > _exponent_noise(result.parallel_stderr, duration)
    first_variable = result.state.isel(variable=0, missing_dims="ignore")
    is_at_rest = (abs(first_variable - result.mean_state) < _AT_REST * model.scales[0]).all("node")
    if count := int((is_unstable & is_at_rest & result.hysteresis).sum()):
        log.warning(
            "At %s the path rests on an unstable state, which it came too near to leave in time, so `hysteresis` need "
            "not mean two attractors there. `simulate` and `scan` start each point anew.",
            counted(count, "point"),
        )
