"""Prove, from its formulas, that a map of one variable has DF = gain * DH with a gain that is free of the state.

Then one time average of log|DH| for each cluster gives all its modes (Cho et al. 2017, Eq. 4).
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxprs_in_params
from jaxtyping import Array

from jaxcs.dynamics.functions import NodeFunction, Params
from jaxcs.kernels.formulas import Formula, Formulas

_WITH_OWN_DERIVATIVE = ("custom_jvp_call", "custom_vjp_call", "call_hi_primitive", "stop_gradient")
_Factors = tuple[tuple[Formula, int], ...]  # Formulas in the parameters, and their powers.


class Gain(NamedTuple):
    """Of this F over this H."""

    local: NodeFunction
    output: NodeFunction

    def __call__(self, params: Params) -> Array:
        """In the precision of the parameters. It is NaN if the proof holds in float64 alone."""
        dtype = jnp.result_type(*params.values())
        factors = _factors(self.local, self.output, dtype, in_wide_mode=jnp.result_type(float) == np.float64)
        if factors is None:
            return jnp.asarray(np.nan, dtype)
        return jnp.asarray(math.prod(formula(params) ** power for formula, power in factors), dtype)


class _Product(NamedTuple):
    """A formula as a product of powers, plus something free of the state if `shifted`."""

    powers: Counter[Formula]
    shifted: bool = False


def _has_state(formula: Formula) -> bool:
    return "0" in formula.inputs


def _has_own_derivative(jaxpr: Any, with_state: Sequence[bool]) -> bool:
    """Whether a part that is free of the state has a rule for its derivative, which a formula would lose.

    `with_state` says which of the first inputs depend on the state.
    """
    moving = {id(one) for one in compress(jaxpr.invars, with_state)}
    for equation in jaxpr.eqns:
        operands = [id(one) in moving for one in equation.invars]
        if equation.primitive.name in _WITH_OWN_DERIVATIVE and not any(operands):
            return True
        inner = jaxprs_in_params(equation.params)
        if any(_has_own_derivative(one, operands if len(one.invars) == len(operands) else ()) for one in inner):
            return True
        if any(operands):
            moving.update(map(id, equation.outvars))
    return False


def gain_of(local: NodeFunction, output: NodeFunction) -> Gain | None:
    """F and H must be the same function of the state, but for a factor and a shift. H's own factor may not vanish."""
    with jax.enable_x64(True):
        if _has_own_derivative(local.traced(np.float64).jaxpr, [True]):
            return None
    return None if _factors(local, output, np.dtype(np.float64), in_wide_mode=True) is None else Gain(local, output)


@lru_cache(maxsize=128)
def _factors(local: NodeFunction, output: NodeFunction, dtype: np.dtype, in_wide_mode: bool) -> _Factors | None:
    graph = Formulas()
    F, H = (function.formulas(graph, dtype, in_wide_mode) for function in (local, output))
    if F is None or H is None or "t" in local.used | output.used:
        return None
    minus = graph.make("constant", (), dtype.type(-1))

    @cache
    def product(formula: Formula) -> _Product:
        moving = [one for one in formula.operands if _has_state(one)]
        if formula.name in ("mul", "div", "neg"):
            powers = Counter([minus] * (formula.name == "neg"))
            for one, sign in zip(formula.operands, (1, -1 if formula.name == "div" else 1), strict=False):
                part = product(one)
                whole = not part.shifted or (len(moving) == 1 and sign == 1)
                powers.update({key: sign * power for key, power in (part.powers if whole else {one: 1}).items()})
            shifted = len(moving) == 1 and product(moving[0]).shifted and moving[0] not in powers
            return _Product(powers, shifted)
        if formula.name in ("add", "sub") and len(moving) == 1:
            powers = product(moving[0]).powers.copy()
            powers.update([minus] * (formula.name == "sub" and moving[0] is formula.operands[1]))
            return _Product(powers, True)
        return _Product(Counter([formula]))

    try:
        ratio = product(F[0]).powers.copy()
        ratio.subtract(product(H[0]).powers)
    except RecursionError:
        return None
    factors = tuple((formula, power) for formula, power in ratio.items() if power)
    sound = all(not _has_state(one) and (n > 0 or (one.name == "constant" and one.value != 0)) for one, n in factors)
    return factors if sound and _has_state(H[0]) else None
