"""The error of a flow's time step, tallied over steps of the real run that were also taken in two parts."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcs.dynamics import growth, noise
from jaxcs.dynamics.equations import Tangents
from jaxcs.dynamics.functions import AnyArray, Phase, State
from jaxcs.dynamics.jumps import Changes
from jaxcs.dynamics.matrices import kept, take
from jaxcs.dynamics.two_ways import FIRST_PART, Ends

# The parted step has this much of the whole step's error, at fifth order, so their difference is the rest of it.
_SHARE_SEEN = 1 - FIRST_PART**5 - (1 - FIRST_PART) ** 5
_ROUNDING = 16  # Units in the last place by which the two ways may differ.
_GUARD = 10  # Times the guard noise, which is no part of the motion.
_FOLLOWED = 0.1  # A step still follows the orbit if its error is below this share of its length.
_NEARLY_WIPED = 1 / 8  # The squares of a vector at both ends of a step, over that at its start.
Entries = Float[AnyArray, " entry"]  # Of the state, variable after variable, which makes for little code.
Vectors = Float[AnyArray, " vector"]


class Sums(NamedTuple):
    """Over the compared steps once the run has settled.

    The state's are sums of roots, so that the few steps that meet a kink or a sudden forcing count for little.
    """

    compared: Float[AnyArray, ""]
    root_error: Entries
    root_unrest: Entries  # Of how much the state's move differs from that of the step compared before, in any frame.
    own_rate: Entries  # The diagonal of DF, times dt.
    own_rate_squared: Entries
    relative_error: Entries  # With its sign, of an entry that is above 0.
    # Of `TangentErrors`:
    weight: Vectors
    lacking: Vectors
    lacking_squared: Vectors
    of_past: Vectors
    fed: Vectors


class Peaks(NamedTuple):
    """The largest values over the compared steps."""

    state_error: Entries
    state: Entries
    negated_state: Entries
    tangent_apart: Vectors  # Once the run has settled.
    finite_until: Float[AnyArray, ""]  # At the latest: the end of the last stretch of steps that began finite.
    followed_to: Float[AnyArray, ""]  # The state's size, in the model's scales, at steps that still follow the orbit.
    # Over all steps: the second and first differences of a step's slopes, times dt. A gentle model has no bend.
    bend: Entries
    settled_bend: Entries
    settled_jolt: Entries  # From one step's bend to the next one's.
    settled_swing: Entries
    settled_outlier: Entries  # Of a swing beside its neighbours. Only of a model with a kink and no jump.
    settled_move: Entries  # The slope itself, but only where a stretch of steps ends.
    settled_state: Entries  # Likewise, and only under a forcing that may switch.
    settled_negated_state: Entries
    tangent_swing: Vectors  # As a share of the vector, once the run has settled. A gentle model has none.


class StepErrors(NamedTuple):
    sums: Sums
    peaks: Peaks
    changes: Changes  # Once the run has settled.

    @staticmethod
    def none(x: State, vectors: int) -> StepErrors:
        entries = jnp.zeros(len(x) * len(x[0]), x[0].dtype)
        each_vector = jnp.zeros(vectors, x[0].dtype)
        zero = jnp.zeros((), x[0].dtype)
        sums = Sums(
            compared=zero,
            root_error=entries,
            root_unrest=entries,
            own_rate=entries,
            own_rate_squared=entries,
            relative_error=entries,
            weight=each_vector,
            lacking=each_vector,
            lacking_squared=each_vector,
            of_past=each_vector,
            fed=each_vector,
        )
        lowest = entries - jnp.inf
        peaks = Peaks._make([entries] * len(Peaks._fields))._replace(
            state=lowest,
            negated_state=lowest,
            settled_state=lowest,
            settled_negated_state=lowest,
            tangent_apart=each_vector,
            finite_until=zero,
            followed_to=zero,
            tangent_swing=each_vector,
        )
        return StepErrors(sums, peaks, Changes.none(x))

    @staticmethod
    def zeros(x: State) -> StepErrors:
        """In the shapes that runs with these states and no tangents give."""
        one_run = tuple(jax.ShapeDtypeStruct(values.shape[1:], values.dtype) for values in x)
        with jax.enable_x64(True):
            types = jax.eval_shape(lambda state: StepErrors.none(state, 0), one_run)
        return jax.tree.map(lambda like: np.zeros((len(x[0]), *like.shape), like.dtype), types)  # type: ignore[no-any-return]

    def with_step(
        self, seen: Comparison, tangents: Sequence[Tangents], scales: Sequence[float]
    ) -> tuple[StepErrors, Entries]:
        """And how far that step moved the state. What is not finite counts for nothing."""
        start, whole, parted = kept([jnp.concatenate(phase[0]) for phase in (seen.start, *seen.ends[:2])])
        move = whole - start
        error = kept(beyond(abs(parted - whole), seen.harmless) * (1 / _SHARE_SEEN))
        usual_error = error
        if seen.ends.stall is not None:
            usual_error = jnp.maximum(error, beyond(jnp.concatenate(seen.ends.stall.error), seen.harmless))
        tangent = tangent_errors(tangents, seen.start, seen.ends, scales)

        def settled(values: Array) -> Array:
            return jnp.where(seen.has_settled, _finite(values), 0)

        def largest(values: Entries) -> Array:
            """In the model's scales."""
            return _finite(abs(values) * (1 / _scales_of_entries(seen.start[0], scales)), jnp.inf).max()

        size = largest(start)
        follows = largest(parted - whole) <= _FOLLOWED * _finite(largest(move)) + largest(seen.harmless)
        unrest = abs(move - seen.last_move)
        relative_error = jnp.where(start > 0, (whole - parted) / jnp.maximum(whole, parted), 0) * (1 / _SHARE_SEEN)
        of_rates = (seen.own_rates, seen.own_rates**2)
        more = (jnp.ones_like(size), jnp.sqrt(usual_error), jnp.sqrt(unrest), *of_rates, relative_error)
        each_tally = {Tally.SIGNED: tangent.lacking, Tally.SIZES: abs(tangent.lacking), Tally.NONE: 0 * tangent.weight}
        lacking = each_tally[seen.tally]
        more_of_tangents = (tangent.weight, lacking, lacking**2, tangent.of_past, tangent.fed)
        peaks = {
            "state_error": error,
            "state": _finite(jnp.maximum(start, parted), -jnp.inf),
            "negated_state": _finite(-jnp.minimum(start, parted), -jnp.inf),
            "tangent_apart": settled(tangent.apart),
            "followed_to": jnp.where(follows, jnp.maximum(_finite(size), 1), 0),
        }
        sums = Sums._make(
            total + settled(values) for total, values in zip(self.sums, (*more, *more_of_tangents), strict=True)
        )
        larger: dict[str, Any] = {
            name: jnp.maximum(getattr(self.peaks, name), values) for name, values in peaks.items()
        }
        return StepErrors(sums, self.peaks._replace(**larger), self.changes), move

    def with_drawn_step(self, tangent: TangentErrors, counts: Array) -> StepErrors:
        """Its error of growth counts as often as that of so many steps of the even sample."""
        lacking = _finite(counts * tangent.lacking * _SHARE_SEEN)  # Many parts show all of the error.
        sums = self.sums._replace(
            lacking=self.sums.lacking + lacking, lacking_squared=self.sums.lacking_squared + lacking**2
        )
        apart = jnp.where(counts > 0, _finite(tangent.apart), 0)
        return self._replace(
            sums=sums, peaks=self.peaks._replace(tangent_apart=jnp.maximum(self.peaks.tangent_apart, apart))
        )

    def joined(self, later: StepErrors) -> StepErrors:
        return StepErrors(
            jax.tree.map(np.add, self.sums, later.sums),
            jax.tree.map(np.maximum, self.peaks, later.peaks),
            self.changes.joined(later.changes),
        )


