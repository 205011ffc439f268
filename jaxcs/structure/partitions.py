"""Equitable partitions, their quotients, and which of their clusters are coupled.

A matrix that is linear in some weights is written with its terms side by side: entry (i, j) of term k is in
column j + k * rows. `operator`, `quotient_of` and `differences` take such matrices too.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jaxcs.hashing import mix
from jaxcs.networks.network import WEIGHT_TOLERANCE, snap_weights
from jaxcs.structure.coloured import by_first_node, components, hashed_sum, ranks


def membership_of(clusters: Sequence[Sequence[int]], size: int) -> np.ndarray:
    """Each node's cluster; nodes in none get the next number."""
    membership = np.full(size, len(clusters))
    nodes = [node for cluster in clusters for node in cluster]
    membership[nodes] = np.repeat(np.arange(len(clusters)), [len(cluster) for cluster in clusters])
    return membership


def summed(values: np.ndarray, row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> sparse.coo_array:
    """Entries added up, in the order of rows and columns. A sum that cancels but for rounding is zero."""
    total = sparse.csr_array((values + 1j * abs(values), (row, column)), shape=shape).tocoo()
    keep = abs(total.data.real) > 1e-14 * total.data.imag
    return sparse.coo_array((total.data.real[keep], (total.row[keep], total.col[keep])), shape=shape)


def operator(entries: sparse.coo_array, coupling: str, leaders: np.ndarray | None) -> sparse.coo_array:
    """The matrix of the linear coupling terms: A - D for the Laplacian coupling, and otherwise A.

    `leaders` gives the first node of each node's cluster. The difference coupling takes one degree for each cluster
    from the quotient, so what a node has beyond that goes here, even if it is within the tolerance for equal weights.
    """
    size = entries.shape[0]
    value, row, column = (entries.data, entries.row, entries.col.astype(np.int64))
    if coupling == "laplacian":
        value, row, column = (one[column % size != row] for one in (value, row, column))
        degrees = sparse.coo_array((value, (row, column // size)), (size, entries.shape[1] // size))
    elif coupling == "difference" and leaders is not None:
        each_degree = sparse.csr_array((value, (row, column // size)), (size, entries.shape[1] // size))
        own, of_leader = each_degree.tocoo(), each_degree[leaders].tocoo()
        rows, terms = np.r_[own.row, of_leader.row], np.r_[own.col, of_leader.col]
        degrees = summed(np.r_[own.data, -of_leader.data], rows, terms, own.shape)
        if not degrees.nnz:
            return entries
    else:
        return entries
    diagonal = degrees.row + size * degrees.col.astype(np.int64)
    return summed(np.r_[value, -degrees.data], np.r_[row, degrees.row], np.r_[column, diagonal], entries.shape)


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


def quotient_of(entries: sparse.coo_array, membership: np.ndarray) -> sparse.coo_array:
    """The input to a node of each cluster from each cluster (Cho et al. 2017, Eq. 2)."""
    first = np.unique(membership, return_index=True)[1]
    keep, count = first[membership[entries.row]] == entries.row, len(first)
    term, column = np.divmod(entries.col[keep].astype(np.int64), len(membership))
    shape = (count, count * (entries.shape[1] // len(membership)))
    return summed(entries.data[keep], membership[entries.row[keep]], membership[column] + count * term, shape)


def differences(entries: sparse.coo_array, leaders: np.ndarray, rows: np.ndarray) -> sparse.coo_array:
    """The transverse matrix of these nodes, in the coordinates x_i - x_leader(i).

    It takes only subtractions, so it is sparse, linear in the weights and free of the rounding of a rotation.
    """
    size, matrix = entries.shape[0], entries.tocsr()
    place = np.full(size, -1)
    place[rows] = np.arange(len(rows))
    both = (matrix[rows] - matrix[leaders[rows]]).tocoo()
    term, column = np.divmod(both.col.astype(np.int64), size)
    keep = place[column] >= 0
    shape = (len(rows), len(rows) * (entries.shape[1] // size))
    return summed(both.data[keep], both.row[keep], (place[column] + len(rows) * term)[keep], shape)


def without_one_way_links(matrices: Sequence[sparse.coo_array]) -> list[sparse.coo_array]:
    """The diagonal blocks of their common block-triangular form, which have the same exponents.

    A perturbation can grow for a very long time on its way down a chain, and pass for an instability.
    """
    size = matrices[0].shape[0]
    ends = [(matrix.row, matrix.col % size) for matrix in matrices]
    targets, sources = np.concatenate(ends, axis=1)
    piece = components(size, targets, sources, strong=True)
    stays = [piece[row] == piece[column] for row, column in ends]
    return [
        sparse.coo_array((matrix.data[kept], (matrix.row[kept], matrix.col[kept])), matrix.shape)
        for matrix, kept in zip(matrices, stays, strict=True)
    ]


def upstream_leaders(matrix: sparse.csr_array, membership: np.ndarray) -> np.ndarray:
    """For each node the most influential one of its cluster: where a walk along the inputs most often is.

    Differences from a node downstream would mix the large end of a graded mode into its small, sensitive end.
    """
    inputs, weight = abs(matrix), np.ones(len(membership))
    total = inputs.sum(axis=1)
    for _ in range(min(200, 2 * len(membership))):
        weight = weight * np.where(total > 0, 0.5, 1) + (0.5 * weight / np.where(total > 0, total, 1)) @ inputs
    order = np.lexsort((-weight.round(6), membership))
    return order[np.searchsorted(membership[order], membership)]


def transverse_links(entries: sparse.coo_array, membership: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (driven, driving) of clusters whose block in B is not zero.

    A block of A has a transverse part exactly when its rows differ. Without directions that is the
    same as not being constant.
    """
    sizes = np.bincount(membership)
    driven, driving = membership[entries.row], membership[entries.col]
    between = (sizes[driven] > 1) & (sizes[driving] > 1) & (driven != driving)
    driven, driving = driven[between], driving[between]
    column = ranks(driven, entries.col[between], entries.data[between])
    uneven = np.bincount(column)[column] < sizes[driven]
    return np.divmod(np.unique(driven[uneven] * len(sizes) + driving[uneven]), len(sizes))


def _numbered(membership: np.ndarray, component: np.ndarray) -> np.ndarray:
    large = np.bincount(membership) > 1
    number = np.full(len(large), -1)
    number[large] = by_first_node(component[large])
    return number


def cluster_groups(entries: sparse.coo_array, membership: np.ndarray) -> np.ndarray:
    """Each cluster's ISC or ISC set, and -1 for singletons. With directions, a set drives itself."""
    return groups_of(transverse_links(entries, membership), membership)


def groups_of(links: tuple[np.ndarray, np.ndarray], membership: np.ndarray) -> np.ndarray:
    driven, driving = links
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
