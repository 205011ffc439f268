"""Tell a chaos from what noise makes of a heteroclinic cycle, which has none of its own.

Noise ends each stay at a saddle, after a time that grows as log(1 / noise). A tangent gains about one e-folding from
each stay, so its exponent rises with the noise. That of a chaos does not.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxcs.chimeras.findings import Chosen, Findings
from jaxcs.codes import Verdict
from jaxcs.engine.runner import Points

_QUIET, _LOUD = 1e-12, 1e-6  # The loud noise halves the stays, and so doubles such an exponent.
_MOST_RISE = 1.4
_MOST_OF_CYCLE = 0.2  # E-foldings in a step. Beyond that, a saddle would have to multiply the noise by 200 in each.
ChaosUnder = Callable[[Points, float], Float[np.ndarray, " run"]]  # The exponents of further runs under this noise.


def made_by_noise(found: Findings, dt: float, chaos_under: ChaosUnder) -> Chosen:
    """The starts whose chimera has its chaos from the noise. All starts with their exponents serve as evidence."""
    is_chimera = found.verdict <= Verdict.coexisting
    attractors, pending = [], is_chimera & (found.chaos[..., 0] * dt < _MOST_OF_CYCLE)
    while pending.any():
        lead, has_lead = pending.argmax(axis=1), pending.any(axis=1, keepdims=True)
        attractors.append(has_lead & found.with_exponents_of(lead))
        pending &= ~attractors[-1]
    is_made = np.zeros_like(is_chimera)
    if not attractors:
        return is_made
    followed = np.any(attractors, axis=0)
    quiet, loud = np.full((2, *followed.shape), np.nan)
    quiet[followed] = chaos_under(found.ends.points.only(followed), _QUIET)
    loud[followed] = chaos_under(found.ends.points.only(followed), _LOUD)
    for starts in attractors:
        counted = starts & np.isfinite(quiet) & np.isfinite(loud)
        sum_of_quiet, sum_of_loud = (values.sum(axis=1, where=counted, keepdims=True) for values in (quiet, loud))
        is_made |= starts & (sum_of_loud > _MOST_RISE * abs(sum_of_quiet))
    return is_made & is_chimera
