"""The error of frequency in a flow's step, which detunes whatever a weak coupling or forcing keeps in resonance.

It is turned into excesses, as in `accuracy`. Runs lie along the leading axes.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int

from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.hidden_modes import Rotation
from jaxcs.dynamics.packing import Readout
from jaxcs.engine.accuracy import ERROR_OF_RATE, ORDER, Bounds, Estimates, PerExponent, PerRun, may_be_zero
from jaxcs.engine.drift import Drift
from jaxcs.engine.evidence import Flags


class Detuning:
    """Of runs of so many clusters, with these exponents, of which some end in a steady state."""

    def __init__(
        self,
        drift: Drift,
        readout: Readout,
        exponents: Estimates,
        rotation: Rotation | None,
        clusters: int,
        is_steady: Flags,
    ) -> None:
        self.drift, self.readout, self.exponents, self.rotation = drift, readout, exponents, rotation
        self.clusters, self.is_steady = clusters, is_steady
        self.measured, self.setup, self.xp = drift.measured, drift.setup, drift.xp

    @cached_property
    def _oscillators_in_node(self) -> Int[AnyArray, "*run"]:
        """At the most. Each takes an angle or a variable that runs on, two other variables, or a delay."""
        model = self.setup.model
        phases = self.drift.is_phase.sum(axis=-1)
        return self.xp.maximum(phases + (model.dimension - phases) // 2, int(self.setup.is_delayed))  # type: ignore[no-any-return]

    @property
    def _has_several_oscillators(self) -> Flags:
        return self.clusters * self._oscillators_in_node > 1

    @cached_property
    def has_unequal_oscillators(self) -> Flags:
        """Equal ones share their error, as long as they are only weakly coupled."""
        system = self.setup.system
        nodes_differ = self.clusters > 1 and (bool(system.node_set) or len(system.models) > 1)
        return (self._oscillators_in_node > 1) | (nodes_differ or self.setup.equations.reads_time)

    @property
    def _of_tangents(self) -> PerExponent:
        """In radians and in a step: that of the fastest rotation at most moments, as far as a tangent shares it."""
        if self.rotation is None:
            return self.xp.zeros_like(self.exponents.mean)  # type: ignore[no-any-return]
        angle = self.xp.median(self.rotation.angle, axis=-2)
        of_rotation = ERROR_OF_RATE * angle ** (ORDER + 1)
        return self.xp.minimum(of_rotation, self.measured.worst_tangent_error(self.readout.position))  # type: ignore[no-any-return]

    @cached_property
    def _is_neutral(self) -> Bool[AnyArray, "*run exponent"]:
        """Whether it lies along the pattern, and the run cannot tell it from 0."""
        duration = self.measured.steps * self.setup.dt
        return may_be_zero(self.exponents.mean, self.exponents.stderr, duration) & (self.readout.column < 0)

    @cached_property
    def _is_shift_in_time(self) -> Bool[AnyArray, "*run exponent"]:
        """Whose exponent stays at 0."""
        return self._is_neutral & (self.xp.cumsum(self._is_neutral, axis=-1) == 1)  # type: ignore[no-any-return]

    @cached_property
    def exponent_errors(self) -> PerExponent:
        """A detuning moves an exponent by about as much."""
        xp = self.xp
        may_resonate = ~self.is_steady | self.setup.equations.reads_time | self.setup.is_delayed
        of_tangents = xp.where(may_resonate[..., None], self._of_tangents, 0)
        of_orbit = xp.where(self._has_several_oscillators, self.drift.error_of_phase, 0)
        error = xp.maximum(of_tangents, of_orbit[..., None])
        is_no_evidence = self._is_shift_in_time | self.measured.meets_high_jump()[..., None]
        return xp.where((error > 0) & ~is_no_evidence, error / self.setup.step, 0)  # type: ignore[no-any-return]

    def exponent_excess(self, bounds: Bounds) -> PerRun:
        return self.measured.largest(self.exponent_errors / self.measured.allowed(bounds, self.exponents))

    @cached_property
    def _may_hide_lock(self) -> Flags:
        """Whether the exponents along the pattern leave room for a lock whose own is too small to tell from 0."""
        is_forced = self.setup.equations.reads_time
        measured_exponents = len(self.readout.along)
        zeros_with_lock = 1 if is_forced else 2  # Without a forcing, one 0 is the flow's own.
        zeros_to_see = min(zeros_with_lock, measured_exponents)
        can_lock = (self._has_several_oscillators | is_forced) & (measured_exponents > 0)
        return can_lock & (self._is_neutral.sum(axis=-1) >= zeros_to_see)

    def _whole_shift(self, steps: int) -> PerRun:
        """In radians, of a phase that nothing restores."""
        return self.drift.without_jumps(self.drift.error_of_phase * float(steps * self.setup.substeps))

    def hidden_shift(self, steps: int) -> PerRun:
        """A lock that no exponent shows may be so weak that it shifts by all of the detuning."""
        return self.xp.where(self._may_hide_lock, self._whole_shift(steps), 0)  # type: ignore[no-any-return]

    @property
    def _shown_shift(self) -> PerRun:
        """Of a lock that an exponent shows."""
        can_restore = (self.readout.column < 0) & ~self._is_neutral
        relaxation = -self.xp.where(can_restore, self.exponents.mean, -np.inf).max(axis=-1, initial=-np.inf)
        return self.drift.without_jumps(self.drift.shift_of_lock(relaxation))

    def may_be_shifted(self, allowed: PerExponent, is_chaotic: Flags) -> Bool[AnyArray, "*run exponent"]:
        """Whether a shift may have moved an exponent by more than is allowed.

        It is taken to move by up to its usual size for each radian. Chaos hides the exponent of any lock beside it.
        """
        xp, age = self.xp, self.drift.age
        beside_chaos = xp.where(self._has_several_oscillators, self._whole_shift(age), 0)
        shift = xp.where(is_chaotic, beside_chaos, xp.maximum(self.hidden_shift(age), self._shown_shift))
        move = xp.where(self.has_unequal_oscillators, shift, 0) / self.setup.time_unit
        return (move[..., None] > allowed) & ~self._is_shift_in_time  # type: ignore[no-any-return]
