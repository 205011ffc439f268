"""Exponents as a pure JAX function, from the same equations and the same time loop as the analyses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcs.codes import Status
from jaxcs.dynamics import differentiable
from jaxcs.dynamics.equations import Equations
from jaxcs.dynamics.loop import NEW_RUN, Clock, Fixed, Motion, Point, fastest_rate
from jaxcs.engine.reduced import Reduced, Shape
from jaxcs.engine.runner import Runner
from jaxcs.engine.setup import Timing
from jaxcs.engine.states import DIVERGED_ABOVE, SAME_STATE
from jaxcs.engine.substeps import TOO_LONG
from jaxcs.errors import InputError, counted
from jaxcs.kernels.arrays import Unsupported
from jaxcs.kernels.native import inside_jax
from jaxcs.keywords import in_python
from jaxcs.steps import completed

_PAIRWISE = 2_000  # The most clusters of which all pairs are compared.


class Exponents(NamedTuple):
    """Largest Lyapunov exponents, for a step of a map or for unit time.

    >>> jaxcs.Exponents._fields[:4]
    ('transverse', 'parallel', 'status', 'state')
    """

    transverse: Float[Array, " group"]
    parallel: Float[Array, ""]
    status: Int[Array, ""]
    """A `Status`. Under `diverged`, `step_too_long` and `invalid` the exponents are NaN."""
    state: Float[Array, "cluster *variable"]
    """At the end."""
    transverse_stderr: Float[Array, " group"]
    parallel_stderr: Float[Array, ""]


@dataclass(frozen=True)
class _Program:
    """A run from (parameters, weights, start) to each mark's state and growth."""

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

    def _motion(self, params: Any, weights: Any, x: Any) -> Motion:
        runner, setup, (arrays, _) = self.runner, self.runner.setup, self.runner.given
        # In float32 an orbit of a map soon falls onto a short cycle, unless a little noise keeps it off.
        seed = jnp.uint32(setup.numerics.seed) if self.dtype == "float32" and not setup.is_flow else None
        marks = jnp.asarray(np.r_[0, runner.cadence, self.timing.marks])
        dt, noise = jnp.array([setup.dt, setup.noise], self.dtype)
        clock = Clock(marks, dt, runner.cadence, noise, NEW_RUN)
        loop = replace(setup.loop(), fixed=Fixed.of(runner.given))
        arrays = jax.tree.map(jnp.asarray, arrays)
        point = Point(params, loop.start(arrays, (), tuple(x), seed is not None), weights, seed)
        return Motion(loop, self.equations.site(arrays, params, weights), (), clock, point)

    def _looped(self, *given: Any) -> tuple[Any, Any]:
        motion = self._motion(*given)
        return tuple(motion.loop((motion.clock, ()), motion.point)[1])  # type: ignore[return-value]

    def _scanned(self, *given: Any) -> tuple[Any, Any]:
        motion = self._motion(*given)
        return differentiable.through(motion, motion.point.carry, self.timing.marks, min(self.runner.cadence, 16))

    def _fast(self, *given: Any) -> tuple[Any, Any]:
        target = self.runner.native_target(2**10)
        try:
            native = inside_jax(jax.make_jaxpr(self._looped)(*given), target.width, target.unroll)
        except Unsupported:
            return self._looped(*given)
        return lax.platform_dependent(
            *given, cpu=lambda *all_: tuple(native(*jax.tree.leaves(all_))), default=self._looped
        )

    def _tangent(self, given: Any, tangents: Any) -> Any:
        """Only along what does vary: the derivative of a chaotic orbit overflows, and must not meet a zero."""
        (values, tree), changes = jax.tree.flatten(given), jax.tree.leaves(tangents)
        varied = {at: change for at, change in enumerate(changes) if not isinstance(change, SymbolicZero)}

        def run(moving: dict[int, Any]) -> Any:
            return self._scanned(*jax.tree.unflatten(tree, [moving.get(at, value) for at, value in enumerate(values)]))

        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return jax.jvp(run, ({at: values[at] for at in varied},), (varied,))

    def __call__(self, params: dict[str, Array], weights: Array | None, x: Array) -> Exponents:
        setup, readout, marks = self.runner.setup, self.runner.readout, self.timing.marks
        terms = None if weights is None else jnp.append(weights, jnp.ones(1, weights.dtype))
        run = jax.custom_jvp(lambda *given: self._fast(*given))
        run.defjvp(self._tangent, symbolic_zeros=True)
        states, growth = run(params, terms, x)
        gain = jnp.asarray(0 if self.equations.gain is None else self.equations.gain(params), self.dtype)
        durations = (np.diff(marks) * setup.dt).astype(self.dtype)
        strength = params[self.equations.layers[0].strength]
        mean, stderr = readout.exponents(growth[1:], durations, gain, strength, jnp)
        columns = [np.flatnonzero(readout.column == at) for at in (*range(len(self.shape.whole.groups)), -1)]
        top = jnp.stack([jnp.asarray(own)[jnp.argmax(mean[own])] for own in columns])
        mean, stderr = mean[top], lax.stop_gradient(stderr[top])
        status = self._status(*lax.stop_gradient((params, terms, x, states, mean)), stderr)
        mean = jnp.where(status >= Status.diverged, jnp.nan, mean)
        state = states[-1].T.reshape(-1, *[setup.model.dimension] * (setup.model.dimension > 1))
        return Exponents(mean[:-1], mean[-1], status, state, stderr[:-1], stderr[-1])

    def _status(self, params: Any, terms: Any, x: Any, states: Any, mean: Any, stderr: Any) -> Array:
        setup, motion = self.runner.setup, self._motion(params, terms, x)
        scales, periods = (jnp.asarray(one, self.dtype) for one in (setup.model.scales, setup.model.periods))
        invalid = [jnp.isnan(lag.offset) for lag in motion.lags if lag]
        invalid += [abs(params[name] - value) > 1e-7 * abs(value) for name, value in self.shape.assumed.items()]
        if (
            terms is not None
            and (rows := self.shape.edges.constraints(self.shape.whole, setup.diffusive[0]).tocoo()).nnz
        ):
            parts = jnp.asarray(rows.data, self.dtype) * terms[rows.col]
            sums, sizes = (jax.ops.segment_sum(one, rows.row, rows.shape[0]) for one in (parts, abs(parts)))
            invalid.append((abs(sums) > max(1e-9, 100 * np.finfo(self.dtype).eps) * sizes).any())
        diverged = ~(abs(states[-1].T) < DIVERGED_ABOVE * jnp.maximum(1, scales)).all() | ~(mean < np.inf).all()
        too_long: Any = False
        if setup.is_flow:
            seen = jnp.where(diverged, x, states[-3:])
            rates = jax.vmap(lambda one: fastest_rate(self.equations, motion.site, tuple(one), 0 * one[0, 0]))(seen)
            too_long = setup.dt * rates.min() > TOO_LONG
        last = states[-2:, :, :_PAIRWISE].transpose(2, 0, 1)
        gap = abs(last[:, None] - last)
        near = SAME_STATE[self.dtype] * jnp.where(periods > 0, scales, jnp.maximum(scales, abs(last)))
        merged = (jnp.where(periods > 0, jnp.minimum(gap, periods - gap), gap) <= near).all(axis=(2, 3)).sum() > len(
            last
        )
        # An orbit that rounding has put on an unstable fixed point gives that point's exponents.
        parked = (states[-1] == states[-2]).all() & (states[-1] != x).any() & (mean[-1] * setup.dt > 0.01)
        doubtful = (abs(mean) <= 3 * stderr + 1e-12)[:-1].any() | parked
        causes = [jnp.array([False, *invalid]).any(), too_long, diverged, merged, doubtful]
        codes = [Status.invalid, Status.step_too_long, Status.diverged, Status.merged, Status.not_converged]
        return jnp.select(causes, [np.int8(code) for code in codes], np.int8(Status.ok))


