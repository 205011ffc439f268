"""What a run records for its judging. Runs lie along the leading axes, and `xp` is NumPy or JAX's."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.envelope import Envelope
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.hidden_modes import Rotation
from jaxcs.dynamics.step_errors import StepErrors
from jaxcs.engine.accuracy import PerRun
from jaxcs.engine.runner import Plan, Trace
from jaxcs.engine.series import grouped, grouped_envelope, runs_innermost

CYCLE = 12  # An orbit that repeats after so many steps to the last bit is on a short cycle.
Flags = Bool[AnyArray, "*run"]


class Evidence(NamedTuple):
    start: Float[AnyArray, "*run variable cluster"]
    states: Float[AnyArray, "*run mark variable cluster"]  # At the ends of the last segments.
    after_start: Float[AnyArray, "*run variable cluster"] | None  # By one step.
    before_end: Float[AnyArray, "*run variable cluster"] | None  # By `CYCLE` steps, if the run is that long.
    growth: Float[AnyArray, "*run segment vector"]
    gain: PerRun
    errors: StepErrors | None
    rotation: Rotation | None = None
    on_kink: Flags | bool = False
    may_hide_direction: Flags | bool = False  # Behind an exponent of -inf.
    parting: PerRun | float = 0  # Of the tangents from shaken ones, as in `mixing`.
    envelope: Envelope | None = None  # Up to each of `states`, in a run that may stop early.
    lowest: tuple[AnyArray | None, ...] = ()  # As in a `Carry`.
    past: tuple[Float[AnyArray, "*run sample row"], ...] = ()  # A map's last, of each variable that a layer delays.


def asked_marks(marks: np.ndarray, begin: int, plan: Plan) -> np.ndarray:
    """These, the one at which the tangents are stirred, and those that show a steady start and a short cycle."""
    last_segment = marks[-1] - (marks[-2] if len(marks) > 1 else begin)
    more = [plan.stirred, 1, marks[-1] - CYCLE if last_segment > CYCLE else begin]
    return np.union1d(marks, np.array([step for step in more if begin < step < marks[-1]], int))


def evidence_of(start: Any, trace: Trace, asked: np.ndarray, marks: np.ndarray, xp: Any = np) -> Evidence:
    """From a trace at the `asked` marks. Its growth is that up to each of `marks`."""
    places = asked.searchsorted(marks)
    firsts = np.r_[0, places[:-1] + 1]
    if xp is np:
        start, trace = runs_innermost(start), trace._replace(states=runs_innermost(trace.states))
        growth = grouped(np.add, runs_innermost(trace.growth), firsts, axis=-2)
    else:
        growth = xp.stack([part.sum(axis=-2) for part in xp.split(trace.growth, firsts[1:], axis=-2)], axis=-2)

    def state_at(step: int) -> Any:
        return trace.states[..., asked.searchsorted(step), :, :] if step in asked else None

    states = trace.states[..., places, :, :]
    evidence = Evidence(start, states, state_at(1), state_at(marks[-1] - CYCLE), growth, trace.gain, trace.errors)
    envelope = trace.envelope and grouped_envelope(trace.envelope, firsts)
    is_map = trace.errors is None  # Only a flow's steps err.
    past = jax.tree.leaves([history[0] for history in trace.carry.histories if history and is_map])
    return evidence._replace(envelope=envelope, lowest=trace.carry.lowest, past=tuple(past))
