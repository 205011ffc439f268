"""Automorphism groups and canonical forms.

Colour refinement and thinning break most graphs into small pieces. Isomorphic pieces form a wreath
product, and only a piece that will not break further goes to nauty, whose matrices are dense.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcs.errors import LimitError
from jaxcs.structure.coloured import Coloured, by_first_node, cells_of, components, ranks
from jaxcs.structure.nauty import run_nauty

MAX_PIECE = 20_000
_DIRECT_NODES = 24

Move = tuple[np.ndarray, np.ndarray]  # The nodes that a permutation moves, and their images.


@dataclass(frozen=True)
class Automorphisms:
    """The group of a coloured graph. nauty gives large orders to about 15 digits only."""

    graph: Coloured
    generators: list[Move]
    order: int
    exact: bool
    canonical: np.ndarray | None

    @cached_property
    def orbits(self) -> np.ndarray:
        """Each node's orbit."""
        if not self.generators:
            return np.arange(self.graph.size)
        moved, images = map(np.concatenate, zip(*self.generators, strict=True))
        return by_first_node(components(self.graph.size, moved, images))

    @cached_property
    def certificate(self) -> bytes:
        """Equal for isomorphic graphs, and only for them."""
        assert self.canonical is not None
        graph, place = self.graph, np.argsort(self.canonical)
        edges = place[graph.target] * graph.size + place[graph.source]
        order = np.argsort(edges)
        return b"|".join(part.tobytes() for part in (graph.colours[self.canonical], edges[order], graph.kind[order]))

    def permutations(self) -> np.ndarray:
        """The generators as rows of images."""
        rows = np.tile(np.arange(self.graph.size), (len(self.generators), 1))
        for row, (moved, images) in zip(rows, self.generators, strict=True):
            row[moved] = images
        return rows

    def exact_order(self) -> int:
        """The order, by orbit times stabilizer until what is left is known exactly."""
        group, index = self, 1
        while not group.exact:
            orbit = max(cells_of(group.orbits), key=len)
            index *= len(orbit)
            group = automorphisms(group.graph.marked(np.arange(self.graph.size) == orbit[0]))
        return index * group.order


Memo = dict[tuple[bytes, bool], Automorphisms]


def automorphisms(graph: Coloured, canonical: bool = False, memo: Memo | None = None) -> Automorphisms:
    """The group of a graph; with `canonical`, also a canonical order of its nodes."""
    if graph.size <= _DIRECT_NODES:
        return _by_nauty(graph, graph, canonical)
    thin = graph.refined().thinned()
    piece = components(graph.size, thin.target, thin.source)
    if piece.max() == 0:
        return _by_nauty(graph, thin, canonical)
    return _by_pieces(graph, thin, piece, canonical, {} if memo is None else memo)


def _by_pieces(graph: Coloured, thin: Coloured, piece: np.ndarray, canonical: bool, memo: Memo) -> Automorphisms:
    large = np.bincount(piece) > 1
    alone = np.flatnonzero(~large[piece])
    alone = alone[np.argsort(thin.colours[alone], kind="stable")]
    parts = thin.pieces(np.where(large, np.cumsum(large) - 1, -1)[piece])
    palettes = [np.sort(thin.colours[nodes]).tobytes() for nodes, _ in parts]
    alike = Counter(palettes)
    classes = defaultdict(list)
    for (nodes, part), palette in zip(parts, palettes, strict=True):
        key = (part.key(), canonical or alike[palette] > 1)
        if key not in memo:
            memo[key] = automorphisms(part, key[1], memo)
        classes[palette, memo[key].certificate if key[1] else b""].append((nodes, memo[key]))

    generators: list[Move] = []
    factors, exact, listed = [], True, [alone]

    def permute(copies: np.ndarray) -> None:
        """Add every permutation of the rows of `copies`: a swap and a cycle generate them."""
        factors.append(math.factorial(len(copies)))
        generators.append((copies[:2].ravel(), copies[1::-1].ravel()))
        if len(copies) > 2:
            generators.append((copies.ravel(), np.roll(copies, 1, axis=0).ravel()))

    _, starts, counts = np.unique(thin.colours[alone], return_index=True, return_counts=True)
    for start, count in zip(starts[counts > 1], counts[counts > 1], strict=True):
        permute(alone[start : start + count, None])
    for name in sorted(classes):
        nodes, group = classes[name][0]
        generators += [(nodes[moved], nodes[images]) for moved, images in group.generators]
        factors.append(group.order ** len(classes[name]))
        exact &= group.exact
        if group.canonical is not None:
            copies = np.array([nodes[group.canonical] for nodes, group in classes[name]])
            listed.append(copies.ravel())
            if len(copies) > 1:
                permute(copies)
    return Automorphisms(graph, generators, math.prod(factors), exact, np.concatenate(listed) if canonical else None)


def _by_nauty(graph: Coloured, thin: Coloured, canonical: bool) -> Automorphisms:
    """nauty has no edge colours, so each binary digit of an edge's kind gets a layer of nodes.

    Its refinement of digraphs is weak, so an arrow runs from an out-copy of its source to an in-copy of its target.
    """
    size, kind = thin.size, ranks(thin.kind) + 1
    layers = int(kind.max(initial=1)).bit_length()
    edges = set(zip(thin.target.tolist(), thin.source.tolist(), kind.tolist(), strict=True))
    directed = any((source, target, digits) not in edges for target, source, digits in edges)
    copies = layers * (1 + directed) + directed
    if size * layers > MAX_PIECE:
        raise LimitError(
            f"The symmetries of this network tie {size:,} nodes into one piece, which needs {size * layers:,} "
            f"vertices in nauty; the limit is {MAX_PIECE:,}. Give --pattern, or use a smaller network."
        )
    neighbours: list[list[int]] = [[] for _ in range(size * copies)]
    for layer in range(layers):
        sends, receives = (size * (1 + 2 * layer), size * (2 + 2 * layer)) if directed else (size * layer,) * 2
        for target, source, digits in edges:
            if digits >> layer & 1:
                neighbours[sends + source].append(receives + target)
    for vertex in range(size, size * copies):
        neighbours[vertex].append(vertex % size if directed else vertex - size)
    cells = [cell for cell in cells_of(thin.colours) if len(cell)]
    layered = [(cell + copy * size).tolist() for copy in range(copies) for cell in cells]
    rows, mantissa, exponent, order = run_nauty(neighbours, layered, canonical)
    images = [np.array(row[:size]) for row in rows]
    generators = [(moved := np.flatnonzero(row != np.arange(size)), row[moved]) for row in images]
    count = round(mantissa) if exponent == 0 else round(mantissa * 1e15) * 10**exponent // 10**15
    listed = np.array([vertex for vertex in order if vertex < size]) if canonical else None
    return Automorphisms(graph, generators, count, exponent == 0, listed)
