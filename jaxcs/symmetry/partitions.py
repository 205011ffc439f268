"""Equitable partitions, their quotients, and which of their clusters are coupled."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jaxcs.hashing import mix
from jaxcs.networks.network import WEIGHT_TOLERANCE, snap_weights
from jaxcs.symmetry.coloured import by_first_node, components, hashed_sum, ranks


def membership_of(clusters: Sequence[Sequence[int]], size: int) -> np.ndarray:
    """Each node's cluster; nodes in none get the next number."""
    membership = np.full(size, len(clusters))
    nodes = [node for cluster in clusters for node in cluster]
    membership[nodes] = np.repeat(np.arange(len(clusters)), [len(cluster) for cluster in clusters])
    return membership


def without_degrees(matrix: sparse.csr_array) -> sparse.csr_array:
    """A - D, the negative of the Laplacian, in which self-loops cancel."""
    links = sparse.triu(matrix, 1, format="csr") + sparse.tril(matrix, -1, format="csr")
    return sparse.csr_array(links - sparse.diags_array(links.sum(axis=1)))


def input_sums(entries: sparse.coo_array, membership: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's total input from each cluster, as (node, cluster, total), without the zeros."""
    count = int(membership.max()) + 1
    keys, position = np.unique(entries.row.astype(np.int64) * count + membership[entries.col], return_inverse=True)
    totals = np.bincount(position, entries.data, len(keys))
    keep = abs(totals) > 1e-3 * WEIGHT_TOLERANCE * np.bincount(position, abs(entries.data), len(keys))
    return keys[keep] // count, keys[keep] % count, snap_weights(totals[keep])


def split_by_inputs(entries: sparse.coo_array, membership: np.ndarray, external: bool) -> np.ndarray:
    """Tell apart nodes of a cluster whose inputs differ; with `external`, those from other clusters."""
    node, cluster, total = input_sums(entries, membership)
    keep = membership[node] != cluster if external else slice(None)
    return ranks(membership, hashed_sum(len(membership), node[keep], mix(cluster[keep], ranks(total[keep]))))


def is_equitable(entries: sparse.coo_array, membership: np.ndarray, external: bool = False) -> bool:
    return bool(split_by_inputs(entries, membership, external).max() == membership.max())


def coarsest_equitable(entries: sparse.coo_array, membership: np.ndarray, external: bool = False) -> np.ndarray:
    """The coarsest equitable partition that refines this one."""
    membership = ranks(membership)
    while (finer := split_by_inputs(entries, membership, external)).max() > membership.max():
        membership = finer
    return by_first_node(membership)


def quotient_of(entries: sparse.coo_array, membership: np.ndarray) -> sparse.csr_array:
    """The input to a node of each cluster from each cluster (Cho et al. 2017, Eq. 2)."""
    first = np.unique(membership, return_index=True)[1]
    keep = first[membership[entries.row]] == entries.row
    ends = (membership[entries.row[keep]], membership[entries.col[keep]])
    return sparse.csr_array((entries.data[keep], ends), shape=(len(first),) * 2)


def transverse_links(entries: sparse.coo_array, membership: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (driven, driving) of clusters whose block in B is not zero.

    A block of A has a transverse part exactly when its rows differ. Without directions that is the
    same as not being constant.
    """
    sizes = np.bincount(membership)
    driven, driving = membership[entries.row], membership[entries.col]
    column = ranks(driven, entries.col, entries.data)
    uneven = (np.bincount(column)[column] < sizes[driven]) & (sizes[driving] > 1) & (driven != driving)
    return np.divmod(np.unique(driven[uneven] * len(sizes) + driving[uneven]), len(sizes))


def _numbered(membership: np.ndarray, component: np.ndarray) -> np.ndarray:
    large = np.bincount(membership) > 1
    number = np.full(len(large), -1)
    number[large] = by_first_node(component[large])
    return number


def cluster_groups(entries: sparse.coo_array, membership: np.ndarray) -> np.ndarray:
    """Each cluster's ISC or ISC set, and -1 for singletons. With directions, a set drives itself."""
    driven, driving = transverse_links(entries, membership)
    one_way = set(zip(driven.tolist(), driving.tolist(), strict=True)) != set(
        zip(driving.tolist(), driven.tolist(), strict=True)
    )
    return _numbered(membership, components(membership.max() + 1, driven, driving, strong=one_way))


def independent_pieces(entries: sparse.coo_array, membership: np.ndarray) -> np.ndarray:
    """Each node's piece, and -1 for singletons. All blocks of A between two pieces are constant.

    For the orbits of the whole group these are the supports of its geometric decomposition.
    """
    links = np.concatenate([transverse_links(part, membership) for part in (entries, entries.T)], axis=1)
    return _numbered(membership, components(membership.max() + 1, *links))[membership]
