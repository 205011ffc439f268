"""A pattern's quotient, and its grouping into ISCs and ISC sets with their transverse blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, LimitError
from jaxcs.networks.naming import Clusters, braces, parse_clusters, with_singletons
from jaxcs.networks.network import Network
from jaxcs.structure import partitions, spectra
from jaxcs.structure.automorphisms import automorphisms
from jaxcs.structure.blocks import Block, distinct_blocks
from jaxcs.structure.coloured import Coloured, cells_of, components, leaders_of, ranks

_SMALL = 40


def orbit_clusters(network: Network) -> Clusters:
    """The default pattern: the orbits of the whole automorphism group."""
    return tuple(tuple(cell.tolist()) for cell in cells_of(automorphisms(Coloured.of_network(network)).orbits))


def check_orbits_are_small(network: Network) -> None:
    """Refuse at once, and not after nauty's search, a network that is one large orbit as rings and tori are."""
    size, matrix = network.size, network.combined
    if size > spectra.MAX_DENSE and network.colours is None and matrix.nnz > size:
        entries = matrix.tocoo()
        if len(np.unique(ranks((entries.row - entries.col) % size, entries.data))) * size == entries.nnz:
            spectra.check_dense(
                np.bincount(components(size, entries.row, entries.col)).max(), "Finding every transverse mode"
            )


def pattern_of(network: Network, pattern: Any) -> tuple[Clusters, int]:
    """The whole pattern, and how many of its clusters the user named. The default is the orbits."""
    if isinstance(pattern, str) and pattern.strip() == "all" and "all" not in network.labels:
        raise InputError("Only `scan` takes --pattern all. `jaxcs patterns` lists them, to choose one from.")
    named = orbit_clusters(network) if pattern is None else parse_clusters(network, pattern)
    return with_singletons(named, network.size), len(named)


@dataclass(frozen=True, eq=False)
class Group:
    """An ISC or an ISC set."""

    clusters: np.ndarray
    nodes: np.ndarray
    local: np.ndarray  # Each node's position in `clusters`.
    entries: tuple[tuple[np.ndarray, np.ndarray, np.ndarray], ...]  # Each layer's weight, row and column among `nodes`.
    drivers: tuple[int, ...]  # The groups that drive this one directly.

    def matrix(self, layer: int = 0) -> sparse.coo_array:
        return sparse.coo_array((self.entries[layer][0], self.entries[layer][1:]), shape=(len(self.nodes),) * 2)

    def dense(self) -> np.ndarray:
        """As (layer, node, node)."""
        spectra.check_dense(len(self.nodes), "The transverse block of a group")
        matrices = np.zeros((len(self.entries), *(len(self.nodes),) * 2))
        for matrix, (weight, *ends) in zip(matrices, self.entries, strict=True):
            matrix[tuple(ends)] = weight
        return matrices

    @property
    def has_modes(self) -> bool:
        """Whether eigenvalues alone give its blocks (Eq. 4)."""
        return len(self.clusters) == len(self.entries) == 1

    @property
    def is_unlinked(self) -> bool:
        """Whether this is an ISC without links inside, whose modes are known at any size."""
        return self.has_modes and np.array_equal(*self.entries[0][1:])

    @cached_property
    def _solved(self) -> tuple[np.ndarray, list[Block], bool]:
        if len(self.nodes) <= _SMALL:
            return _solve_small(self.dense().tobytes(), self.local.tobytes())
        return _solve([self.matrix()] if self.has_modes else self.dense(), self.local)

    @property
    def eigenvalues(self) -> np.ndarray:
        """Of the first layer's transverse block, in descending order; NaN where they cannot be trusted."""
        return self._solved[0]

    @property
    def blocks(self) -> list[Block]:
        """Its distinct modes (Eq. 4), or else its distinct sub-blocks (Eq. 3)."""
        return [block._replace(cluster=self.clusters[block.cluster]) for block in self._solved[1]]

    @property
    def splits_safely(self) -> bool:
        """Whether `blocks` have the group's exponents. Rounding in a change of basis can move those of other groups."""
        return self._solved[2]


@lru_cache(maxsize=4096)
def _solve_small(matrices: bytes, membership: bytes) -> tuple[np.ndarray, list[Block], bool]:
    """Large networks and ensembles repeat a few small groups many times."""
    local = np.frombuffer(membership, np.int64)
    return _solve(np.frombuffer(matrices).reshape(-1, len(local), len(local)), local)


def _solve(matrices: Any, local: np.ndarray) -> tuple[np.ndarray, list[Block], bool]:
    """The transverse spectrum is the group's spectrum less that of its quotient."""
    matrix = matrices[0]
    indicator = np.equal.outer(local, np.arange(local.max() + 1)).astype(float)
    quotient = (matrix @ indicator).reshape(indicator.shape)[np.unique(local, return_index=True)[1]]
    values = spectra.without(spectra.eigenvalues(matrix), spectra.eigenvalues(quotient))
    values = spectra.tidy(values, abs(matrix).sum(axis=1).max())
    if len(quotient) > 1 or len(matrices) > 1:
        return values, distinct_blocks(matrices, local), spectra.bear_rotation(matrices)
    modes = []
    for value, copies in zip(*np.unique(values[values.imag >= 0], return_counts=True), strict=True):
        # A conjugate pair is one real block of two rows.
        real = [[value.real, -value.imag], [value.imag, value.real]] if value.imag else [[value.real]]
        modes.append(Block(np.zeros(len(real), np.int64), np.array(real)[..., None], int(copies)))
    return values, modes, not np.isnan(values).any()


