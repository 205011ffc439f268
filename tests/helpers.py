"""What many tests share: the paper's example, random symmetric networks, and the command line."""

import itertools
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest

from jaxcs.kernels import native

ROOT = Path(__file__).parent.parent
RING = "ring:6,2"
PATTERN = "1 4|2 3 5 6"
PAPER = {"sigma": -0.55, "beta": "2*pi/3-4*sigma", "delta": "pi/6"}
BOX = {"sigma": (-1.5, 1.5), "beta": (0, 10), "delta": "0:2*pi"}


def shared_network(name):
    path = ROOT.parent / "shared" / "networks" / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data, which is not part of this repository")
    return path


def as_sets(clusters):
    return frozenset(frozenset(cluster) for cluster in clusters)


def set_partitions(size):
    """Every partition, as each node's cluster."""
    found = [[0]]
    for _ in range(size - 1):
        found = [[*one, cell] for one in found for cell in range(max(one) + 2)]
    return [np.array(one) for one in found]


def clusters_of(membership):
    return [(np.flatnonzero(membership == cell) + 1).tolist() for cell in np.unique(membership)]


def symmetric_matrix(seed, size, weighted=False, directed=False, loops=False):
    """A random matrix that commutes with a random permutation, and that permutation's cycles."""
    random = np.random.default_rng(seed)
    nodes, image, membership = list(random.permutation(size)), np.arange(size), np.arange(size)
    while nodes:
        length = random.choice([1, 2, 2, 3, 4]) if len(nodes) < size else random.choice([2, 3])
        cycle, nodes = nodes[:length], nodes[length:]
        image[cycle], membership[cycle] = np.roll(cycle, 1), cycle[0]
    matrix = np.full((size, size), np.nan)
    for row, column in itertools.product(range(size), repeat=2):
        value = (random.random() < 0.5) * (random.choice([0.5, 1, 2]) if weighted else 1) * (loops or row != column)
        while np.isnan(matrix[row, column]):
            matrix[row, column] = value
            row, column = image[row], image[column]
    return (matrix if directed else np.maximum(matrix, matrix.T)), clusters_of(membership)


def balanced_matrix(seed, sizes, external=False):
    """A random directed matrix whose blocks have constant row sums; with `external`, not those inside a cluster."""
    random = np.random.default_rng(seed)
    membership = np.repeat(np.arange(len(sizes)), sizes)
    matrix = np.zeros((len(membership),) * 2)
    for one, other in itertools.product(range(len(sizes)), repeat=2):
        block = random.random((sizes[one], sizes[other]))
        matrix[np.ix_(membership == one, membership == other)] = (
            block if external and one == other else block / block.sum(axis=1, keepdims=True) * random.uniform(0.5, 1.5)
        )
    return matrix, clusters_of(membership)


def command(*arguments):
    return [sys.executable, "-m", "jaxcs", *map(str, arguments)]


def run_cli(*arguments, env=None, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, env=os.environ | (env or {}), timeout=300, **options
    )


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


def flags(parameters):
    return [
        part
        for name, value in parameters.items()
        for part in ("--set", f"{name}={':'.join(map(str, value)) if isinstance(value, tuple) else value}")
    ]


@contextmanager
def compilations():
    """A list that gains an entry whenever XLA compiles something, or a native kernel is made."""
    found, active, real = [], [True], native.module_of
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: active and "backend_compile" in event and found.append(event)
    )
    with mock.patch.object(native, "module_of", lambda *given: found.append("native") or real(*given)):
        yield found
    active.clear()
