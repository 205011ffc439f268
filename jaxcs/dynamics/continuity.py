"""Tell whether a function of one node may jump as the state varies, and so how closely a flow is watched for it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params

from jaxcs.dynamics.functions import NodeFunction
from jaxcs.hashing import uniform
from jaxcs.kernels.batched import Target, batched

PIECEWISE_CONSTANT = {"lt", "le", "gt", "ge", "eq", "ne", "sign", "floor", "ceil", "round"}
_SWITCHES = PIECEWISE_CONSTANT | {"rem", "atan2", "argmax", "argmin", "argsort", "top_k", "approx_top_k"}
_SWITCHES |= {"reduce_precision", "eig", "eigh", "svd", "schur", "qr"}  # Vectors change places, or signs.
_EXTREMES = {"max", "min", "clamp", "sort", "reduce_max", "reduce_min", "cummax", "cummin"}
_EXTREMES |= {"reduce_window_max", "reduce_window_min", "scatter-max", "scatter-min"}
_KINKS = _EXTREMES | {"abs", "sqrt", "rsqrt", "cbrt", "pow", "asin", "acos", "acosh"}  # As in asin(sin(x)).
_KINKS |= {"bessel_i0e", "bessel_i1e"}  # They have a factor exp(-|x|).
_HAVE_BRANCH_CUT = {"log", "log1p", "sqrt", "rsqrt", "pow", "asin", "acos", "atan", "asinh", "acosh", "atanh"}
_QUOTIENTS = {"div", "rsqrt"}  # With a kink they can make a jump, as x / |x| does.
_POLES = {"div", "rsqrt", "tan"}
_BOUNDED = {"atan", "tanh", "logistic", "erf", "erfc"}  # They turn a pole into a jump, as in arctan(y / x).
SMOOTH_OPERATIONS = {
    "add",
    "sub",
    "mul",
    "neg",
    "square",
    "sin",
    "cos",
    "dot_general",
    "reduce_sum",
    "convert_element_type",
}
SMOOTH_OPERATIONS |= {"jit", "pjit", "custom_jvp_call", "broadcast_in_dim", "concatenate", "stack", "unstack", "split"}
SMOOTH_OPERATIONS |= {"slice", "squeeze", "reshape"}
OWN_POLYNOMIALS = {"_sine", "_cosine"}  # They round their argument, and yet are smooth.
_LOW_POWER = 6  # A higher power of a sine is a pulse.
_SAMPLES = 96
_NEAREST_TO_WRAP = 1e-4  # As a share of the period.


def _operations_on(jaxpr: Jaxpr, inputs: Sequence[Any]) -> Iterator[str]:
    """The names of the operations that depend on these inputs. Within a call all count, as do an array's sines."""
    dependent, after_pole = set(map(id, inputs)), set[int]()
    for equation in jaxpr.eqns:
        operands, results = (set(map(id, values)) for values in (equation.invars, equation.outvars))
        if not dependent & operands:
            continue
        names = list(_operations_in(equation, divides_by_state=id(equation.invars[-1]) in dependent))
        yield from names
        if after_pole & operands and _BOUNDED.intersection(names):
            yield "sign"
        dependent |= results
        if after_pole & operands or _POLES.intersection(names):
            after_pole |= results


def _operations_in(equation: JaxprEqn, divides_by_state: bool) -> Iterator[str]:
    name = equation.primitive.name
    if name == "convert_element_type" and np.dtype(equation.params["new_dtype"]).kind != "f":
        yield "floor"
    elif name == "integer_pow":
        power = equation.params["y"]
        yield "div" if power < 0 else "mul" if power <= _LOW_POWER else name
    elif name == "sort" and len(equation.invars) > 1:
        yield "argsort"
    elif name in _HAVE_BRANCH_CUT and np.dtype(equation.outvars[0].aval.dtype).kind == "c":  # type: ignore[attr-defined]
        yield "atan2"
    elif name == "div" and not divides_by_state:
        yield "mul"
    elif name in ("sin", "cos") or equation.params.get("name") in OWN_POLYNOMIALS:
        yield from ["sin"] * math.prod(equation.outvars[0].aval.shape)  # type: ignore[attr-defined]
    else:
        yield name
    if equation.params.get("name") not in OWN_POLYNOMIALS:
        for inner in jaxprs_in_params(equation.params):
            yield from _operations_on(inner, inner.invars)


def _operations_of(function: NodeFunction, on_time: bool = False) -> set[str]:
    return set(_each_operation_of(function, on_time))


