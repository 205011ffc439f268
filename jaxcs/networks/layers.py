"""Several networks on the same nodes, as the layers of one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, abridge, log, unknown
from jaxcs.networks.edges import Reading
from jaxcs.networks.network import Network
from jaxcs.networks.read import is_family, is_graph, source_name, to_network

KEYS = ("network", "coupling", "component", "delay", "H", "strength")
Table = dict[str, Any]


def layer_tables(layers: Any) -> list[Table]:
    """Each further layer as a table of KEYS. One that is no table is just its network."""
    single = isinstance(layers, str | Mapping) or not isinstance(layers, list | tuple)
    listed = [] if layers is None else [layers] if single else layers
    tables = [dict(one) if isinstance(one, Mapping) else {"network": one} for one in listed]
    for key in {key for table in tables for key in table} - set(KEYS):
        raise unknown("key of a layer", key, KEYS)
    return tables


def with_layers(network: Network, tables: Sequence[Table], reading: Reading, seed: int) -> tuple[Network, list[Table]]:
    """Add the tables' networks. The tables that come back describe the last layers, one each."""
    further = list(network.further)
    sources = [_Source({}, len(further), [])]
    for table in tables:
        if table.get("network") is None:
            has_room = len(sources[-1].later_tables) < sources[-1].further_layers
            sources[-1 if has_room else 0].later_tables.append(table)
            continue
        layers = _read_layers(network, table["network"], reading, seed, len(further) + 2)
        sources.append(_Source(table, len(layers) - 1, []))
        further += layers
    described = sources[0].later_tables
    if len(described) > sources[0].further_layers:
        raise InputError("More layers are described than the network has. Give each its network.")
    for source in sources[1:]:
        described += source.tables(is_after_settings=any(map(_settings_in, described)))
    return replace(network, further=tuple(further)) if len(sources) > 1 else network, described


def _settings_in(table: Table) -> Table:
    return {key: value for key, value in table.items() if key != "network"}


class _Source(NamedTuple):
    """A network that may have several layers. Later tables without a network describe its last ones."""

    table: Table
    further_layers: int
    later_tables: list[Table]

    def tables(self, is_after_settings: bool) -> list[Table]:
        """Before any settings, layers need no table to keep their places. Checkpoints record them without."""
        settings = _settings_in(self.table)
        copies = self.further_layers - len(self.later_tables) if settings or is_after_settings else 0
        return [self.table, *[settings] * copies, *self.later_tables]


def _read_layers(first: Network, source: Any, reading: Reading, seed: int, number: int) -> list[sparse.csr_array]:
    """As the first layer was read, but for what describes one file."""
    name = source_name(source)
    if reading.format == "multiplex" and isinstance(source, str | os.PathLike) and not is_family(source):
        log.warning("--format is for the first network. In %s, only a header can name a column of layers.", name)
    reading = replace(reading, name=name, format=None, header=None, variable=None, is_further_layer=True)
    layer = to_network(source, reading, seed)
    is_numbered = layer.labels == tuple(range(1, first.size + 1))
    if is_numbered and not (layer.from_edges or is_graph(source)):
        return _by_number(first, layer, number)
    return _by_label(first, layer, number)


def _by_number(first: Network, layer: Network, number: int) -> list[sparse.csr_array]:
    """A matrix without labels has the nodes 1 to N if the first layer has those, and otherwise its nodes in order."""
    names = [str(label) for label in first.labels]
    has_same_numbers = set(names) == set(map(str, layer.labels))
    if not any(names == [str(at + low) for at in range(first.size)] for low in (0, 1)):
        rows = abridge(layer.labels if has_same_numbers else names)
        log.warning("Layer %d (%s) names no nodes, so its rows are taken for %s.", number, layer.name, rows)
    return _by_label(first, layer, number) if has_same_numbers else list(layer.layers)


def _by_label(first: Network, layer: Network, number: int) -> list[sparse.csr_array]:
    place = {str(label): at for at, label in enumerate(first.labels)}
    names = [str(label) for label in layer.labels]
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
