"""Where a search looks: the ranges of the parameters, and the weights of edge orbits if they vary."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jaxcs.analyses.chimeras.certifier import Sites
from jaxcs.batch.space import Space
from jaxcs.errors import LimitError
from jaxcs.networks.network import Network
from jaxcs.symmetry.automorphisms import automorphisms
from jaxcs.symmetry.coloured import Coloured, by_first_node, components

MAX_EDGE_ORBITS = 200


def edge_orbits(network: Network) -> list[Network]:
    """The network's links, split into their orbits under the automorphism group."""
    entries, size = network.matrix.tocoo(), network.size
    keys = entries.row.astype(np.int64) * size + entries.col
    images = [
        one[entries.row] * size + one[entries.col] for one in automorphisms(Coloured.of(network.matrix)).permutations()
    ]
    images.append(keys if network.directed else entries.col.astype(np.int64) * size + entries.row)
    order = np.argsort(keys)
    orbit = by_first_node(
        components(
            len(keys),
            np.tile(np.arange(len(keys)), len(images)),
            order[keys[order].searchsorted(np.concatenate(images))],
        )
    )
    if (count := int(orbit.max(initial=-1)) + 1) > MAX_EDGE_ORBITS:
        raise LimitError(f"The network has {count:,} edge orbits; a search takes at most {MAX_EDGE_ORBITS}.")
    masks = (orbit == at for at in range(count))
    return [
        Network.of(
            sparse.coo_array((entries.data[at], (entries.row[at], entries.col[at])), (size, size)),
            network.labels,
            network.name,
        )
        for at in masks
    ]


def weighted_network(terms: Sequence[Network], weights: Sequence[float]) -> Network:
    matrices = [weight * term.matrix for weight, term in zip(weights, terms, strict=True)]
    return Network.of(sum(matrices[1:], matrices[0]), terms[0].labels, terms[0].name)


class Domain:
    """Points are rows in the unit cube of the ranges. `weights` names the edge orbits' parameters."""

    def __init__(self, space: Space, weights: Sequence[str], degree: float) -> None:
        self.space, self.weights, self.size = space, weights, len(space.ranges)
        # A node's input is about sigma * degree, so what matters lies near sigma = 0 when the degree is high.
        low, high = space.ranges.get("sigma", (1, 2))
        self._sigma = list(space.ranges).index("sigma") if low <= 0 <= high else None
        self._zero, self._degree = low / (low - high), max(1.0, degree)

    def sites(self, template: int, points: np.ndarray, ids: np.ndarray) -> Sites:
        params = self.space.inside(points)
        return Sites(template, params, ids, np.array([params[name] for name in self.weights]) if self.weights else None)

    def sample(self, random: np.random.Generator, count: int, scaled: bool) -> np.ndarray:
        points = random.random((count, self.size))
        if scaled and self._sigma is not None:
            shrunk = self._degree ** -np.maximum(0, random.uniform(-0.5, 1, count))
            points[:, self._sigma] = self._zero + (points[:, self._sigma] - self._zero) * shrunk
        return points

    def scales(self, points: np.ndarray) -> np.ndarray:
        """The length, along each axis, over which the dynamics change about equally."""
        scales = np.ones_like(points)
        if self._sigma is not None:
            scales[:, self._sigma] = np.clip(4 * abs(points[:, self._sigma] - self._zero), 1 / self._degree, 1)
        return scales

    def near(self, random: np.random.Generator, points: np.ndarray, lengths: tuple[float, float]) -> np.ndarray:
        """Random steps, whose lengths are log-uniform over this range."""
        length = np.exp(random.uniform(np.log(lengths[0]), np.log(lengths[1]), (len(points), 1)))
        return np.clip(points + length * self.scales(points) * random.normal(size=points.shape), 0, 1)

    def pulled_back(self, points: np.ndarray, gradient: dict[str, np.ndarray]) -> np.ndarray:
        """The gradient by the unit coordinates, from that by the parameters. Formulas are differenced."""
        shifts = 1e-6 * np.eye(self.size)[:, None]
        above, below = self.space.inside(points + shifts), self.space.inside(points - shifts)
        return np.sum([gradient[name] * (above[name] - below[name]) / 2e-6 for name in gradient], axis=0).T
