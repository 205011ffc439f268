"""Clusters judged over time: which pattern a run has, how much of the time it holds, and its bursts and switches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcs.batch.tables import Rows
from jaxcs.dynamics.model import Model
from jaxcs.engine.states import States, distance, equal_nodes, first_companions, offsets
from jaxcs.hashing import uniform

_LOOKS = 8  # Moments at which a run's nodes are sorted into clusters.
_MOMENTS = 128  # At least, at which those patterns are compared.
_OFTEN = 0.3  # A pattern that holds for less of the time is not the run's.
_HARDLY_EVER = 0.02
Leaders = Int[np.ndarray, "run node"]


class Tolerances(NamedTuple):
    """In the model's scales."""

    node_scales: Float[np.ndarray, "variable node"]  # Those of each node's type, by which a cluster holds.
    equal: Float[np.ndarray, " run"]  # Within which nodes are sorted into one cluster.
    holding: Float[np.ndarray, " run"]  # Within which such a cluster still holds.


def scattered(even: Int[np.ndarray, " moment"]) -> Int[np.ndarray, " moment"]:
    """Each moved a part of the way to the next, so that they keep time with no motion. The last stays."""
    gaps = np.diff(even, append=even[-1])
    return even + (uniform(np.arange(len(even))) * gaps).astype(int)


def within_steps(moments: Int[np.ndarray, " moment"], parts: int) -> np.ndarray:
    """All but the last moved back by parts of a divided step. A fast motion may keep time with whole ones."""
    if parts == 1:
        return moments
    back = np.floor(parts * uniform(np.arange(len(moments) - 1), 1)) / parts
    return moments - np.append(back, 0)  # type: ignore[no-any-return]


def spread(model: Model, states: States, leaders: Leaders, node_scales: np.ndarray) -> Float[np.ndarray, "run mark"]:
    """The largest distance of a node from the first of its cluster."""
    led = np.take_along_axis(states, leaders[:, None, None], axis=3)
    return (distance(model, states, led) / node_scales).max(axis=(2, 3))


def sync_errors(
    model: Model, states: States, clusters: Sequence[Sequence[int]]
) -> Float[np.ndarray, "run mark cluster"]:
    """The root mean square distance of each cluster's nodes from their mean."""
    found = np.empty((*states.shape[:2], len(clusters)))
    for at, nodes in enumerate(clusters):
        with np.errstate(all="ignore"):
            found[..., at] = np.sqrt(
                offsets(model, states[..., list(nodes)], states[..., nodes[:1]]).var(axis=3).sum(axis=2)
            )
    return found


def judged(model: Model, states: States, tail: States, tolerances: Tolerances) -> Leaders:
    """Each run's pattern.

    Patterns are read off at several moments of the second half. The coarsest that holds often is the run's, unless it
    ends in a coarser one that it has reached for good.
    """
    late = states[:, states.shape[1] // 2 :]
    tolerance, within = tolerances.equal, tolerances.holding[:, None]
    last = first_companions(equal_nodes(model, tail, tolerance))
    looks = np.unique(np.linspace(0, max(0, late.shape[1] - 2), _LOOKS).astype(int))
    seen = [last, *(first_companions(equal_nodes(model, late[:, at : at + 2], tolerance)) for at in looks)]
    best = last.copy()
    # A wide tolerance can join a chain of nodes whose ends lie far apart.
    may_chain = tolerance >= tolerances.holding
    if len(runs := np.flatnonzero(np.any([(one != last).any(axis=1) for one in seen], axis=0) | may_chain)):
        options, nodes = np.stack(seen)[:, runs], np.arange(last.shape[1])
        every = max(1, late.shape[1] // _MOMENTS)
        latest_first = scattered(np.arange(late.shape[1] - 1, -1, -every)[::-1])[::-1]
        looked_at = late[runs[:, None], latest_first]
        holds = np.stack([spread(model, looked_at, one, tolerances.node_scales) < within[runs] for one in options])
        share, joined = holds.mean(axis=2), (options != nodes).sum(axis=2)
        share[0] = np.where(holds[0, :, : 1 + holds.shape[2] // 4].all(axis=1), np.maximum(_OFTEN, share[0]), share[0])
        score = np.where(share >= _OFTEN, 1 + joined, 0) + share / 2
        best[runs] = options[score.argmax(axis=0), np.arange(len(runs))]
        is_mere_chain = may_chain[runs] & (share.max(axis=0) < _HARDLY_EVER)
        best[runs[is_mere_chain]] = nodes  # Each node leads itself.
    return best


def with_twins(
    model: Model,
    states: States,
    leaders: Leaders,
    holds: Bool[np.ndarray, "run mark"],
    tolerances: Tolerances,
) -> Bool[np.ndarray, "run mark twin"]:
    """When the pattern holds, and when others with clusters of the same sizes do, which are sought in its lapses."""

    def sizes(chosen: Leaders) -> np.ndarray:
        counts = np.zeros_like(chosen)
        np.add.at(counts, (np.arange(len(chosen))[:, None], chosen), 1)
        return np.sort(counts)

    found = np.stack([holds, *[np.zeros_like(holds)] * 3], axis=2)
    for twin, share in enumerate((0.5, 0.75, 0.25), 1):
        lapsed = np.cumsum(~found.any(axis=2), axis=1)
        if len(runs := np.flatnonzero(lapsed[:, -1] > 0.01 * holds.shape[1])):
            moment = (lapsed[runs] >= share * lapsed[runs, -1:]).argmax(axis=1)
            seen = first_companions(equal_nodes(model, states[runs, moment][:, None], tolerances.equal[runs]))
            like = (sizes(seen) == sizes(leaders[runs])).all(axis=1)
            runs, seen = runs[like], seen[like]
            spreads = spread(model, states[runs], seen, tolerances.node_scales)
            found[runs, :, twin] = spreads < tolerances.holding[runs, None]
    return found


def _mean(total: Any, count: Any) -> Any:
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def dwelling(holds: Bool[np.ndarray, "run mark *cluster"], interval: float, prefix: str) -> Rows:
    """Counted from the first moment at which it holds."""
    since = np.maximum.accumulate(holds, axis=1).sum(axis=1)
    bursts = (holds[:, :-1] & ~holds[:, 1:]).sum(axis=1)
    held = holds.sum(axis=1)
    found = {
        "share": held / holds.shape[1],
        "bursts": bursts,
        "dwell_time": _mean(held * interval, bursts),
        "burst_time": _mean((since - held) * interval, bursts),
    }
    return {f"{prefix}_{name}": values for name, values in found.items()}


def switching(holds: Bool[np.ndarray, "run mark rival"], interval: float) -> Rows:
    """A switch is a change of which one of the rivals holds alone."""
    alone = holds.sum(axis=2) == 1
    latest = np.maximum.accumulate(np.where(alone, np.arange(holds.shape[1]), -1), axis=1)
    holder = np.take_along_axis(holds.argmax(axis=2), latest.clip(0), axis=1)
    switches = ((holder[:, 1:] != holder[:, :-1]) & (latest[:, :-1] >= 0)).sum(axis=1)
    return {"switches": switches, "switch_time": _mean((latest >= 0).sum(axis=1) * interval, switches)}
