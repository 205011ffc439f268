"""A pattern's quotient, and its grouping into ISCs and ISC sets with their transverse blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, LimitError
from jaxcs.networks.naming import Clusters, braces
from jaxcs.networks.network import Network
from jaxcs.symmetry import partitions, spectra
from jaxcs.symmetry.automorphisms import automorphisms
from jaxcs.symmetry.blocks import Block, distinct_blocks
from jaxcs.symmetry.coloured import Coloured, cells_of

_SMALL = 40


def orbit_clusters(network: Network) -> Clusters:
    """The default pattern: the orbits of the whole automorphism group."""
    return tuple(tuple(cell.tolist()) for cell in cells_of(automorphisms(Coloured.of(network.matrix)).orbits))


@dataclass(frozen=True, eq=False)
class Group:
    """An ISC or an ISC set."""

    clusters: np.ndarray
    nodes: np.ndarray
    local: np.ndarray  # Each node's position in `clusters`.
    entries: tuple[np.ndarray, np.ndarray, np.ndarray]  # Weight, row and column among `nodes`.
    drivers: tuple[int, ...]  # The groups that drive this one directly.

    def matrix(self) -> sparse.coo_array:
        return sparse.coo_array((self.entries[0], self.entries[1:]), shape=(len(self.nodes),) * 2)

    def dense(self) -> np.ndarray:
        spectra.check_dense(len(self.nodes), "The transverse block of a group")
        matrix = np.zeros((len(self.nodes),) * 2)
        matrix[self.entries[1:]] = self.entries[0]
        return matrix

    @property
    def is_unlinked(self) -> bool:
        """Whether this is an ISC without links inside, whose modes are known at any size."""
        return len(self.clusters) == 1 and np.array_equal(*self.entries[1:])

    @cached_property
    def _solved(self) -> tuple[np.ndarray, list[Block]]:
        if len(self.nodes) <= _SMALL:
            return _solve_small(self.dense().tobytes(), self.local.tobytes())
        return _solve(self.matrix() if len(self.clusters) == 1 else self.dense(), self.local)

    @property
    def eigenvalues(self) -> np.ndarray:
        """Of the transverse block, in descending order."""
        return self._solved[0]

    @property
    def blocks(self) -> list[Block]:
        """For an ISC its distinct modes (Eq. 4), and for an ISC set its distinct sub-blocks (Eq. 3)."""
        return [block._replace(cluster=self.clusters[block.cluster]) for block in self._solved[1]]


@lru_cache(maxsize=4096)
def _solve_small(matrix: bytes, membership: bytes) -> tuple[np.ndarray, list[Block]]:
    """Large networks and ensembles repeat a few small groups many times."""
    local = np.frombuffer(membership, np.int64)
    return _solve(np.frombuffer(matrix).reshape(len(local), -1), local)


def _solve(matrix: np.ndarray | sparse.coo_array, local: np.ndarray) -> tuple[np.ndarray, list[Block]]:
    """The transverse spectrum is the group's spectrum less that of its quotient."""
    indicator = np.equal.outer(local, np.arange(local.max() + 1)).astype(float)
    quotient = (matrix @ indicator).reshape(indicator.shape)[np.unique(local, return_index=True)[1]]
    values = spectra.without(spectra.eigenvalues(matrix), spectra.eigenvalues(quotient))
    values = spectra.tidy(values, abs(matrix).sum(axis=1).max())
    if len(quotient) > 1:
        return values, distinct_blocks(np.asarray(matrix)[None], local)
    modes = []
    for value, copies in zip(*np.unique(values[values.imag >= 0], return_counts=True), strict=True):
        # A conjugate pair is one real block of two rows.
        real = [[value.real, -value.imag], [value.imag, value.real]] if value.imag else [[value.real]]
        modes.append(Block(np.zeros(len(real), np.int64), np.array(real)[..., None], int(copies)))
    return values, modes


