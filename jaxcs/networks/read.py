"""The one entry for networks: a family, a file, a networkx graph or a matrix."""

import math
import os
import sys
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, abridge
from jaxcs.networks.edges import Reading, from_matrix, link, notice_weights
from jaxcs.networks.families import FAMILIES, family_name, from_family
from jaxcs.networks.files import read_file
from jaxcs.networks.network import Network


def to_network(source: Any, reading: Reading | None = None, seed: int = 0) -> Network:
    """Read any source of one network; `jaxcs.read_network` documents the choices."""
    reading = reading or Reading(source_name(source))
    if isinstance(source, Network):
        network = source
    elif is_family(source):
        network = from_family(source, seed)
    elif isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)
        if path != "-" and not os.path.lexists(path):
            raise InputError(
                f"There is no file {str(path)!r}, and no family of that name. "
                f"The families are {abridge(FAMILIES, 20)}, as in ring:6,2."
            )
        network = read_file(str(path), reading)
    elif is_graph(source):
        network = from_matrix(_graph_matrix(source, reading), list(source), reading, in_file=False)
    else:
        network = from_matrix(*_labelled_matrix(source), reading, in_file=False)
    if reading.unweighted and network.weighted:
        first, *further = (Network.of(one != 0).matrix for one in network.layers)
        network = replace(network, matrix=first, further=tuple(further))
    return network


def is_graph(source: Any) -> bool:
    return "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph)


def is_family(source: Any) -> bool:
    if not isinstance(source, str) or os.path.lexists(source):
        return False
    name = family_name(source)
    return name in FAMILIES or (":" in source and name.isalnum() and len(name) > 1 and "/" not in source)


def source_name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else str(Path(source))
    return str(getattr(source, "name", "") or ("graph" if is_graph(source) else "matrix"))


def _graph_matrix(graph: Any, reading: Reading) -> sparse.csr_array:
    """A[v, u] for each edge u -> v. Parallel edges of a multigraph add up by default, as in networkx."""
    position = {node: at for at, node in enumerate(graph)}
    entries = []
    listed = (item for *_, attributes in graph.edges(data=True) for item in attributes.items())
    numeric = {name: None for name, value in listed if isinstance(value, Real) or name in (reading.weight, "weight")}
    if graph.number_of_edges():
        reading = reading.with_weight_among("edge attribute", numeric)
    if reading.weight is None and "weight" not in numeric and not reading.unweighted:
        notice_weights(reading.name, [*map(str, numeric)])
    for source, target, weight in graph.edges(data=reading.weight or "weight", default=1):
        if reading.unweighted and weight != 0:
            weight = 1
        if not isinstance(weight, Real | np.bool_) or not math.isfinite(weight):
            raise InputError(f"The edge {source!r}, {target!r} has weight {weight!r}, not a finite number.")
        entries.append((position[source], position[target], weight))
    sources, targets, weights = np.array(entries, float).reshape(-1, 3).T
    is_directed = np.full(len(weights), graph.is_directed())
    summing = replace(reading, repeats=reading.repeats or "sum")
    return link(list(graph), sources, targets, weights, None, is_directed, summing)


def _labelled_matrix(source: Any) -> tuple[Any, Any]:
    if sparse.issparse(source):
        return source, None
    if np.ma.is_masked(source):
        raise InputError("The matrix has masked entries. Give them a value, as matrix.filled(0) does.")
    labels = None
    if hasattr(source, "columns") and set(source.columns) == set(source.index):
        labels, source = list(source.index), source[list(source.index)]
    try:
        matrix = np.asarray(source)
    except ValueError:
        raise InputError("The rows of the matrix have different lengths.") from None
    if matrix.ndim == 0:
        raise InputError(f"A network is a family name, a path, a networkx graph or a matrix, not {source!r}.")
    return matrix, labels
