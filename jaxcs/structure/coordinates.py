"""The orthogonal matrix U, cluster-based (Eq. S5) or from irreducible representations (Eq. S4)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxcs.errors import InputError, LimitError
from jaxcs.hashing import mix
from jaxcs.structure.automorphisms import automorphisms
from jaxcs.structure.blocks import split, transverse_basis
from jaxcs.structure.coloured import Coloured, components, ranks
from jaxcs.structure.decomposition import Decomposition
from jaxcs.structure.spectra import check_dense

MAX_IRR_ORDER = 500_000
_MAX_IRR_ENTRIES = 50_000_000


class Coordinates(NamedTuple):
    """Rows of U: one along each cluster, then the transverse ones. Each lies in one cluster."""

    U: np.ndarray
    cluster: np.ndarray
    block: np.ndarray  # The diagonal block of B that each row is in; 0 is the quotient's.


def _parallel_rows(decomposition: Decomposition) -> np.ndarray:
    check_dense(decomposition.network.size, "Writing out U and B")
    indicator = np.equal.outer(np.arange(len(decomposition.clusters)), decomposition.membership)
    return indicator / np.sqrt(indicator.sum(axis=1, keepdims=True))


def cluster_coordinates(decomposition: Decomposition) -> Coordinates:
    """Rows by group, with driven groups first so that B is block upper triangular."""
    rows = [_parallel_rows(decomposition)]
    clusters, blocks = [np.arange(len(rows[0]))], [np.zeros(len(rows[0]), int)]
    driven = any(group.drivers for group in decomposition.groups)
    for at in decomposition.drive_order[::-1] if driven else range(len(decomposition.groups)):
        group = decomposition.groups[at]
        basis, local = transverse_basis(group.local)
        matrices = basis @ group.dense() @ basis.T
        matrix = matrices[0]
        if len(group.clusters) > 1 or len(matrices) > 1:
            rotation, label = split(matrices, local)
        elif np.allclose(matrix, matrix.T, rtol=0, atol=1e-13 * abs(group.dense()).max()):
            rotation, label = np.linalg.eigh(matrix)[1].T[::-1], np.arange(len(local))
        else:
            rotation, label = linalg.schur(matrix)[1].T, np.zeros(len(local), int)
        order = np.argsort(label, kind="stable")
        rows.append(np.zeros((len(local), decomposition.network.size)))
        rows[-1][:, group.nodes] = (rotation @ basis)[order]
        clusters.append(group.clusters[local[order]])
        blocks.append(blocks[-1].max() + 1 + label[order])
    return Coordinates(*map(np.concatenate, (rows, clusters, blocks)))


def irr_coordinates(decomposition: Decomposition) -> Coordinates:
    """Rows by irreducible representation of the largest group that has the pattern as its orbits.

    The projectors of Eq. S2 are sums over conjugacy classes. Their ranges are the eigenspaces of a
    random such sum, so no character table is needed. Conjugate representations share a real block.
    """
    if decomposition.kind != "orbit":
        raise InputError("No group has this pattern as its orbits, so it needs --coordinates cluster.")
    size, membership = decomposition.network.size, decomposition.membership
    group = automorphisms(Coloured.of_network(decomposition.network).marked(membership))
    most = min(MAX_IRR_ORDER, _MAX_IRR_ENTRIES // size)
    if group.order > most:
        raise LimitError(
            f"Coordinates from irreducible representations list the whole group, and its order is above "
            f"the limit of {most:,}. --coordinates cluster gives the same spectra at any order."
        )
    parallel = _parallel_rows(decomposition)
    elements, conjugacy = _conjugacy_classes(group.permutations())
    weights = np.random.default_rng(0).normal(size=conjugacy.max() + 1) / np.bincount(conjugacy)
    central = np.array([np.bincount(images, weights[conjugacy], size) for images in elements.T])
    basis, cluster = transverse_basis(membership)
    value = np.zeros(len(cluster))
    for one in np.unique(cluster):
        rows = basis[cluster == one]
        value[cluster == one], vectors = np.linalg.eigh(rows @ (central + central.T) @ rows.T)
        basis[cluster == one] = vectors.T @ rows
    order = np.argsort(value)
    block = np.cumsum(np.diff(value[order], prepend=-np.inf) > 1e-9)
    order = order[np.lexsort((cluster[order], block))]
    along = np.arange(len(parallel))
    return Coordinates(np.vstack([parallel, basis[order]]), np.r_[along, cluster[order]], np.r_[0 * along, block])


def _conjugacy_classes(generators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every element of the group, and the class of each."""
    size = generators.shape[1]
    generators, words = generators.astype(np.int16), mix(np.arange(size))

    def fingerprints(elements: np.ndarray) -> np.ndarray:
        return elements.astype(np.uint64) @ words

    levels = [np.arange(size, dtype=np.int16)[None]]
    known = fingerprints(levels[0])
    while len(levels[-1]):
        reached = generators[:, levels[-1]].reshape(-1, size)
        keys, first = np.unique(fingerprints(reached), return_index=True)
        new = ~np.isin(keys, known, assume_unique=True)
        levels.append(reached[first[new]])
        known = np.concatenate([known, keys[new]])
    elements, ordered = np.concatenate(levels)[np.argsort(known)], np.sort(known)
    images = [ordered.searchsorted(fingerprints(one[elements[:, np.argsort(one)]])) for one in generators]
    sources = np.tile(np.arange(len(elements)), len(generators))
    return elements, ranks(components(len(elements), sources, np.array(images, int).ravel()))