def _each_operation_of(function: NodeFunction, on_time: bool) -> list[str]:
    """Those on the state, or those on the time."""
    with jax.enable_x64(True):
        jaxpr = function.traced(np.float64).jaxpr
    time = function.dimension + function.names.index("t")
    return list(_operations_on(jaxpr, [jaxpr.invars[time]] if on_time else jaxpr.invars[: function.dimension]))


@dataclass(frozen=True)
class _Values:
    """A kernel of a state and parameters: each function's values, or its slopes along a generic direction."""

    functions: tuple[NodeFunction, ...]
    as_slopes: bool

    def __call__(self, _: Any, point: Any) -> Any:
        x, params = point
        direction = tuple(jnp.full_like(value, 0.5 + uniform(at, 2).item()) for at, value in enumerate(x))
        bound = (partial(function, params=params) for function in self.functions)
        return [jax.jvp(function, (x,), (direction,))[1] if self.as_slopes else function(x) for function in bound]


def _is_periodic(functions: Sequence[NodeFunction], periods: Sequence[float], in_slope: bool = False) -> bool:
    """At generic states and parameters. The angles lie on both sides of the wrap, and many of them near it."""
    sample = np.tile(np.arange(_SAMPLES), 2)
    turned = np.repeat([0, 1], _SAMPLES)

    def sampled(at: int, period: float) -> np.ndarray:
        if not period:
            return 0.5 + uniform(at, sample)
        side = np.sign(uniform(at, sample, 3) - 0.5)
        return period * (side * _NEAREST_TO_WRAP ** uniform(at, sample) + (at + 1) * turned)  # type: ignore[no-any-return]

    x = tuple(sampled(at, period) for at, period in enumerate(periods))
    names = sorted({name for function in functions for name in function.used})
    params = {name: 0.5 + uniform(at, sample, 1) for at, name in enumerate(names)}
    with jax.enable_x64(True):
        values = np.array(batched(_Values(tuple(functions), in_slope), (), (x, params), Target(True, 1, 24, False)))
    usual_size = np.median(np.nan_to_num(abs(values), posinf=0), axis=-1, keepdims=True)
    return np.allclose(values[..., :_SAMPLES], values[..., _SAMPLES:], 1e-9, 1e-9 * usual_size, equal_nan=True)


class Continuity(Enum):
    SMOOTH = auto()  # Polynomials, sines and cosines, which have no steep ramp.
    CONTINUOUS = auto()  # The steps that are compared are looked at for a ramp.
    MAY_JUMP = auto()  # Every step is.


@lru_cache(maxsize=128)
def continuity_of(functions: tuple[NodeFunction, ...], periods: tuple[float, ...]) -> Continuity:
    operations = list(map(_operations_of, functions))
    switches = any(names & _SWITCHES or (names & _KINKS and names & _QUOTIENTS) for names in operations)
    if switches or jumps_at_wrap(functions, periods):
        return Continuity.MAY_JUMP
    return Continuity.SMOOTH if is_smooth(functions) else Continuity.CONTINUOUS


@lru_cache(maxsize=128)
def jumps_at_wrap(functions: tuple[NodeFunction, ...], periods: tuple[float, ...]) -> bool:
    """A function of an angle does, unless it is periodic."""
    return bool(functions) and any(periods) and not _is_periodic(functions, periods)


@lru_cache(maxsize=128)
def is_smooth(functions: tuple[NodeFunction, ...]) -> bool:
    """Whether they are polynomials, sines and cosines of the state."""
    return all(_operations_of(function) <= SMOOTH_OPERATIONS for function in functions)


@lru_cache(maxsize=128)
def may_kink(functions: tuple[NodeFunction, ...], periods: tuple[float, ...] = ()) -> bool:
    """Or jump. With `periods`, a slope that differs on the two sides of an angle's wrap counts too."""
    if any(_operations_of(function) & (_SWITCHES | _KINKS) for function in functions):
        return True
    return jumps_at_wrap(functions, periods) and not _is_periodic(functions, periods, in_slope=True)


@lru_cache(maxsize=128)
def may_pulse(functions: tuple[NodeFunction, ...]) -> bool:
    """Whether they may change suddenly with the time."""
    return any(_operations_of(function, on_time=True) - SMOOTH_OPERATIONS for function in functions)


@lru_cache(maxsize=128)
def have_several_waves(functions: tuple[NodeFunction, ...]) -> bool:
    """Whether they take more than one sine or cosine of the time."""
    names = (name for function in functions for name in _each_operation_of(function, on_time=True))
    return sum(name == "sin" for name in names) > 1
