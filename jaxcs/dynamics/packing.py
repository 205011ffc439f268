"""Lay reductions out as the arrays of the time loop, padded to one shape, and read exponents off what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool
from scipy import sparse

from jaxcs.dynamics import matrices
from jaxcs.dynamics.equations import Arrays, Equations, Tangents
from jaxcs.dynamics.functions import AnyArray
from jaxcs.dynamics.matrices import padded
from jaxcs.dynamics.reduction import Block, Reduction
from jaxcs.hashing import uniform

_FLOOR, _FLOOR_PER_DIMENSION = 1e-18, 1e-6


class Readout(NamedTuple):
    """One entry for each exponent that a reduction measures."""

    position: np.ndarray  # In the loop's record of growth.
    column: np.ndarray
    eigenvalue: np.ndarray  # NaN, unless it is a mode of a model with a gain.
    copies: list[int]
    clusters: list[np.ndarray]  # Those that it breaks.
    first: np.ndarray  # The entry of its block's first vector.

    @property
    def along(self) -> np.ndarray:
        """The entries of the exponents along the pattern."""
        return np.flatnonzero(self.column < 0)

    def has_several_directions(self, equations: Equations) -> Bool[np.ndarray, " entry"]:
        """Whether its block has, through its rows, its variables or a past."""
        has_several_rows = np.array([len(clusters) > 1 for clusters in self.clusters], bool)
        has_several_variables = len(equations.periods) > 1
        return has_several_rows | has_several_variables | any(layer.delay for layer in equations.layers)

    def exponents(self, rates: Any, gain: Any, strength: Any, xp: Any = np) -> Any:
        """From the mean rate of growth of each entry's vector."""
        if (plain := np.isnan(self.eigenvalue)).all():
            return rates
        real, imaginary = (np.where(plain, 0, part) for part in (self.eigenvalue.real, self.eigenvalue.imag))
        real, imaginary = (strength[..., None] * xp.asarray(part, rates.dtype) for part in (real, imaginary))
        return rates + xp.log(xp.hypot(xp.where(plain, 1, gain[..., None] + real), imaginary))


def with_padding_rows(values: AnyArray, rows: int) -> AnyArray:
    """From one value for each cluster, along the last axis. The rows beyond the clusters copy the first."""
    row = np.arange(rows)
    return values[..., np.where(row < values.shape[-1], row, 0)]


def _block_diagonal(parts: Sequence[Any], size: int, terms: int) -> sparse.coo_array:
    entries, low = [np.zeros((3, 0))], 0
    for part in parts:
        if sparse.issparse(part):
            part = part.tocoo()
            value, row, column = part.data, part.row, part.col
        else:
            row, column = np.nonzero(part)
            value = part[row, column]
        term, column = np.divmod(column.astype(np.int64), part.shape[0])
        entries.append(np.array([value, row + low, column + low + size * term]))
        low += part.shape[0]
    value, row, column = np.concatenate(entries, axis=1)
    return sparse.coo_array((value, (row.astype(np.int64), column.astype(np.int64))), (size, size * max(1, terms)))


def _start(blocks: Sequence[Block], variables: int, vectors: int, rows: int) -> np.ndarray:
    """Generic vectors, which depend neither on the padding nor on the other blocks."""
    sizes = [len(one.cluster) for one in blocks]
    row = np.arange(sum(sizes)) - np.repeat(np.cumsum([0, *sizes])[:-1], sizes)
    variable, vector, _ = np.ogrid[:variables, :vectors, :1]
    start = padded(
        (uniform(variable, row, vector) - 0.5) * (vector < np.repeat([one.vectors for one in blocks], sizes)), rows
    )
    return start if vectors > 1 else start[:, 0]


def _floor(sizes: Sequence[int], variables: int, rows: int) -> np.ndarray:
    """A defective block of n dimensions amplifies what is added by up to time^n, so a larger one gets less."""
    dimensions = variables * np.repeat(np.array(sizes, int), sizes)
    return padded(_FLOOR * _FLOOR_PER_DIMENSION**dimensions, rows)


def _tangents(each: Sequence[Sequence[Block]], equations: Equations, terms: int, clusters: int) -> list[Tangents]:
    """`each` has the blocks of every reduction. With `clusters`, they run along the quotient."""
    sizes = [[len(one.cluster) for one in blocks] for blocks in each]
    rows, count = clusters or max(map(sum, sizes)), max(map(len, sizes))
    vectors = max(one.vectors for blocks in each for one in blocks)
    variables = len(equations.periods)
    found = [
        Tangents(_start(blocks, variables, vectors, rows), floor=_floor(listed, variables, rows))
        for blocks, listed in zip(each, sizes, strict=True)
    ]
    if rows > count or any(size > 1 for listed in sizes for size in listed):
        owners = [np.repeat(np.arange(len(listed), dtype=np.int32), listed) for listed in sizes]
        sums = [
            sparse.coo_array((np.ones(len(one)), (one, np.arange(len(one)))), (count, rows + (rows == count)))
            for one in owners
        ]
        packed = matrices.pack(sums, count, pairwise=True)
        found = [
            one._replace(block=padded(at, rows), members=sum_)
            for one, at, sum_ in zip(found, owners, packed, strict=True)
        ]
    if clusters:
        return found
    layers = [
        matrices.pack(
            [
                _block_diagonal([one.matrices[at] for one in blocks], sum(n), terms)
                for blocks, n in zip(each, sizes, strict=True)
            ],
            rows,
            layer.kind == "difference",
            terms,
        )
        for at, layer in enumerate(equations.layers)
    ]
    seen = [padded(np.concatenate([[], *(one.cluster for one in blocks)]).astype(np.int32), rows) for blocks in each]
    return [one._replace(cluster=at, links=tuple(links)) for one, at, *links in zip(found, seen, *layers, strict=True)]


