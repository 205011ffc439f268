"""Starts on a steady state, or on one whose angles turn together. Only rounding would take an orbit off those.

Runs lie along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.steady import ROUNDING
from jaxcs.engine.evidence import CYCLE, Evidence, Flags
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import distance
from jaxcs.engine.symptoms import LEFT

GUARDED = 2  # The most that the guard noise moves a state by, in standard deviations.
# A step may magnify the start's rounding so many times. In float32 any slow motion would pass for that.
_STEEPEST = {"float64": 100, "float32": 1}
State = Float[AnyArray, "*run variable cluster"]
PerVariable = Float[AnyArray, "*run variable 1"]


def _own_sizes(setup: Setup, start: State, xp: Any) -> PerVariable:
    periods = setup.model.periods[:, None].astype(start.dtype)
    return xp.maximum(abs(start).max(axis=-1, keepdims=True), periods)  # type: ignore[no-any-return]


def _shared_sizes(setup: Setup, start: State, xp: Any) -> PerVariable:
    """That of the largest variable, in each one's scale. A velocity of 0 takes its rounding from the position."""
    scales = setup.model.scales[:, None].astype(start.dtype)
    return scales * (_own_sizes(setup, start, xp) / scales).max(axis=-2, keepdims=True)  # type: ignore[no-any-return]


def _rounding_of(setup: Setup, sizes: PerVariable) -> PerVariable:
    """In one of the user's steps. float32 runs with its guard noise."""
    guard = GUARDED * setup.noise * setup.model.scales[:, None] * (setup.dtype == "float32")
    return setup.substeps * (ROUNDING * np.finfo(setup.dtype).eps * sizes + guard)  # type: ignore[no-any-return]


def _widest_rounding(setup: Setup, start: State, xp: Any) -> PerVariable:
    return _STEEPEST[setup.dtype] * _rounding_of(setup, _shared_sizes(setup, start, xp))


def _turn(setup: Setup, earlier: State, later: State, xp: Any) -> PerVariable:
    """Of the first cluster's angles."""
    return xp.where(setup.model.is_angle[:, None], (later - earlier)[..., :1], 0)  # type: ignore[no-any-return]


def _is_near_start(setup: Setup, start: State, state: State, within: PerVariable, xp: Any) -> Flags:
    turned_back = state - _turn(setup, start, state, xp)
    return (distance(setup.model, turned_back, start, xp) <= within).all(axis=(-2, -1))  # type: ignore[no-any-return]


def slipped_and_kept(setup: Setup, evidence: Evidence, xp: Any) -> tuple[Flags, Flags]:
    """Of the runs whose first step may have kept to the start: those that left it later, and those still on it."""
    start, end = evidence.start, evidence.states[..., -1, :, :]
    never = xp.zeros(end.shape[:-2], bool)
    if evidence.after_start is None:
        return never, never
    may_be_steady = _is_near_start(setup, start, evidence.after_start, _widest_rounding(setup, start, xp), xp)
    if xp is np and not may_be_steady.any():
        return never, never
    own_sizes = _own_sizes(setup, start, xp)
    left = LEFT * _rounding_of(setup, xp.where(own_sizes > 0, own_sizes, _shared_sizes(setup, start, xp)))
    at_marks = _is_near_start(setup, start[..., None, :, :], evidence.states, left[..., None, :, :], xp)
    has_stayed = at_marks.all(axis=-1)
    turns_evenly = never
    if evidence.before_end is not None:
        first_turns = CYCLE * _turn(setup, start, evidence.after_start, xp)
        last_turns = _turn(setup, evidence.before_end, end, xp)
        turns_evenly = (distance(setup.model, first_turns, last_turns, xp) <= left).all(axis=(-2, -1))
    return may_be_steady & ~has_stayed, may_be_steady & has_stayed & turns_evenly


def reach_of_rounding(runner: Runner, points: Points) -> PerVariable:
    """How far a step may move a start that is steady: as far as its last digits move that step's result."""
    setup, start = runner.setup, points.x
    _, variables, clusters = start.shape
    last_digits = ROUNDING * np.finfo(setup.dtype).eps * _own_sizes(setup, start, np)

    def stepped(x: State) -> State:
        return runner.advance(points._replace(x=x), np.array([1 / setup.substeps])).states[:, 0]

    plain, reach = stepped(start), last_digits
    for is_moved in np.eye(variables)[:, :, None]:
        for signs in (np.ones(clusters), np.resize([1, -1], clusters)):
            moved = stepped(start + is_moved * signs * last_digits)
            reach = np.fmax(reach, distance(setup.model, moved, plain).max(axis=-1, keepdims=True))
    return np.minimum(reach, _widest_rounding(setup, start, np))  # A jump beside the start is no rounding.