class Decomposition:
    """A pattern that is valid for a coupling, and the matrices of its stability equations.

    `coupling` is 'adjacency', 'laplacian' or 'difference', for all layers or for each. `external` admits patterns in
    which only the inputs from other clusters balance; it defaults to true for the Laplacian coupling alone.
    """

    def __init__(
        self,
        network: Network,
        clusters: Clusters,
        coupling: str | Sequence[str] = "adjacency",
        external: bool | Sequence[bool] | None = None,
    ) -> None:
        self.network, self.clusters = network, clusters
        self.couplings = np.broadcast_to(coupling, len(network.layers)).tolist()
        self.membership = partitions.membership_of(clusters, network.size)
        self.leaders = leaders_of(self.membership)
        if network.colours is not None:
            for node in np.flatnonzero(network.colours != network.colours[self.leaders]):
                raise InputError(
                    "Nodes {} and {} cannot synchronize in this pattern: they differ in type or in a node parameter. "
                    "`jaxcs simulate` still runs.".format(*network.named((self.leaders[node], node)))
                )
        allowed = [one == "laplacian" for one in self.couplings] if external is None else external
        self._equitable = []
        for at, loose in enumerate(np.broadcast_to(allowed, len(network.layers)).tolist()):
            entries = network.layers[at].tocoo()
            self._equitable.append(partitions.is_equitable(entries, self.membership))
            if not self._equitable[-1] and not (loose and partitions.is_equitable(entries, self.membership, True)):
                raise self._imbalance(at, loose)

    def _imbalance(self, layer: int, external: bool) -> InputError:
        network, membership, matrix = self.network, self.membership, self.network.layers[layer]
        diffusive = partitions.is_equitable(matrix.tocoo(), membership, external=True)
        finer = partitions.split_by_inputs(matrix.tocoo(), membership, external)
        cluster = next(cluster for cluster in self.clusters if len(set(finer[list(cluster)])) > 1)
        one = cluster[0]
        other = next(node for node in cluster if finer[node] != finer[cluster[0]])
        inputs = np.array([np.bincount(membership, matrix[[node]].toarray()[0]) for node in (one, other)])
        gap = abs(inputs[0] - inputs[1]) / np.maximum(abs(inputs).max(axis=0), 1e-300)
        gap[membership[one]] *= not external
        source = int(np.argmax(gap))
        unit = "an input of {:.12g}" if network.weighted else "{:g} link(s)"
        first, second = network.named((one, other))
        advice = f"`jaxcs patterns {network.name}` lists the patterns that this network allows."
        if diffusive:
            advice = (
                "It is valid for diffusive coupling that vanishes between equal states, which a delayed one does "
                "not, nor a difference with H(0) other than 0: --coupling laplacian."
            )
        return InputError(
            f"Nodes {first} and {second} cannot synchronize in this pattern: "
            f"{f'in layer {layer + 1}, ' * bool(network.further)}node {first} has "
            f"{unit.format(inputs[0, source])} from cluster {braces(network.named(self.clusters[source]))} "
            f"and node {second} has {inputs[1, source]:.12g}. {advice}"
        )

    @property
    def unbalanced_layers(self) -> list[int]:
        """Those in which only the inputs from other clusters balance."""
        return [at for at, is_equitable in enumerate(self._equitable) if not is_equitable]

    @property
    def is_equitable(self) -> bool:
        return all(self._equitable)

    @cached_property
    def kind(self) -> str:
        """The narrowest of 'orbit', 'equitable' and 'laplacian' that the pattern is known to be."""
        if not self.is_equitable:
            return "laplacian"
        try:
            orbits = automorphisms(Coloured.of_network(self.network).marked(self.membership)).orbits
        except LimitError:
            return "equitable"
        return "orbit" if orbits.max() == self.membership.max() else "equitable"

    @cached_property
    def matrices(self) -> list[sparse.coo_array]:
        """What multiplies DH in each layer's variational equation."""
        each_layer = zip(self.network.layers, self.couplings, strict=True)
        return [partitions.operator(layer.tocoo(), coupling, self.leaders) for layer, coupling in each_layer]

    @cached_property
    def quotients(self) -> list[sparse.csr_array]:
        return [partitions.quotient_of(matrix, self.membership).tocsr() for matrix in self.matrices]

    @cached_property
    def groups(self) -> list[Group]:
        """The ISCs and ISC sets, in the order of their first clusters."""
        links = partitions.transverse_links(self.network.combined.tocoo(), self.membership)
        number = partitions.groups_of(links, self.membership)
        count, of_node = number.max() + 1, number[self.membership]
        drivers: list[set[int]] = [set() for _ in range(count)]
        for driven, driving in zip(*links, strict=True):
            drivers[number[driven]] |= {int(number[driving])} - {int(number[driven])}
        inside = [np.where(of_node[one.row] == of_node[one.col], of_node[one.row], -1) for one in self.matrices]
        parts = (cells_of(owner + 1, count + 1)[1:] for owner in (number, of_node, *inside))
        groups = []
        for above, clusters, nodes, *places in zip(drivers, *parts, strict=True):
            entries = tuple(
                (one.data[at], nodes.searchsorted(one.row[at]), nodes.searchsorted(one.col[at]))
                for one, at in zip(self.matrices, places, strict=True)
            )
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
