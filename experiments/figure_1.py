"""Fig. 1, the blocks of U Gamma U^-1 and U A U^-1, and the example of Supplement II."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from _common import arguments, expect

import jaxcs

Cycles = list[tuple[int, int]]
SUBGROUP = [
    [(1, 2)],
    [(3, 4)],
    [(1, 3), (2, 4), (5, 6)],
    [(8, 9), (10, 11), (12, 13)],
    [(15, 16)],
    [(18, 19)],
    [(20, 21)],
    [(22, 23)],
    [(23, 24)],
]


def orbits(generators: list[Cycles]) -> list[list[int]]:
    return sorted(map(sorted, nx.connected_components(nx.Graph([swap for one in generators for swap in one]))))


def permutation(swaps: Cycles, labels: tuple) -> np.ndarray:
    image = dict(swaps) | {b: a for a, b in swaps}
    return np.eye(len(labels))[[labels.index(image.get(label, label)) for label in labels]]


args = arguments(__doc__, network=True)
network = jaxcs.read_network(args.network or jaxcs.read_config("figure-1")["network"])
A = network.matrix.toarray()
matrices = [permutation(one, network.labels) for one in SUBGROUP]
expect(
    all(np.array_equal(one @ A, A @ one) for one in matrices),
    "the subgroup of Supplement I leaves the network invariant",
)
found = jaxcs.decompose(network, orbits(SUBGROUP), coordinates="cluster", plot=args.out / "figure_1.png")
expect([len(group.clusters) for group in found.groups] == [2, 3, 1, 1, 1, 1], "two ISC sets and four ISCs")

U, B, cluster = (found.arrays[name][1] for name in ("U", "B", "coordinate_cluster"))
M = len(found.clusters)
order = np.r_[:M, M + np.argsort(cluster[M:], kind="stable")]
U, B, cluster = U[order], B[np.ix_(order, order)], cluster[order]
gamma = sum(abs(U @ one @ U.T) for one in matrices) > 1e-12
block = np.r_[:M, M + cluster[M:]]
expect(not gamma[block[:, None] != block].any(), "U Gamma U^-1 has one block for each cluster")
group = np.r_[
    [-1] * M,
    [next(at for at, one in enumerate(found.groups) if found.clusters[row] in one.clusters) for row in cluster[M:]],
]
expect(not B[group[:, None] != group].any(), "U A U^-1 has one block for each ISC or ISC set")

figure, axes = plt.subplots(1, 2, figsize=(6.4, 3.4))
for ax, entries, labels, title in zip(
    axes, (gamma, B), (block, group), (r"$U\Gamma U^{-1}$, over all generators", "$UAU^{-1}$"), strict=True
):
    ax.imshow(labels[:, None] == labels, cmap="Blues", vmax=4)
    ax.plot(*np.nonzero(entries)[::-1], "k.", markersize=4)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig(args.out / "blocks.png")

example = nx.Graph([(1, 2), (1, 3), (1, 4), (1, 5), (2, 3)])
groupings = [
    [group.clusters for group in jaxcs.decompose(example, orbits(one)).groups]
    for one in ([[(2, 3), (4, 5)]], [[(2, 3)], [(4, 5)]])
]
expect(groupings[0] == groupings[1] == [[[2, 3]], [[4, 5]]], "Supplement II: either subgroup gives the same two ISCs")
