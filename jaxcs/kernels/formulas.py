"""A traced function of scalars as a graph of formulas, in which equal formulas are one object."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcs.kernels.arrays import Buffer, Register, Scalar, Unsupported
from jaxcs.kernels.lanes import Registers, operation
from jaxcs.kernels.lowering import lower


@dataclass(frozen=True, eq=False)
class Formula:
    """An operation on formulas, an 'input' with its name as `value`, or a 'constant'."""

    name: str
    operands: tuple[Formula, ...]
    inputs: frozenset[str]
    value: Any = None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        if not self.operands:
            return values[self.value] if self.inputs else self.value
        return operation(self.name, self.value, *(one(values) for one in self.operands))


class Formulas:
    """Reads functions into one graph."""

    def __init__(self) -> None:
        self._known: dict[Any, Formula] = {}

    def make(self, name: str, operands: tuple[Formula, ...] = (), value: Any = None) -> Formula:
        inputs = frozenset([value] if name == "input" else ()).union(*(one.inputs for one in operands))
        # Constants of different types may be equal in Python, but an operation cannot take one for another.
        key = (name, operands, value, type(value))
        return self._known.setdefault(key, Formula(name, operands, inputs, value))

    def _of(self, scalar: Scalar) -> Formula:
        return scalar.value if isinstance(scalar, Register) else self.make("constant", (), scalar)

    def op(self, name: str, dtype: np.dtype, *operands: Scalar) -> Scalar:
        formulas = tuple(map(self._of, operands))
        if name == "fma":
            name, formulas = "add", (self.make("mul", formulas[:2], dtype), formulas[2])
        return Register(self.make(name, formulas, dtype), dtype, True)

    def buffer(self, size: int, dtype: np.dtype, varying: bool) -> Buffer:
        return Registers([None] * size, varying)

    def _refuse(self, *_: Any) -> Any:
        raise Unsupported("a loop or a table")

    table: Callable[..., Buffer] = _refuse
    prologue: Callable[..., AbstractContextManager[None]] = _refuse
    count: Callable[..., None] = _refuse
    repeat: Callable[..., None] = _refuse

    def read(self, traced: Any, names: Sequence[str]) -> list[Formula] | None:
        """Its results, given the names of its inputs; None if it is more than arithmetic."""
        inputs = [
            Registers([Register(self.make("input", (), name), aval.dtype, True)], False)
            for name, aval in zip(names, traced.in_avals, strict=True)
        ]
        outputs = [Registers([None], True) for _ in traced.out_avals]
        try:
            lower(traced, self, inputs, outputs, math.inf)
            return [self._of(one.load(0)) for one in outputs]
        except Exception:  # Formulas only allow shortcuts, so no failure to read them may end a run.
            return None
