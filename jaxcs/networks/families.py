"""Named and random families of graphs, such as `ring:6,2` and `gnm:12,60`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from jaxcs.errors import InputError, counted, unknown
from jaxcs.networks.graph6 import decode_graph6
from jaxcs.networks.network import Network, check_size

FIXED = {
    "ring": "N,R",
    "complete": "N",
    "star": "LEAVES",
    "circulant": "N,D1,D2,...",
    "hypercube": "D",
    "torus": "ROWS,COLS",
    "petersen": "",
    "graph6": "TEXT",
    "nonlocal": "N,KAPPA",
    "populations": "N,A",
}
RANDOM = {"gnm": "N,L", "gnp": "N,P", "regular": "N,D", "ba": "N,M", "ws": "N,K,P"}
FAMILIES = FIXED | RANDOM


def family_name(text: str) -> str:
    return text.partition(":")[0].strip().lower()


def from_family(text: str, seed: int = 0) -> Network:
    """Build a family's member. The seed matters only to the random families."""
    name, rest = family_name(text), text.partition(":")[2]
    if name not in FAMILIES:
        raise unknown("network family", name, FAMILIES)
    if name == "graph6":
        return Network.of(decode_graph6(rest.strip().encode()), name=text)
    try:
        values = _arguments(name, rest)
        if name in _WEIGHTED:
            return Network.of(_WEIGHTED[name](*values), name=text)
        size, source, target = _random(name, values, seed) if name in RANDOM else _BUILDERS[name](*values)
    except InputError as error:
        usage = f"{name}:{FAMILIES[name]}".rstrip(":")
        raise InputError(f"{text!r} is not a valid {usage}. {error}") from None
    ends = (np.concatenate([source, target]), np.concatenate([target, source]))
    matrix = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size, size))
    matrix.data[:] = 1
    return Network.of(matrix, name=text)


def _need(condition: bool, rule: str) -> None:
    if not condition:
        raise InputError(f"It needs {rule}.")


def _arguments(name: str, rest: str) -> list[Any]:
    names = FAMILIES[name].split(",") if FAMILIES[name] else []
    words = rest.split(",") if rest.strip() else []
    if name == "circulant":
        _need(len(words) >= 2, "a size and at least one distance")
        names = ["N"] * len(words)
    _need(len(words) == len(names), counted(len(names), "value"))
    try:
        values = [
            float(word) if key in ("P", "KAPPA", "A") else int(word) for key, word in zip(names, words, strict=True)
        ]
    except ValueError:
        raise InputError(
            "It needs whole numbers" + (" and a probability." if "P" in names else " for its sizes.")
        ) from None
    _need(all(value >= 0 for value in values), "values that are not negative")
    _need(not values or values[0] >= 1, f"{names[0] if names else ''} of at least 1")
    _need("P" not in names or values[-1] <= 1, "P between 0 and 1")
    check_size(values[0] if values else 0)
    return values


Edges = tuple[int, np.ndarray, np.ndarray]


def _circulant(size: int, *distances: int) -> Edges:
    _need(all(0 < distance < size for distance in distances), "distances from 1 to N-1")
    check_size(size, size * len(distances))
    nodes = np.tile(np.arange(size), len(distances))
    return size, nodes, (nodes + np.repeat(np.array(distances, int), size)) % size


def _ring(size: int, reach: int) -> Edges:
    _need(1 <= reach <= size // 2, "R from 1 to N/2")
    check_size(size, size * reach)
    return _circulant(size, *range(1, reach + 1))


def _hypercube(dimension: int) -> Edges:
    _need(dimension <= 20, "D of at most 20")
    nodes = np.tile(np.arange(2**dimension), dimension)
    return 2**dimension, nodes, nodes ^ np.repeat(2 ** np.arange(dimension), 2**dimension)


def _torus(rows: int, columns: int) -> Edges:
    _need(min(rows, columns) >= 2, "at least 2 rows and 2 columns")
    check_size(rows * columns)
    grid = np.arange(rows * columns).reshape(rows, columns)
    return grid.size, np.tile(grid.ravel(), 2), np.ravel([np.roll(grid, 1, axis) for axis in (0, 1)])


def _petersen() -> Edges:
    rim = np.arange(5)
    return 10, np.ravel([rim, rim, rim + 5]), np.ravel([(rim + 1) % 5, rim + 5, (rim + 2) % 5 + 5])


def _nonlocal(size: int, kappa: float) -> np.ndarray:
    """Weights exp(-kappa distance) on a ring of length 1, with self-loops, and rows that sum to 1."""
    check_size(size, size * size)
    _need(kappa < np.inf, "a finite KAPPA")
    row = np.exp(-kappa * np.minimum(np.arange(size), np.arange(size, 0, -1)) / size)
    return linalg.circulant(row / row.sum())


def _populations(size: int, contrast: float) -> np.ndarray:
    """Two populations of N: weights (1 + A) / 2N within, self-loops too, and (1 - A) / 2N between."""
    check_size(2 * size, 4 * size * size)
    _need(contrast <= 1, "A between 0 and 1")
    return np.kron(1 + contrast * np.array([[1, -1], [-1, 1]]), np.ones((size, size))) / (2 * size)


_WEIGHTED = {"nonlocal": _nonlocal, "populations": _populations}
_BUILDERS: dict[str, Callable[..., Edges]] = {
    "ring": _ring,
    "complete": lambda size: _ring(size, size // 2) if size > 1 else _circulant(1),
    "star": lambda leaves: (leaves + 1, np.zeros(leaves, int), np.arange(1, leaves + 1)),
    "circulant": _circulant,
    "hypercube": _hypercube,
    "torus": _torus,
    "petersen": _petersen,
}


def _random(name: str, values: list[Any], seed: int) -> Edges:
    import networkx as nx

    size, second = values[:2]
    pairs = size * (size - 1) // 2
    check_size(size, {"gnm": second, "gnp": second * pairs, "ba": size * second}.get(name, size * second / 2))
    if name == "gnm":
        _need(second <= pairs, f"L of at most N(N-1)/2 = {pairs}")
        graph = nx.gnm_random_graph(size, second, seed)
    elif name == "gnp":
        graph = nx.fast_gnp_random_graph(size, second, seed)
    elif name == "regular":
        _need(second < size and size * second % 2 == 0, "D below N and an even N*D")
        # The pairing method stalls on dense graphs; their complements are as uniform.
        dense = 2 * second > size
        graph = nx.random_regular_graph(size - 1 - second if dense else second, size, seed)
        graph = nx.complement(graph) if dense else graph
    elif name == "ba":
        _need(1 <= second < size, "M from 1 to N-1")
        graph = nx.barabasi_albert_graph(size, second, seed)
    else:
        _need(2 <= second < size and second % 2 == 0, "an even K from 2 to N-1")
        graph = nx.watts_strogatz_graph(size, second, values[2], seed)
    ends = np.array(graph.edges, int).reshape(-1, 2)
    return size, ends[:, 0], ends[:, 1]
