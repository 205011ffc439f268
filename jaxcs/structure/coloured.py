"""Graphs with coloured nodes and edges, and the reductions that keep their automorphisms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxcs.hashing import mix
from jaxcs.networks.network import Network

_REFINEMENT_WORK = 100_000_000


def ranks(*keys: np.ndarray) -> np.ndarray:
    """Number the distinct tuples of keys from 0, in sorted order."""
    order = np.lexsort(keys[::-1])
    new = np.zeros(len(order), bool)
    for key in keys:
        new[1:] |= key[order[1:]] != key[order[:-1]]
    rank = np.empty(len(order), np.int64)
    rank[order] = np.cumsum(new)
    return rank


def cells_of(membership: np.ndarray, count: int = 0) -> list[np.ndarray]:
    """The positions that hold 0, those that hold 1, and so on."""
    order = np.argsort(membership, kind="stable")
    ends = np.cumsum(np.bincount(membership, minlength=count)).tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def by_first_node(membership: np.ndarray) -> np.ndarray:
    """The same partition, with its cells numbered in the order of their first nodes."""
    _, first, position = np.unique(membership, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[position]


def leaders_of(membership: np.ndarray) -> np.ndarray:
    """The first node of each node's cell."""
    return np.unique(membership, return_index=True)[1][membership]


def images_of(membership: np.ndarray, permutations: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """A partition, then its images under the group of these permutations, until `most` are known."""
    seen, queue = {membership.tobytes()}, [membership]
    yield membership
    for one in queue:
        for permutation in permutations if len(queue) < most else ():
            image = by_first_node(one[permutation])
            if image.tobytes() not in seen:
                seen.add(image.tobytes())
                queue.append(image)
                yield image


def components(size: int, one: np.ndarray, other: np.ndarray, strong: bool = False) -> np.ndarray:
    """The connected component of each of `size` points, given the links between them."""
    if size <= 64 and len(one) <= 200 and not strong:
        # SciPy's fixed cost per call would dominate the search for patterns.
        label = list(range(size))
        for a, b in zip(one.tolist(), other.tolist(), strict=True):
            if label[a] != label[b]:
                keep, drop = min(label[a], label[b]), max(label[a], label[b])
                label = [keep if value == drop else value for value in label]
        number = {value: at for at, value in enumerate(dict.fromkeys(label))}
        return np.array([number[value] for value in label], np.int64)
    links = sparse.csr_array((np.ones(len(one), bool), (one, other)), shape=(size, size))
    return connected_components(links, connection="strong" if strong else "weak")[1].astype(np.int64)


def hashed_sum(size: int, where: np.ndarray, words: np.ndarray) -> np.ndarray:
    """A fingerprint of the multiset of words at each position."""
    total = np.zeros(size, np.uint64)
    np.add.at(total, where, words)
    return total


class Coloured(NamedTuple):
    """Node colours, and edges of a `kind` above zero. Self-loops are part of the colours."""

    colours: np.ndarray
    target: np.ndarray
    source: np.ndarray
    kind: np.ndarray

    @staticmethod
    def of(matrix: sparse.csr_array) -> Coloured:
        entries = matrix.tocoo()
        keep = entries.row != entries.col
        ends = (entries.row[keep].astype(np.int64), entries.col[keep].astype(np.int64))
        return Coloured(ranks(matrix.diagonal()), *ends, ranks(entries.data[keep]) + 1)

    @staticmethod
    def of_network(network: Network) -> Coloured:
        """With all its layers, and the colours of its nodes."""
        graph = Coloured.of(network.combined)
        return graph if network.colours is None else graph.marked(network.colours)

    @property
    def size(self) -> int:
        return len(self.colours)

    def marked(self, *marks: np.ndarray) -> Coloured:
        """Tell apart nodes that differ in a mark."""
        return self._replace(colours=ranks(self.colours, *marks))

    def key(self) -> bytes:
        return b"|".join(part.tobytes() for part in self)

    def refined(self) -> Coloured:
        """Split colours by the colours of neighbours. The new numbers do not depend on the node order.

        Any number of rounds keeps the automorphisms, so very long paths may be left unfinished.
        """
        colours = ranks(self.colours)
        kinds = mix(self.kind) | np.uint64(1)
        for _ in range(max(40, _REFINEMENT_WORK // (self.size + len(self.kind)))):
            words = mix(colours)
            inputs = hashed_sum(self.size, self.target, words[self.source] * kinds)
            outputs = hashed_sum(self.size, self.source, words[self.target] * kinds)
            colours, before = ranks(colours, inputs + mix(outputs)), colours
            if colours.max() == before.max():
                break
        return self._replace(colours=colours)

    def thinned(self) -> Coloured:
        """Between two colours, swap 'no edge' with a kind that fills more than half of the places."""
        above, beside = self.colours[self.target], self.colours[self.source]
        sizes = np.bincount(self.colours)
        run = ranks(above * len(sizes) + beside, self.kind)
        count = np.bincount(run)[run]
        places = sizes[above] * (sizes[beside] - (above == beside))
        common = 2 * count > places
        parts = [(self.target[~common], self.source[~common], self.kind[~common])]
        gapped = np.flatnonzero(common & (count < places))
        for edge in gapped[np.unique(run[gapped], return_index=True)[1]]:
            rows, columns = (np.flatnonzero(self.colours == colour[edge]) for colour in (above, beside))
            inside = (above == above[edge]) & (beside == beside[edge])
            empty = rows[:, None] != columns
            empty[np.searchsorted(rows, self.target[inside]), np.searchsorted(columns, self.source[inside])] = False
            row, column = np.nonzero(empty)
            parts.append((rows[row], columns[column], np.full(len(row), self.kind[edge])))
        return Coloured(self.colours, *map(np.concatenate, zip(*parts, strict=True)))

    def pieces(self, piece: np.ndarray) -> list[tuple[np.ndarray, Coloured]]:
        """The nodes and the induced graph of each piece; nodes in piece -1 are left out."""
        members = cells_of(piece + 1)[1:]
        local = np.zeros(self.size, np.int64)
        for nodes in members:
            local[nodes] = np.arange(len(nodes))
        within = np.where(piece[self.target] == piece[self.source], piece[self.target] + 1, 0)
        return [
            (nodes, Coloured(ranks(self.colours[nodes]), local[self.target[at]], local[self.source[at]], self.kind[at]))
            for nodes, at in zip(members, cells_of(within, len(members) + 1)[1:], strict=True)
        ]

    def with_partition(self, membership: np.ndarray) -> Coloured:
        """Add a node for each nontrivial cell, so that automorphisms may permute the cells."""
        large = np.bincount(membership) > 1
        nodes = np.flatnonzero(large[membership])
        hubs = (self.size + np.cumsum(large) - 1)[membership[nodes]]
        return Coloured(
            np.concatenate([self.colours + 1, np.zeros(large.sum(), np.int64)]),
            np.concatenate([self.target, nodes, hubs]),
            np.concatenate([self.source, hubs, nodes]),
            np.concatenate([self.kind, np.ones(2 * len(nodes), np.int64)]),
        )
