"""Simultaneous block diagonalization: split a group's transverse block as far as its clusters allow."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import breadth_first_order

from jaxcs.structure.coloured import cells_of, components

_ZERO = 1e-11
_SAME_EIGENVALUE = 1e-7


class Block(NamedTuple):
    """Transverse rows that evolve by themselves, and how often the same block occurs."""

    cluster: np.ndarray  # Of each row.
    matrix: np.ndarray  # (row, row, layer)
    copies: int = 1


def transverse_basis(membership: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows that each lie in one cluster and sum to zero, and the cluster of each row."""
    clusters, sizes = np.unique(membership, return_counts=True)
    cluster = np.repeat(clusters, sizes - 1)
    basis = np.zeros((len(cluster), len(membership)))
    for one, size in zip(clusters, sizes, strict=True):
        basis[np.ix_(cluster == one, membership == one)] = linalg.helmert(size)
    return basis, cluster


def _scales(sizes: np.ndarray) -> np.ndarray:
    """Each layer is judged by its own largest entry, since each has a strength of its own."""
    largest = sizes.max(axis=(1, 2), keepdims=True, initial=0)
    return np.where(largest > 0, largest, 1.0)


def split(terms: np.ndarray, cluster: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rotation within each cluster that splits all `terms` (term, row, row), and each new row's block.

    Eigenspaces of a random element of the algebra that the terms and the clusters' projectors generate
    are turned to match along a spanning tree. The blocks are then read off the rotated terms, so an
    unlucky element can only leave a block larger than it need be.
    """
    size = len(cluster)
    terms = terms / _scales(abs(terms).sum(axis=2, keepdims=True))
    local = np.unique(cluster, return_inverse=True)[1]
    random = np.random.default_rng(0)

    def element() -> np.ndarray:
        shape = (len(terms), local.max() + 1, local.max() + 1)
        one, other = ((random.uniform(0.5, 1.5, shape)[:, local][:, :, local] * terms).sum(0) for _ in range(2))
        return one + other.T

    generic = element() @ (np.eye(size) + element() @ (np.eye(size) + element() @ element()))
    generic = (generic + generic.T) / (abs(generic).max() or 1.0)
    rotation, space = np.zeros((size, size)), np.zeros(size, np.int64)
    for rows in cells_of(local):
        values, vectors = np.linalg.eigh(generic[np.ix_(rows, rows)])
        rotation[np.ix_(rows, rows)] = vectors.T
        space[rows] = space.max() + 1 + np.cumsum(np.diff(values, prepend=values[0]) > _SAME_EIGENVALUE)
    _align(rotation, space - 1, element())
    linked = abs(rotation @ terms @ rotation.T).max(axis=0) > _ZERO
    one, other = np.nonzero(linked)
    return rotation, components(size, one, other)


def _align(rotation: np.ndarray, space: np.ndarray, generic: np.ndarray) -> None:
    """Turn each eigenspace's basis so that its link to its parent in the tree is diagonal."""
    rows = cells_of(space)
    one, other = np.nonzero(abs(rotation @ generic @ rotation.T) > _SAME_EIGENVALUE)
    links = sparse.csr_array((np.ones(len(one)), (space[one], space[other])), shape=(len(rows),) * 2)
    done = np.array([len(basis) == 1 for basis in rows])
    for root in range(len(rows)):
        if not done[root]:
            order, parents = breadth_first_order(links, root, directed=False)
            done[order] = True
            for child in order[1:]:
                here, above = rows[child], rows[parents[child]]
                if len(here) == len(above):
                    left, _, right = np.linalg.svd(rotation[above] @ generic @ rotation[here].T)
                    rotation[here] = left @ right @ rotation[here]


def distinct_blocks(terms: np.ndarray, membership: np.ndarray) -> list[Block]:
    """The transverse blocks of matrices (term, node, node), with identical ones counted."""
    basis, cluster = transverse_basis(membership)
    scale = _scales(abs(terms))
    terms = basis @ terms @ basis.T
    terms[abs(terms) < 1e-14 * scale] = 0
    rotation, label = split(terms, cluster) if len(cluster) > 1 else (np.eye(1), np.zeros(1, int))
    terms = rotation @ terms @ rotation.T
    terms[abs(terms) < 1e-13 * scale] = 0
    found: dict[bytes, Block] = {}
    for rows in cells_of(label):
        matrix = np.moveaxis(terms[:, rows][:, :, rows], 0, -1)
        key = cluster[rows].tobytes() + (np.round(matrix / scale.ravel(), 12) + 0.0).tobytes()
        found[key] = Block(cluster[rows], matrix, found[key].copies + 1 if key in found else 1)
    return list(found.values())
