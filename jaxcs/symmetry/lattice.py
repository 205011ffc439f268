"""Which patterns refine which, as they stand or up to symmetry."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcs.networks.network import Network
from jaxcs.symmetry.automorphisms import automorphisms
from jaxcs.symmetry.coloured import Coloured, by_first_node

MAX_IMAGES = 2_000


def _images(membership: np.ndarray, permutations: np.ndarray) -> np.ndarray:
    """Up to MAX_IMAGES patterns of a class."""
    queue = [by_first_node(membership)]
    seen = {queue[0].tobytes()}
    for one in queue:
        for image in map(by_first_node, one[permutations]) if len(queue) < MAX_IMAGES else ():
            if image.tobytes() not in seen:
                seen.add(image.tobytes())
                queue.append(image)
    return np.array(queue)


def refinements(network: Network, memberships: Sequence[np.ndarray], literal: bool) -> Iterator[tuple[int, int]]:
    """The pairs (coarser, finer). Unless `literal`, a pattern stands for its class."""
    permutations = (
        np.zeros((0, network.size), np.int64) if literal else automorphisms(Coloured.of(network.matrix)).permutations()
    )
    leaders = [np.unique(one, return_index=True)[1][one] for one in memberships]
    for at, coarse in enumerate(memberships):
        images = _images(coarse, permutations)
        for other, (fine, leader) in enumerate(zip(memberships, leaders, strict=True)):
            if fine.max() > coarse.max() and (images == images[:, leader]).all(axis=1).any():
                yield at, other
