"""The share of random starts that ends in each pattern, with symmetric copies counted together."""

from typing import Any

import numpy as np

from jaxcs.networks.naming import pattern_text
from jaxcs.networks.network import Network
from jaxcs.structure.automorphisms import Memo, automorphisms
from jaxcs.structure.coloured import Coloured, cells_of

BASIN_NAMES = ["reached", "basin_share", "basin_low", "basin_high", "pattern", "pattern_clusters", "pattern_sizes"]
_Z = 1.959964  # For 95% confidence.


def wilson_interval(hits: np.ndarray, trials: int) -> tuple[np.ndarray, np.ndarray]:
    centre = (hits + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * np.sqrt(hits * (trials - hits) / trials + _Z**2 / 4) / (trials + _Z**2)
    return np.where(hits == 0, 0, centre - half), np.where(hits == trials, 1, centre + half)


def basins(network: Network, clusters: np.ndarray, dims: tuple[str, ...]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Variables and coordinates along `pattern`, commonest first, from clusters (..., start, node)."""
    distinct, which = np.unique(clusters.reshape(-1, network.size), axis=0, return_inverse=True)
    graph, memo = Coloured.of_network(network), Memo()
    keys = [
        b""
        if row[0] < 0 or len(distinct) == 1
        else automorphisms(graph.with_partition(row.astype(np.int64)), True, memo).certificate
        for row in distinct
    ]
    first: dict[bytes, int] = {}
    example = np.array([first.setdefault(key, at) for at, key in enumerate(keys)])[which.ravel()]
    examples, reached, totals = np.unique(example, return_inverse=True, return_counts=True)
    order = np.argsort(-totals, kind="stable")
    reached = np.argsort(order)[reached].reshape(-1, clusters.shape[-2])
    hits = np.zeros((len(reached), len(order)), np.int64)
    np.add.at(hits, (np.arange(len(reached))[:, None], reached), 1)
    hits, along = hits.reshape(*clusters.shape[:-2], -1), (*dims[:-1], "pattern")
    low, high = wilson_interval(hits, clusters.shape[-2])
    cells = [cells_of(row) if row[0] >= 0 else [] for row in distinct[examples[order]]]
    data = {
        "reached": (dims, reached.reshape(clusters.shape[:-1]), {"long_name": "the pattern that each run ends in"}),
        "basin_share": (along, hits / clusters.shape[-2]),
        "basin_low": (along, low, {"long_name": "lower end of the 95% Wilson interval"}),
        "basin_high": (along, high, {"long_name": "upper end of the 95% Wilson interval"}),
    }
    labels = {
        "pattern": np.arange(len(order)),
        "pattern_clusters": ("pattern", [pattern_text(map(network.named, one)) or "diverged" for one in cells]),
        "pattern_sizes": ("pattern", [" ".join(map(str, sorted(map(len, one), reverse=True))) for one in cells]),
    }
    return data, labels
