"""Which patterns refine which, as they stand or up to symmetry."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcs.networks.network import Network
from jaxcs.structure.automorphisms import automorphisms
from jaxcs.structure.coloured import Coloured, by_first_node, images_of, leaders_of

MAX_IMAGES = 2_000


def refinements(network: Network, memberships: Sequence[np.ndarray], literal: bool) -> Iterator[tuple[int, int]]:
    """The pairs (coarser, finer). Unless `literal`, a pattern stands for its class."""
    permutations = (
        np.zeros((0, network.size), np.int64) if literal else automorphisms(Coloured.of_network(network)).permutations()
    )
    leaders = [leaders_of(one) for one in memberships]
    for at, coarse in enumerate(memberships):
        images = np.array(list(images_of(by_first_node(coarse), permutations, MAX_IMAGES)))
        for other, (fine, leader) in enumerate(zip(memberships, leaders, strict=True)):
            if fine.max() > coarse.max() and (images == images[:, leader]).all(axis=1).any():
                yield at, other
