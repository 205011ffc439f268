"""Turn a decomposition into the least tangent work that gives its exponents."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxcs.errors import LimitError
from jaxcs.symmetry import spectra
from jaxcs.symmetry.blocks import Block, distinct_blocks
from jaxcs.symmetry.decomposition import Decomposition, Group

MAX_SPECTRUM = 300
_SPLIT_NODES = 200  # The largest ISC set that is worth splitting if only its largest exponent is wanted,
_MODE_NODES = 1_500  # and the largest ISC that is worth diagonalizing.

Terms = list[sparse.csr_array]  # A matrix as a sum of these, times weights that may vary over the batch.


class Scalar(NamedTuple):
    """A mode of a model with a gain: its exponent is <log|DH|> + log|gain + sigma * eigenvalue| (Eq. 4)."""

    column: int
    cluster: int
    eigenvalue: np.ndarray  # (term,)
    copies: int


class Wide(NamedTuple):
    """Tangents in node coordinates, for a group that is too large to split, or along the quotient."""

    column: int
    terms: Terms
    cluster: np.ndarray | None  # Of each node; None along the quotient.
    vectors: int = 1


@dataclass(eq=False)
class Plan:
    """A quotient and its tangent blocks. Each block counts towards one column of exponents."""

    quotient: Terms
    full: bool = False  # Whether blocks give all their exponents, and not only the largest.
    columns: int = 0
    scalars: list[Scalar] = field(default_factory=list)
    blocks: list[tuple[int, Block]] = field(default_factory=list)
    wide: list[Wide] = field(default_factory=list)

    @property
    def size(self) -> int:
        return int(self.quotient[0].shape[0])

    def add_parallel(self, vectors: int) -> None:
        self.wide.insert(0, Wide(self.columns, self.quotient, None, vectors))
        self.columns += 1

    def joined(self, other: Plan) -> Plan:
        """Both plans side by side in one system, which saves a kernel."""
        shift, columns = self.size, self.columns
        return Plan(
            [_side_by_side(*pair) for pair in zip(self.quotient, other.quotient, strict=True)],
            self.full,
            columns + other.columns,
            self.scalars
            + [one._replace(column=one.column + columns, cluster=one.cluster + shift) for one in other.scalars],
            self.blocks + [(at + columns, one._replace(cluster=one.cluster + shift)) for at, one in other.blocks],
            self.wide
            + [
                Wide(one.column + columns, one.terms, np.add(one.cluster, shift))
                for one in other.wide
                if one.cluster is not None
            ],
        )


def _side_by_side(one: sparse.csr_array, other: sparse.csr_array) -> sparse.csr_array:
    size = one.shape[0] + other.shape[0]
    parts = (
        np.r_[one.data, other.data],
        np.r_[one.indices, other.indices + one.shape[0]],
        np.r_[one.indptr, other.indptr[1:] + one.nnz],
    )
    return sparse.csr_array(parts, shape=(size, size))


def plan_of(
    whole: Decomposition, gain: bool, variables: int, full: bool = False, terms: Sequence[Decomposition] = ()
) -> Plan:
    """One column for each group. `terms` has the same pattern on each edge orbit, if their weights vary."""
    plan = Plan([one.quotient for one in terms or [whole]], full, len(whole.groups))
    for column, group in enumerate(whole.groups):
        parts = [one.matrix.tocsr()[group.nodes][:, group.nodes] for one in terms]
        if not full and _is_too_large(group, gain and not whole.network.directed and not terms, bool(terms)):
            plan.wide.append(Wide(column, parts or [group.matrix().tocsr()], group.clusters[group.local]))
            continue
        blocks = (
            group.blocks
            if not terms
            else [
                block._replace(cluster=group.clusters[block.cluster])
                for block in distinct_blocks(np.array([part.toarray() for part in parts]), group.local)
            ]
        )
        scalars = []
        for block in blocks:
            rows = len(block.cluster)
            if gain and rows == 1:
                scalars.append(Scalar(column, block.cluster[0], block.matrix[0, 0], block.copies))
            elif gain and not terms and np.ptp(block.cluster) == 0:
                values = spectra.eigenvalues(block.matrix[..., 0])
                scalars += [Scalar(column, block.cluster[0], value[None], block.copies) for value in values]
            else:
                check_spectrum(rows * variables * full)
                plan.blocks.append((column, block))
        plan.scalars += scalars if full or terms else _extreme(scalars)
    return plan


def check_spectrum(size: int) -> None:
    if size > MAX_SPECTRUM:
        raise LimitError(
            f"A block of {size:,} coupled exponents is above the limit of {MAX_SPECTRUM} for a whole spectrum. "
            "`jaxcs scan` gives each group's largest exponent at any size."
        )


def _is_too_large(group: Group, cheap_modes: bool, weighted: bool) -> bool:
    if len(group.clusters) > 1 or weighted:
        return len(group.nodes) > _SPLIT_NODES
    return not group.is_unlinked and len(group.nodes) > (spectra.MAX_DENSE if cheap_modes else _MODE_NODES)


def _extreme(scalars: list[Scalar]) -> list[Scalar]:
    """|gain + sigma * eigenvalue| is convex, so of a cluster's real eigenvalues only the outermost count."""
    kept = [one for one in scalars if one.eigenvalue[0].imag > 0]
    for cluster in {one.cluster for one in scalars}:
        real = [one for one in scalars if one.cluster == cluster and one.eigenvalue[0].imag == 0]
        real.sort(key=lambda one: one.eigenvalue[0].real)
        kept += real[:1] + real[1:][-1:]
    return kept
