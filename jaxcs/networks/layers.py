"""Several networks on the same nodes, as the layers of one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, abridge, log, unknown
from jaxcs.networks.edges import Reading
from jaxcs.networks.network import Network
from jaxcs.networks.read import source_name, to_network

KEYS = ("network", "coupling", "component", "delay", "H", "strength")


def layer_tables(layers: Any) -> list[dict[str, Any]]:
    """Each further layer as a table of KEYS. One that is no table is just its network."""
    single = isinstance(layers, str | Mapping) or not isinstance(layers, list | tuple)
    listed = [] if layers is None else [layers] if single else layers
    tables = [dict(one) if isinstance(one, Mapping) else {"network": one} for one in listed]
    for key in {key for table in tables for key in table} - set(KEYS):
        raise unknown("key of a layer", key, KEYS)
    return tables


def with_layers(network: Network, tables: Iterable[Mapping[str, Any]], reading: Reading, seed: int) -> Network:
    """Add the tables' networks. A table without one describes a layer that the network has already."""
    further = list(network.further)
    for source in (table["network"] for table in tables if table.get("network") is not None):
        layer = to_network(source, _for_layer(source, reading), seed)
        further += _aligned(network, layer, len(further) + 2)
    return replace(network, further=tuple(further)) if len(further) > len(network.further) else network


def _for_layer(source: Any, first: Reading) -> Reading:
    """As the first layer was read, but for what describes one file."""
    return replace(first, name=source_name(source), format=None, header=None, variable=None, is_further_layer=True)


def _aligned(first: Network, layer: Network, number: int) -> list[sparse.csr_array]:
    """By label. A matrix without labels has the first layer's nodes in their order."""
    place = {str(label): at for at, label in enumerate(first.labels)}
    names = [str(label) for label in layer.labels]
    bare = not layer.from_edges and layer.labels == tuple(range(1, first.size + 1))
    if bare and place.keys() != set(names):
        return list(layer.layers)
    others = [name for name in names if name not in place]
    missing = sorted(place.keys() - set(names))
    if others or (missing and not layer.from_edges):
        fault = (
            f"has nodes that the first has not: {abridge(others)}"
            if others
            else f"lacks nodes of the first: {abridge(missing)}"
        )
        raise InputError(f"Layer {number} ({layer.name}) {fault}. All layers need the same nodes.")
    if missing:
        log.warning(
            "Layer %d (%s) does not name %s, so they have no links in it.",
            number,
            layer.name,
            abridge(missing),
        )
    moved = np.array([place[name] for name in names])
    entries = (one.tocoo() for one in layer.layers)
    return [sparse.csr_array((one.data, (moved[one.row], moved[one.col])), (first.size,) * 2) for one in entries]
