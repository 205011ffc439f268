"""Coupling matrices as the time loop holds them, and their products.

Every form adds a row's entries in the order of their columns, so the form and its padding change no bit of a result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float, Int
from scipy import sparse

from jaxcs.dynamics.functions import State

Numbers = Array | np.ndarray
_SMALL = 24  # Rows up to which a matrix is one list of entries for each row.
_SCATTER = 3  # What an entry beyond its row's list costs, in entries of the list.


class Matrix(NamedTuple):
    """The first few entries of each row, with their columns in `source`; or without that, the transposed matrix."""

    weight: Float[Numbers, "entry row"]
    source: Int[Numbers, "entry row"] | None = None
    rest: tuple[Any, Any, Any] | None = None  # Weight, column and row of the other entries.
    common: tuple[Any, Matrix] | None = None  # A column u and a row v: adding u v makes a nearly full matrix sparse.
    terms: tuple[Any, Any, Any] | None = None  # Factor, term and place in `weight`, if it is linear in some weights.


def take(values: Array, index: Any) -> Array:
    """Along the last axis. None takes all."""
    if index is None:
        return values
    return jnp.asarray(values).at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _add_at(values: Array, index: Any, more: Array) -> Array:
    return values.at[..., index].add(more, mode="promise_in_bounds", wrap_negative_indices=False)


def kept(tree: Any) -> Any:
    """Mark arrays that are read many times, so that native code computes them once, in one loop."""
    return jax.tree.map(lambda values: checkpoint_name(values, "kept"), tree)


def weighted(matrix: Matrix, weights: Float[Array, " term"] | None) -> Matrix:
    if matrix.terms is None or weights is None:
        return matrix
    factor, term, place = matrix.terms
    weight = _add_at(jnp.zeros(np.size(matrix.weight), weights.dtype), place, factor * take(weights, term))
    return Matrix(weight.reshape(np.shape(matrix.weight)), matrix.source)


def pair_sum(matrix: Matrix, term: Callable[[Any, Callable[[Any], Any]], State], sources: Any) -> State:
    """For each row i, the sum over j of matrix[i, j] * term(sources[j], at_i), where at_i(v) picks v[i]."""
    given = jax.tree.map(lambda v: v[..., None] if matrix.source is None else take(v, matrix.source), sources)
    totals = tuple((matrix.weight * value).sum(axis=-2) for value in term(given, lambda own: own))
    if matrix.rest is None:
        return totals
    weight, source, target = matrix.rest
    others = term(
        jax.tree.map(lambda v: take(v, source), sources), lambda own: jax.tree.map(lambda v: take(v, target), own)
    )
    return tuple(_add_at(total, target, weight * more) for total, more in zip(totals, others, strict=True))


def multiply(matrix: Matrix, values: Float[Array, "... column"]) -> Float[Array, "... row"]:
    (total,) = pair_sum(matrix, lambda source, _: source, (values,))
    return total if matrix.common is None else matrix.common[0] * multiply(matrix.common[1], values) + total


def heaviest_row(matrix: Matrix) -> Float[Array, ""]:
    """The largest sum of the sizes of a row's entries, or somewhat more."""
    sizes = jax.tree.map(lambda part: abs(part) if jnp.issubdtype(part.dtype, jnp.floating) else part, matrix)
    return multiply(sizes, jnp.ones(matrix.weight.shape[1], matrix.weight.dtype)).max()


class _Parts(NamedTuple):
    entries: sparse.coo_array
    alike: np.ndarray
    usual: np.ndarray


