"""Store coupling matrices in whichever form multiplies fastest, padded to one shape."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxcs.analyses.engine.plan import Terms
from jaxcs.dynamics.system import UNROLLED_ROWS, Links

# Times per entry, in units of one multiply-add in a fused loop.
_GATHER, _SCATTER, _MATMUL = 2.5, 12.0, 0.6
_ALWAYS_DENSE = 13


class Form(NamedTuple):
    rows: int
    listed: int = 0  # Entries of each row that are gathered; 0 for a dense matrix.
    rest: int = 0
    common: bool = False

    @property
    def entries(self) -> int:
        return self.rows * (self.listed or self.rows) + self.rest

    @property
    def cost(self) -> float:
        if not self.listed:
            return self.rows**2 * (1.0 if self.rows <= UNROLLED_ROWS else _MATMUL)
        return self.rows * (self.listed + 2 * self.common) * _GATHER + self.rest * _SCATTER

    @property
    def fuses(self) -> bool:
        """Whether XLA can compile its product into a single native loop."""
        return not self.rest and (bool(self.listed) or self.rows <= UNROLLED_ROWS)


def _support(terms: Terms) -> sparse.csr_array:
    total = sparse.csr_array(sum(map(abs, terms[1:]), abs(terms[0])))
    total.eliminate_zeros()
    total.sort_indices()
    return total


def _less_common(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """u, v and matrix - u v^T, where v has each column's usual entry and u marks the rows that are like v."""
    if 2 * matrix.nnz < matrix.shape[0] ** 2:
        return np.zeros(matrix.shape[0]), np.zeros(matrix.shape[0]), matrix
    dense = matrix.toarray()
    usual = np.sort(dense, axis=0)[len(dense) // 2]
    alike = (dense != usual).sum(axis=1) < (dense != 0).sum(axis=1)
    return alike * 1.0, usual, sparse.csr_array(dense - np.outer(alike, usual))


def form_of(matrices: list[Terms], pairwise: bool, rows: int = 0) -> Form:
    """The cheapest form that holds each of these. With `pairwise`, every entry costs a call of H."""
    rows = max(rows, *(terms[0].shape[0] for terms in matrices))
    if rows <= _ALWAYS_DENSE:
        return Form(rows)
    choices = {False: [_support(terms) for terms in matrices]}
    if rows > UNROLLED_ROWS and not pairwise and len(matrices[0]) == 1:
        choices[True] = [_less_common(terms[0])[2] for terms in matrices]
    forms = [Form(rows)]
    for common, supports in choices.items():
        counts = np.zeros((len(supports), rows), np.int64)
        for row, support in zip(counts, supports, strict=True):
            row[: support.shape[0]] = np.diff(support.indptr)
        for listed in {*range(1, min(counts.max(), UNROLLED_ROWS) + 1), max(1, int(counts.max()))}:
            forms.append(Form(rows, listed, int(np.maximum(counts - listed, 0).sum(axis=1).max()), common))
    # A scatter splits the loop into many small ones, which a small matrix cannot pay for.
    return min(forms, key=lambda form: form.cost + 20 * pairwise * form.entries + 400 * (not form.fuses))


def links_of(terms: Terms, form: Form, axes: int, copy_first: bool = False) -> Links:
    """With `axes` of length 1 before the term axis. Padding rows are zero, or copies of the first."""
    size, rows = terms[0].shape[0], form.rows

    def shaped(values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], *(1,) * axes, values.shape[-1])

    def padded(values: np.ndarray, copy: bool = copy_first) -> np.ndarray:
        return np.concatenate([values, np.repeat(values[:1] * copy, rows - size, axis=0)])

    if not form.listed:
        weight = np.zeros((size, rows, len(terms)))
        weight[:, :size] = np.stack([term.toarray() for term in terms], axis=-1)
        return Links(shaped(padded(weight)))
    common = None
    if form.common:
        alike, usual, remainder = _less_common(terms[0])
        terms, common = [remainder], (shaped(padded(alike[:, None])), shaped(padded(usual[:, None], False)))
    entries = _support(terms).tocoo()
    values = (
        np.stack([np.asarray(term[entries.row, entries.col]).ravel() for term in terms], axis=-1)
        if entries.nnz
        else np.zeros((0, len(terms)))
    )
    place = np.arange(entries.nnz) - np.searchsorted(entries.row, entries.row)
    near = place < form.listed
    weight, source = np.zeros((size, form.listed, len(terms))), np.zeros((size, form.listed), np.int32)
    weight[entries.row[near], place[near]], source[entries.row[near], place[near]] = (values[near], entries.col[near])
    rest = None
    if form.rest:
        spare = (0, form.rest - int((~near).sum()))
        ends = (
            np.pad(end[~near], spare, constant_values=fill).astype(np.int32)
            for end, fill in ((entries.col, 0), (entries.row, size - 1))
        )
        rest = (shaped(np.pad(values[~near], (spare, (0, 0)))), next(ends), next(ends))
    return Links(shaped(padded(weight)), padded(source), rest, common)
