"""The patterns of one independent piece of a network, one per symmetry class, coarsest first.

Every pattern but the coarsest arises from a coarser one by splitting one cluster off and refining
as little as possible, so a descent through the lattice meets every class.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from jaxcs.errors import LimitError
from jaxcs.structure import partitions, subsets
from jaxcs.structure.automorphisms import Automorphisms, Memo, automorphisms
from jaxcs.structure.coloured import Coloured, by_first_node, cells_of, images_of

MAX_FACTOR = 1_000
TOO_LARGE = "a factor has"  # How the reason begins for which no higher --limit helps.


@dataclass(frozen=True, eq=False)
class FactorPattern:
    """A partition of a factor's nodes, and the number of patterns in its symmetry class."""

    factor: Factor
    membership: np.ndarray
    class_size: int

    @cached_property
    def cells(self) -> list[np.ndarray]:
        return cells_of(self.membership)

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The cells of each ISC or ISC set."""
        return cells_of(partitions.cluster_groups(self.factor.entries, self.membership) + 1)[1:]

    @cached_property
    def kind(self) -> str:
        if self.factor.kind == "orbit":
            return "orbit"
        if automorphisms(self.factor.graph.marked(self.membership)).orbits.max() == self.membership.max():
            return "orbit"
        return "equitable" if partitions.is_equitable(self.factor.entries, self.membership) else "laplacian"

    def images(self) -> Iterator[FactorPattern]:
        """Every pattern of the class, this one first."""
        yield self
        if self.class_size > 1:
            others = itertools.islice(images_of(self.membership, self.factor.permutations, self.class_size), 1, None)
            yield from (FactorPattern(self.factor, image, self.class_size) for image in others)


def _sums(total: int, count: int, largest: int) -> Iterator[tuple[int, ...]]:
    """Each way to write `total` as `count` descending whole numbers up to `largest`."""
    if count == total or count == 1:
        yield (total // count,) * count
        return
    for first in range(min(largest, total - count + 1), math.ceil(total / count) - 1, -1):
        yield from ((first, *rest) for rest in _sums(total - first, count - 1, first))


class Factor:
    """A piece whose patterns combine freely with those of the other pieces."""

    def __init__(
        self, graph: Coloured, entries: sparse.coo_array, coarsest: np.ndarray, kind: str, budget: subsets.Budget
    ) -> None:
        self.graph = graph.thinned()
        self.entries = entries
        self.kind = kind
        self.budget = budget
        self.coarsest = FactorPattern(self, by_first_node(coarsest), 1)
        self._memo: Memo = {}

    @cached_property
    def _order(self) -> int:
        return automorphisms(self.graph).exact_order()

    @cached_property
    def permutations(self) -> np.ndarray:
        return automorphisms(self.graph).permutations()

    @cached_property
    def _distance(self) -> np.ndarray:
        if self.graph.size > MAX_FACTOR:
            raise LimitError(f"{TOO_LARGE} {self.graph.size:,} nodes, above the limit of {MAX_FACTOR:,}")
        links = self.entries if 2 * self.entries.nnz < self.graph.size**2 else self.entries.toarray() == 0
        return shortest_path(sparse.csr_array(abs(links)), directed=False, unweighted=True)

    @cached_property
    def _matrix(self) -> np.ndarray:
        """A matrix that leaves exactly this kind's patterns invariant."""
        # Adding a constant or a multiple of the identity changes none of them. Few entries, all
        # positive, give the tightest bounds.
        matrix = self.entries.toarray()
        if 2 * self.entries.nnz > matrix.size:
            matrix = matrix.max() - matrix
        if self.kind == "laplacian":
            matrix -= np.diag(matrix.sum(axis=1))
        return matrix - matrix.diagonal().min() * np.eye(len(matrix))

    def _group(self, graph: Coloured, canonical: bool = False) -> Automorphisms:
        self.budget.spend(graph)
        if len(self._memo) > 20_000:
            self._memo.clear()
        return automorphisms(graph, canonical, self._memo)

    def _refinements(self, pattern: FactorPattern, most: int) -> Iterator[np.ndarray]:
        """The patterns that one split of a cluster leads to."""
        distance, marked = self._distance, self.graph.marked(pattern.membership)
        permutations = self._group(marked).permutations() if self.kind == "orbit" else None
        for cell in pattern.cells:
            if len(cell) == 1:
                continue
            found: Iterator[np.ndarray] = iter([cell[:1]])
            if len(cell) > 2:
                tests = (
                    subsets.walk_tests(self._matrix, cell)
                    if permutations is None
                    else subsets.orbital_tests(permutations, cell)
                )
                last = len(pattern.cells) + 1 == most
                near = distance[np.ix_(cell, cell)]
                found = subsets.candidate_subsets(marked, cell, tests, near, self.budget, len(cell) // 2, last)
            for subset in found:
                split = pattern.membership.copy()
                split[subset] = len(pattern.cells)
                if self.kind == "orbit":
                    finer = self._group(self.graph.marked(split)).orbits
                else:
                    finer = partitions.coarsest_equitable(self.entries, split, self.kind == "laplacian")
                if finer.max() < most and (finer[subset] == finer[subset[0]]).all():
                    yield finer

    def classes(self, most: int) -> Iterator[FactorPattern]:
        """One pattern of each class with at most `most` clusters, by increasing number of clusters."""
        yield self.coarsest
        if not len(self.graph.kind) and len(self.coarsest.cells) == 1 and not self.graph.colours.any():
            yield from self._by_sizes(most)
            return
        levels = defaultdict(list, {len(self.coarsest.cells): [self.coarsest]})
        seen: set[bytes] = set()
        for count in range(len(self.coarsest.cells), min(most, self.graph.size)):
            yield from levels[count + 1]
            # A split into just one more cluster prunes best, so the first level is done before the slower rest.
            bounds = [count + 1, most] if count == len(self.coarsest.cells) and count + 1 < most else [most]
            for bound, parent in itertools.product(bounds, levels.pop(count, ())):
                for membership in self._refinements(parent, bound):
                    if membership.tobytes() in seen:
                        continue
                    stabilizer = self._group(self.graph.with_partition(membership), canonical=True)
                    is_new = stabilizer.certificate not in seen
                    seen |= {membership.tobytes(), stabilizer.certificate}
                    if is_new:
                        pattern = FactorPattern(self, membership, self._order // stabilizer.exact_order())
                        levels[len(pattern.cells)].append(pattern)
                        if len(pattern.cells) == count + 1:
                            yield pattern

    def _by_sizes(self, most: int) -> Iterator[FactorPattern]:
        """Among interchangeable nodes every partition is a pattern, and its sizes decide its class."""
        size = self.graph.size
        for count in range(2, min(most, size) + 1):
            for sizes in _sums(size, count, size):
                alike = math.prod(map(math.factorial, [*sizes, *Counter(sizes).values()]))
                yield FactorPattern(self, np.repeat(np.arange(count), sizes), math.factorial(size) // alike)

    def independent_subclusters(self) -> Iterator[np.ndarray]:
        """One of each class of ISCs that lie strictly inside an orbit."""
        distance, matrix, seen = self._distance, self.entries.toarray(), set()
        for cell in self.coarsest.cells:

            def keep_whole(state: np.ndarray, cell: np.ndarray = cell) -> bool:
                """A node that tells two nodes of an ISC apart must belong to it."""
                chosen = cell[state == subsets.IN]
                if len(chosen) < 2:
                    return True
                tells = (np.ptp(matrix[:, chosen], axis=1) > 0) | (np.ptp(matrix[chosen], axis=0) > 0)
                state[tells[cell] & (state == subsets.OPEN)] = subsets.IN
                return tells.sum() == tells[cell[state == subsets.IN]].sum()

            if len(cell) < 3:
                continue
            tests = subsets.orbital_tests(self.permutations, cell)
            near = distance[np.ix_(cell, cell)]
            for subset in subsets.candidate_subsets(
                self.graph, cell, tests, near, self.budget, len(cell) - 1, propagate=keep_whole
            ):
                inside = np.isin(np.arange(self.graph.size), subset)
                alone = self._group(self.graph.marked(np.where(inside, -1, np.arange(self.graph.size))))
                if len(subset) > 1 and alone.orbits.max() == self.graph.size - len(subset):
                    certificate = self._group(self.graph.marked(inside), canonical=True).certificate
                    if certificate not in seen:
                        seen.add(certificate)
                        yield subset