def _less_common(matrix: sparse.coo_array) -> _Parts:
    """matrix - u v, where v has each column's usual entry and u marks the rows that are like v, if that pays."""
    size = matrix.shape[0]
    if size >= 12 and matrix.shape[1] == size and 2 * matrix.nnz > size * size:
        dense = matrix.toarray()
        usual = np.partition(dense, size // 2, axis=0)[size // 2]
        alike = (dense != usual).sum(axis=1) < (dense != 0).sum(axis=1)
        rest = sparse.coo_array(dense - np.outer(alike, usual))
        # Taking a large common part off a small entry would round that away.
        if 2 * (rest.nnz + 2 * size) < matrix.nnz and abs(usual).max() <= 1e3 * abs(matrix.data).min():
            return _Parts(rest, alike * 1.0, usual)
    return _Parts(matrix, np.zeros(0), np.zeros(0))


def padded(values: np.ndarray, length: int) -> np.ndarray:
    """With zeros after it, along the last axis."""
    return np.concatenate([values, np.zeros((*values.shape[:-1], length - values.shape[-1]), values.dtype)], axis=-1)


def pack(matrices: Sequence[sparse.coo_array], rows: int, pairwise: bool = False, terms: int = 0) -> list[Matrix]:
    """These matrices in one shape of so many rows. With `pairwise`, every entry costs a call of H.

    With `terms`, each has that many side by side. Padding reads only what its row reads anyway, so that a value
    that overflows does not spread through 0 * inf.
    """
    parts = [_Parts(one, *np.zeros((2, 0))) if pairwise or terms else _less_common(one) for one in matrices]
    columns = [one.shape[1] // max(terms, 1) for one in matrices]
    listed = [
        np.unique(one.entries.row.astype(np.int64) * n + one.entries.col % max(n, 1), return_inverse=True)
        for one, n in zip(parts, columns, strict=True)
    ]
    counts = np.array(
        [np.bincount(keys // max(n, 1), minlength=rows) for (keys, _), n in zip(listed, columns, strict=True)]
    )
    widths = [int(counts.max(initial=0))]
    widths += range(min(widths[0], _SMALL)) if rows > _SMALL and not terms else ()
    beyond = {width: int(np.maximum(counts - width, 0).sum(axis=1).max()) for width in widths}
    width = min(widths, key=lambda width: rows * width + _SCATTER * beyond[width])
    dense = (
        len(parts) == 1 and columns[0] == rows > (4 if terms else _SMALL) and 3 * width > 2 * rows and not beyond[width]
    )
    common = any(len(one.usual) for one in parts)
    most = max(one.entries.nnz for one in parts)
    found = []
    for (entries, alike, usual), (keys, position), size in zip(parts, listed, columns, strict=True):
        row, column = np.divmod(keys, max(size, 1))
        place = column if dense else np.arange(len(keys)) - np.searchsorted(row, row)
        near = dense | (place < width)
        values = np.bincount(position, entries.data, len(keys))
        weight = np.zeros((rows if dense else width, rows))
        weight[place[near], row[near]] = values[near]
        source = np.zeros(weight.shape, np.int32) + np.where(np.arange(rows) < size, np.arange(rows), 0).astype(
            np.int32
        )
        source[:, row[place == 0]] = column[place == 0]
        source[place[near], row[near]] = column[near]
        one = Matrix(weight, None if dense else source)
        if beyond[width]:
            ends = (padded(end[~near], beyond[width]).astype(np.int32) for end in (column, row))
            one = one._replace(rest=(padded(values[~near], beyond[width]), next(ends), next(ends)))
        if common:
            everyone = padded(np.arange(len(usual), dtype=np.int32), rows)[:, None]
            one = one._replace(common=(padded(alike, rows), Matrix(padded(usual, rows)[:, None], everyone)))
        if terms and weight.size:
            ends = (
                padded(end, most).astype(np.int32)
                for end in (entries.col // max(size, 1), (place * rows + row)[position])
            )
            one = one._replace(terms=(padded(entries.data, most), next(ends), next(ends)))
        found.append(one)
    return found


def is_empty(matrix: Matrix) -> bool:
    return not entries_of(matrix)


def entries_of(matrix: Matrix) -> int:
    """The multiply-adds of one product."""
    common = 0 if matrix.common is None else 2 * np.size(matrix.common[0])
    return int(np.size(matrix.weight) + common + (0 if matrix.rest is None else _SCATTER * np.size(matrix.rest[0])))
