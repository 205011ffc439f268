"""What every file reader shares: numbers, labels, repeated edges and direction."""

import math
import re
import unicodedata
from array import array
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, log
from jaxcs.networks.network import WEIGHT_TOLERANCE, Network, check_matrix

NUMBER = re.compile(r"[+\-\u2212]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+\-\u2212]?\d+)?")
_TRUTH = {"true": 1.0, "false": 0.0}
_NOT_FINITE = {"nan", "na", "inf", "-inf", "+inf", "infinity", "-infinity", "#n/a"}
_SPELLING = str.maketrans({",": ".", "\u2212": "-", "d": "e", "D": "e"})


@dataclass(frozen=True)
class Reading:
    """The user's answers to what a file leaves open; `read_network` describes them."""

    name: str
    format: str | None = None
    directed: bool | None = None
    unweighted: bool = False
    laplacian: bool | None = None
    header: bool | None = None
    weight: str | None = None
    variable: str | None = None
    repeats: str | None = None


class LineError(InputError):
    """A fault at a known line of a file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, even one that `number` refuses."""
    return bool(NUMBER.fullmatch(cell)) or cell.lower() in _NOT_FINITE or cell.lower() in _TRUTH


def number(cell: str, line: int) -> float:
    """A finite weight, written with a decimal point or a decimal comma."""
    cell = cell.strip()
    value = float(cell.translate(_SPELLING)) if NUMBER.fullmatch(cell) else _TRUTH.get(cell.lower(), math.nan)
    if not math.isfinite(value):
        found = f"{cell[:40]!r} is not a finite number" if cell else "a cell is empty"
        raise LineError(line, f"{found}. Write each weight as a plain number, and 0 for no link.")
    return value


def typed_labels(names: list[str]) -> list[Any]:
    """Integers if every name is one ('3', '3.0', '3.000e+00'), and otherwise the names."""
    names = [unicodedata.normalize("NFC", name) for name in names]
    whole = []
    for name in names:
        if re.fullmatch(r"[+-]?\d{1,30}", name):
            whole.append(int(name))
        elif re.fullmatch(r"[+-]?\d+([.,]0*|([.,]\d*)?[eE][+-]\d\d)", name):
            value = float(name.translate(_SPELLING))
            if not value.is_integer():
                return names
            whole.append(int(value))
        else:
            return names
    # '07' beside '7' are two names, while '7.0' beside '7' is one number written twice.
    padded = any(re.match(r"0\d", name) for name in names)
    return names if padded and len(set(whole)) < len(set(names)) else whole


class EdgeList:
    """Edges as a file lists them, with the line of each."""

    def __init__(self) -> None:
        self.position: dict[str, int] = {}
        self.rows = array("q")
        self.weights = array("d")

    def node(self, name: str) -> int:
        return self.position.setdefault(name, len(self.position))

    def add(self, source: str, target: str, weight: float, line: int, directed: bool = False) -> None:
        place = self.position
        self.rows.extend((place.setdefault(source, len(place)), place.setdefault(target, len(place)), line, directed))
        self.weights.append(weight)

    def declare(self, name: str, line: int) -> None:
        if name in self.position:
            raise LineError(line, f"node {name!r} is declared twice. Give each node its own id.")
        self.node(name)

    def check_declared(self, declared: set[str]) -> None:
        """In a format that lists its nodes, an edge to any other name is a typing error."""
        for name, position in self.position.items():
            if declared and name not in declared:
                rows = np.reshape(self.rows, (-1, 4))
                line = rows[(rows[:, :2] == position).any(axis=1), 2][0]
                raise LineError(line, f"an edge names node {name!r}, which is not declared.")

    def network(self, reading: Reading, shown: dict[str, str] | None = None) -> Network:
        """Build the network, labelled by `shown` where that gives every node its own name."""
        if not self.position:
            raise InputError("It holds no nodes.")
        names = list(self.position)
        if shown:
            chosen = [shown.get(name) or name for name in names]
            if len(set(typed_labels(chosen))) == len(names):
                names = chosen
            else:
                log.warning("%s: some labels repeat, so nodes go by their ids.", reading.name)
        typed = typed_labels(names)
        labels = sorted(set(typed)) if isinstance(typed[0], int) else list(dict.fromkeys(typed))
        place = {label: position for position, label in enumerate(labels)}
        moved = np.array([place[label] for label in typed])
        source, target, lines, directed = np.array(self.rows, int).reshape(-1, 4).T
        if reading.directed is not None:
            directed = np.full(len(source), reading.directed)
        ends = moved[source], moved[target]
        return link(labels, *ends, np.array(self.weights), lines, directed.astype(bool), reading)