class Tally(Enum):
    """How a compared step's error of growth is added up."""

    SIGNED = auto()
    SIZES = auto()  # Where the differences between the two ways may cancel though the errors do not.
    NONE = auto()  # Drawn steps stand for it.


class Comparison(NamedTuple):
    """One step, taken in both ways."""

    start: Phase
    ends: Ends
    last_move: Entries  # Of the state, in the step compared before.
    own_rates: Entries
    has_settled: Array
    harmless: Entries
    tally: Tally


class TangentErrors(NamedTuple):
    """For each vector, in one step. All are shares of its square, which stay in bounds where a vector with a past goes
    through zero."""

    weight: Vectors  # 1, unless the step has all but wiped the vector out.
    lacking: Vectors  # What the whole step lacks of the logarithm of the vector's growth, times `weight`.
    apart: Vectors  # The square of the ends' difference.
    of_past: Vectors  # The error of the past that is stored, times what the past adds in a step.
    fed: Vectors  # The square of what it adds.


def inner_products(
    tangents: Sequence[Tangents], scales: Sequence[float], like: Array, one: Phase, other: Phase
) -> Vectors:
    """Of the tangent vectors of two phases, in the model's units."""
    sizes = growth.proportions(scales)
    each_block = [
        growth.by_block(blocks, [a * b * size**-2 for a, b, size in zip(*vectors, sizes, strict=True)])
        for blocks, *vectors in zip(tangents, one, other, strict=True)
    ]
    return growth.flat(each_block, like)


