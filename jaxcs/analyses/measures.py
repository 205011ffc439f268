"""From what the time loop tallied to mean frequencies, order parameters, coherent nodes and the regime."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxcs.batch.tables import Rows
from jaxcs.codes import Regime
from jaxcs.dynamics.model import Model
from jaxcs.dynamics.observers import Order, OrderMeasures
from jaxcs.hashing import uniform
from jaxcs.networks.network import Network

SAMPLE_EVERY = 13  # A prime, so that the samples meet every point of a short cycle.
_MOSTLY = 0.85  # Of the time, for a node to count as smooth.
_FEW = 0.1  # A smaller share of the nodes is no part of a chimera, but a front or chance.
_ALIGNED = 0.7
_COMPARED_NODES = 2_000


def neighbourhoods(network: Network) -> Int[np.ndarray, "neighbour node"]:
    """Each node, and then the nodes whose inputs are most like its own: on a ring those beside it, in any numbering.

    In a large network they are its strongest links. A few ties go to the nearest in the order of the nodes.
    """
    size, links = network.size, abs(network.combined)
    count, nodes = 2 * int(np.clip(size // 25, 1, 5)), np.arange(size)
    if size <= _COMPARED_NODES:
        inputs = links.toarray() / (links.max() or 1)
        inputs[nodes, nodes] = inputs.max(axis=1)
        alike = inputs @ inputs.T
        row, column = np.divmod(np.arange(size * size), size)
        score = (2 * alike - alike.diagonal() - alike.diagonal()[:, None]).ravel().round(9)
    else:
        beside = sum(sparse.eye_array(size, k=k) for k in range(-count, count + 1)) * 1e-300
        entries = sparse.coo_array(links + beside)
        row, column, score = entries.row, entries.col, entries.data
    best = np.full(size, -np.inf)
    apart = np.minimum((row - column) % size, (column - row) % size)
    np.maximum.at(best, row[row != column], score[row != column])
    tied = score == best[row]
    # Within a population the numbering means nothing, and must not make sorted phases look smooth.
    apart = np.where(tied & (np.bincount(row, tied, size) > 9)[row], uniform(row, column), apart)
    order = np.lexsort((apart, -score, row != column, row))
    first = np.searchsorted(row[order], nodes)
    return column[order][first + np.minimum(np.arange(count + 1), size - 1)[:, None]].astype(np.int32)


def observer_of(model: Model) -> OrderMeasures:
    phase = model.phase_variables
    return OrderMeasures(phase, float(model.periods[phase[0]]) if len(phase) == 1 else 0.0)


def measures(
    model: Model,
    near: Int[np.ndarray, "neighbour node"],
    tally: Order,
    end: Float[np.ndarray, "run variable node"],
    duration: float,
    leaders: Int[np.ndarray, "run node"],
    diverged: Bool[np.ndarray, " run"],
) -> Rows:
    """`leaders` gives the first node of each node's cluster."""
    tally = Order._make(np.asarray(one, float) for one in tally)
    phase = model.phase_variables
    with np.errstate(all="ignore"):
        order, local, smooth, mean, square = (
            one / tally.samples.reshape(-1, *[1] * (one.ndim - 1)) for one in tally[2:7]
        )
        angle = np.arctan2(end[:, phase[1]], end[:, phase[0]]) if len(phase) == 2 else 0
        frequency = (2 * math.pi * tally.turns + angle) / duration if phase else np.full_like(local, np.nan)
        if not phase:
            # The synchrony of Golomb and Rinzel 1993. Nodes at rest have it if they rest at one value.
            variance = (square - mean**2).mean(axis=1)
            still = (1e-6 * model.scales[0]) ** 2 + 1e-12 * square.mean(axis=1)
            order = np.sqrt(
                np.where(variance > still, (order - mean.mean(axis=1) ** 2) / variance, mean.var(axis=1) <= still).clip(
                    0, 1
                )
            )
            local = 1 - local / np.maximum(2 * (tally.high - tally.low), 1e-6 * model.scales[0])[:, None]
        locked = (np.ptp(frequency, axis=1) * duration < math.pi) & (order > _ALIGNED)
    size, joined = leaders.shape[1], leaders != np.arange(leaders.shape[1])
    clustered = joined.copy()
    clustered[np.nonzero(joined)[0], leaders[joined]] = True
    steady = smooth >= _MOSTLY
    steady &= steady[:, near[1]] | steady[:, near[2]]
    coherent = (clustered | steady | locked[:, None] | (size == 1)) & ~diverged[:, None]
    share, rest = coherent.mean(axis=1), size - coherent.sum(axis=1)
    # A chimera that drifts leaves no node smooth for long, but at each moment many are.
    drifting = (size >= 20) & (smooth.mean(axis=1) > 2 * _FEW)
    exact = clustered.mean(axis=1) > 0.5
    regime = np.select(
        [diverged, (rest < 2) & (share > 0.5), ~exact & (share > 1 - _FEW), (share >= _FEW) | drifting],
        [Regime.diverged, Regime.coherent, Regime.coherent, Regime.chimera],
        Regime.incoherent,
    )
    lost = np.where(diverged, np.nan, 0)
    return {
        "mean_frequency": frequency + lost[:, None],
        "order_parameter": order + lost,
        "local_order": local + lost[:, None],
        "coherent": coherent,
        "mean_state": mean + lost[:, None],
        "regime": regime.astype(np.int8),
    }
