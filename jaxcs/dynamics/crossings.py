"""Measure a tangent's error where a flow may have a kink. The few steps that cross it make nearly all of that error.

One step of each window is drawn, with odds in proportion to how much its tangents' slopes bend. Its error over its
chance then stands for the sum of the window's errors, without bias.

Two parts would err at the kink nearly as much as the whole step, and where the crossings keep time with the steps,
always in the same way. So the drawn step is taken in many parts, whose edges shift by lot.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxcs.dynamics import growth, noise
from jaxcs.dynamics.equations import Equations, Site, Tangents
from jaxcs.dynamics.functions import Phase, State
from jaxcs.dynamics.motion import StepNumber
from jaxcs.dynamics.two_ways import Ends, Scalar, repeated

WINDOW = 64  # Steps.
_PARTS = 9  # Their mean error at a kink is under 1% of the whole step's largest.


class Drawn(NamedTuple):
    """The step that has been drawn so far in a window."""

    start: Phase
    time: Scalar
    odds: Scalar
    all_odds: Scalar  # Of the window's steps so far.

    @staticmethod
    def none(like: Phase) -> Drawn:
        zero = jnp.zeros((), like[0][0].dtype)
        return Drawn(like, zero, zero, zero)

    @property
    def steps_stood_for(self) -> Scalar:
        return self.all_odds / self.odds

    def with_step(self, at: StepNumber, start: Phase, time: Scalar, odds: Scalar) -> Drawn:
        all_odds = self.all_odds + odds
        is_drawn = noise.lot(at, 0, odds.dtype) * all_odds < odds
        start, time, odds = jax.tree.map(lambda new, old: jnp.where(is_drawn, new, old), (start, time, odds), self[:3])
        return Drawn(start, time, odds, all_odds)

    def both_ways(self, equations: Equations, site: Site, dt: Scalar, at: StepNumber) -> Ends:
        """The step `at` seeds the lot. The whole step comes first, in the same loop, which makes for less code."""
        shift = noise.lot(at, 1, dt.dtype)

        def edge(number: Int[Array, ""]) -> Scalar:
            """The parts are shortest at the step's ends, which do not shift."""
            even = jnp.clip((number.astype(dt.dtype) - shift) * (1 / (_PARTS - 1)), 0, 1)
            return even * even * (3 - 2 * even)

        def part(number: Int[Array, ""], ends: tuple[Phase, Phase]) -> tuple[Phase, Phase]:
            (whole, parted), is_whole = ends, number == 0
            begin, end = edge(number - 1), jnp.where(is_whole, 1, edge(number))
            instant = [None] * len(equations.layers)
            after = equations.rk4(site, self.time + begin * dt, (end - begin) * dt, parted, lambda *_: instant)[0]
            return jax.tree.map(partial(jnp.where, is_whole), (after, parted), (whole, after))  # type: ignore[no-any-return]

        return Ends(*repeated(1 + _PARTS, part, (self.start, self.start)), None)


def odds_of(tangents: Sequence[Tangents], vectors: Phase, bends: Phase, scales: Sequence[float]) -> Scalar:
    """Each bend counts as a share of its vector. Otherwise the later steps of one that shrinks would go unseen."""
    evening = [1 / size for size in growth.proportions(scales)]

    def size_of(blocks: Tangents, variables: State) -> growth.Growth:
        return growth.by_block(blocks, [abs(values) for values in growth.times(evening, variables)])

    tiny = jnp.finfo(vectors[0][0].dtype).tiny
    each = zip(tangents, vectors, bends, strict=True)
    shares = (size_of(blocks, bend) / (size_of(blocks, eta) + tiny) for blocks, eta, bend in each)
    return sum(share.sum() for share in shares)  # type: ignore[return-value]
