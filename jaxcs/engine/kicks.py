"""Whether the kicks that noise gives in one step are small beside the bends of the equations, and their delays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcs.dynamics.growth import proportions
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.states import States
from jaxcs.hashing import uniform

Samples = Float[np.ndarray, "run moment variable node"]
PerNode = Float[np.ndarray, "run variable node"]

# If a function is sin(x) and a kick has the variance v, a step misses the share v^2 / 48 of its effect. Over uniform
# kicks, the mean square of its second difference is 1.8 v^2 times its variance.
_SHARE_OF_BEND = 1 / (48 * 1.8)
_GENERIC_VARIANCE = 1 / 12  # Of an entry of the generic tangent.
_MOST_MOMENTS = 512
_USUAL = 0.9  # The share of the moments that count. The rest may have met a rare feature by chance,
_OF_USUAL = 0.6  # and this is what the usual ones have of a sine's second differences.
_FAINT = 1e-3  # A velocity that varies by less than this share of a kick over a step does nothing beside the noise.
_OF_SAMPLED_PAST = 0.35  # The most that was measured of (step / delay)^2, in the variance behind x(t - delay) - x(t).
# A variance's error over the share of the steps that stumble. It bounds nearly all of 900 wells, barriers, ramps, walls
# and washboards in one variable, whose exact densities are known.
_OF_STUMBLES = 4
_ROUNDING = 100  # Units in the last place.
_TINY = np.finfo(float).tiny


class _Response(NamedTuple):
    """A field a kick below some states, at them, and a kick above."""

    below: Samples
    middle: Samples
    above: Samples

    @property
    def slope(self) -> Samples:
        return (self.above - self.below) / 2

    @property
    def bend(self) -> Samples:
        return self.below - 2 * self.middle + self.above

    @property
    def variance(self) -> PerNode:
        return np.concatenate(self, axis=1).var(axis=1)  # type: ignore[no-any-return]


class Kicked:
    """The fields around the states that noisy runs had at these steps. The runner has one tangent, along its system."""

    def __init__(self, runner: Runner, points: Points, states: States, marks: np.ndarray) -> None:
        assert points.diffusion is not None
        every = math.ceil(len(marks) / _MOST_MOMENTS)
        self.runner, self.points, self.step = runner, points, runner.setup.step
        self.states, self.marks = states[:, ::every], marks[::every]
        self.kick_size = math.sqrt(self.step) * points.diffusion[:, None, None]
        self.faint_velocity = _FAINT * self.kick_size / self.step + math.sqrt(_TINY)

    def _on_three_sides(self, field_with: Callable[[States], np.ndarray]) -> list[np.ndarray]:
        generic = np.sqrt(3) * (2 * uniform(*np.ogrid[tuple(map(slice, self.states.shape[1:]))]) - 1)
        kicks = self.kick_size[:, None] * generic
        return [field_with(side * kicks).astype(float) for side in (-1, 0, 1)]

    @cached_property
    def _responses(self) -> tuple[_Response, _Response]:
        """Of the state's velocity, and of a generic tangent's."""
        fields = self._on_three_sides(lambda kicks: self.runner.fields(self.points, self.states + kicks, self.marks))
        of_state, of_tangent = np.split(np.stack(fields), 2, axis=-1)
        shape = (3, *self.states.shape)
        return _Response(*of_state.reshape(shape)), _Response(*of_tangent.reshape(shape))

    def variance_error(self) -> PerRun:
        """The share of a variance, or of a velocity's spread, that a step gets wrong, for the worst variable."""
        velocity, _ = self._responses
        errors = [self._of_usual_bends(velocity), self._of_stumbles(velocity), *self._of_delays()]
        return np.fmax.reduce(errors)  # type: ignore[no-any-return]

    def _of_usual_bends(self, velocity: _Response) -> PerRun:
        """As a share of what a bent velocity adds to a variance, however little that is."""
        bends = np.sort((velocity.bend**2).mean(axis=-1), axis=1)
        usual_bend = bends[:, : max(1, int(_USUAL * bends.shape[1]))].mean(axis=1) / _OF_USUAL
        variance = (velocity.variance + self.faint_velocity**2).mean(axis=-1)
        return _SHARE_OF_BEND * (usual_bend / variance).max(axis=1)  # type: ignore[no-any-return]

    def _of_stumbles(self, velocity: _Response) -> PerRun:
        """A step stumbles where a bend moves it as far as its noise does. A narrow barrier is rarely met, yet decides.

        Each node is also judged alone, then without its worst moment, which some node of many will have by chance.
        """
        passed_on = self.step * np.median(abs(velocity.slope), axis=1)  # From the kicks of other variables.
        size = (abs(self.states) + self.step * abs(velocity.middle)).max(axis=1)
        rounding = _ROUNDING * np.finfo(self.runner.setup.dtype).eps * size
        noise_in_step = self.kick_size + passed_on + rounding + _TINY
        stumbles = np.minimum(self.step * abs(velocity.bend) / noise_in_step[:, None], 1) ** 2
        of_all_nodes = stumbles.mean(axis=(1, 3))
        of_each_node = stumbles.mean(axis=1) - stumbles.max(axis=1) / len(self.marks)
        worst = np.fmax(of_all_nodes, of_each_node.max(axis=-1))
        return _OF_STUMBLES * np.fmax.reduce(worst, axis=1)  # type: ignore[no-any-return]

    def _of_delays(self) -> Iterator[PerRun]:
        """A step samples a rough past. That shows where a strong layer has a delay of few steps."""
        for number, layer in enumerate(self.runner.setup.equations.layers):
            if layer.delay is None:
                continue
            delay_in_steps = np.reshape(layer.delay.formula(self.points.params), (-1, 1, 1)) / self.step
            with_moved_past = partial(self.runner.fields_of_moved_past, number, self.points, self.states, self.marks)
            to_past = _Response(*self._on_three_sides(with_moved_past))
            for error in (self._of_cancelled_past, self._of_past_within_step):
                yield np.where(delay_in_steps > 0, error(to_past, delay_in_steps), 0).max(axis=(1, 2))

    def _of_cancelled_past(self, to_past: _Response, delay_in_steps: np.ndarray) -> PerNode:
        """The share of a variance, if the present cancels most of what the past sends."""
        squared_gain = ((self.step * to_past.slope) ** 2).mean(axis=1) / (self.kick_size**2 + _TINY)  # Over one step.
        return _OF_SAMPLED_PAST * squared_gain / (1 + squared_gain * delay_in_steps**2)  # type: ignore[no-any-return]

    def _of_past_within_step(self, to_past: _Response, delay_in_steps: np.ndarray) -> PerNode:
        """The bias of a velocity over its spread."""
        # Below half a step, the stages put this share of a kick's variance too much between the past and the present.
        surplus = np.maximum(1 - 2 * delay_in_steps, 0) / 6
        bias = surplus * abs(to_past.bend.mean(axis=1)) / 2
        return bias / (np.sqrt(to_past.variance) + self.faint_velocity)  # type: ignore[no-any-return]

    def exponent_error(self) -> tuple[PerRun, PerRun]:
        """The share of the noise's effect on the exponent that a step gets wrong, and a bound of that effect."""
        sizes = np.array(proportions(self.runner.setup.model.scales.tolist()))[:, None]
        _, of_tangent = self._responses
        rates = _Response._make(values / sizes for values in of_tangent)
        variance = rates.variance.mean(axis=(1, 2))
        share = _SHARE_OF_BEND * (rates.bend**2).mean(axis=(1, 2, 3)) / (variance + _TINY)
        return share, np.sqrt(variance / _GENERIC_VARIANCE)
