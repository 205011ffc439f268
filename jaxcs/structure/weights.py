"""Edge weights as variables: the matrices that are linear in them, and what keeps a pattern admissible."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from jaxcs.errors import LimitError
from jaxcs.networks.network import Network
from jaxcs.structure.automorphisms import automorphisms
from jaxcs.structure.coloured import Coloured, by_first_node, components, leaders_of, ranks
from jaxcs.structure.decomposition import Decomposition

MAX_EDGE_ORBITS = 200


@dataclass(frozen=True, eq=False)
class Weights:
    """Entry k of the first layer is `factor[k]` times the weight number `term[k]`. Other layers are fixed."""

    network: Network
    term: np.ndarray
    factor: np.ndarray

    @staticmethod
    def of_edges(network: Network) -> Weights:
        """One for each edge: both directions share it if the network is symmetric."""
        entries = network.matrix.tocoo()
        ends = (entries.col, entries.row)
        if not (network.matrix != network.matrix.T).nnz:
            ends = (np.minimum(*ends), np.maximum(*ends))
        return Weights(network, ranks(*ends), np.ones(entries.nnz))

    @staticmethod
    def of_orbits(network: Network) -> Weights:
        """A factor on each orbit of edges under the automorphism group."""
        entries, size = network.matrix.tocoo(), network.size
        keys = entries.row.astype(np.int64) * size + entries.col
        permutations = automorphisms(Coloured.of_network(network)).permutations()
        images = [one[entries.row] * size + one[entries.col] for one in permutations]
        images.append(keys if network.directed else entries.col.astype(np.int64) * size + entries.row)
        order = np.argsort(keys)
        partners = order[keys[order].searchsorted(np.concatenate(images))]
        found = Weights(
            network,
            by_first_node(components(len(keys), np.tile(np.arange(len(keys)), len(images)), partners)),
            entries.data,
        )
        if found.count > MAX_EDGE_ORBITS:
            raise LimitError(f"The network has {found.count:,} edge orbits; a search takes at most {MAX_EDGE_ORBITS}.")
        return found

    @property
    def count(self) -> int:
        return int(self.term.max(initial=-1)) + 1

    @property
    def given(self) -> np.ndarray:
        """The weights that give the network as it is."""
        return (self.network.matrix.data / self.factor)[np.unique(self.term, return_index=True)[1]]

    def edges(self) -> list[list[list]]:
        """For each weight, the source and the target of its edges."""
        entries = self.network.matrix.tocoo()
        found = list[list[list]]([] for _ in range(self.count))
        directed = (self.network.matrix != self.network.matrix.T).nnz
        for term, source, target in sorted(
            zip(self.term.tolist(), entries.col.tolist(), entries.row.tolist(), strict=True)
        ):
            found[term] += [self.network.named((source, target))] if directed or source <= target else []
        return found

    def terms(self) -> list[sparse.coo_array]:
        """Each layer with its terms side by side. The last term has the weight 1, and holds the further layers."""
        size = self.network.size
        first, *further = (layer.tocoo() for layer in self.network.layers)
        shape = (size, size * (self.count + 1))
        parts = [(self.factor, first, self.term), *((one.data, one, np.full(1, self.count)) for one in further)]
        return [sparse.coo_array((value, (one.row, one.col + size * term)), shape) for value, one, term in parts]

    def applied(self, weights: Sequence[float] | np.ndarray) -> Network:
        matrix = self.network.matrix.copy()
        matrix.data = self.factor * np.asarray(weights)[self.term]
        return replace(self.network, matrix=Network.of(matrix).matrix)

    def constraints(self, whole: Decomposition, external: bool) -> sparse.csr_array:
        """C, with C w = 0 just where the pattern is admissible and no group feels one that it did not feel before."""
        entries = self.network.matrix.tocoo()
        membership = whole.membership
        count = len(whole.clusters)
        into = membership[entries.row]
        out_of = membership[entries.col]
        sizes = np.bincount(membership)
        counted = (sizes[into] > 1) & ((into != out_of) | (not external))
        place = (entries.row.astype(np.int64) * count + out_of)[counted]
        inputs = sparse.csr_array(
            (self.factor[counted], (place, self.term[counted])), (len(membership) * count, self.count)
        )
        members = [np.array(one) for one in whole.clusters]
        pairs = np.unique(np.c_[into, out_of][counted], axis=0)
        own = np.concatenate([[], *(members[a][1:] * count + b for a, b in pairs)]).astype(np.int64)
        balance = inputs[own] - inputs[whole.leaders[own // count] * count + own % count]
        group = np.full(count, -1)
        for at, one in enumerate(whole.groups):
            group[one.clusters] = at
        felt = [at * count + driver for at, one in enumerate(whole.groups) for driver in (at, *one.drivers)]
        apart = np.flatnonzero(
            (group[into] >= 0) & (group[out_of] >= 0) & ~np.isin(group[into] * count + group[out_of], felt)
        )
        single = sparse.csr_array(
            (self.factor[apart], (np.arange(len(apart)), self.term[apart])), (len(apart), self.count)
        )
        both = sparse.vstack(
            [balance, single - single[leaders_of(ranks(into[apart], entries.col[apart]))]], format="csr"
        )
        both.eliminate_zeros()
        return both[np.diff(both.indptr) > 0]


def with_constant(weights: np.ndarray) -> np.ndarray:
    """Weights (point, weight) with the 1 of the last term."""
    return np.c_[weights, np.ones(len(weights))]
