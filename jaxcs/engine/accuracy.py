"""Whether a flow's time step is short enough, going by its measured errors, and into how many parts to divide it.

Each measure is turned into an *excess*: the error over what is allowed, so that above 1 the step is too long. Runs lie
along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics import crossings
from jaxcs.dynamics.continuity import Continuity, may_kink
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.noise import UNIT_OF_SIZE
from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine.setup import Setup
from jaxcs.errors import InputError

MOST_PARTS = 1024
SURE = 3  # Standard errors, beyond which a sign is decided.
TOLD_FROM_ZERO = 2  # E-foldings over a run, beyond which an exponent is not one of 0.
ORDER = 4  # Of the Runge-Kutta step.
OF_VANISHING_FACTOR = -8  # An exponent, for a step. Rounding decides how far below it a factor of zero comes out.
_ORDER_OF_NOISE = 2
ERROR_OF_RATE = 1 / 120  # A step misses this times z^4 of the rate of a mode that changes by exp(z) within it.
_MARGIN = 1.5  # A division aims this far below the bound, so that one more run is usually enough.
_MOST_AT_ONCE = 16  # A larger excess says only that the step is far too long.
_QUIET = 1e-3  # The least motion that an entry is credited with, as a share of the liveliest one's.
_ERROR_OF_BEND = 1 / 6  # The weight of the one stage that a sudden change may reach.
_ABRUPT = 0.6  # A difference of the slopes over that of the order below. It is 1 at a jump.
_OUTLIER = 0.3  # A swing's distance from its neighbours, over the bend. It is 1 at a jump, and 0 at a kink.
_SPIKE = 0.5  # A step's swing, over the longest move.
_STIFF_KINK = 0.2  # A tangent's swing in a step, as a share of it.
_JUMP_OF_CHANGE = 0.05  # A jump is high if it is this much of a step's smooth change of the velocity,
_JUMP_OF_VELOCITY = 1e-3  # and this much of the velocity,
_JUMP_OF_ROUNDING = 1e3  # and so many units in the last place.
_JUMP_OF_CURVE = 0.1  # What a smooth function may seem to jump by, over its curvature within a step.
_JUMP_OF_MARGIN = 0.1  # A rate times the step. The margin of a searched path may hold a dent that is so steep.
_WIDEST_RANGE = 10  # In the model's scales. A variable that goes further may drift through one jump after another.
_WIDEST_RIPPLE = 40  # E-foldings. Beyond, rounding is magnified in full.
PerRun = Float[AnyArray, "*run"]
PerEntry = Float[AnyArray, "*run entry"]
PerExponent = Float[AnyArray, "*run exponent"]


class Bounds(NamedTuple):
    """What a step's errors may come to."""

    of_exponent: float  # An exponent's error may be this share of it,
    of_stderr: float  # or of its standard error,
    over_run: float  # or change a tangent by this share over the whole run,
    per_step: float  # or by this share in one of the user's steps.
    of_motion: float  # The state's usual error in a step, as a share of how much its moves vary.
    of_range: float  # Its largest error in a step, as a share of its range.
    of_tangent: float  # A tangent's largest error in a step.
    of_variance: float  # Under noise.
    of_amplitude: float  # What the step damps an oscillation by over a run, where no exponent shows that.
    of_shift: float  # What it moves the orbit of an exponent by in the long run, as a share of its amplitude.
    of_plain_shift: float  # The same for an orbit without tangents.
    of_phases: float  # Radians by which it may shift oscillators against each other over a run.
    sampling: float  # An exponent's error counts beyond so many of its own standard errors.


DIVIDED_ABOVE = Bounds(
    of_exponent=4e-4,
    of_stderr=1 / 3,
    over_run=1e-3,
    per_step=1e-9,
    of_motion=2e-5,
    of_range=1e-3,
    of_tangent=1e-2,
    of_variance=0.01,
    of_amplitude=5e-3,
    of_shift=1e-4,
    of_plain_shift=1e-4,
    of_phases=0.03,
    sampling=0,
)
MARKED_ABOVE = Bounds(
    of_exponent=5e-3,
    of_stderr=1,
    over_run=1e-2,
    per_step=1e-7,
    of_motion=3e-3,
    of_range=2e-2,
    of_tangent=1e-1,
    of_variance=0.02,
    of_amplitude=5e-2,
    of_shift=1e-3,
    of_plain_shift=2e-2,
    of_phases=0.3,
    sampling=2,
)
# The few steps that cross a kink err far more than the rest, with either sign. Beyond this, it is no chance.
BEYOND_CHANCE = DIVIDED_ABOVE._replace(sampling=3)


