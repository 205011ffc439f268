"""Eigenvalues of transverse blocks, defective ones included."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from jaxcs.errors import LimitError
from jaxcs.symmetry.coloured import cells_of, components

MAX_DENSE = 5_000
_ROUNDING = 200 * np.finfo(float).eps


def check_dense(size: int, what: str) -> None:
    if size > MAX_DENSE:
        raise LimitError(f"{what} needs a dense {size:,} x {size:,} matrix; the limit is {MAX_DENSE:,} rows.")


def eigenvalues(matrix: np.ndarray | sparse.coo_array) -> np.ndarray:
    """All eigenvalues, piece by strongly connected piece."""
    if isinstance(matrix, np.ndarray) and len(matrix) <= 64 and np.array_equal(matrix, matrix.T):
        return np.linalg.eigvalsh(matrix)
    links = sparse.csr_array(matrix)
    rows, columns = links.nonzero()
    piece = components(links.shape[0], rows, columns, strong=True)
    found = [links.diagonal()[np.bincount(piece)[piece] == 1]]
    for nodes in cells_of(piece):
        if len(nodes) > 1:
            check_dense(len(nodes), "Finding every transverse mode")
            block = links[nodes][:, nodes].toarray()
            symmetric = np.allclose(block, block.T, rtol=0, atol=_ROUNDING * abs(block).max())
            found.append(np.linalg.eigvalsh(block) if symmetric else _unsymmetric(block))
    return np.concatenate(found)


def _unsymmetric(block: np.ndarray) -> np.ndarray:
    """Rounding scatters a k-fold defective eigenvalue by eps**(1/k), but leaves the mean accurate.

    Neighbouring values are averaged when the point between them is an eigenvalue to rounding too.
    """
    values, left, right = linalg.eig(block, left=True)
    noise = _ROUNDING * np.linalg.norm(block)
    doubt = noise / np.maximum(abs(np.sum(left.conj() * right, axis=0)), 1e-200)
    gaps = abs(values[:, None] - values)
    one, other = minimum_spanning_tree(sparse.csr_array(np.triu(gaps + noise, 1))).nonzero()
    joined = [
        gaps[a, b] <= noise
        or (
            gaps[a, b] <= doubt[a] + doubt[b]
            and linalg.svdvals(block - (values[a] + values[b]) / 2 * np.eye(len(block)))[-1] <= noise
        )
        for a, b in zip(one, other, strict=True)
    ]
    label = components(len(values), one[joined], other[joined])
    return ((np.bincount(label, values.real) + 1j * np.bincount(label, values.imag)) / np.bincount(label))[label]


def without(values: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """The values that are left when the nearest one to each of `removed` is taken away."""
    for value in removed:
        values = np.delete(values, np.argmin(abs(values - value)))
    return values


def tidy(values: np.ndarray, scale: float) -> np.ndarray:
    """In descending order and rounded to 13 digits of `scale`, so that 0 is 0 and repeats are equal."""
    digits = 12 - int(np.floor(np.log10(scale or 1.0)))
    values = np.sort(np.round(values, digits) + 0.0)[::-1]
    return values if np.iscomplexobj(values) and values.imag.any() else values.real
