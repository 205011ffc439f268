"""The time loop that every analysis runs, for one point: the state, its tangents, and whatever observes them.

A call runs through a row of marks. At each it records the state and the growth of every tangent vector since the mark
before, so memory does not depend on the number of steps. A flow's steps go through an `Auditor`, which measures
their errors.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcs.dynamics import growth, noise
from jaxcs.dynamics.audit import Audit, Auditor
from jaxcs.dynamics.envelope import Envelope
from jaxcs.dynamics.motion import Carry, Clock, Counts, Motion, Point, Rules, StepNumber
from jaxcs.dynamics.step_errors import StepErrors

GO_ON, NEW_TALLY, NEW_TANGENTS, NEW_RUN = range(4)  # Each also renews what those before it do.


class Record(NamedTuple):
    """Each mark's state, and the growth of all tangent vectors, tangents after tangents."""

    states: Float[Array, "mark variable row"]
    growth: Float[Array, "mark vector"]
    envelope: Envelope | None


class Outcome(NamedTuple):
    carry: Carry
    record: Record
    gain: Float[Array, ""]  # The model's.
    errors: StepErrors | None  # A flow's.


class _Running(NamedTuple):
    step: StepNumber
    carry: Carry
    audit: Audit | None
    grown: Counts


@dataclass(frozen=True)
class Fixed:
    """Arrays that are part of a kernel, compared by their content."""

    tree: Any = field(compare=False)
    digest: tuple[Any, bytes]

    @staticmethod
    def of(tree: Any) -> Fixed:
        leaves, structure = jax.tree.flatten(tree)
        content = b"".join(repr((one.shape, one.dtype)).encode() + one.tobytes() for one in map(np.asarray, leaves))
        return Fixed(tree, (structure, hashlib.sha256(content).digest()))


@dataclass(frozen=True)
class Loop(Rules):
    fixed: Fixed | None = None  # The arrays and the observer's data, if they are not passed.
    traces_envelope: bool = False

    def motion(self, shared: tuple[Clock, Any], point: Point) -> Motion:
        arrays, data = self.fixed.tree if self.fixed else shared[1]
        return Motion(self, self.equations.site(arrays, point.params, point.weights), data, shared[0], point)

    def __call__(self, shared: tuple[Clock, Any], point: Point) -> Outcome:
        clock, motion = shared[0], self.motion(shared, point)
        begin = clock.marks[0]
        carry = _begun(clock.fresh, motion.start(begin), point.carry)

        def to_mark(running: _Running, mark: StepNumber) -> tuple[_Running, Record]:
            last_mark, running = running.step, running._replace(grown=motion.no_growth())
            if self.traces_envelope:
                running = running._replace(carry=running.carry._replace(envelope=Envelope.at(running.carry.phase[0])))
            running = lax.while_loop(lambda now: now.step < mark, partial(_to_rescaling, motion, mark), running)
            carry, grown = motion.renewed(running.carry, running.grown, mark, True)
            carry = motion.shaken(motion.stirred(carry, last_mark, mark), unstirred=carry)
            record = Record(jnp.stack(carry.phase[0]), growth.flat(grown, growth.widest_zero()), carry.envelope)
            return running._replace(carry=carry._replace(envelope=None), grown=()), record

        audit = Auditor(motion).first(begin, carry) if self.equations.is_flow else None
        first = _Running(begin, carry, audit, ())
        last, record = lax.scan(to_mark, first, clock.marks[1:])
        gain = 0 if self.equations.gain is None else self.equations.gain(point.params)
        return Outcome(last.carry, record, jnp.asarray(gain, clock.dt.dtype), last.audit and last.audit.errors)


def _begun(fresh: Array, new: Carry, old: Carry) -> Carry:
    """With as much of the new carry as `fresh` asks for."""

    def renewed_from(level: int, new_part: Any, old_part: Any) -> Any:
        return jax.tree.map(partial(jnp.where, fresh >= level), new_part, old_part)

    def state_and_tangents(new_parts: Any, old_parts: Any) -> Any:
        state = renewed_from(NEW_RUN, new_parts[0], old_parts[0])
        return (state, *renewed_from(NEW_TANGENTS, new_parts[1:], old_parts[1:]))

    pasts = zip(new.histories, old.histories, strict=True)
    return Carry(
        phase=state_and_tangents(new.phase, old.phase),
        histories=tuple(new_past and state_and_tangents(new_past, old_past) for new_past, old_past in pasts),
        hull=renewed_from(NEW_RUN, new.hull, old.hull),
        tally=renewed_from(NEW_TALLY, new.tally, old.tally),
        lowest=renewed_from(NEW_TALLY, new.lowest, old.lowest),
    )


def _to_rescaling(motion: Motion, mark: StepNumber, running: _Running) -> _Running:
    """The steps up to the next rescaling of the tangents, which is also when an observer takes its sample."""
    cadence = motion.clock.cadence
    observer = None if motion.rules.samples_every_step else motion.rules.observer
    if observer is not None and observer.scatters:
        due = noise.scattered_after(running.step - 1, cadence) + 1
    else:
        due = running.step - lax.rem(running.step, cadence) + cadence
    stop = jnp.minimum(due, mark)
    if running.audit is None:
        carry, audit = lax.fori_loop(running.step, stop, motion.step, running.carry), None
    else:
        carry, audit = Auditor(motion).steps(running.step, stop, running.carry, running.audit)
    if observer is not None:
        sample = partial(observer.sample, motion.data, x=carry.phase[0], step=stop, spacing=cadence)
        tally = lax.fori_loop(stop, jnp.where(stop == due, stop + 1, stop), lambda _, sums: sample(sums), carry.tally)
        carry = carry._replace(tally=tally)
    carry, grown = motion.renewed(carry, running.grown, stop, False)
    return _Running(stop, carry, audit, grown)
