"""Search a cluster for the subsets that could be a cluster of a finer pattern, up to symmetry.

Nodes are put in or out one at a time. Two things keep the tree small. Nodes of one cluster must see
it alike through every matrix that the pattern leaves invariant, which bounds the sums of a partial
choice. And a node that is left out takes its whole orbit under the choice's stabilizer with it.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from jaxcs.errors import LimitError
from jaxcs.structure.automorphisms import Memo, automorphisms
from jaxcs.structure.coloured import Coloured, components

OPEN, IN, OUT = 0, 1, 2
_MAX_TEST_ENTRIES = 2_000_000


@dataclass
class Budget:
    """Search steps that may still be taken. A step on a large graph counts as several."""

    steps: float
    spent: float = 0
    deadline: float = math.inf

    def spend(self, graph: Coloured) -> None:
        self.spent += 1 + graph.size / 16 + len(graph.kind) / 200
        if self.spent > self.steps:
            raise LimitError(f"the search reached its limit of {self.steps:,.0f} steps")
        if time.time() > self.deadline:
            raise LimitError("the time for listing them ran out")


def orbital_tests(permutations: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """The indicator matrices of a group's orbits on the pairs of a cell, the rarest first."""
    size = len(cell)
    local = cell.searchsorted(permutations[:, cell])
    local = local[(local != np.arange(size)).any(axis=1)]
    images = (local[:, :, None] * size + local[:, None, :]).ravel()
    orbital = components(size * size, np.tile(np.arange(size * size), len(local)), images)
    kept = np.argsort(np.bincount(orbital), kind="stable")[: max(3, _MAX_TEST_ENTRIES // size**2)]
    return (orbital.reshape(size, size) == kept[:, None, None]).astype(float)


def walk_tests(matrix: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Powers of a matrix, between the nodes of a cell."""
    matrix = matrix / (abs(matrix).sum(axis=1).max() or 1.0)
    walks = [matrix[cell]]
    for _ in range(min(len(matrix), 24, max(2, _MAX_TEST_ENTRIES // len(cell) ** 2))):
        walks.append(walks[-1] @ matrix)
    return np.array(walks)[:, :, cell]


def candidate_subsets(
    graph: Coloured,
    cell: np.ndarray,
    tests: np.ndarray,
    distance: np.ndarray,
    budget: Budget,
    largest: int,
    rest_is_cluster: bool = False,
    propagate: Callable[[np.ndarray], bool] | None = None,
) -> Iterator[np.ndarray]:
    """Subsets S of `cell` on which each of `tests` @ 1_S is constant: at least one of every class.

    `propagate` may decide further nodes of a partial choice in place, and returns False to reject it.
    """
    positive = np.maximum(tests, 0)
    negative = np.minimum(tests, 0) if tests.min() < 0 else None
    slack = 1e-7 * abs(tests).sum(axis=2).max(axis=1, keepdims=True)
    memo: Memo = {}

    def feasible(state: np.ndarray) -> bool:
        while True:
            before = state.copy()
            if (state == IN).sum() > largest or (state == OUT).all() or (propagate and not propagate(state)):
                return False
            if (state == IN).sum() == largest:
                state[state == OPEN] = OUT
            least, most = (state == IN).astype(float), (state != OUT).astype(float)
            low, high = positive @ least, positive @ most + slack
            if negative is not None:
                low, high = low + negative @ most, high + negative @ least
            for side, other in ((IN, OUT), (OUT, IN))[: 1 + rest_is_cluster]:
                if (members := state == side).any():
                    floor = low[:, members].max(1, keepdims=True)
                    ceiling = high[:, members].min(1, keepdims=True)
                    unfit = ((high < floor) | (low > ceiling)).any(axis=0)
                    if unfit[members].any():
                        return False
                    state[unfit & (state == OPEN)] = other
            if np.array_equal(state, before):
                return True

    pending = [(np.zeros(len(cell), np.int64), True)]
    while pending:
        state, symmetric = pending.pop()
        budget.spend(graph)
        if not feasible(state):
            continue
        undecided = np.flatnonzero(state == OPEN)
        if not len(undecided):
            yield cell[state == IN]
            continue
        orbit = undecided
        if symmetric and len(undecided) > 1:
            marks = np.zeros(graph.size, np.int64)
            marks[cell] = state
            orbit = automorphisms(graph.marked(marks), memo=memo).orbits[cell[undecided]]
        sizes = np.bincount(orbit)[orbit]
        choice = np.lexsort((distance[np.argmax(state == IN), undecided], sizes))[0]
        inside, outside = state.copy(), state
        inside[undecided[choice]], outside[undecided[orbit == orbit[choice]]] = IN, OUT
        pending += [(inside, sizes.max() > 1), (outside, sizes.max() > 1)]