def _recalled(reduction: Reduction, blocks: Sequence[Block], rows: int) -> np.ndarray:
    """As (layer, term, row): 1 where the row's column of the layer's matrix has an entry."""
    own = [coupling.matrix for coupling in reduction.system.couplings]
    recalled, low = np.zeros((len(own), max(1, reduction.terms), rows)), 0
    for block in blocks:
        size = len(block.cluster)
        for of_layer, matrix in zip(recalled, block.matrices if len(block.matrices) else own, strict=True):
            term, row = np.divmod(matrix.nonzero()[1], size)
            of_layer[term, low + row] = 1
        low += size
    return recalled


def _family(block: Block) -> int:
    """Blocks share their arrays if they have about as many vectors."""
    return -1 if not len(block.matrices) else (block.vectors - 1).bit_length()


def pack(reductions: Sequence[Reduction], equations: Equations) -> list[tuple[Arrays, Readout]]:
    rows, terms = max(one.system.size for one in reductions), reductions[0].terms
    tangents: list[list[Tangents]] = [[] for _ in reductions]
    listed: list[list[tuple[Any, ...]]] = [[] for _ in reductions]
    slopes = [sorted({mode.cluster for mode in one.modes}) for one in reductions]
    if low := max(map(len, slopes)):
        for one, clusters, own, entries in zip(reductions, slopes, tangents, listed, strict=True):
            own.append(Tangents(np.ones((1, low)), padded(np.array(clusters, np.int32), low), ()))
            place = {cluster: at for at, cluster in enumerate(clusters)}
            entries += [
                (place[mode.cluster], mode.column, mode.eigenvalue, mode.copies, np.array([mode.cluster]), 0)
                for mode in one.modes
            ]
    for family in sorted({_family(block) for one in reductions for block in one.blocks}):
        each = [[block for block in one.blocks if _family(block) == family] for one in reductions]
        count = max(map(len, each))
        each_made = _tangents(each, equations, terms, rows * (family < 0))
        if any(layer.delay for layer in equations.layers):
            each_made = [
                made._replace(recalled=_recalled(reduction, blocks, made.start.shape[-1]))
                for made, reduction, blocks in zip(each_made, reductions, each, strict=True)
            ]
        for blocks, made, own, entries in zip(each, each_made, tangents, listed, strict=True):
            own.append(made)
            entries += [
                (low + vector * count + at, block.column, np.nan, block.copies, block.cluster, vector)
                for at, block in enumerate(blocks)
                for vector in range(block.vectors)
            ]
        low += count * max(block.vectors for blocks in each for block in blocks)
    layers = [
        matrices.pack(
            [one.system.couplings[at].matrix.tocoo() for one in reductions], rows, layer.kind == "difference", terms
        )
        for at, layer in enumerate(equations.layers)
    ]
    found = []
    for one, own, entries, *links in zip(reductions, tangents, listed, *layers, strict=True):
        nodes = one.system.on(padded(np.arange(one.system.size), rows), links)
        values = tuple((each.which, each.argument) for each in nodes.node_set.values())
        position, column, eigenvalue, copies, broken, vector = zip(*entries, strict=True) if entries else [()] * 6
        first = np.arange(len(vector)) - np.array(vector, int)
        readout = Readout(
            np.array(position, int),
            np.array(column, int),
            np.array(eigenvalue, complex),
            list(copies),
            list(broken),
            first,
        )
        found.append(
            (Arrays(tuple(links), nodes.types if len(equations.local) > 1 else None, values, tuple(own)), readout)
        )
    return found


def in_precision(tree: Any, dtype: Any) -> Any:
    with np.errstate(over="ignore"):
        return jax.tree.map(lambda one: one.astype(dtype, copy=False) if one.dtype.kind == "f" else one, tree)


class Size(NamedTuple):
    rows: int  # Of the largest array.
    values: int  # That one point keeps from step to step, without its past.
    past: int
    seconds: float  # A rough time for one step of one point. It sizes batches, and changes no result but for rounding.


def size_of(arrays: Arrays, equations: Equations) -> Size:
    variables = len(equations.periods)
    clusters = np.shape(arrays.links[0].weight)[1]
    parts = [(clusters, 1, arrays.links)] + [
        (
            one.start.shape[-1],
            one.start.shape[1] if one.start.ndim == 3 else 1,
            arrays.links if one.links is None else one.links,
        )
        for one in arrays.tangents
    ]
    values = sum(rows * vectors for rows, vectors, _ in parts)
    links = sum(
        vectors * matrices.entries_of(matrix) * len(layer.pairs) * (16 if layer.kind == "difference" else 1)
        for _, vectors, own in parts
        for matrix, layer in zip(own, equations.layers, strict=False)
    )
    past = values * sum(one.delay.length * len(one.reads) for one in equations.layers if one.delay)
    gram = sum(4 * variables * rows * vectors**2 for rows, vectors, _ in parts if vectors > 1)
    work = (4 if equations.is_flow else 1) * (links + (10 + 2 * variables) * values) + gram + past / 20
    return Size(max(rows for rows, _, _ in parts), values * variables, past, 7e-11 * work)
