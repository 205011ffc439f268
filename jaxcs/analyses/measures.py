"""From what the time loop tallied to mean frequencies, order parameters, coherent nodes and the regime."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxcs.batch.tables import Rows
from jaxcs.codes import Regime
from jaxcs.dynamics import matrices, mixed_types
from jaxcs.dynamics.model import Model
from jaxcs.dynamics.observers import AmplitudeMeasures, AmplitudeSums, Layout, Measures, PhaseMeasures, PhaseSums
from jaxcs.engine.setup import Setup
from jaxcs.engine.states import SAME_STATE, least_unit
from jaxcs.hashing import uniform
from jaxcs.networks.naming import Clusters
from jaxcs.networks.network import Network

_MOSTLY = 0.85  # Of the time, for a node to count as smooth.
_FEW = 0.1  # A smaller share of the nodes is no part of a chimera, but a front or chance.
_ALIGNED = 0.7
_COMPARED_NODES = 2_000
_ROUNDING_OF_SUMS = 1e-12
Nodes = Float[np.ndarray, "run node"]
State = Float[np.ndarray, "run variable node"]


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


def observer_of(setup: Setup) -> Measures:
    periods = setup.equations.periods
    if not (phases := mixed_types.phases_of(setup.system.models)):
        return Measures(AmplitudeMeasures(), periods)
    first_variable, *other_variable = phases[0]
    return Measures(PhaseMeasures(phases, 0.0 if other_variable else periods[first_variable]), periods)


def layout_of(setup: Setup, clusters: Clusters) -> Layout:
    network = setup.network
    near: Any = neighbourhoods(network)
    types: Any = setup.system.types if len(mixed_types.phases_of(setup.system.models)) > 1 else None
    if not clusters:
        return Layout(near, types)
    sizes = np.array([len(nodes) for nodes in clusters])
    owners = np.repeat(np.arange(len(clusters)), sizes)
    shares = sparse.coo_array((1 / sizes[owners], (owners, np.concatenate(clusters))), (len(clusters), network.size))
    (averaging,) = matrices.pack([shares], len(clusters), pairwise=True)
    leaders: Any = np.array([nodes[0] for nodes in clusters], np.int32)
    return Layout(near, types, averaging, leaders)


class _Averages(NamedTuple):
    order: Float[np.ndarray, " run"]
    local_order: Nodes
    frequency: Nodes
    state: Nodes


def _of_phases(observer: PhaseMeasures, layout: Layout, sums: PhaseSums, end: State, duration: float) -> _Averages:
    samples = np.asarray(sums.samples)[:, None]
    angle: Any = 0
    if not observer.period:
        u, v = observer.variables(layout, end.swapaxes(0, 1), np)
        angle = np.arctan2(v, u)
    frequency = (2 * math.pi * np.asarray(sums.turns) + angle) / duration
    order, local, mean = (np.asarray(total) for total in (sums.order, sums.local, sums.mean))
    return _Averages(order / samples[:, 0], local / samples, frequency, mean / samples)


def _of_amplitudes(model: Model, sums: AmplitudeSums, dtype: str) -> _Averages:
    """The order is the synchrony of Golomb and Rinzel 1993. Nodes at rest have it if they rest at one value."""
    samples = np.asarray(sums.samples)
    moved, square, curvature = (
        np.asarray(total) / samples[:, None] for total in (sums.mean, sums.square, sums.curvature)
    )
    state = np.asarray(sums.origin) + moved
    variance_of_nodes = (square - moved**2).mean(axis=1)
    variance_of_field = np.asarray(sums.square_of_field) / samples - moved.mean(axis=1) ** 2
    still = SAME_STATE[dtype] * np.maximum(model.scales[0], least_unit(abs(state).max(axis=1), dtype))
    is_moving = variance_of_nodes > still**2 + _ROUNDING_OF_SUMS * square.mean(axis=1)
    synchrony = np.where(is_moving, variance_of_field / variance_of_nodes, state.std(axis=1) <= still)
    largest_curvature = np.maximum(2 * np.asarray(sums.high - sums.low), still)
    local_order = 1 - curvature / largest_curvature[:, None]
    return _Averages(np.sqrt(synchrony.clip(0, 1)), local_order, np.full_like(state, np.nan), state)


def measures(
    setup: Setup,
    layout: Layout,
    tally: PhaseSums | AmplitudeSums,
    end: State,
    duration: float,
    leaders: Int[np.ndarray, "run node"],
    diverged: Bool[np.ndarray, " run"],
) -> Rows:
    """`leaders` gives the first node of each node's cluster."""
    observer, near = observer_of(setup).of_nodes, np.asarray(layout.near)
    with np.errstate(all="ignore"):
        if isinstance(tally, PhaseSums):
            assert isinstance(observer, PhaseMeasures)
            order, local, frequency, mean = _of_phases(observer, layout, tally, end, duration)
        else:
            order, local, frequency, mean = _of_amplitudes(setup.model, tally, end.dtype.name)
        smooth = np.asarray(tally.smooth / tally.samples[:, None])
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
