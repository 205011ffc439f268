"""What can be read off the traced form of a model's functions."""

from typing import Any

import jax
import numpy as np

_MOVES = {"broadcast_in_dim", "concatenate", "stack", "unstack", "slice", "squeeze", "reshape", "split"}
_COPIES = {"convert_element_type", "copy"}
_ARITHMETIC = (
    "add sub mul div neg abs sign max min clamp rem floor ceil round pow integer_pow square sqrt rsqrt exp expm1 "
    "log log1p logistic sin cos tan tanh atan2 lt le gt ge eq ne and or not select_n jit pjit custom_jvp_call"
)
ELEMENTWISE = {*_ARITHMETIC.split(), *_MOVES, *_COPIES}


def primitives(traced: Any) -> set[str]:
    """The names of all operations, those in nested calls too."""
    found = set()
    for equation in getattr(traced, "jaxpr", traced).eqns:
        nested = (value for value in equation.params.values() if hasattr(value, "eqns"))
        found |= {equation.primitive.name}.union(*map(primitives, nested))
    return found


def constant_zeros(traced: Any) -> list[bool]:
    """Which outputs are a literal zero, as in `jnp.array([x[0], 0, 0])`. They need no coupling sum."""
    zero: dict[int, np.ndarray] = {}

    def read(value: Any) -> np.ndarray:
        return (
            np.asarray(value.val) == 0
            if hasattr(value, "val")
            else zero.get(id(value), np.zeros(value.aval.shape, bool))
        )

    for equation in traced.jaxpr.eqns:
        given = [read(value) for value in equation.invars]
        if not any(mask.any() for mask in given):
            continue
        if equation.primitive.name in _COPIES:
            zero[id(equation.outvars[0])] = given[0]
        elif equation.primitive.name in _MOVES:
            with jax.ensure_compile_time_eval():
                moved = equation.primitive.bind(*given, **equation.params)
            for value, mask in zip(equation.outvars, jax.tree.leaves(moved), strict=True):
                zero[id(value)] = np.asarray(mask)
    return [bool(read(value).all()) for value in traced.jaxpr.outvars]
