"""One point's exponents as a JAX program, for `jaxcs.exponents`.

It makes the analyses' first run, and judges it with their code. What that cannot vouch for goes back to the host, and
through the analyses' remedies.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, Int

from jaxcs.codes import Status
from jaxcs.dynamics import differentiable
from jaxcs.dynamics.equations import Equations
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.hidden_modes import Fields, HiddenRotation, Moment, Rotation
from jaxcs.dynamics.kinks import OnKink
from jaxcs.dynamics.loop import GO_ON, NEW_RUN, Fixed, Loop, Outcome
from jaxcs.dynamics.motion import Carry, Clock, Motion, Point
from jaxcs.engine import assumptions, digits, kink_visits, mixing, precision, slopes
from jaxcs.engine.accuracy import MARKED_ABOVE, OF_VANISHING_FACTOR, SURE, Measured, PerRun
from jaxcs.engine.evidence import Evidence, asked_marks, evidence_of
from jaxcs.engine.judging import Estimate, Faults, Judgement, judge, means_of, undecided, without_confidence
from jaxcs.engine.kink_visits import Track
from jaxcs.engine.orbits import Follower, largest
from jaxcs.engine.reduced import Shape
from jaxcs.engine.runner import Plan, Points, Runner, Trace, moments_of
from jaxcs.engine.setup import Timing
from jaxcs.engine.states import States, start_units
from jaxcs.engine.stopping import Stopping
from jaxcs.hashing import mix
from jaxcs.kernels.host import amended_on_host
from jaxcs.kernels.native import inside_jax_or_none

_BATCH = 2**10  # The kernel is shaped for a `vmap` of about so many points.
_LONGEST_STRETCH = 16  # Steps between the states that a gradient keeps.
_HARMLESS_ROUNDING = 1e-5  # As that of any value below 256.
_CHAOTIC_SCATTER = 10  # Standard errors of one chaotic run, by which another may differ from it.
_USUAL_STEP = 0.01  # Of a flow whose rates are near 1.


class Given(NamedTuple):
    params: dict[str, Float[Array, ""]]
    terms: Float[Array, " term"] | None  # The edges' weights, and then 1.
    x: Float[Array, "variable cluster"]


RoundedOff = tuple[Given, ...]  # In float32: what the user's values have beyond it, and beyond that in turn.


class _Found(NamedTuple):
    modes: Estimate
    faults: Faults
    state: Float[AnyArray, "variable cluster"]


class _Digits(NamedTuple):
    """What float32 has too few digits for."""

    lack_for_exponents: Bool[Array, ""]
    lack_for_gradient: Bool[Array, ""]
    lack_for_gradient_by: dict[str, Bool[Array, ""]]  # Each parameter.


class _Doubts(NamedTuple):
    """About a run's derivatives."""

    is_wrong: Bool[Array, ""]  # All of them.
    is_wrong_by: dict[str, Bool[Array, ""]]  # Each parameter.
    is_chaotic: Bool[Array, ""]
    crosses_kink: Bool[Array, ""]


class Result(NamedTuple):
    """Each group's exponent, and then the one along the pattern."""

    mean: Float[Array, " column"]
    stderr: Float[Array, " column"]
    status: Int[Array, ""]
    state: Float[Array, "variable cluster"]


