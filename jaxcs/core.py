"""Exponents as a pure JAX function, from the same equations and the same time loop as the analyses."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcs.engine.program import Given, Program, RoundedOff
from jaxcs.engine.reduced import Reduced
from jaxcs.engine.setup import Timing
from jaxcs.errors import InputError, counted
from jaxcs.keywords import in_python
from jaxcs.networks import labelled
from jaxcs.steps import as_arrays, check_range, completed


class Exponents(NamedTuple):
    """Largest Lyapunov exponents, for a step of a map or for unit time.

    >>> jaxcs.Exponents._fields[:4]
    ('transverse', 'parallel', 'status', 'state')
    """

    transverse: Float[Array, " group"]
    parallel: Float[Array, ""]
    status: Int[Array, ""]
    """A `Status`. Unless it is `ok`, `not_converged`, `merged` or `no_clusters`, the exponents are NaN."""
    state: Float[Array, "cluster *variable"]
    """At the end."""
    transverse_stderr: Float[Array, " group"]
    parallel_stderr: Float[Array, ""]


def _exponents(program: Program, given: Given, rounded_off: RoundedOff) -> Exponents:
    mean, stderr, status, state = program(given, rounded_off)
    state = state.T if len(state) > 1 else state[0]
    return Exponents(mean[:-1], mean[-1], status, state, stderr[:-1], stderr[-1])


@lru_cache(maxsize=64)
def _jitted(program: Program) -> Any:
    return jax.jit(partial(_exponents, program))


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

    A point that needs more care, such as a divided step, is run again as in `stability`, on the host. Its gradient is
    still that of the undivided step, and NaN where that step would be marked: give `reduce` a shorter `dt` then.

    A gradient means something where the orbit is a fixed point or a cycle, and on any orbit along whatever leaves
    that orbit alone: the strength and the weights of a diffusive coupling under complete synchronization, say. Along
    anything that moves a chaotic orbit it grows without bound, and `design` smooths instead. Where the leading mode
    is a complex pair, it has a ripple that no number of steps removes.

    Args:
        reduced: from `reduce`.
        parameters: a number for each that has no default. Formulas in the `set` of `reduce` follow them.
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
    weights = reduced.weights if weights is None else weights
    leaders = shape.setup.network.named([cluster[0] for cluster in shape.whole.clusters])
    start = labelled.listed_start(start, leaders, shape.setup.model.names)
    check_range("start", start, dtype)
    check_range("weights", weights, dtype)
    x = jnp.asarray(start, dtype)
    if x.size != count * dimension or (x.ndim > 1 and len(x) != count):
        raise InputError(
            f"start has shape {x.shape}, for {counted(count, 'cluster')} of {counted(dimension, 'variable')}."
        )
    if not hasattr(weights, "shape"):
        weights = np.asarray(weights, float) if all(map(_is_known, jax.tree.leaves(weights))) else jnp.asarray(weights)
    if jnp.shape(weights) != (shape.edges.count,):
        raise InputError(f"weights has shape {jnp.shape(weights)}, for {counted(shape.edges.count, 'edge')}.")
    weighted = not (_is_known(weights) and np.array_equal(weights, shape.edges.given))
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        params = completed(shape.setup.space, parameters)
        program = Program(shape, shape.equations(params), Timing(int(steps), int(transient)), dtype.name, weighted)
        terms = jnp.append(jnp.asarray(weights, dtype), jnp.ones(1, dtype)) if weighted else None
        given = Given(as_arrays(params, dtype), terms, x.reshape(count, -1).T)
        known_weights = weights if isinstance(weights, np.ndarray) else shape.edges.given
        rounded_off = _rounded_off(given, params, start, known_weights) if dtype == np.float32 else ()
        return _jitted(program)(given, rounded_off)  # type: ignore[no-any-return]


def _rounded_off(given: Given, params: Mapping[str, Any], start: Any, weights: np.ndarray) -> RoundedOff:
    """Of the values that are known before tracing. Three float32 parts hold a float64.

    A weight that `jit` has rounded is known too, as long as it is still the one of `weights`.
    """

    def part(values: Any, number: int) -> np.ndarray:
        rest = np.asarray(values, float)
        with np.errstate(invalid="ignore"):
            for _ in range(number):
                rest = rest - rest.astype(np.float32)
        return np.nan_to_num(rest).astype(np.float32)

    known = {name: value if isinstance(value, float) else 0 for name, value in params.items()}
    is_start_known = all(map(_is_known, jax.tree.leaves(start)))
    x = np.reshape(np.asarray(start, float), given.x.T.shape).T if is_start_known else np.zeros(given.x.shape)
    terms = np.append(weights, 1)

    def parts(number: int) -> Given:
        of_params, of_start = jax.tree.map(partial(part, number=number), (known, x))
        if given.terms is None:
            return Given(of_params, None, of_start)
        is_unchanged = given.terms == terms.astype(np.float32)
        return Given(of_params, jnp.where(is_unchanged, part(terms, number), 0), of_start)

    return parts(1), parts(2)