@lru_cache(maxsize=64)
def _jitted(program: _Program) -> Any:
    return jax.jit(partial(_Program.__call__, program))


def _is_known(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer)


@in_python
def exponents(
    reduced: Reduced,
    parameters: Mapping[str, Float[ArrayLike, ""]],
    start: Float[ArrayLike, "cluster *variable"],
    steps: int = 10_000,
    transient: int = 1_000,
    weights: Float[ArrayLike, " edge"] | None = None,
) -> Exponents:
    """The largest transverse exponent of each group, and the largest along the pattern, at one point.

    It follows the quotient s' = F(s) + sigma Q H(s), and beside it a vector of each transverse block,
    eta' = (DF(s) + sigma B DH(s)) eta (Cho et al. 2017, Eqs. 2 and 3). It works under `jit`, `vmap` and `grad`, in the
    precision that JAX is in. On a CPU `vmap` runs in native code like `scan`. A gradient runs in XLA, far slower, and
    keeps one state for every 16 steps.

    A gradient means something where the orbit is a fixed point or a cycle, and on any orbit along whatever leaves
    that orbit alone: the strength and the weights of a diffusive coupling under complete synchronization, say. Along
    anything that moves a chaotic orbit it grows without bound, and `design` smooths instead. Where the leading mode
    is a complex pair, it has a ripple that no number of steps removes.

    Args:
        reduced: from `reduce`.
        parameters: a number for each that has no default.
        start: a state for each cluster.
        steps: those that count. It must be a Python integer, like `transient`.
        transient: the steps that are discarded first.
        weights: in place of `reduced.weights`. If they break the pattern or join groups, the status is `invalid`.

    >>> reduced = jaxcs.reduce("complete:4", "1-4", model="logistic")
    >>> exponent = lambda sigma: jaxcs.exponents(reduced, {"sigma": sigma}, [0.3]).transverse[0]
    >>> [round(float(one), 2) for one in jax.value_and_grad(exponent)(0.2)]  # ln 2 + ln(1 - 4 sigma)
    [-0.92, -20.0]
    """
    if not isinstance(reduced, Reduced):
        raise InputError("`exponents` takes what `jaxcs.reduce(network, pattern)` returns.")
    for name, value, least in (("steps", steps, 1), ("transient", transient, 0)):
        if not _is_known(value) or value % 1 or value < least:
            raise InputError(f"{name} must be a whole number from {least}, and known before tracing; it is {value!r}.")
    shape, dtype = reduced._shape, jnp.result_type(float)
    count, dimension = len(shape.whole.clusters), shape.setup.model.dimension
    x = jnp.asarray(start, dtype)
    weights = reduced.weights if weights is None else weights
    if x.size != count * dimension or (x.ndim > 1 and len(x) != count):
        raise InputError(
            f"start has shape {x.shape}, for {counted(count, 'cluster')} of {counted(dimension, 'variable')}."
        )
    if jnp.shape(weights := weights if hasattr(weights, "shape") else jnp.asarray(weights)) != (shape.edges.count,):
        raise InputError(f"weights has shape {jnp.shape(weights)}, for {counted(shape.edges.count, 'edge')}.")
    params = completed(shape.defaults, parameters, dtype)
    known = {
        name: np.asarray(value, float).item()
        for name, value in {**shape.defaults, **parameters}.items()
        if _is_known(value)
    }
    weighted = not (_is_known(weights) and np.array_equal(weights, shape.edges.given))
    program = _Program(shape, shape.equations(known), Timing(int(steps), int(transient)), dtype.name, weighted)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        return _jitted(program)(params, jnp.asarray(weights, dtype) if weighted else None, x.reshape(count, -1).T)
