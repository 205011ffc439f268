"""When a run may stop before its last step."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.envelope import Envelope
from jaxcs.dynamics.model import Model
from jaxcs.engine.accuracy import may_be_zero
from jaxcs.engine.evidence import Evidence
from jaxcs.engine.judging import Estimate
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.series import grouped_envelope, is_monotonic
from jaxcs.engine.setup import SEGMENTS, Setup, Timing
from jaxcs.engine.states import SAME_STATE, States, reached_units
from jaxcs.hashing import uniform

LONGER = 4  # Each try is so many times as long as the one before.
_FIRST_TRY = 240  # Steps of a map.
_CERTAIN = 5  # Standard errors,
_SLACK = 10  # and this much over the time, for what a tangent gains or loses while it turns to its direction.
# Between two marks the state moves by a share of its spread. For independent states that share is 1.
_MIXED = 0.35
_STEADY_RATE = 0.01  # The share by which a rate of growth may drift.
_RISING_SEGMENTS = 8
_WINDOWS = 5  # In which a try's envelope is compared. Five random numbers are in order once in 60 times.
_PAIRED_PHASES = 12
_FORCING_SAMPLES = 64
_SWUNG = 0.95
_AGREES = 3  # Standard errors, between one try and the next.
Series = Float[np.ndarray, "run mark *quantity"]
OneState = Float[np.ndarray, "run variable cluster"]


@dataclass(frozen=True)
class Stopping:
    settle: bool | None = None
    stderr: float | None = None

    def __bool__(self) -> bool:
        return bool(self.settle or self.stderr)

    def tries(self, setup: Setup, timing: Timing) -> Iterator[np.ndarray]:
        """The marks of each try, after which a run may stop. The first begins with the transient's end."""
        may_stop = self and not setup.equations.may_hide_slow_forcing
        steps = min(setup.length(_FIRST_TRY), timing.steps) if may_stop else timing.steps
        yield timing._replace(steps=steps).marks
        while steps < timing.steps:
            more = min(LONGER * steps, timing.steps) - steps
            yield Timing(more, timing.transient + steps, SEGMENTS - SEGMENTS // LONGER).marks[1:]
            steps += more

    def is_met(self, estimates: Estimate, earlier: Estimate | None, time: float) -> Bool[np.ndarray, " run"]:
        """A standard error is believed only once the try before has agreed with it."""
        exponent, stderr = np.moveaxis(estimates, -1, 0)
        is_certain = (abs(exponent) > _CERTAIN * stderr + _SLACK / time).all(axis=1) & bool(self.settle)
        if earlier is None or not self.stderr:
            return is_certain
        differs = abs(exponent - earlier[..., 0]) > _AGREES * np.hypot(stderr, earlier[..., 1])
        return is_certain | ((stderr < self.stderr) & ~differs).all(axis=1)


def _is_mixed(series: Series, negligible: Any, periods: Any = 0) -> Bool[np.ndarray, " run"]:
    """Whether all are constant, or move between neighbouring marks about as far as over the whole try."""
    count = series.shape[1]

    def square_at(lag: int) -> np.ndarray:
        gaps = series[:, lag:] - series[:, :-lag]
        if np.any(periods):
            gaps -= periods * np.rint(gaps / np.where(periods > 0, periods, 1))
        return np.einsum("rm...,rm...->r...", gaps, gaps) / (count - lag)  # type: ignore[no-any-return]

    spread = np.mean([square_at(lag) for lag in (count // 3, count // 2, 2 * count // 3)], axis=0)
    is_mixed = (spread <= negligible**2) | (square_at(1) > _MIXED * spread)
    return np.asarray(is_mixed.all(axis=tuple(range(1, is_mixed.ndim))))


def _beats(models: Sequence[Model], states: States) -> Series:
    """Differences of phases, in turns: of all pairs of a few, or else of each phase and the next."""
    is_angle, periods = models[0].is_angle, models[0].periods
    turns = states[:, :, is_angle] / periods[is_angle, None]
    for plane in sorted({model.phase_variables for model in models if len(model.phase_variables) == 2}):
        u, v = (states[:, :, [variable]] for variable in plane)
        turns = np.concatenate([turns, np.arctan2(v, u) / (2 * np.pi)], axis=2)
    turns = turns.reshape(*states.shape[:2], turns.shape[2] * turns.shape[3])
    if turns.shape[2] > _PAIRED_PHASES:
        return np.diff(turns)
    first, second = np.triu_indices(turns.shape[2], 1)
    return turns[..., first] - turns[..., second]


def _missed_by_steps(evidence: Evidence) -> OneState | float:
    """How far a flow's steps may fall short of an extreme between them. That drifts as they beat with its period."""
    if evidence.errors is None:
        return 0.0
    runs, variables, clusters = evidence.start.shape
    second_differences = evidence.errors.peaks.settled_swing
    second_differences = second_differences.reshape(runs, variables, second_differences.shape[1] // variables)
    return second_differences[:, :, :clusters] / 8  # The height of a parabola over half a step.


def _has_steady_envelope(envelope: Envelope, negligible: OneState) -> Bool[np.ndarray, " run"]:
    """Whether each entry rests, or swings to and fro in every window between extremes that do not drift.

    States at the marks cannot tell that of an oscillation whose amplitude changes slowly.
    """
    segments = envelope.high.shape[1]
    windows = grouped_envelope(envelope, np.arange(_WINDOWS) * segments // _WINDOWS)
    swings = windows.high - windows.low
    # Only with two turning points is a path over twice the swing, and only then are both extremes in the window.
    is_steady = ((windows.path > 2 * swings) | (swings <= negligible[:, None])).all(axis=1)
    is_steady &= ~(np.diff(swings, axis=1) > 0).all(axis=1)  # However small they still are.
    has_mixed_extremes = np.ones(len(swings), bool)
    for by_window, by_segment in ((windows.high, envelope.high), (windows.low, envelope.low)):
        is_steady &= ~is_monotonic(by_window, axis=1) | (np.ptp(by_window, axis=1) <= negligible)
        has_mixed_extremes &= _is_mixed(by_segment, negligible)
    return is_steady.all(axis=(1, 2)) & has_mixed_extremes


def has_seen_slowest_motion(runner: Runner, evidence: Evidence, edges: np.ndarray) -> Bool[np.ndarray, " run"]:
    """Whether every variable, envelope, beat and rate of growth is at rest, or forgets between marks where it was.

    Until then the segments are not independent, and their scatter says nothing of the motion that is still to come.
    """
    setup, readout = runner.setup, runner.readout
    model, same = setup.model, SAME_STATE[setup.dtype]
    units = reached_units(model, evidence.start, evidence.states)[:, None, :, None]
    states = evidence.states / units
    if states.shape[1] < SEGMENTS // 2:
        return np.zeros(len(states), bool)
    at_rest = same * np.maximum(abs(states[:, -1]), model.scales[:, None])
    has_seen = _is_mixed(states, at_rest, model.periods[:, None])
    assert evidence.envelope is not None
    has_seen &= _has_steady_envelope(evidence.envelope, at_rest * units[:, 0] + _missed_by_steps(evidence))
    # States at rest have no beats, but may have a phase that is all rounding.
    is_moving = (np.ptp(states, axis=1) > at_rest).any(axis=(1, 2))
    has_seen &= _is_mixed(_beats(setup.system.models, states), same, 1) | ~is_moving
    rates = np.nan_to_num(evidence.growth / np.diff(edges)[:, None], neginf=0)
    # Beside an unstable steady state the moves are too small to see, until the orbit leaves. A start on it stays.
    is_unstable = (evidence.growth[..., readout.position[readout.along]].sum(axis=1) > 0).any(axis=1)
    has_seen &= is_moving | ~is_unstable | (evidence.envelope.path == 0).all(axis=(1, 2, 3))
    if setup.equations.reads_time:  # A forcing may move the tangents alone.
        return has_seen & _is_mixed(rates, same * abs(rates[:, -1]))
    rates = rates[..., np.unique(readout.position[readout.column >= 0])]
    return has_seen & _is_mixed(rates, _STEADY_RATE * abs(rates[:, -1])) & ~_rises_ever_faster(rates, edges)


def _rises_ever_faster(rates: Series, edges: np.ndarray) -> Bool[np.ndarray, " run"]:
    """As a tangent's rate does while a direction that is still small gains on the others."""
    times = (edges[:-1] + edges[1:]) / 2
    slopes = (np.diff(rates, axis=1) / np.diff(times)[:, None])[:, -_RISING_SEGMENTS:]
    return np.asarray(((slopes > 0).all(axis=1) & (slopes[:, -1] > slopes[:, 0])).any(axis=1))


def may_beat_with_forcing(runner: Runner, modes: Estimate, time: float) -> Bool[np.ndarray, " run"]:
    """An orbit with an exponent of 0 keeps a time of its own. A slow beat of that need not show in any variable.

    Such an exponent may lie below a positive one, unless there is room for just one more.
    """
    exponent, stderr = np.moveaxis(modes[:, runner.readout.along[0]], -1, 0)
    has_room = runner.clusters * runner.setup.model.dimension > 2 or runner.setup.is_delayed
    return may_be_zero(exponent, stderr, time) | ((exponent > 0) & has_room)  # type: ignore[no-any-return]


def has_seen_forcing(runner: Runner, ends: Points, edges: np.ndarray, total: int) -> Bool[np.ndarray, " run"]:
    """Whether the forcing has swung as far between these steps as it will in all. A run may show nothing of it yet."""
    shares = uniform(np.arange(_FORCING_SAMPLES))
    steps = np.concatenate([edges[0] + shares * (end - edges[0]) for end in (edges[-1], total)])
    fields = runner.fields(ends, np.repeat(ends.x[:, None], len(steps), axis=1), steps)
    so_far, in_all = (np.ptp(values, axis=1) for values in np.split(fields, 2, axis=1))
    return np.asarray((so_far >= _SWUNG * in_all).all(axis=1))
