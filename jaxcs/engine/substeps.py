"""Whether a flow's time step is short enough, and into how many parts to divide it if not.

Everything goes by z = dt times the fastest rate of the linearized equations. A Runge-Kutta step moves a mode's
exponent by about z^4 / 120 of its rate, and turns unstable near z = 2.8.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.dynamics.reduction import Reduction
from jaxcs.engine.runner import Points, Runner
from jaxcs.engine.setup import Setup
from jaxcs.errors import InputError, log

MOST = 1024
_AIM, _DIVIDE, TOO_LONG = 0.25, 0.4, 0.75  # For the usual z along an orbit; its peaks may be _PEAK times as high.
_PEAK = 3.3
_STATES = 5


class Pace(NamedTuple):
    """z of each run, at the undivided step. NaN if it diverged."""

    z: Float[np.ndarray, " run"]

    @staticmethod
    def of(runner: Runner, points: Points, states: Float[np.ndarray, "run mark variable cluster"]) -> Pace:
        states = states[:, np.unique(np.linspace(0, states.shape[1] - 1, _STATES).astype(int))]
        each = points.only(np.repeat(np.arange(len(states)), states.shape[1]))
        rates = runner.rates(each._replace(x=states.reshape(-1, *states.shape[2:]))).reshape(states.shape[:2])
        return Pace(runner.setup.dt * np.maximum(np.median(rates, axis=1), rates.max(axis=1) / _PEAK))

    @staticmethod
    def at_start(runner: Runner, points: Points) -> Pace:
        """A start may lie far from the attractor, so it counts only where the step would be unsafe there."""
        z = runner.setup.dt * runner.rates(points)
        return Pace(np.where(z > 1, z, 0))

    def substeps(self, used: Int[np.ndarray, " run"] | int = 1) -> Int[np.ndarray, " run"]:
        """As they are if that will do or nothing would, and else the power of two that meets the aim."""
        wanted = 2 ** np.ceil(np.log2(np.fmax(self.z / _AIM, 1)))
        return np.where((self.z > _DIVIDE * used) & (self.z <= TOO_LONG * MOST), np.minimum(wanted, MOST), used).astype(
            int
        )

    def is_too_long(self, used: Int[np.ndarray, " run"] | int) -> Bool[np.ndarray, " run"]:
        return self.z > TOO_LONG * used


def fitted(setup: Setup, reduction: Reduction, points: Points) -> Setup:
    """One division for all runs, from short ones at these points. It serves runs that cannot simply be repeated."""
    if not setup.is_flow or setup.numerics.dt:
        return setup
    if not any(block.column < 0 for block in reduction.blocks):
        reduction = replace(reduction, blocks=[*reduction.blocks])
        reduction.add_parallel(setup.equations, 1)
    runner, points = Runner(setup, reduction), points._replace(diffusion=None)
    count = int(Pace.at_start(runner, points).substeps().max())
    runner = Runner(setup.refined(count), reduction) if count > 1 else runner
    steps = int(np.clip(0.05 / (runner.seconds * max(8, len(points.ids))), 20, 500))
    states = runner.advance(points, np.arange(1, _STATES + 1) * steps // _STATES).states
    if (count := int(Pace.of(runner, points, states).substeps(count).max())) > 1:
        log.info("Each step of %g is divided into %d, for the fastest mode.", setup.dt, count)
    return setup.refined(count)


def check_halving(setup: Setup, asked: bool) -> None:
    if asked and not setup.is_flow:
        raise InputError(f"Model {setup.model.name!r} is a map, so it has no time step. Leave out --check-dt.")


def warn_if_too_long(setup: Setup, count: int, total: int) -> None:
    if count:
        cause = (
            "Give a shorter --dt, or leave it out"
            if setup.numerics.dt
            else "The system is too stiff; give a shorter --dt"
        )
        log.warning(
            "The time step dt=%g is too long for the fastest mode in %d of %d runs, which have the status "
            "step_too_long. %s.",
            *(setup.dt, count, total, cause),
        )
