"""The time loop that every analysis runs: states and tangents, over a tile of the batch.

A call covers a row of slots. For each slot it returns the state at the end and the growth of every
tangent vector, so memory does not depend on the number of steps. The result does not depend on how
a run is cut into slots either, since noise and wrapping follow the absolute step.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxcs.dynamics import growth
from jaxcs.dynamics.equations import Equations, Params, Phase
from jaxcs.dynamics.fusion import as_one_kernel, storing
from jaxcs.dynamics.system import State, System, weighted


@dataclass(frozen=True)
class Loop:
    """The shape of the time loop."""

    whole: bool = False  # CPU, narrow batch: one native function.
    unroll: int = 0  # GPU: this many steps to an iteration,
    iterations: int = 0  # and this many iterations to a slot, so that the host never tests a condition.


class Tile(NamedTuple):
    """What differs from job to job, each with a leading `job` axis, and the batch on the last."""

    system: System
    params: Params
    weights: Any = None  # (term, batch), if edge weights vary over the batch.
    keys: Any = None  # (variable, cluster, batch) of uint32, if there is noise.


class Clock(NamedTuple):
    ends: Any  # The step at which the call begins, and those at which its slots end.
    slots: Any  # How many of the slots are in use,
    jobs: Any  # and how many of the jobs.
    dt: Any
    noise: Any  # Its standard deviation in one step.


def _scramble(word: Any) -> Any:
    word = (word ^ (word >> 16)) * jnp.uint32(0x7FEB352D)
    return (word ^ (word >> 15)) * jnp.uint32(0x846CA68B)


def _kicked(x: State, keys: Any, step: Any, noise: Any) -> State:
    """Add uniform noise, hashed from the step and each variable's key."""
    tick = _scramble(step.astype(jnp.uint32) + _scramble((step >> 32).astype(jnp.uint32)))
    words = (lax.bitcast_convert_type(_scramble(key ^ tick), jnp.int32) for key in keys)
    return tuple(
        value + word.astype(value.dtype) * (noise * (math.sqrt(3) / 2**31))
        for value, word in zip(x, words, strict=True)
    )


def _wrapped(equations: Equations, x: State, due: Any) -> State:
    turn = 2 * math.pi
    return tuple(
        jnp.where(due, value - turn * jnp.floor(value * (1 / turn)), value) if angle else value
        for value, angle in zip(x, equations.model.is_angle, strict=True)
    )


Running = tuple[Phase, tuple[Any, ...]]  # With each family's growth so far in this slot.


def _run(equations: Equations, loop: Loop, tile: Tile, clock: Clock, phase: Phase) -> tuple[Phase, Any, Any]:
    system = tile.system if tile.weights is None else weighted(tile.system, tile.weights)
    cadence = growth.cadence(phase[0][0].dtype)
    spectra = [family.start.shape[2] > 1 for family in system.families]

    def renewed(running: Running, method: Any, spectrum: bool) -> Running:
        (x, tangents), grown = running
        results = [
            method(eta, family.start) if several == spectrum else (eta, None)
            for family, eta, several in zip(system.families, tangents, spectra, strict=True)
        ]
        totals = (total if more is None else total + more for total, (_, more) in zip(grown, results, strict=True))
        return (x, tuple(eta for eta, _ in results)), tuple(totals)

    def step(at: Any, running: Running) -> Running:
        x, tangents = equations.step(system, tile.params, clock.dt, running[0])
        x = x if tile.keys is None else _kicked(x, tile.keys, at, clock.noise)
        return renewed(((x, tangents), running[1]), growth.orthonormalize, True)

    def wrapped(running: Running, at: Any) -> Running:
        (x, tangents), grown = running
        return (_wrapped(equations, x, at & (cadence - 1) == 0), tangents), grown

    def rescaled(running: Running) -> Running:
        return renewed(running, lambda eta, _: growth.rescale(eta), False)

    def rolled(begin: Any, end: Any, running: Running) -> Running:
        def stretch(carry: tuple[Any, Running]) -> tuple[Any, Running]:
            stop = jnp.minimum((carry[0] | (cadence - 1)) + 1, end)
            return stop, rescaled(wrapped(lax.fori_loop(carry[0], stop, step, carry[1]), stop))

        return lax.while_loop(lambda carry: carry[0] < end, stretch, (begin, running))[1]

    def unrolled(begin: Any, end: Any, running: Running) -> Running:
        def masked(at: Any, running: Running) -> Running:
            return jax.tree.map(partial(jnp.where, at < end), wrapped(step(at, running), at + 1), running)

        def stretch(count: Any, running: Running) -> Running:
            first = begin + count * loop.unroll
            return rescaled(
                lax.fori_loop(
                    0, loop.unroll, lambda offset, so_far: masked(first + offset, so_far), running, unroll=True
                )
            )

        return lax.fori_loop(0, loop.iterations, stretch, running)

    def slot(at: Any, carry: tuple[Phase, Any, Any]) -> tuple[Phase, Any, Any]:
        running = (carry[0], tuple(jnp.zeros_like(eta[0][0]) for eta in carry[0][1]))
        running = (unrolled if loop.unroll else rolled)(clock.ends[at], clock.ends[at + 1], running)
        after, grown = renewed(running, growth.normalize, False)
        kept = jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, at, 0), carry[1:], (after[0], grown)
        )
        return after, kept[0], kept[1]

    count = len(clock.ends) - 1
    return lax.fori_loop(0, count if loop.unroll else clock.slots, slot, (phase, *_blank(phase, count, 0)))


def advance(equations: Equations, loop: Loop, tile: Tile, clock: Clock, phase: Phase) -> tuple[Any, Any]:
    """Run every job. Compile it with `equations` and `loop` static.

    The first result holds the phase at the end, each variable as (job, slot, cluster, batch) and each
    family's growth as (job, slot, vector, block, batch). The second is only for `as_one_kernel`.
    """
    if loop.unroll:
        return jax.vmap(partial(_run, equations, loop), (0, None, 0))(tile, clock, phase), None

    def jobs(tile: Tile, clock: Clock, phase: Phase) -> Any:
        def job(at: Any, results: Any) -> Any:
            one, start = jax.tree.map(lambda value: lax.dynamic_index_in_dim(value, at, keepdims=False), (tile, phase))
            result = _run(equations, loop, one, clock, start)
            return jax.tree.map(lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, at, 0), results, result)

        return lax.fori_loop(
            0, clock.jobs, job, (jax.tree.map(jnp.zeros_like, phase), *_blank(phase, len(clock.ends) - 1, 1))
        )

    with storing():
        return as_one_kernel(jobs, tile, clock, phase) if loop.whole else (jobs(tile, clock, phase), None)


def _blank(phase: Phase, slots: int, axis: int) -> Any:
    """Room for each slot's state and growth, with the slots on this axis."""
    shapes = ([x.shape for x in phase[0]], [eta[0].shape[:axis] + eta[0].shape[axis + 1 :] for eta in phase[1]])
    dtype = phase[0][0].dtype
    return tuple(tuple(jnp.zeros((*one[:axis], slots, *one[axis:]), dtype) for one in part) for part in shapes)