class Decomposition:
    """A pattern that is valid for a coupling, and the matrices of its stability equations.

    `coupling` is 'adjacency', 'laplacian' or 'difference'. `external` admits patterns in which only the
    inputs from other clusters balance; it defaults to true for the Laplacian coupling alone.
    """

    def __init__(
        self, network: Network, clusters: Clusters, coupling: str = "adjacency", external: bool | None = None
    ) -> None:
        self.network, self.clusters, self.coupling = network, clusters, coupling
        self.membership = partitions.membership_of(clusters, network.size)
        self._entries = network.matrix.tocoo()
        self._equitable = partitions.is_equitable(self._entries, self.membership)
        external = coupling == "laplacian" if external is None else external
        if not self._equitable and not (external and partitions.is_equitable(self._entries, self.membership, True)):
            raise self._imbalance(external)

    def _imbalance(self, external: bool) -> InputError:
        network, membership = self.network, self.membership
        diffusive = partitions.is_equitable(self._entries, membership, external=True)
        finer = partitions.split_by_inputs(self._entries, membership, external)
        cluster = next(cluster for cluster in self.clusters if len(set(finer[list(cluster)])) > 1)
        one, other = cluster[0], next(node for node in cluster if finer[node] != finer[cluster[0]])
        inputs = np.array([np.bincount(membership, network.matrix[[node]].toarray()[0]) for node in (one, other)])
        gap = abs(inputs[0] - inputs[1]) / np.maximum(abs(inputs).max(axis=0), 1e-300)
        gap[membership[one]] *= not external
        source = int(np.argmax(gap))
        unit = "an input of {:.12g}" if network.weighted else "{:g} link(s)"
        first, second = network.named((one, other))
        advice = f"`jaxcs patterns {network.name}` lists the patterns that this network allows."
        if diffusive:
            advice = "It is valid for diffusive coupling that vanishes between equal states: --coupling laplacian."
        return InputError(
            f"Nodes {first} and {second} cannot synchronize in this pattern: node {first} has "
            f"{unit.format(inputs[0, source])} from cluster {braces(network.named(self.clusters[source]))} "
            f"and node {second} has {inputs[1, source]:.12g}. {advice}"
        )

    @cached_property
    def kind(self) -> str:
        """The narrowest of 'orbit', 'equitable' and 'laplacian' that the pattern is known to be."""
        if not self._equitable:
            return "laplacian"
        try:
            orbits = automorphisms(Coloured.of(self.network.matrix).marked(self.membership)).orbits
        except LimitError:
            return "equitable"
        return "orbit" if orbits.max() == self.membership.max() else "equitable"

    @cached_property
    def matrix(self) -> sparse.coo_array:
        """What multiplies DH in the variational equation: A, or A - D for the Laplacian coupling."""
        if self.coupling == "laplacian":
            return partitions.without_degrees(self.network.matrix).tocoo()
        if self._equitable:
            return self._entries
        # Under difference coupling the quotient carries one degree per cluster; the rest goes here.
        degrees = self.network.matrix.sum(axis=1)
        first = np.unique(self.membership, return_index=True)[1]
        return (self.network.matrix - sparse.diags_array(degrees - degrees[first][self.membership])).tocoo()

    @cached_property
    def quotient(self) -> sparse.csr_array:
        return partitions.quotient_of(self.matrix, self.membership)

    @cached_property
    def groups(self) -> list[Group]:
        """The ISCs and ISC sets, in the order of their first clusters."""
        number = partitions.cluster_groups(self._entries, self.membership)
        count, of_node, matrix = number.max() + 1, number[self.membership], self.matrix
        drivers: list[set[int]] = [set() for _ in range(count)]
        for driven, driving in zip(*partitions.transverse_links(self._entries, self.membership), strict=True):
            drivers[number[driven]] |= {int(number[driving])} - {int(number[driven])}
        inside = np.where(of_node[matrix.row] == of_node[matrix.col], of_node[matrix.row], -1)
        parts = (cells_of(owner + 1, count + 1)[1:] for owner in (number, of_node, inside))
        groups = []
        for clusters, nodes, at, above in zip(*parts, drivers, strict=True):
            entries = (matrix.data[at], nodes.searchsorted(matrix.row[at]), nodes.searchsorted(matrix.col[at]))
            local = clusters.searchsorted(self.membership[nodes]).astype(np.int64)
            groups.append(Group(clusters, nodes, local, entries, tuple(sorted(above))))
        return groups

    @cached_property
    def drive_order(self) -> list[int]:
        """The groups' numbers, each after those of all that drive it."""
        from graphlib import TopologicalSorter

        return list(TopologicalSorter({at: group.drivers for at, group in enumerate(self.groups)}).static_order())

    def labelled(self, clusters: np.ndarray | None = None) -> list[list]:
        """The labels of these clusters, or of all."""
        chosen = range(len(self.clusters)) if clusters is None else clusters
        return [self.network.named(self.clusters[at]) for at in chosen]
