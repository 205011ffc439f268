"""All patterns of a network, as lazy products of the patterns of its independent pieces."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxcs.errors import LimitError, unknown
from jaxcs.networks.naming import Clusters
from jaxcs.networks.network import Network
from jaxcs.structure import partitions
from jaxcs.structure.automorphisms import automorphisms
from jaxcs.structure.coloured import Coloured, ranks
from jaxcs.structure.factors import Factor, FactorPattern
from jaxcs.structure.subsets import Budget

KINDS = ("orbit", "equitable", "laplacian")
SEARCH_STEPS = 150_000
_STEPS_PER_PATTERN = 15


class Pattern(NamedTuple):
    clusters: Clusters
    groups: list[Clusters]  # The ISCs and ISC sets.
    class_size: int
    kind: str


class _Lazy:
    """A factor's patterns, found as they are asked for and shared by identical factors."""

    def __init__(self, source: Iterator[FactorPattern]) -> None:
        self.source, self.found = source, [next(source)]

    def get(self, index: int) -> FactorPattern | None:
        if index == len(self.found):
            self.found.extend(itertools.islice(self.source, 1))
        return self.found[index] if index < len(self.found) else None


class Enumeration:
    """The patterns of one kind; with `holding`, those in which these independent clusters appear."""

    def __init__(self, network: Network, kind: str = "orbit", holding: Clusters = ()) -> None:
        if kind not in KINDS:
            raise unknown("kind of pattern", kind, KINDS)
        self.stopped: str | None = None  # Why the list is incomplete, if it is.
        self.budget = Budget(SEARCH_STEPS)
        entries = network.combined.tocoo()
        held = partitions.membership_of(holding, network.size)
        graph = Coloured.of_network(network)
        orbits = automorphisms(graph.marked(held)).orbits
        apart = held if network.colours is None else ranks(held, network.colours)
        coarsest = orbits if kind == "orbit" else partitions.coarsest_equitable(entries, apart, kind == "laplacian")
        piece = partitions.independent_pieces(entries, coarsest)
        if kind == "laplacian" and not holding:
            piece = np.zeros(network.size, np.int64)
        self.fixed = tuple((node,) for node in np.flatnonzero(piece < 0).tolist())
        self.pieces: list[tuple[np.ndarray, Factor]] = []
        self.frozen: set[int] = set()
        weights = np.unique(entries.data[entries.row != entries.col])
        loops = network.combined.diagonal()
        known: dict[bytes, Factor] = {}
        for nodes, part in graph._replace(colours=orbits).pieces(piece):
            start = np.unique(coarsest[nodes], return_inverse=True)[1]
            key = part.key() + start.tobytes() + loops[nodes].tobytes()
            if key not in known:
                own = np.flatnonzero(loops[nodes])
                data = np.r_[weights[part.kind - 1], loops[nodes][own]]
                matrix = sparse.coo_array((data, (np.r_[part.target, own], np.r_[part.source, own])), (len(nodes),) * 2)
                known[key] = Factor(part, matrix, start, kind, self.budget)
            if (held[nodes] < len(holding)).any():
                self.frozen.add(len(self.pieces))
            self.pieces.append((nodes, known[key]))
        self._placed: dict[tuple[int, FactorPattern], tuple[Clusters, list[Clusters]]] = {}

    def patterns(self, limit: int, every: bool = False, max_clusters: int | None = None) -> Iterator[Pattern]:
        """Up to `limit` patterns, coarsest first: one per symmetry class, or with `every` all."""
        self.budget.steps = max(self.budget.steps, _STEPS_PER_PATTERN * limit)
        try:
            for count, choice in enumerate(self._choices(every, max_clusters)):
                if count == limit:
                    raise LimitError(f"the list reached its limit of {limit:,} patterns")
                yield self._assemble(choice)
        except LimitError as error:
            self.stopped = str(error)

    def _choices(self, every: bool, max_clusters: int | None) -> Iterator[dict[int, FactorPattern]]:
        """The factors that differ from the coarsest pattern, for each product in turn."""
        least = len(self.fixed) + sum(len(factor.coarsest.cells) for _, factor in self.pieces)
        spare = 10**9 if max_clusters is None else max_clusters - least
        if spare < 0:
            return
        yield {}
        lists = {}
        for factor in {factor for _, factor in self.pieces}:
            classes = factor.classes(len(factor.coarsest.cells) + spare)
            lists[factor] = _Lazy((image for one in classes for image in one.images()) if every else classes)
        free = [at for at in range(len(self.pieces)) if at not in self.frozen]
        # An entry sets one more factor, later than those in `choice`. Its cost is a lower bound until
        # that factor's pattern has been found, so no factor is searched before it has to be.
        heap: list[tuple[int, bool, int, dict[int, FactorPattern], int, int, int]] = []
        ticket = itertools.count()

        def push(cost: int, open_: bool, choice: dict[int, FactorPattern], base: int, at: int, index: int) -> None:
            if cost <= spare and at < len(free):
                heapq.heappush(heap, (cost, open_, next(ticket), choice, base, at, index))

        push(1, True, {}, 0, 0, 1)
        while heap:
            cost, open_, _, choice, base, at, index = heapq.heappop(heap)
            factor = self.pieces[free[at]][1]
            pattern = lists[factor].get(index)
            if open_ and index == 1:
                push(base + 1, True, choice, base, at + 1, 1)
            if pattern is None:
                continue
            if open_:
                push(base + len(pattern.cells) - len(factor.coarsest.cells), False, choice, base, at, index)
                continue
            chosen = choice | {free[at]: pattern}
            yield chosen
            push(cost, True, choice, base, at, index + 1)
            push(cost + 1, True, chosen, cost, at + 1, 1)

    def _assemble(self, choice: dict[int, FactorPattern]) -> Pattern:
        clusters: list[tuple[int, ...]] = list(self.fixed)
        groups = []
        parts = [choice.get(at, factor.coarsest) for at, (_, factor) in enumerate(self.pieces)]
        for at, part in enumerate(parts):
            if (at, part) not in self._placed:
                cells = tuple(tuple(self.pieces[at][0][cell].tolist()) for cell in part.cells)
                self._placed[at, part] = (cells, [tuple(cells[cell] for cell in group) for group in part.groups])
            clusters += self._placed[at, part][0]
            groups += self._placed[at, part][1]
        kind = max((part.kind for part in parts), key=KINDS.index, default="orbit")
        return Pattern(tuple(sorted(clusters)), sorted(groups), math.prod(p.class_size for p in choice.values()), kind)

    def templates(self, limit: int) -> Iterator[tuple[int, ...]]:
        """Up to `limit` ISCs that are smaller than their orbit, one per symmetry class."""
        found = (nodes[subset] for nodes, factor in self.pieces for subset in factor.independent_subclusters())
        try:
            for count, subset in enumerate(found):
                if count == limit:
                    raise LimitError(f"the list reached its limit of {limit:,} templates")
                yield tuple(subset.tolist())
        except LimitError as error:
            self.stopped = str(error)