def tangent_errors(tangents: Sequence[Tangents], start: Phase, ends: Ends, scales: Sequence[float]) -> TangentErrors:
    product = partial(inner_products, tangents, scales, start[0][0])
    whole, parted = ends.whole[1:], ends.parted[1:]
    error = jax.tree.map(jnp.subtract, parted, whole)
    square_before = product(start[1:], start[1:]) + jnp.finfo(start[0][0].dtype).tiny
    square, apart = product(whole, whole), product(error, error)
    lacking = 2 * product(error, whole) + apart
    both_ends = 2 * square + lacking
    # A step that shrinks the vector must count as much as one that stretches it, or their errors seem to cancel.
    share_of_ends = 1 / jnp.maximum(both_ends, _NEARLY_WIPED * square_before)
    share = 1 / (square_before + square)
    cubic, fed = (product(values, values) * share for values in ends.past) if ends.past else (0 * share,) * 2
    return TangentErrors(
        weight=both_ends * share_of_ends,
        lacking=lacking * share_of_ends * (1 / _SHARE_SEEN),
        apart=apart * share,
        of_past=jnp.sqrt(cubic * fed),
        fed=fed,
    )


def _scales_of_entries(x: State, scales: Sequence[float]) -> Entries:
    return jnp.asarray(np.repeat(scales, len(x[0])), x[0].dtype)


def _finite(values: Array, otherwise: float = 0) -> Array:
    return jnp.where(abs(values) < jnp.inf, values, otherwise)


def harmless(x: State, scales: Sequence[float], start_units: Float[Array, " variable"], guard_noise: Array) -> Entries:
    """How much of an error may be rounding, or come from the guard noise."""
    state, scale = kept(jnp.concatenate(x)), _scales_of_entries(x, scales)
    least_share = take(start_units, np.repeat(np.arange(len(x)), len(x[0])))
    units = kept(noise.unit_of(state, scale, least_share, state.dtype.name))
    # A variable at rest near zero has the rounding of the larger ones that cancel in its velocity.
    rounded = jnp.maximum(abs(state), scale * jnp.minimum((units / scale).max(), 1))
    return _ROUNDING * jnp.finfo(state.dtype).eps * rounded + _GUARD * guard_noise * units


def beyond(error: Entries, harmless_error: Entries) -> Entries:
    return jnp.maximum(_finite(error - harmless_error), 0)