def link(
    labels: list[Hashable],
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    lines: np.ndarray | None,
    directed: np.ndarray,
    reading: Reading,
) -> Network:
    """Join nodes by edges. An edge that is listed again counts once, and must repeat its weight."""
    size, back = len(labels), ~directed & (source != target)
    if reading.unweighted:
        weights = (weights != 0).astype(float)
    origin = np.concatenate([np.arange(len(source)), np.flatnonzero(back)])
    source, target = source.astype(np.int64), target.astype(np.int64)
    key = np.concatenate([target * size + source, (source * size + target)[back]])
    order = np.argsort(key, kind="stable")
    key, origin = key[order], origin[order]
    values, again = weights[origin], key[1:] == key[:-1]
    clash = again & ~np.isclose(values[1:], values[:-1], rtol=WEIGHT_TOLERANCE, atol=0)
    if clash.any():
        one, other = sorted(origin[np.argmax(clash) :][:2])
        where = "" if lines is None else f"line {lines[one]} and line {lines[other]}: "
        fix = "pass --directed if they are two arrows" if source[one] != source[other] else "add them up"
        raise InputError(
            f"{where}the edge between {labels[source[one]]} and {labels[target[one]]} has two weights, "
            f"{weights[one]:.12g} and {weights[other]:.12g}. Keep one, or {fix}."
        )
    if repeats := len(source) - len(np.unique(target * size + source)):
        log.warning("%s: %d repeated edge(s) count once.", reading.name, repeats)
    first = np.concatenate([[True], ~again])[: len(key)]
    matrix = sparse.coo_array((values[first], np.divmod(key[first], size)), shape=(size, size))
    return Network.of(matrix, labels, reading.name)


def from_matrix(matrix: Any, labels: Any, reading: Reading, in_file: bool = True) -> Network:
    """A matrix as a network. In a file, one that looks like something else needs a flag."""
    check_matrix(matrix)
    network = Network.of(matrix, labels, reading.name)
    sign = _laplacian_sign(network.matrix) if in_file or reading.laplacian else 0
    if reading.laplacian:
        if not sign:
            raise InputError("--laplacian needs a matrix whose rows sum to zero, with links of one sign.")
        off_diagonal = network.matrix - sparse.diags_array(network.matrix.diagonal())
        network = Network.of(-sign * off_diagonal, labels, reading.name)
    elif sign and reading.laplacian is None:
        raise InputError(
            "The matrix looks like a Laplacian: its diagonal balances its links. Pass --laplacian to take "
            "the network that it describes, or --no-laplacian to take the entries as weights."
        )
    if not network.directed:
        return network
    entries = network.matrix.tocoo()
    if reading.directed is False:
        undirected = np.zeros(entries.nnz, bool)
        return link(list(network.labels), entries.col, entries.row, entries.data, None, undirected, reading)
    if in_file and reading.directed is None:
        if (entries.row <= entries.col).all() or (entries.row >= entries.col).all():
            raise InputError(
                "The matrix is triangular, so it looks like one half of an undirected network. Pass "
                "--undirected to mirror it, or --directed to take it as it is."
            )
        log.warning("%s is not symmetric, so it is directed: row i, column j is the input to i from j.", reading.name)
    return network


def _laplacian_sign(matrix: sparse.csr_array) -> int:
    """1 for D - A, -1 for A - D, and 0 for any other matrix."""
    diagonal = matrix.diagonal()
    links = (matrix - sparse.diags_array(diagonal)).tocsr()
    links.eliminate_zeros()
    # The tolerance allows for weights that were rounded when the file was written.
    balanced = any(np.allclose(-links.sum(axis=axis), diagonal, rtol=1e-4, atol=0) for axis in (0, 1))
    if not links.nnz or not balanced:
        return 0
    return 1 if (links.data < 0).all() else -1 if (links.data > 0).all() else 0
