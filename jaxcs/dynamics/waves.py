"""Whether F and H read the time in waves alone, whose frequencies go by certain parameters.

Only then can the time be stretched with those parameters, and all else stay. A ramp or a lone pulse would move.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn

from jaxcs.dynamics.continuity import OWN_POLYNOMIALS
from jaxcs.dynamics.functions import NodeFunction
from jaxcs.dynamics.thresholds import CALLS

_PERIODIC = {"sin", "cos", "tan", "rem"} | OWN_POLYNOMIALS
_KEEPING = {"neg", "broadcast_in_dim", "reshape", "squeeze", "to_float"}


class Kind(IntEnum):
    """Of a value."""

    TIMELESS = 0  # Or the result of a wave.
    RATE = 1  # Timeless, and made from the parameters.
    TIME = 2  # Times a constant.
    PHASE = 3  # The time times a rate, plus anything that is free of both.


class Reading(NamedTuple):
    has_phase: bool
    is_of_waves_alone: bool


def _operation_of(equation: JaxprEqn) -> str:
    name = equation.primitive.name
    if name == "convert_element_type" and np.dtype(equation.params["new_dtype"]).kind == "f":
        return "to_float"
    return str(equation.params["name"]) if name in CALLS else name


class _Reader:
    def __init__(self) -> None:
        self.has_phase = self.has_other_use = False

    def results(self, jaxpr: Jaxpr, inputs: Sequence[Kind]) -> list[Kind]:
        known = dict(zip(map(id, jaxpr.invars), inputs, strict=True))
        for equation in jaxpr.eqns:
            name, called = equation.primitive.name, equation.params.get("name")
            operands = [known.get(id(operand), Kind.TIMELESS) for operand in equation.invars]
            if name in CALLS and called not in OWN_POLYNOMIALS:
                results = self.results(equation.params[CALLS[name]].jaxpr, operands)
            else:
                results = [self._result(_operation_of(equation), operands)] * len(equation.outvars)
            known |= dict(zip(map(id, equation.outvars), results, strict=True))
        return [known.get(id(result), Kind.TIMELESS) for result in jaxpr.outvars]

    def _result(self, operation: str, operands: Sequence[Kind]) -> Kind:
        kind = max(operands, default=Kind.TIMELESS)
        if kind < Kind.TIME or operation in _KEEPING:
            return kind
        if operation in ("add", "sub"):
            self.has_other_use |= Kind.TIME in operands or Kind.RATE in operands
            return kind
        other_operand = min(operands) if operation == "mul" else max(operands[1:], default=Kind.TIMELESS)
        is_linear = other_operand < Kind.TIME
        if is_linear and operation in ("mul", "div", "rem") and Kind.RATE in operands:
            kind, self.has_phase = Kind.PHASE, True
        if is_linear and operation in ("mul", "div"):
            return kind
        self.has_other_use |= not (is_linear and operation in _PERIODIC and kind == Kind.PHASE)
        return Kind.TIMELESS


@lru_cache(maxsize=128)
def reading_of(functions: tuple[NodeFunction, ...], rates: frozenset[str]) -> Reading:
    reader = _Reader()
    for function in functions:
        with jax.enable_x64(True):
            jaxpr = function.traced(np.float64).jaxpr
        kinds = dict.fromkeys(rates, Kind.RATE) | {"t": Kind.TIME}
        inputs = [Kind.TIMELESS] * function.dimension + [kinds.get(name, Kind.TIMELESS) for name in function.names]
        results = reader.results(jaxpr, inputs)
        reader.has_other_use |= max(results) >= Kind.TIME
    return Reading(reader.has_phase, not reader.has_other_use)
