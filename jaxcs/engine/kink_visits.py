"""Whether an orbit stays on a kink, or keeps coming back to one. Its tangents then depend on how the kink is written.

Runs lie along the leading axes, and `xp` is NumPy or JAX's.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxcs.dynamics.continuity import may_kink
from jaxcs.dynamics.functions import AnyArray
from jaxcs.engine.evidence import Flags
from jaxcs.engine.runner import moments_of
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import States, jitter_of
from jaxcs.engine.symptoms import resting_entries
from jaxcs.hashing import uniform

_LAST_STEPS = 32  # Of a map. A cycle of up to half as many comes by twice, which a chaotic orbit does not.
_TRIALS = 64
Steps = Int[np.ndarray, " moment"]
# Whether states lie on a kink at these steps, within this jitter and after these pasts.
Probe = Callable[[States, Steps, States, States], Bool[AnyArray, "*run moment"]]


class Track(NamedTuple):
    states: States
    steps: Steps


def _needs_true_past(setup: Setup) -> bool:
    """A state that stands for its own past would always meet the kink of a delayed difference."""
    layers = setup.equations.layers
    return any(layer.delay and layer.kind == "difference" and may_kink(layer.outputs) for layer in layers)


def steps_to_record(setup: Setup, begin: int, end: int) -> Steps:
    """Those that show a map's cycle."""
    count = _LAST_STEPS if setup.equations.may_kink and not (setup.is_flow or _needs_true_past(setup)) else 0
    return np.arange(max(begin, end - count), end) + 1


def keeps_to_kink(
    setup: Setup, probe: Probe, start: AnyArray, at_marks: Track, last: Track, noise: float, xp: Any = np
) -> Flags:
    """`last` is at the `steps_to_record`, and `noise` is the run's guard noise or the usual one."""
    states, marks = at_marks
    chosen = moments_of(len(marks))
    later_states = xp.concatenate([states[..., chosen[0] :, :, :], last.states], axis=-3)
    jitter = jitter_of(setup.model, start, later_states, noise, xp)
    probed = np.r_[chosen, len(marks) + np.arange(len(last.steps))] - chosen[0]
    visited = later_states[..., probed, :, :]
    on_kink = probe(visited, np.r_[marks[chosen], last.steps], jitter[..., probed, :, :], visited)

    stays = on_kink[..., : len(chosen)].all(axis=-1) & (not _needs_true_past(setup))
    comes_back = on_kink[..., len(chosen) :].sum(axis=-1) > 1
    rests = resting_entries(setup, start, states, xp, noise)
    return stays | comes_back | _rests_on_kink(setup, probe, at_marks, rests, jitter[..., -1:, :, :], xp)  # type: ignore[no-any-return]


def _rests_on_kink(
    setup: Setup, probe: Probe, at_marks: Track, rests: Bool[AnyArray, "*run variable cluster"], jitter: States, xp: Any
) -> Flags:
    """Whether the entries that rest lie on one. A forcing or a moving entry may switch it on for a short time only."""
    states, marks = at_marks
    all_rest, any_rests = rests.all(axis=(-2, -1)), rests.any(axis=(-2, -1))
    if xp is np and not any_rests.any():
        return any_rests  # type: ignore[no-any-return]
    all_trials_agree = xp is np and not setup.equations.reads_time and (all_rest == any_rests).all()
    trials = np.arange(1 if all_trials_agree else _TRIALS)
    steps = np.where(trials > 0, np.rint(marks[-1] * uniform(trials)), marks[-1])
    is_kept = rests[..., None, :, :]
    tried = xp.where(is_kept, states[..., -1:, :, :], _trial_states(setup, states, trials, xp))
    jitter = xp.broadcast_to(xp.where(is_kept, jitter, 0), tried.shape)
    on_kink = probe(tried, steps, jitter, xp.roll(tried, 1, axis=-3))
    return any_rests & on_kink.any(axis=-1)  # type: ignore[no-any-return]


def _trial_states(setup: Setup, states: States, trials: Steps, xp: Any) -> States:
    """In turn one that the orbit had, and a drawn one. The range of starts may hold a spike that the marks missed."""
    low, high = setup.model.box.T[:, :, None].astype(states.dtype)
    low = xp.minimum(states.min(axis=-3, keepdims=True), low)
    high = xp.maximum(states.max(axis=-3, keepdims=True), high)
    shares = uniform(*np.ix_(trials, *map(np.arange, states.shape[-2:]))).astype(states.dtype)
    visited = states[..., -1 - (trials // 2) % states.shape[-3], :, :]
    return xp.where((trials % 2 == 0)[:, None, None], visited, low + shares * (high - low))  # type: ignore[no-any-return]