class Estimates(NamedTuple):
    mean: PerExponent
    stderr: PerExponent
    unseen_lead: PerExponent | float = 0  # A further standard error. It is reported, but excuses no step's error.


def may_be_zero(exponent: AnyArray, stderr: AnyArray, duration: float) -> Bool[AnyArray, "..."]:
    """Whether a run of this duration cannot tell the exponent from 0."""
    return abs(exponent) < SURE * stderr + TOLD_FROM_ZERO / duration


@dataclass(frozen=True)
class Measured:
    """What runs showed of their step. `setup` has their division, and `steps` are those of the user's that count."""

    setup: Setup
    steps: int
    errors: StepErrors
    params: Mapping[str, AnyArray]
    xp: Any = np
    of_stretch: PerExponent | float = 0  # The errors of the exponents over a stretch, if one was compared.

    def largest(self, values: Any) -> PerRun:
        """NaN is no evidence of a long step, and has a status of its own."""
        return self.xp.where(values > 0, values, 0).max(axis=-1, initial=0)

    def _share(self, error: Any, motion: Any) -> PerRun:
        return self.largest(self.shares(error, motion))

    def shares(self, error: Any, motion: Any) -> PerEntry:
        """Each entry's error over its motion. One that hardly moves goes by the liveliest one's."""
        peaks, scales = self.errors.peaks, self.setup.model.scales.astype(error.dtype)
        least = _QUIET * np.repeat(scales, error.shape[-1] // len(scales))
        size = self.xp.maximum(self.xp.maximum(peaks.state, peaks.negated_state), least)
        liveliest = (motion / size).max(axis=-1, keepdims=True)
        return error / (motion + _QUIET * liveliest * size)

    def exponent_errors(self, vectors: np.ndarray) -> Estimates:
        """How far off the exponents of these tangent vectors may be, and how well the compared steps tell that."""
        sums, xp, step = self.errors.sums, self.xp, self.setup.step
        weight = sums.weight[..., vectors] + np.finfo(self.setup.dtype).tiny
        lacking = sums.lacking[..., vectors]
        samples = sums.compared[..., None]
        if self.setup.equations.draws_crossings:
            samples = self.steps * self.setup.substeps / crossings.WINDOW
        spread = sums.lacking_squared[..., vectors] - lacking**2 / xp.maximum(samples, 1)
        # A root of s = a + b exp(-s tau) moves by the error in its last term, over 1 + tau times that term.
        feedback = self._delay_steps * xp.sqrt(2 * sums.fed[..., vectors] / weight)
        of_past = 2 * sums.of_past[..., vectors] / xp.maximum(feedback - 1, 1)
        return Estimates((abs(lacking) + of_past) / weight / step, xp.sqrt(xp.maximum(spread, 0)) / weight / step)

    def errors_to_report(self, vectors: np.ndarray, rests_on_start: Any = False) -> tuple[PerExponent, ...]:
        """The parts of these vectors' standard errors that come from the step.

        An orbit that rests on its start moves by rounding alone, and those stairs are no ramp.
        """
        errors = self.exponent_errors(vectors)
        missed_slope = self.xp.where(rests_on_start, 0, self._missed_slope())
        return self.xp.maximum(errors.mean, self.of_stretch), errors.stderr, missed_slope[..., None]

    def _missed_slope(self) -> PerRun:
        """Of a low ramp that the stages pass over: its height over the path to the next."""
        peaks, changes, setup = self.errors.peaks, self.errors.changes, self.setup
        height = self._beyond_rounding - _JUMP_OF_CURVE * changes.curved
        widest = _WIDEST_RANGE * setup.model.scales.astype(setup.dtype)
        span = self.xp.minimum(self._by_variable(peaks.state + peaks.negated_state), widest)
        crossings = changes.summed_jump / changes.jump
        return self.largest(height / self.xp.fmin(span, changes.summed_path / crossings))

    @cached_property
    def _beyond_rounding(self) -> Float[AnyArray, "*run variable"]:
        """The height of each velocity's jump."""
        changes, setup = self.errors.changes, self.setup
        rounding = _JUMP_OF_ROUNDING * np.finfo(setup.dtype).eps * (self._sizes + changes.path) / setup.step
        return changes.jump - rounding - self._least_path / setup.step  # type: ignore[no-any-return]

    @property
    def _least_path(self) -> float:
        """That which is searched for a variable that stays at 0. F may round off its change along it."""
        return 2 * math.sqrt(np.finfo(self.setup.dtype).tiny)

    @cached_property
    def _sizes(self) -> Float[AnyArray, "*run variable"]:
        peaks = self.errors.peaks
        return self._by_variable(self.xp.maximum(peaks.state, peaks.negated_state))  # type: ignore[no-any-return]

    def _by_variable(self, entries: Any) -> Any:
        """The largest over the nodes."""
        return entries.reshape(*self.errors.changes.jump.shape, -1).max(axis=-1)

    @property
    def _delay_steps(self) -> Any:
        """The shortest delay of each run, in the loop's steps."""
        delays = self.setup.equations.delays_at(self.params, self.xp)
        return self.xp.asarray(reduce(self.xp.minimum, delays))[..., None] / self.setup.step if delays else 0

    def allowed(self, bounds: Bounds, exponents: Estimates) -> PerExponent:
        floor = max(bounds.over_run / self.steps, bounds.per_step) / self.setup.dt
        relative = self.xp.maximum(bounds.of_exponent * abs(exponents.mean), bounds.of_stderr * exponents.stderr)
        return self.xp.maximum(relative, floor)

    @cached_property
    def jump(self) -> PerRun:
        """Above 1, some step passed a jump of F or H, or a ramp so steep that it acts as one."""
        changes, setup = self.errors.changes, self.setup
        units = self.xp.minimum(UNIT_OF_SIZE * self._sizes, setup.model.scales.astype(setup.dtype))
        rounding = _JUMP_OF_ROUNDING * np.finfo(setup.dtype).eps * units + self._least_path
        allowed = _JUMP_OF_CHANGE * changes.smooth + (_JUMP_OF_VELOCITY * changes.path + rounding) / setup.step
        return self.largest(changes.jump / allowed)

    def state_excess(self, bounds: Bounds) -> PerRun:
        """An orbit that slides along a jump errs at every step however short, so only its largest error counts."""
        peaks = self.errors.peaks
        largest = self.xp.maximum(peaks.state_error, _ERROR_OF_BEND * peaks.bend)
        peak = self._share(largest, peaks.state + peaks.negated_state) / bounds.of_range
        if self.setup.equations.may_pulse:
            # A slow variable adds up many pulses. Their errors must be small beside one pulse, not beside its rise.
            settled_range = self.xp.maximum(peaks.settled_state + peaks.settled_negated_state, peaks.settled_move)
            of_pulse = self._share(_ERROR_OF_BEND * peaks.settled_bend, settled_range) / bounds.of_range
            peak = self.xp.maximum(peak, of_pulse)
        return self.xp.maximum(self.xp.where(self.meets_high_jump(), 0, self._usual_excess(bounds)), peak)

    def _usual_excess(self, bounds: Bounds) -> PerRun:
        return self.largest(self.usual_errors) / bounds.of_motion

    @cached_property
    def usual_errors(self) -> PerEntry:
        sums = self.errors.sums
        return self.shares(sums.root_error**2, sums.root_unrest**2)

    def meets_high_jump(self) -> Bool[AnyArray, "*run"]:
        return (self.jump > 1) & self.setup.equations.may_jump

    def meets_jump(self) -> Bool[AnyArray, "*run"]:
        """Of any height, since what it does to a tangent goes by the speed across it, which may be far below a node's.

        A continuous function such as sign(x) x^2 seems to jump by less than its slope changes in a step.
        """
        setup = self.setup
        units = self.xp.minimum(self._sizes, _WIDEST_RANGE * setup.model.scales.astype(setup.dtype))
        of_margin = _JUMP_OF_MARGIN * math.sqrt(np.finfo(setup.dtype).eps) * units / setup.step
        is_plain = (self._beyond_rounding > self.errors.changes.curved + of_margin).any(axis=-1)
        return self.meets_high_jump() | (is_plain & setup.equations.may_jump)

    def may_hide_jump(self) -> Bool[AnyArray, "*run"]:
        """Whether float32 has seen what may be a jump, though too low to be told from its rounding."""
        changes, setup = self.errors.changes, self.setup
        stands_out = (changes.jump > changes.curved + _JUMP_OF_CHANGE * changes.smooth).any(axis=-1)
        return stands_out & (setup.equations.may_jump and setup.dtype == "float32")  # type: ignore[no-any-return]

    def slides(self) -> Bool[AnyArray, "*run"]:
        """Whether it stays on a jump for a good part of the time. Fixed steps then chatter, and let the state creep."""
        return self.meets_jump() & (self._usual_excess(MARKED_ABOVE) > 1)

    def has_spike(self) -> Bool[AnyArray, "*run"]:
        """Whether the state's slope changed within one step by a good part of the most that it was seen to be."""
        peaks = self.errors.peaks
        return self._share(peaks.settled_swing, peaks.settled_move + np.finfo(self.setup.dtype).tiny) > _SPIKE

    def _has_jolt(self) -> Bool[AnyArray, "*run"]:
        peaks = self.errors.peaks
        return (peaks.settled_jolt > _ABRUPT * peaks.settled_bend).any(axis=-1)  # type: ignore[no-any-return]

    def may_cross_kink(self) -> Bool[AnyArray, "*run"]:
        """One of H can cancel between equal nodes, and then any motion may cross it unseen."""
        equations = self.setup.equations
        moves = (self.errors.peaks.settled_swing > 0).any(axis=-1)
        output_may_kink = may_kink(equations.own_outputs, equations.periods)
        return (self._has_jolt() & equations.may_kink) | (moves & output_may_kink)  # type: ignore[no-any-return]

    def needs_every_step(self) -> Bool[AnyArray, "*run"]:
        """Whether the compared steps may have missed all those that are hard for a tangent.

        A tangent has swung, as at a stiff kink. Or the state has had a spike, or crossed a steep ramp.
        """
        equations, peaks = self.setup.equations, self.errors.peaks
        if equations.may_kink:
            outgrows_swing = peaks.settled_bend > _ABRUPT * peaks.settled_swing
            is_abrupt = (outgrows_swing & (peaks.settled_outlier > _OUTLIER * peaks.settled_bend)).any(axis=-1)
        else:  # The swing is no guide: it may hide a low ramp, and is no larger than the bend on a rotating wave.
            is_abrupt = self._has_jolt()
        has_ramp = is_abrupt & (equations.continuity is Continuity.CONTINUOUS)
        has_stiff_kink = (peaks.tangent_swing > _STIFF_KINK).any(axis=-1)
        return (self.has_spike() | has_stiff_kink | has_ramp) & (not equations.may_hide_errors)

    def worst_tangent_error(self, vectors: np.ndarray) -> PerExponent:
        """In one step and in any direction, as a share of the vector."""
        sums, peaks = self.errors.sums, self.errors.peaks
        usual_weight = sums.weight[..., vectors] / sums.compared[..., None]
        return self.xp.sqrt(2 * peaks.tangent_apart[..., vectors] / usual_weight)  # type: ignore[no-any-return]

    def may_magnify(self, vectors: np.ndarray, exponents: Estimates) -> Bool[AnyArray, "*run"]:
        """Whether an error across a tangent may outgrow it by enough to matter. At a kink, no stretch could tell.

        A tangent whose length ripples by the logarithm r has about 5 r for its standard error times the run's time. In
        its troughs another direction may gain about as much on it.
        """
        ripple = self.xp.minimum(exponents.stderr * (self.steps * self.setup.dt), _WIDEST_RIPPLE)
        at_worst = self.worst_tangent_error(vectors) / self.setup.step * self.xp.expm1(ripple)
        excess = self.largest(at_worst / self.allowed(bounds_for(self.setup), exponents))
        return (excess > 1) & (not self.setup.equations.may_kink)

    def exponent_excess(self, bounds: Bounds, vectors: np.ndarray, exponents: Estimates) -> PerRun:
        errors = self.exponent_errors(vectors)
        error = self.xp.maximum(errors.mean - bounds.sampling * errors.stderr, self.of_stretch)
        mean = error / self.allowed(bounds, exponents)
        peak = self.worst_tangent_error(vectors) * (exponents.mean > -np.inf)
        ramp = 0 if self.setup.equations.may_jump or not len(vectors) else self.jump
        # The step that crosses a kink errs at first order, but only the sum of such errors reaches an exponent.
        allowed_peak = (MARKED_ABOVE if self.setup.equations.may_kink else bounds).of_tangent
        each = [self.largest(mean), self.largest(peak) / allowed_peak, ramp]
        if self.setup.is_delayed or self.setup.equations.draws_crossings:
            # The stored past has modes of its own, which take the place of any that are too fast for the step.
            # And a tangent whose rate is -1 / dt errs without a bend, so that its steps are not drawn.
            rate = self.xp.where(exponents.mean > -np.inf, abs(exponents.mean), 0) * self.setup.step
            each.append(self.largest(rate) ** ORDER * (ERROR_OF_RATE / bounds.of_exponent))
        return reduce(self.xp.maximum, each)

    def kick_excess(self, bounds: Bounds, share: PerRun, effect: PerRun, exponents: Estimates) -> PerRun:
        """For a step that gets this share of the noise's effect on the largest exponent wrong."""
        of_exponent = share * effect / self.allowed(bounds, exponents)[..., 0]
        return self.xp.minimum(share / bounds.of_variance, of_exponent) ** (ORDER / _ORDER_OF_NOISE)


def variance_excess(bounds: Bounds, share: PerRun) -> PerRun:
    """For a step that misses this share of the variance that noise keeps up."""
    return (share / bounds.of_variance) ** (ORDER / _ORDER_OF_NOISE)


def bounds_for(setup: Setup) -> Bounds:
    """Those above which a run is repeated or, at the user's own step, marked."""
    if setup.numerics.dt:
        return MARKED_ABOVE
    return BEYOND_CHANCE if setup.equations.draws_crossings else DIVIDED_ABOVE


def excess_to_act_on(setup: Setup, excess_over: Callable[[Bounds], PerRun], xp: Any = np) -> PerRun:
    """Over those bounds. `BEYOND_CHANCE` alone could leave a step undivided that is then marked."""
    excess = excess_over(bounds_for(setup))
    return xp.maximum(excess, excess_over(MARKED_ABOVE)) if bounds_for(setup) is BEYOND_CHANCE else excess


def may_be_chance(
    setup: Setup, excess: PerRun, excess_over: Callable[[Bounds], PerRun], xp: Any = np
) -> Bool[AnyArray, "*run"]:
    """Whether the excess may come from which steps were compared. Comparing all is then better than dividing."""
    equations = setup.equations
    has_sampled_kink = equations.may_kink and not (equations.may_hide_errors or equations.draws_crossings)
    if setup.numerics.dt or not has_sampled_kink:
        return xp.zeros(excess.shape, bool)  # type: ignore[no-any-return]
    return (excess > 1) & (excess_over(BEYOND_CHANCE) <= 1)


def finer_division(parts: int, excess: PerRun, most: int) -> Int[AnyArray, "*run"]:
    """The power of two that should bring each run within its bounds. `parts` itself if it does, or is the most."""
    factor = np.minimum((_MARGIN * excess) ** (1 / ORDER), _MOST_AT_ONCE)
    wanted = parts * 2 ** np.ceil(np.log2(np.maximum(factor, 1)))
    return np.where(excess > 1, np.clip(wanted, parts, max(parts, most)), parts).astype(int)


def check_halving(setup: Setup, asked: bool) -> None:
    if asked and not setup.is_flow:
        raise InputError(f"Model {setup.model.name!r} is a map, so it has no time step. Leave out --check-dt.")
