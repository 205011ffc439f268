"""Tell a threshold that moves in time, as in `x > sin(t)`, from a forcing that switches by itself, as in `sin(t) > 0`.

The first is a jump that needs a saltation matrix, even if the state stands still. The second needs none.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Literal, jaxprs_in_params
from jaxtyping import Array

from jaxcs.dynamics.continuity import OWN_POLYNOMIALS, PIECEWISE_CONSTANT, SMOOTH_OPERATIONS
from jaxcs.dynamics.functions import NodeFunction, Params, State

CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}  # And where each keeps its code.
_CHOICES = {"select_n", "and", "or", "not"}  # They join two switches, and add none.
_BESIDE_CUT = 2.5  # An angle above this is on the upper side of the cut of atan2, at pi.
_STATE, _TIME = "state", "time"
Sources = frozenset[str]


def _sources(jaxpr: Jaxpr, inputs: Sequence[Sources], of_rough_operations: set[Sources]) -> list[Sources]:
    """What each result depends on. The same is gathered for each operation that is not smooth."""
    known = dict(zip(map(id, jaxpr.invars), inputs, strict=True))
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        operands = [known.get(id(operand), Sources()) for operand in equation.invars]
        results = [Sources().union(*operands)] * len(equation.outvars)
        divides_by_constant = name == "div" and not operands[1]
        if name in CALLS and equation.params.get("name") not in OWN_POLYNOMIALS:
            results = _sources(equation.params[CALLS[name]].jaxpr, operands, of_rough_operations)
        elif name not in SMOOTH_OPERATIONS | _CHOICES and not divides_by_constant:
            of_rough_operations.update(results)
        known |= dict(zip(map(id, equation.outvars), results, strict=True))
    return [known.get(id(result), Sources()) for result in jaxpr.outvars]


@lru_cache(maxsize=128)
def may_move(function: NodeFunction) -> bool:
    """Whether the state and the time meet in an operation that may jump or be steep."""
    with jax.enable_x64(True):
        jaxpr = function.traced(np.float64).jaxpr
    inputs = [Sources([_STATE])] * function.dimension
    inputs += [Sources([_TIME] if name == "t" else []) for name in function.names]
    of_rough_operations: set[Sources] = set()
    _sources(jaxpr, inputs, of_rough_operations)
    return {_STATE, _TIME} in of_rough_operations


def _branch(operation: str, operands: Sequence[Array], result: Array) -> Array | None:
    """A value that changes wherever the operation jumps, and seldom elsewhere. None if it never jumps."""
    if operation in PIECEWISE_CONSTANT or (operation == "convert_element_type" and result.dtype.kind != "f"):
        return result
    if operation == "rem":
        return jnp.round((operands[0] - result) / operands[1])
    if operation == "tan":
        return jnp.round(operands[0] / np.pi)
    if operation == "atan2":
        return result > _BESIDE_CUT
    return None


def _without_state(closed: Any, inputs: Sequence[Array | None], switches: list[Array]) -> list[Array | None]:
    """The results, or None for those that need the state. The values of the switches on the way are gathered."""
    jaxpr = closed.jaxpr
    known = dict(zip(map(id, [*jaxpr.constvars, *jaxpr.invars]), [*closed.consts, *inputs], strict=True))

    def value_of(operand: Any) -> Any:
        return operand.val if isinstance(operand, Literal) else known.get(id(operand))

    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, list(map(value_of, equation.invars))
        if name in CALLS:
            is_smooth = equation.params.get("name") in OWN_POLYNOMIALS
            results = _without_state(equation.params[CALLS[name]], operands, [] if is_smooth else switches)
        elif any(operand is None for operand in operands) or list(jaxprs_in_params(equation.params)):
            continue
        else:
            result = equation.primitive.bind(*operands, **equation.params)
            results = result if equation.primitive.multiple_results else [result]
            if (branch := _branch(name, operands, result)) is not None:
                switches.append(branch)
        known |= dict(zip(map(id, equation.outvars), results, strict=True))
    return list(map(value_of, jaxpr.outvars))


def switches_by_itself(function: NodeFunction, dt: Array, x: State, params: Params) -> tuple[Array]:
    """On scalars: whether a switch that is free of the state changes within this step."""

    def switches_at(time: Array) -> list[Array]:
        values = [time if name == "t" else params.get(name) for name in function.names]
        switches: list[Array] = []
        _without_state(function.traced(x[0].dtype), [*[None] * len(x), *values], switches)
        return switches

    pairs = zip(switches_at(params["t"]), switches_at(params["t"] + dt), strict=True)
    return (jnp.array([False, *(jnp.any(before != after) for before, after in pairs)]).any(),)
