"""The network: a sparse coupling matrix and its node labels."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError

WEIGHT_TOLERANCE = 1e-9
MAX_NODES = 10_000_000
MAX_EDGES = 50_000_000


def check_size(nodes: float, edges: float = 0) -> None:
    """Refuse a declared size before anything of that size is built."""
    if nodes > MAX_NODES:
        raise InputError(f"{nodes:,} nodes are above the limit of {MAX_NODES:,}.")
    if edges > MAX_EDGES:
        raise InputError(f"{int(edges):,} edges are above the limit of {MAX_EDGES:,}.")


def snap_weights(weights: np.ndarray) -> np.ndarray:
    """Give weights that agree within the relative tolerance one value: the commonest of them."""
    values, counts = np.unique(weights, return_counts=True)
    apart = np.diff(values) > WEIGHT_TOLERANCE * np.maximum(abs(values[1:]), abs(values[:-1]))
    if apart.all():
        return weights
    run = np.concatenate([[0], np.cumsum(apart)])
    first = np.flatnonzero(np.diff(run, prepend=-1))
    return values[np.lexsort((-counts, run))[first]][run][values.searchsorted(weights)]


@dataclass(frozen=True, eq=False)
class Network:
    """A network whose `matrix[i, j]` is the input to node i from node j. `read_network` makes one.

    `layers` holds that matrix and those of any further layers.
    """

    matrix: sparse.csr_array
    labels: tuple[Hashable, ...]
    name: str
    further: tuple[sparse.csr_array, ...] = ()
    colours: np.ndarray | None = None  # Nodes of different colours are never equivalent.
    from_edges: bool = False  # Whether its nodes are known only from edges, so that lone ones may be missing.

    @staticmethod
    def of(matrix: Any, labels: Any = None, name: str = "matrix") -> Network:
        """Check a dense or sparse matrix, and number its nodes from 1 unless labels are given."""
        check_matrix(matrix)
        links = sparse.csr_array(matrix if sparse.issparse(matrix) else matrix.astype(float))
        links = links.astype(float, copy=True)
        links.sum_duplicates()
        if not np.isfinite(links.data).all():
            entries = links.tocoo()
            at = np.argmin(np.isfinite(entries.data))
            raise InputError(
                f"The weight in row {entries.row[at] + 1}, column {entries.col[at] + 1} is "
                f"{entries.data[at]}. Weights must be finite; write 0 where there is no link."
            )
        links.eliminate_zeros()
        links.data = snap_weights(links.data)
        names = range(1, links.shape[0] + 1) if labels is None else labels
        return Network(links, tuple(n.item() if isinstance(n, np.generic) else n for n in names), name)

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def layers(self) -> tuple[sparse.csr_array, ...]:
        return (self.matrix, *self.further)

    @cached_property
    def combined(self) -> sparse.csr_array:
        """A generic sum of the layers, which has just the symmetries and patterns that they all share."""
        total = self.matrix
        for at, layer in enumerate(self.further):
            scale = (abs(self.matrix.data).max(initial=0) or 1) / (abs(layer.data).max(initial=0) or 1)
            total = total + scale * math.exp(math.sin(at + 1)) * layer
        return sparse.csr_array(total) if self.further else total

    @cached_property
    def directed(self) -> bool:
        return any((layer != layer.T).nnz for layer in self.layers)

    @property
    def weighted(self) -> bool:
        return any((layer.data != 1).any() for layer in self.layers)

    @property
    def loops(self) -> int:
        return int(sum(np.count_nonzero(layer.diagonal()) for layer in self.layers))

    @property
    def edges(self) -> int:
        entries = sum(layer.nnz for layer in self.layers)
        return int(entries if self.directed else (entries + self.loops) // 2)

    def named(self, nodes: Any) -> list[Hashable]:
        """The labels of the nodes at these positions."""
        return [self.labels[node] for node in nodes]

    def plain_labels(self) -> np.ndarray:
        """The labels as a file can hold them: all integers, or else all text."""
        whole = all(type(label) is int and abs(label) < 2**63 for label in self.labels)
        return np.array(self.labels if whole else [str(label) for label in self.labels])

    def facts(self) -> dict[str, Any]:
        """What was read, as every command reports it."""
        keys = ("directed", "weighted", "edges", "loops")
        facts = {"name": self.name, "nodes": self.size} | {key: getattr(self, key) for key in keys}
        return facts | ({"layers": len(self.layers)} if self.further else {})

    def __repr__(self) -> str:
        loops = f" ({self.loops} self-loops)" if self.loops else ""
        loops += f" in {len(self.layers)} layers" if self.further else ""
        return (
            f"{self.name}: {self.size} nodes, {self.edges} edges{loops}, "
            f"{'' if self.directed else 'un'}directed, {'' if self.weighted else 'un'}weighted"
        )

    def to_record(self) -> dict[str, Any]:
        """The whole network as JSON data."""
        first, *further = (
            {"target": one.row.tolist(), "source": one.col.tolist(), "weight": one.data.tolist()}
            for one in (layer.tocoo() for layer in self.layers)
        )
        record = {"name": self.name, "labels": [plain_label(label) for label in self.labels], **first}
        return record | ({"layers": further} if further else {})

    @staticmethod
    def from_record(record: dict[str, Any]) -> Network:
        shape = (len(record["labels"]),) * 2
        first, *further = (
            Network.of(sparse.coo_array((one["weight"], (one["target"], one["source"])), shape), record["labels"])
            for one in (record, *record.get("layers", ()))
        )
        return replace(first, name=record["name"], further=tuple(one.matrix for one in further))


def plain_label(label: Hashable) -> int | float | str:
    """A label as JSON holds it: a number stays a number and all else becomes text."""
    if isinstance(label, int) or (isinstance(label, float) and math.isfinite(label)):
        return label
    return str(label)


def check_matrix(matrix: Any) -> None:
    """Refuse what is not a square matrix of real numbers."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"An adjacency matrix must be square, but this one has shape {matrix.shape}.")
    if matrix.shape[0] == 0:
        raise InputError("The network is empty: it has no nodes.")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"An adjacency matrix must hold real numbers, but this one holds {matrix.dtype}.")
    check_size(matrix.shape[0])
