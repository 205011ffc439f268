"""Prove, from its formulas, that a map of one variable has DF = gain * DH with a gain that is free of the state.

Then one time average of log|DH| for each cluster gives all its modes (Cho et al. 2017, Eq. 4).
"""

from __future__ import annotations

from collections import Counter
from functools import cache, lru_cache
from typing import Any, NamedTuple

from jaxcs.dynamics.functions import NodeFunction, Params
from jaxcs.kernels.formulas import Formula, Formulas


class Gain(NamedTuple):
    """A product of powers of formulas in the parameters."""

    factors: tuple[tuple[Formula, int], ...]

    def __call__(self, params: Params) -> Any:
        value = 1.0
        for formula, power in self.factors:
            value = value * formula(params) ** power
        return value


class _Product(NamedTuple):
    """A formula as a product of powers, plus something free of the state if `shifted`."""

    powers: Counter[Formula]
    shifted: bool = False


def _has_state(formula: Formula) -> bool:
    return "0" in formula.inputs


@lru_cache(maxsize=128)
def gain_of(local: NodeFunction, output: NodeFunction) -> Gain | None:
    """F and H must be the same function of the state, but for a factor and a shift. H's own factor may not vanish."""
    graph = Formulas()
    F, H = local.formulas(graph), output.formulas(graph)
    if F is None or H is None or "t" in local.used | output.used:
        return None
    minus = graph.make("constant", (), -1.0)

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
    return Gain(factors) if sound and _has_state(H[0]) else None
