"""Eigenvalues of transverse blocks. Those that rounding would move are found exactly, or else not at all."""

from fractions import Fraction

import numpy as np
from scipy import linalg, sparse

from jaxcs.errors import LimitError
from jaxcs.structure.coloured import cells_of, components

MAX_DENSE = 5_000
MAX_EXACT = 150
_MAX_CONDITION = 1e5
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


def _is_well_conditioned(block: np.ndarray) -> bool:
    if abs(block @ block.T - block.T @ block).max() <= _ROUNDING * abs(block).max() ** 2:
        return True
    return bool(np.linalg.cond(np.linalg.eig(block)[1]) < _MAX_CONDITION)


def bear_rotation(matrices: np.ndarray) -> bool:
    """Whether rounding leaves alone the exponents of products of these matrices (layer, row, row).

    It would close a loop over a link that lies on none. Where its two ends lead in turn, that feeds a false growth.
    """
    rows, columns = abs(matrices).sum(axis=0).nonzero()
    piece = components(matrices.shape[1], rows, columns, strong=True)
    if (piece[rows] != piece[columns]).any():
        return False
    weights = np.exp(np.sin(np.arange(len(matrices)))) / np.maximum(abs(matrices).max(axis=(1, 2)), 1e-300)
    return _is_well_conditioned(np.tensordot(weights, matrices, 1))


def _balanced(block: np.ndarray) -> np.ndarray:
    """The diagonal similarity that evens out the logarithms of the entries. It makes a graded chain symmetric."""
    linked = (block != 0) & ~np.eye(len(block), dtype=bool)
    logs, both = np.log(np.where(linked, abs(block), 1)), 1.0 * linked + linked.T
    scale = linalg.solve(np.diag(both.sum(axis=1)) - both + 1, logs.sum(axis=1) - logs.sum(axis=0), assume_a="pos")
    balanced = block * np.exp(np.where(linked, scale - scale[:, None], 0).clip(max=300))
    return balanced if np.linalg.norm(balanced) < np.linalg.norm(block) else block


def _unsymmetric(block: np.ndarray) -> np.ndarray:
    """Rounding moves a k-fold defective eigenvalue by eps**(1/k), and ill-conditioned distinct ones as far."""
    balanced = _balanced(block)
    if _is_well_conditioned(balanced):
        return np.linalg.eigvals(balanced)
    return _exact(block) if len(block) <= MAX_EXACT else np.full(len(block), np.nan)


def _exact(block: np.ndarray) -> np.ndarray:
    """The roots of the characteristic polynomial in rational arithmetic. 0.1 counts as the tenth that it stands for."""
    import flint

    def rational(value: float) -> flint.fmpq:
        options = (Fraction(value).limit_denominator(10**4), Fraction(f"{value:.12g}"), Fraction(value))
        return flint.fmpq(*next(one for one in options if abs(one - value) <= 1e-15 * abs(value)).as_integer_ratio())

    known = {value: rational(value) for value in np.unique(block).tolist()}
    roots: list = flint.fmpq_mat([[known[value] for value in row] for row in block.tolist()]).charpoly().complex_roots()
    return np.array([complex(root) for root, copies in roots for _ in range(copies)])


def without(values: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """The values that are left when the nearest one to each of `removed` is taken away."""
    if np.isnan(values).any() or np.isnan(removed).any():
        return np.full(len(values) - len(removed), np.nan)
    for value in removed:
        values = np.delete(values, np.argmin(abs(values - value)))
    return values


def tidy(values: np.ndarray, scale: float) -> np.ndarray:
    """In descending order and rounded to 13 digits of `scale`, so that 0 is 0 and repeats are equal."""
    digits = 12 - int(np.floor(np.log10(scale or 1.0)))
    values = np.sort(np.round(values, digits) + 0.0)[::-1]
    return values if np.iscomplexobj(values) and values.imag.any() else values.real