@dataclass(frozen=True)
class Program:
    shape: Shape
    equations: Equations
    timing: Timing
    dtype: str
    weighted: bool

    @cached_property
    def runner(self) -> Runner:
        setup = self.shape.setup
        setup = replace(setup, equations=self.equations, numerics=replace(setup.numerics, precision=self.dtype))
        return Runner(setup, self.shape.weighted if self.weighted else self.shape.plain)

    @cached_property
    def _loop(self) -> Loop:
        return replace(self.runner.setup.loop(), fixed=Fixed.of(self.runner.given))

    @property
    def _plan(self) -> Plan:
        return Plan(self.timing.total, self.timing.transient)

    @property
    def _last_steps(self) -> np.ndarray:
        return kink_visits.steps_to_record(self.runner.setup, 0, self.timing.total)

    @property
    def _asked_marks(self) -> np.ndarray:
        return np.union1d(asked_marks(self.timing.marks, 0, self._plan), self._last_steps)

    @property
    def _is_always_guarded(self) -> bool:
        """In float32 an orbit of a map soon falls onto a short cycle, unless a little noise keeps it off."""
        return self.dtype == "float32" and not self.equations.is_flow

    @property
    def _first_noise(self) -> float:
        return self.runner.setup.noise if self._is_always_guarded else 0

    def _motion(self, given: Given, noise: Any, is_differentiated: bool = False) -> Motion:
        """With uniform noise of this size, or without."""
        setup, marks = self.runner.setup, self._asked_marks
        dt, size = (jnp.asarray(value, self.dtype) for value in (setup.dt, 0 if noise is None else noise))
        steps = {name: jnp.asarray(int(step)) for name, step in self._plan.clock(setup).items()}
        clock = Clock(jnp.asarray(np.r_[0, marks]), dt, jnp.asarray(self.runner.cadence), size, NEW_RUN, **steps)
        seed = None if noise is None else jnp.asarray(mix(setup.numerics.seed, 0).astype(np.uint32)[0])
        units = start_units(setup.model, lax.stop_gradient(given.x), jnp)
        point = Point(given.params, Carry((tuple(given.x),), ()), given.terms, seed, None, units)
        if noise is not None and not self._is_always_guarded:
            point = point._replace(origin=lax.stop_gradient(given.x))
        motion = replace(self._loop, is_differentiated=is_differentiated).motion((clock, ()), point)
        motion.point = point._replace(carry=motion.start(clock.marks[0]))
        return motion

    def _with_shaken_stretch(self, motion: Motion) -> tuple[Outcome, PerRun | float]:
        """The run, and its tangents' parting. One loop makes it and both stretches, so that it is compiled once."""
        clock, point = motion.clock, motion.point
        stretch = mixing.short_stretch(self.runner, self.timing.total, self.timing.steps)
        if stretch is None:
            return self._loop((clock, ()), point), 0
        padded = jnp.asarray(np.pad(stretch, (0, len(clock.marks) - len(stretch)), "edge"))
        shakes = jnp.array([0, 0, mixing.shake_in(self.dtype)], self.dtype)
        passes = (jnp.stack([clock.marks, padded, padded]), jnp.array([NEW_RUN, GO_ON, GO_ON]), shakes)

        def one_pass(carry: Carry, settings: tuple[Array, Array, Array]) -> tuple[Carry, Outcome]:
            marks, fresh, shake = settings
            own_clock = clock._replace(marks=marks, fresh=fresh, shake=shake)
            outcome = self._loop((own_clock, ()), point._replace(carry=carry))
            end_of_run = jax.tree.map(partial(jnp.where, fresh == NEW_RUN), outcome.carry, carry)
            return end_of_run, outcome._replace(carry=Carry((), ()))

        end_of_run, outcomes = lax.scan(one_pass, point.carry, passes)
        _, plain, shaken = outcomes.record.growth
        run = jax.tree.map(lambda values: values[0], outcomes)
        return run._replace(carry=end_of_run), mixing.parting_of(self.runner, stretch, plain, shaken, jnp)

    def _evidence(self, given: Given) -> Evidence:
        setup, marks = self.runner.setup, self.timing.marks
        motion = self._motion(given, self.runner.setup.noise if self._is_always_guarded else None)
        outcome, parting = self._with_shaken_stretch(motion)
        trace = Trace(outcome.carry, outcome.record.states, outcome.record.growth, outcome.gain, outcome.errors)
        evidence = evidence_of(given.x, trace, self._asked_marks, marks, jnp)
        evidence = evidence._replace(growth=evidence.growth[1:], parting=parting)
        if setup.is_flow:
            chosen = moments_of(len(marks))
            rotation = self._at_moments(HiddenRotation, given, evidence.states[chosen], marks[chosen])
            position = self.runner.readout.position
            evidence = evidence._replace(rotation=Rotation._make(values[:, position] for values in rotation))
        if self.equations.may_lack_derivative:
            probe = partial(self._at_moments, OnKink, given)
            at_marks = Track(evidence.states, marks)
            last = Track(trace.states[self._asked_marks.searchsorted(self._last_steps)], self._last_steps)
            on_kink = kink_visits.keeps_to_kink(setup, probe, given.x, at_marks, last, setup.noise, jnp)
            evidence = evidence._replace(on_kink=on_kink)
        return evidence

    def _at_moments(
        self,
        kind: type[HiddenRotation | OnKink],
        given: Given,
        states: States,
        steps: np.ndarray,
        jitter: States | None = None,
        pasts: States | None = None,
    ) -> Any:
        dt = self.runner.setup.dt
        kernel = kind(replace(self._loop, equations=self.equations.with_short_pasts()))
        shared = (jnp.asarray(dt, self.dtype), ())
        moments = (states, jnp.asarray(steps * dt, self.dtype), jitter, pasts)
        return lax.map(lambda at: kernel(shared, Moment(given.params, given.terms, *at)), moments)

    def _in_native_code(self, given: Given) -> Callable[[Given], Evidence] | None:
        target = self.runner.native_target(_BATCH)
        traced, shapes = jax.make_jaxpr(self._evidence, return_shape=True)(given)
        native = inside_jax_or_none(traced, target.width, target.unroll)
        return native and (
            lambda given: jax.tree.unflatten(jax.tree.structure(shapes), native(*jax.tree.leaves(given)))
        )

    def _on_host(self, request: tuple[AnyArray, Given, RoundedOff], found: _Found) -> _Found:
        """Run the wanted points again, as an analysis does. All arrays have the leading axes of any `vmap`."""
        is_wanted, given, rounded_off = request
        if not is_wanted.any():
            return found

        def exact(*parts: np.ndarray) -> np.ndarray:
            return sum(part[is_wanted].astype(float) for part in parts)  # type: ignore[return-value]

        params, terms, x = jax.tree.map(exact, given, *rounded_off)
        points = Points(params, np.zeros(len(x), np.uint64), x, terms)
        with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]), np.errstate(all="ignore"):
            orbits = Follower(self.runner.in_float64, self.timing, Stopping(), None)(points)
            again = _Found(*orbits.judgement[:2], orbits.state)
            for into, values in zip(jax.tree.leaves(found), jax.tree.leaves(again), strict=True):
                into[is_wanted] = values
        return found

    def _digits(self, given: Given, rounded_off: RoundedOff, evidence: Evidence, found: _Found) -> _Digits:
        if self.dtype == "float64":
            return _Digits(jnp.array(False), jnp.array(False), {})
        setup, steps, lost = self.runner.setup, self.timing.total, rounded_off[0]

        def last_velocity(x: Array) -> Array:
            at_end = Moment(given.params, given.terms, x, jnp.asarray(steps * setup.dt, self.dtype))
            values = Fields(self._loop)((jnp.asarray(setup.dt, self.dtype), ()), at_end)
            return values[: x.size].reshape(x.shape)

        late_states = evidence.states[moments_of(len(evidence.states))]
        last_digits = digits.LastDigits(setup, self._loop, given.params, lost.params, given.terms, late_states, steps)
        sensitivity = last_digits.of_fields()
        leading = largest(found.modes, self.runner.readout.column, self.runner.reduction.groups, jnp)
        reasons = [
            not setup.has_digits_for(steps),
            precision.is_near_zero(setup, leading, jnp),
            digits.may_leave_range(setup, self._motion(given, None).site.params, given.x),
            digits.rounds_off_motion(setup, last_velocity, found.state, steps),
            sensitivity > digits.NEEDS_FLOAT64,
            _rounds_off_values(given, lost, found, setup.dt),
        ]
        return _Digits(
            jnp.array(reasons).any(),
            (sensitivity > digits.SPOILS_GRADIENT) | setup.rounds_off_swing,
            {name: share > digits.SPOILS_GRADIENT for name, share in last_digits.of_slopes().items()},
        )

    def _breaks_pattern(self, given: Given) -> Bool[Array, ""]:
        setup = self.runner.setup
        broken = assumptions.are_broken(setup, self.runner.reduction, given.params, jnp, whole_steps=True)
        if given.terms is None:
            return broken  # type: ignore[return-value]
        rows = self.shape.edges.constraints(self.shape.whole, setup.diffusive[0]).tocoo()
        parts = jnp.asarray(rows.data, self.dtype) * given.terms[rows.col]
        sums, sizes = (jax.ops.segment_sum(values, rows.row, rows.shape[0]) for values in (parts, abs(parts)))
        return broken | (abs(sums) > max(1e-9, 100 * np.finfo(self.dtype).eps) * sizes).any()

    def __call__(self, given: Given, rounded_off: RoundedOff) -> Result:
        setup, readout, groups = self.runner.setup, self.runner.readout, self.runner.reduction.groups
        fixed = lax.stop_gradient(given)
        native = self._in_native_code(fixed)
        evidence = (
            lax.platform_dependent(fixed, cpu=native, default=self._evidence) if native else self._evidence(fixed)
        )
        first = judge(setup, readout, fixed.params, evidence, self.timing.marks, jnp, self._first_noise)
        invalid = self._breaks_pattern(fixed)
        found = _Found(first.modes.astype(self.dtype), first.faults, evidence.states[-1])
        own_digits = self._digits(fixed, rounded_off, evidence, found)
        lacks_digits = own_digits.lack_for_exponents
        if native:
            needs_care = first.needs_care(setup, jnp) | lacks_digits
            found = self._with_care(needs_care & ~invalid, fixed, rounded_off, found)
        else:
            # XLA cannot be called from within itself, so what would be run again gets an infinite error.
            is_rounded = first.parked | first.trapped | first.slipped | first.needs_float64 | lacks_digits
            is_unsure = is_rounded | first.needs_every_step | first.may_be_mixed
            found = found._replace(modes=without_confidence(found.modes, is_unsure, jnp))
        on_kink = assumptions.lacks_derivative(setup, self.runner.reduction, fixed.params, jnp)
        faults = found.faults._replace(invalid=invalid, no_derivative=found.faults.no_derivative | on_kink)
        noise = None if setup.is_flow else jnp.where(first.parked | self._is_always_guarded, setup.noise, 0)
        doubts = self._doubts(fixed, evidence, first, found, own_digits, was_run_again=bool(native))
        mean, state = self._with_derivatives(given, noise, doubts, (found.modes[:, 0], found.state))
        columns = np.where(readout.column < 0, groups, readout.column)
        modes_by_column = (np.flatnonzero(columns == column) for column in range(groups + 1))
        leading = jnp.stack([mean[modes][jnp.argmax(mean[modes])] for modes in modes_by_column])
        estimates = largest(found.modes, columns, groups + 1, jnp)
        status = faults.status(undecided(estimates[:-1]).any(), bool(groups), jnp)
        is_void = faults.voids_exponents | (status == Status.step_too_long)
        return Result(jnp.where(is_void, jnp.nan, leading), estimates[:, 1], status, state)

    def _with_care(self, needs_care: Bool[Array, ""], given: Given, rounded_off: RoundedOff, found: _Found) -> _Found:
        again = partial(amended_on_host, self._on_host, (needs_care, given, rounded_off), found)
        return lax.cond(needs_care, again, lambda: found)  # type: ignore[no-any-return]

    def _doubts(
        self,
        given: Given,
        evidence: Evidence,
        first: Judgement,
        found: _Found,
        own_digits: _Digits,
        was_run_again: bool,
    ) -> _Doubts:
        """The derivatives are those of the first run."""
        setup = self.runner.setup
        # A forcing may lift the orbit off a start that was steady at first. Then holding it there changes nothing.
        ends_alike = jnp.allclose(found.state, evidence.states[-1], atol=0) & was_run_again
        along = found.modes[self.runner.readout.along, 0]
        is_chaotic = (along * self.timing.total * setup.dt > slopes.CHAOTIC).any()
        # A regular orbit of a map keeps its points on their sides of a kink.
        crosses_kink = is_chaotic & self.equations.may_kink
        if evidence.errors is not None:
            crosses_kink |= Measured(setup, self.timing.steps, evidence.errors, given.params, jnp).may_cross_kink()
        is_kept = found.modes[:, 0] == first.modes[:, 0]  # Also an exponent of minus infinity.
        moved_by_care = jnp.where(is_kept, 0, abs(found.modes[:, 0] - first.modes[:, 0]))
        by_chance = jnp.where(is_chaotic, _CHAOTIC_SCATTER, SURE) * first.modes[:, 1]
        # A factor near 0 has a large logarithm, and a gradient that is off by as much as the factor itself.
        size = jnp.minimum(abs(found.modes[:, 0]), 1 / setup.dt)
        allowed = jnp.maximum(MARKED_ABOVE.of_exponent * size, by_chance)
        may_be_off = first.needs_stretch | first.needs_float64 | own_digits.lack_for_exponents
        is_corrected = may_be_off & ~(moved_by_care <= allowed).all()
        has_other_orbit = is_corrected | (first.slipped & ~ends_alike)
        return _Doubts(
            is_wrong=first.faults.step_too_long | has_other_orbit | own_digits.lack_for_gradient,
            is_wrong_by=own_digits.lack_for_gradient_by,
            is_chaotic=is_chaotic,
            crosses_kink=crosses_kink,
        )

    def _differentiable(self, given: Given, noise: Any) -> tuple[Float[Array, " mode"], Array]:
        """The exponents and the last state, from steps that JAX can differentiate."""
        motion = self._motion(given, noise, is_differentiated=True)
        longest = min(self.runner.cadence, _LONGEST_STRETCH)
        state, growth = differentiable.through(motion, self.timing.transient, self.timing.total, longest)
        gain = jnp.asarray(0 if self.equations.gain is None else self.equations.gain(given.params), self.dtype)
        setup, readout = self.runner.setup, self.runner.readout
        means = means_of(setup, readout, given.params, growth[None], self.timing.steps, gain, jnp)
        return means.astype(self.dtype), state

    def _is_wrong_along(self, changes: Given, doubts: _Doubts) -> Bool[Array, ""]:
        varied = {name for name, change in changes.params.items() if not isinstance(change, SymbolicZero)}
        if not isinstance(changes.terms, SymbolicZero | None):
            varied |= {layer.strength for layer in self.equations.layers}  # Weights multiply what these do.
        by_varied = [is_wrong for name, is_wrong in doubts.is_wrong_by.items() if name in varied]
        return jnp.array([doubts.is_wrong, *by_varied]).any()

    def _with_derivatives(self, given: Given, noise: Any, doubts: _Doubts, values: tuple[Array, Array]) -> Any:
        """These values of `_differentiable`, with its derivatives."""
        unit_of_rate = max(1, _USUAL_STEP / self.runner.setup.dt)

        @jax.custom_jvp
        def attached(given: Given, noise: Any, doubts: _Doubts, values: Any) -> Any:
            return values

        def with_changes(arguments: Any, changes: Any) -> Any:
            """Only along what does vary: the derivative of a chaotic orbit overflows, and must not meet a zero."""
            given, noise, doubts, (found_means, _) = arguments
            leaves, tree = jax.tree.flatten(given)
            each = enumerate(jax.tree.leaves(changes[0]))
            varied = {at: change for at, change in each if not isinstance(change, SymbolicZero)}

            def run(moving: dict[int, Array]) -> Any:
                moved = jax.tree.unflatten(tree, [moving.get(at, leaf) for at, leaf in enumerate(leaves)])
                return self._differentiable(moved, noise)

            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                bound = slopes.bound_for(doubts.is_chaotic | doubts.crosses_kink, unit_of_rate, self.dtype)
                moving = {at: leaves[at] for at in varied}
                (means, _), (of_means, of_state) = jax.jvp(run, (moving,), (slopes.within(bound, varied),))
                if self.equations.may_kink:
                    of_means += slopes.beyond_bounds_if_moved(doubts.crosses_kink, of_state)
                has_left_range = (jnp.isfinite(found_means) & ~jnp.isfinite(means)).any()  # Between two rescalings.
                void = slopes.nan_if(self._is_wrong_along(changes[0], doubts) | has_left_range, varied.values())
                return attached(*arguments), (slopes.within(bound, of_means) + void, of_state + void)

        attached.defjvp(with_changes, symbolic_zeros=True)
        return attached(given, noise, doubts, values)


def _rounds_off_values(given: Given, lost: Given, found: _Found, dt: float) -> Bool[Array, ""]:
    """Large values may cancel or be angles. Rounding may also have made a start steady, or be much of a factor."""
    most_lost = jnp.stack([abs(values).max() for values in jax.tree.leaves(lost)]).max()
    is_held_by_rounding = ((lost.x != 0) & (found.state == given.x)).any()
    has_zero_factor = (found.modes[:, 0] * dt < OF_VANISHING_FACTOR).any()
    return (most_lost > _HARMLESS_ROUNDING) | is_held_by_rounding | (has_zero_factor & (most_lost > 0))
