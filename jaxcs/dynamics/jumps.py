"""Notice that a flow's orbit crosses a jump of F or H, where its tangents would need a saltation matrix.

Along a short straight path, a function that is smooth or has a kink changes by something between what its derivatives
at the two ends give. What it changes beyond that is a jump.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcs.dynamics import continuity
from jaxcs.dynamics.equations import Equations, Site
from jaxcs.dynamics.functions import State, around_circle

TermsAndSlopes = tuple[list[list[Array]], list[list[Array]]]  # Those of each variable.


class Changes(NamedTuple):
    """In a step, of the terms of each variable's velocity. The first four are the largest so far."""

    jump: Float[Array, " variable"]
    smooth: Float[Array, " variable"]  # What the derivatives account for.
    curved: Float[Array, " variable"]  # By how much that differs between the two ends.
    path: Float[Array, " variable"]  # Of the variable itself.
    summed_jump: Float[Array, " variable"]
    summed_path: Float[Array, " variable"]

    @staticmethod
    def none(x: State) -> Changes:
        return Changes._make([jnp.zeros(len(x), x[0].dtype)] * len(Changes._fields))

    def joined(self, later: Changes) -> Changes:
        largest = Changes._make(map(np.maximum, self, later))
        return largest._replace(
            summed_jump=self.summed_jump + later.summed_jump, summed_path=self.summed_path + later.summed_path
        )


class Moment(NamedTuple):
    """The nodes' own states, and those that each layer sends."""

    own: State
    sent: tuple[State, ...]
    time: Array


def _widened(start: State, end: State, periods: Sequence[float], sign: int) -> tuple[State, State]:
    """The path's first point and its extent. It is a little longer than the step, to find a jump that a state is on."""
    limits = jnp.finfo(start[0].dtype)
    margins = [sign * (math.sqrt(limits.eps) * abs(value) + math.sqrt(limits.tiny)) for value in start]
    moves = around_circle(tuple(map(jnp.subtract, end, start)), periods)
    first = tuple(map(jnp.subtract, start, margins))
    return first, tuple(move + 2 * margin for move, margin in zip(moves, margins, strict=True))


def _largest(terms: Sequence[Array], like: Array) -> Array:
    """Of those that are finite and above 0."""
    return reduce(jnp.maximum, (jnp.where(values < jnp.inf, values, 0).max() for values in terms), jnp.zeros_like(like))


def time_at_end(equations: Equations, site: Site, time: Array, dt: Array, x: State) -> Array:
    """Of a step's path. A jump in time alone needs no saltation, so the time runs only to move a threshold."""
    if not equations.has_moving_threshold:
        return time
    return jnp.where(equations.forcing_switches(site, time, dt, x), time, time + dt)


def observed(equations: Equations, site: Site, start: Moment, end: Moment, earlier: Changes) -> Changes:
    """After one more step."""
    own_first, own_extent = _widened(start.own, end.own, equations.periods, 1)
    sent = [_widened(*ends, equations.periods, -1) for ends in zip(start.sent, end.sent, strict=True)]
    first = Moment(own_first, tuple(first for first, _ in sent), start.time)
    extent = Moment(own_extent, tuple(extent for _, extent in sent), end.time - start.time)
    last = jax.tree.map(jnp.add, first, extent)

    def terms(moment: Moment) -> list[list[Array]]:
        time = moment.time if equations.has_moving_threshold else start.time
        own, sent = equations.wrapped(moment.own), tuple(map(equations.wrapped, moment.sent))
        of_wraps = equations.wrap_terms(site, time, tuple(map(jnp.subtract, own, moment.own)))
        of_functions = equations.terms(site, time, own, sent)
        return [[*usual, *wraps] for usual, wraps in zip(of_functions, of_wraps, strict=True)]

    def terms_and_slopes(moment: Moment) -> TermsAndSlopes:
        return jax.jvp(terms, (moment,), (extent,))

    return _with_path(earlier, own_extent, terms_and_slopes(first), terms_and_slopes(last), may_kink=True)


def observed_in_outputs(equations: Equations, site: Site, start: Moment, end: Moment, earlier: Changes) -> Changes:
    """The same for H alone, which costs far less. The step is that before its angles are wrapped."""
    extent = jax.tree.map(jnp.subtract, end, start)

    def terms(moment: Moment) -> list[list[Array]]:
        return equations.output_terms(site, moment.time if equations.has_moving_threshold else start.time, moment.own)

    first, last = (jax.jvp(terms, (moment,), (extent,)) for moment in (start, end))
    may_kink = continuity.may_kink(equations.own_outputs) or (equations.has_moving_threshold and equations.may_pulse)
    return _with_path(earlier, extent.own, first, last, may_kink)


def _with_path(earlier: Changes, extent: State, first: TermsAndSlopes, last: TermsAndSlopes, may_kink: bool) -> Changes:
    """Without a kink, the mean of the two derivatives must give the change. That finds a path that ends on a ramp."""
    each_variable = []
    for variable, each in enumerate(zip(*first, *last, strict=True)):
        jumps, smooths, curves = [], [], []
        for before, slope_before, after, slope_after in zip(*each, strict=True):
            beyond = abs(after - before - (slope_before + slope_after) / 2)
            curved = abs(slope_after - slope_before)
            jumps.append(beyond - curved / 2 if may_kink else beyond)
            smooths.append(abs(slope_before))
            curves.append(curved)
        paths = [abs(extent[variable])]
        each_variable.append([_largest(terms, earlier.jump[0]) for terms in (jumps, smooths, curves, paths)])
    jump, smooth, curved, path = map(jnp.stack, zip(*each_variable, strict=True))
    return Changes(
        jump=jnp.maximum(earlier.jump, jump),
        smooth=jnp.maximum(earlier.smooth, smooth),
        curved=jnp.maximum(earlier.curved, curved),
        path=jnp.maximum(earlier.path, path),
        summed_jump=earlier.summed_jump + jump,
        summed_path=earlier.summed_path + path,
    )
