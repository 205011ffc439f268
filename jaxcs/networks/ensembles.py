"""Many networks: draws from a random family, the graphs of a graph6 file, or any iterable."""

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from scipy.sparse.csgraph import connected_components

from jaxcs.errors import InputError, LimitError
from jaxcs.hashing import mix
from jaxcs.networks.edges import Reading
from jaxcs.networks.families import RANDOM, family_name, from_family
from jaxcs.networks.files import read_graph6_file
from jaxcs.networks.network import Network
from jaxcs.networks.read import is_family, is_graph, to_network

MAX_REJECTED = 10_000


def networks_of(source: Any, count: int | None, connected: bool, seed: int, reading: Reading) -> Iterator[Network]:
    """Up to `count` networks. The n-th draw of a family depends on the seed and n alone."""
    networks: Iterable[Network]
    drawn = is_family(source) and family_name(source) in RANDOM
    if drawn:
        if count is None:
            raise InputError(f"How many graphs of {source}? Give --count.")
        networks = (from_family(source, int(mix(seed, at)[0] >> 1)) for at in itertools.count())
    elif is_family(source) or is_graph(source) or isinstance(source, Network):
        networks = [to_network(source, reading)]
        if count is not None and count > 1:
            raise InputError(
                f"This is one network, not an ensemble of {count}. The random families are {', '.join(RANDOM)}."
            )
    elif isinstance(source, str | os.PathLike):
        networks = read_graph6_file(os.path.expanduser(source))
    elif isinstance(source, Iterable):
        networks = (to_network(one, replace(reading, name=f"graph {at}")) for at, one in enumerate(source))
    else:
        raise InputError(f"An ensemble is a random family, a graph6 file or an iterable of graphs, not {source!r}.")
    return itertools.islice(_connected(networks, drawn) if connected else networks, count)


def _connected(networks: Iterable[Network], endless: bool) -> Iterator[Network]:
    rejected = 0
    for network in networks:
        rejected += 1
        if connected_components(network.matrix, connection="weak")[0] == 1:
            rejected = 0
            yield network
        elif endless and (rejected >= MAX_REJECTED or rejected * network.size > 20 * MAX_REJECTED):
            raise LimitError(
                f"{rejected:,} draws of {network.name} in a row were not connected. Use more edges, "
                "or leave out --connected."
            )
