"""Whether the even samples of a flow's measures keep time with its motion, and so have seen only a part of it."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.observers import SAMPLE_EVERY

_HARMONICS = np.arange(1, 9)
_COMBINED_BEATS = 4  # The sum of more beats than these hardly shows in a measure.
_ERROR = 0.003  # That aliasing may add to a measure of order 1.
_FEW = 0.1  # Of the nodes.


def phases_keep_time(advance: Float[np.ndarray, "run node"], steps: int) -> Bool[np.ndarray, " run"]:
    """For phases that advance by so much in a step. They may keep time by themselves, as beats, or as sums of beats.

    Of a harmonic that is a share d of a turn further at each sample, n samples leave 1 / (pi n d). Its amplitude is
    taken as 1 / m^2, which is that of a kink, as the order parameter has where it touches zero.
    """
    samples = max(1, steps // SAMPLE_EVERY)
    per_sample = advance * (SAMPLE_EVERY / (2 * math.pi))
    slowest, fastest = per_sample.min(axis=1, keepdims=True), per_sample.max(axis=1, keepdims=True)
    turns = np.stack([abs(per_sample), per_sample - slowest, fastest - per_sample])[..., None] * _HARMONICS
    whole_turns = np.rint(turns)
    is_left = math.pi * samples * abs(turns - whole_turns) * _HARMONICS**2 < 1 / _ERROR
    keeps_time = (is_left & (whole_turns > 0)).any(axis=(0, -1))
    slow, fast = np.quantile(per_sample, [_FEW, 1 - _FEW], axis=1)
    return np.asarray((keeps_time.mean(axis=1) > _FEW) | (_COMBINED_BEATS * (fast - slow) > 1))
