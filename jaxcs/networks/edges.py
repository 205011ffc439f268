"""What every file reader shares: numbers, labels, repeated edges and direction."""

import math
import re
import unicodedata
from array import array
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, abridge, log, unknown
from jaxcs.networks.network import WEIGHT_TOLERANCE, Network, check_matrix, check_size

NUMBER = re.compile(r"[+\-\u2212]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+\-\u2212]?\d+)?")
WEIGHT_NAMES = ("weight", "weights", "value", "w", "strength", "gewicht", "poids", "peso")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([,.' \u00a0\u202f])\d{3})(?:(?:\1\d{3})+|(?=[.,]))(?:(?!\1)[.,]\d+)?")
_NEARLY = 1e-3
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
    is_further_layer: bool = False

    def asking(self, variable: str | None) -> "Reading":
        return replace(self, variable=variable)

    def with_weight_among(self, what: str, names: Collection[str], key: Callable[[str], str] = str) -> "Reading":
        """For edges whose values have these names. Only a further layer may lack the one that was asked for."""
        if self.weight is None or key(self.weight) in map(key, names):
            return self
        error = unknown(what, self.weight, names)
        if not self.is_further_layer:
            raise error
        log.warning("The layer %s is read without --weight %s. %s", self.name, self.weight, error)
        return replace(self, weight=None)


class LineError(InputError):
    """A fault at a known line of a file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, even one that `number` refuses."""
    return (
        bool(NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))
        or cell.lower() in _NOT_FINITE
        or cell.lower() in _TRUTH
    )


def number(cell: str, line: int) -> float:
    """A finite weight, written with a decimal point or a decimal comma."""
    cell = cell.strip()
    cell = cell.replace(grouped[1], "") if len(cell) > 6 and (grouped := _GROUPED.fullmatch(cell)) else cell
    value = float(cell.translate(_SPELLING)) if NUMBER.fullmatch(cell) else _TRUTH.get(cell.lower(), math.nan)
    if not math.isfinite(value):
        found = f"{cell[:40]!r} is not a finite number" if cell else "a cell is empty"
        raise LineError(line, f"{found}. Write each weight as a plain number, and 0 for no link.")
    return value


def typed_labels(names: list[str]) -> list[Any]:
    """Integers if every name is one ('3', '3.0', '3.000e+00'), and otherwise the names."""
    names = [name if name.isascii() else unicodedata.normalize("NFC", name) for name in names]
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


def node_number(cell: str, size: int, line: int) -> str:
    if not (cell.isdecimal() and len(cell) < 20 and 1 <= int(cell) <= size):
        raise LineError(line, f"{cell[:40]!r} is not a node number from 1 to {size}.")
    return str(int(cell))


def declared_size(cells: list[str], line: int) -> list[int]:
    """The first is a number of nodes."""
    if not cells or not all(cell.isdecimal() and len(cell) < 30 for cell in cells) or not int(cells[0]):
        raise LineError(line, "the size must be given in whole numbers.")
    try:
        check_size(int(cells[0]))
    except InputError as error:
        raise LineError(line, str(error)) from None
    return [int(cell) for cell in cells]


def notice_lookalikes(labels: Sequence[Any], file: str) -> None:
    seen: dict[str, str] = {}
    for label in labels if labels and isinstance(labels[0], str) else ():
        key = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,;:!?\u3002 ")
        if seen.setdefault(key, label) != label:
            log.warning("%s: %r and %r are two nodes. If they are one, spell them alike.", file, seen[key], label)
            return


def _notice_layers(names: Sequence[str], reading: Reading) -> None:
    if reading.is_further_layer:
        log.warning("%s adds %d layers, in the order %s.", reading.name, len(names), abridge(names))
        return
    named = abridge(f"{name} (sigma{number if number > 1 else ''})" for number, name in enumerate(names, 1))
    log.warning("%s has %d layers: %s. --variable NAME takes one alone.", reading.name, len(names), named)


def notice_weights(file: str, numeric: Sequence[str]) -> None:
    """For edges that have numbers, none of which is named weight."""
    if numeric:
        log.warning(
            "%s: no edge has a weight, so each counts 1. --weight %s would use that.", file, " or ".join(numeric[:3])
        )


def labelled(names: list[str], file: str) -> tuple[list[Any], np.ndarray]:
    """The labels in their order, and each name's place among them."""
    typed = typed_labels(names)
    labels = sorted(set(typed)) if isinstance(typed[0], int) else list(dict.fromkeys(typed))
    notice_lookalikes(labels, file)
    place = {label: position for position, label in enumerate(labels)}
    return labels, np.array([place[label] for label in typed])


class Edges(NamedTuple):
    """By the places of their nodes."""

    source: np.ndarray
    target: np.ndarray
    weights: np.ndarray
    lines: np.ndarray | None
    directed: np.ndarray
    layer: np.ndarray | None = None

    def network(
        self, labels: Sequence[Hashable], reading: Reading, layers: Sequence[str] = (), from_edges: bool = False
    ) -> Network:
        """`layers` names the layers, of which `reading.variable` may ask for one."""
        edges = (
            self if reading.directed is None else self._replace(directed=np.full(len(self.source), reading.directed))
        )
        parts, typed = [edges], typed_labels(list(layers))
        if len(layers) > 1:
            order = sorted(range(len(layers)), key=lambda at: typed[at] if isinstance(typed[at], int) else at)
            if reading.variable is not None and reading.variable not in layers:
                raise unknown("layer", reading.variable, layers)
            order = [at for at in order if reading.variable in (None, layers[at])]
            check_size(len(labels), len(labels) * len(order))
            parts = [Edges(*(one if one is None else one[edges.layer == at] for one in edges)) for at in order]  # type: ignore[arg-type]
            if len(order) > 1:
                _notice_layers([layers[at] for at in order], reading)
        first, *further = (
            _taken(Network.of(link(labels, *one[:5], reading), labels, reading.name), reading) for one in parts
        )
        return replace(first, further=tuple(one.matrix for one in further), from_edges=from_edges)


class EdgeList:
    """Edges as a file lists them, with the line of each. With a `size`, the nodes are the numbers from 1 to that."""

    def __init__(self, size: int = 0) -> None:
        self.size, self.layer = size, ""
        self.position: dict[str, int] = {}
        self.layer_names: dict[str, str] = {}
        self._layers: dict[str, int] = {}
        self._rows, self._weights = array("q"), array("d")

    def node(self, name: str) -> int:
        return self.position.setdefault(name, len(self.position))

    def add(self, source: str, target: str, weight: float, line: int, directed: bool = False) -> None:
        """To the present `layer`."""
        self._rows.extend(
            (
                self.node(source),
                self.node(target),
                line,
                directed,
                self._layers.setdefault(self.layer, len(self._layers)),
            )
        )
        self._weights.append(weight)

    def arrays(self) -> Edges:
        source, target, lines, directed, layer = np.array(self._rows, int).reshape(-1, 5).T
        return Edges(source, target, np.array(self._weights), lines, directed.astype(bool), layer)

    def declare(self, name: str, line: int) -> None:
        if name in self.position:
            raise LineError(line, f"node {name!r} is declared twice. Give each node its own id.")
        self.node(name)

    def check_declared(self, declared: set[str]) -> None:
        """In a format that lists its nodes, an edge to any other name is a typing error."""
        for name, position in self.position.items():
            if declared and name not in declared:
                edges = self.arrays()
                line = np.asarray(edges.lines)[(edges.source == position) | (edges.target == position)][0]
                raise LineError(line, f"an edge names node {name!r}, which is not declared.")

    def check_count(self, declared: int, reading: Reading) -> None:
        if declared not in (count := len(self._weights), 2 * count, count / 2):
            log.warning("%s declares %d edges, but lists %d. Is it cut short?", reading.name, declared, count)

    def network(self, reading: Reading, shown: dict[str, str] | None = None) -> Network:
        """Build the network, labelled by `shown` where that gives every node its own name."""
        if not self.position and not self.size:
            raise InputError("It holds no nodes.")
        check_size(self.size)
        labels: Sequence[Any] = range(1, self.size + 1)
        moved = np.array([int(name) - 1 for name in self.position if self.size], int)
        if not self.size or any((shown or {}).values()):
            names = [*map(str, labels)] or list(self.position)
            chosen = [(shown or {}).get(name) or name for name in names]
            if chosen != names and len(set(typed_labels(chosen))) < len(names):
                log.warning("%s: some labels repeat, so nodes go by their ids.", reading.name)
                chosen = names
            labels, places = labelled(chosen, reading.name)
            moved = places[moved] if self.size else places
        edges = self.arrays()
        layers = [self.layer_names.get(one, one) for one in self._layers]
        return edges._replace(source=moved[edges.source], target=moved[edges.target]).network(
            labels, reading, layers, not self.size
        )


def link(
    labels: Sequence[Hashable],
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    lines: np.ndarray | None,
    directed: np.ndarray,
    reading: Reading,
) -> sparse.csr_array:
    """The matrix of these edges. Unless repeats add up, they count once and must have the same weight."""
    size, source, target, origin = len(labels), source.astype(np.int64), target.astype(np.int64), np.arange(len(source))
    weights = (weights != 0).astype(float) if reading.unweighted else weights
    mirrored = not directed.any()
    if mirrored:
        key = np.minimum(source, target) * size + np.maximum(source, target)
    else:
        back = ~directed & (source != target)
        origin, key = np.r_[origin, origin[back]], np.r_[target * size + source, (source * size + target)[back]]
    order = np.argsort(key)
    key, origin = key[order], origin[order]
    values, again = weights[origin], np.flatnonzero(key[1:] == key[:-1])
    first = np.delete(np.arange(len(key)), again + 1)
    if reading.repeats != "sum":
        for at in again[~np.isclose(values[again + 1], values[again], rtol=WEIGHT_TOLERANCE, atol=0)]:
            one, other = sorted(origin[at : at + 2])
            where = "" if lines is None else f"line {lines[one]} and line {lines[other]}: "
            fix = (
                "pass --directed if they are two arrows"
                if source[one] != source[other]
                else "add them up with --repeats sum"
            )
            raise InputError(
                f"{where}the edge between {labels[source[one]]} and {labels[target[one]]} has two weights, "
                f"{weights[one]:.12g} and {weights[other]:.12g}. Keep one, or {fix}."
            )
        twice = np.unique(origin[np.r_[again, again + 1]])
        if (repeats := len(twice) - len(np.unique(target[twice] * size + source[twice]))) and reading.repeats is None:
            log.warning("%s: repeated edges count once (%d). --repeats sum adds them up.", reading.name, repeats)
    values = np.add.reduceat(values, first) if reading.repeats == "sum" and len(first) else values[first]
    matrix = sparse.csr_array(
        (values, tuple(one.astype(np.int32) for one in np.divmod(key[first], size))), shape=(size, size)
    )
    return sparse.csr_array(matrix + sparse.triu(matrix, 1).T) if mirrored else matrix


def _taken(network: Network, reading: Reading) -> Network:
    """The network that a file's entries describe. Those of a Laplacian need a flag."""
    sign = _laplacian_sign(network.matrix) if network.loops else 0
    if reading.laplacian:
        if not sign:
            raise InputError("--laplacian needs a matrix whose rows sum to zero, with links of one sign.")
        return Network.of(
            sign * (sparse.diags_array(network.matrix.diagonal()) - network.matrix), network.labels, reading.name
        )
    if sign and reading.laplacian is None:
        raise InputError(
            "The matrix looks like a Laplacian: its diagonal balances its links. Pass --laplacian to take "
            "the network that it describes, or --no-laplacian to take the entries as weights."
        )
    return network


def from_matrix(matrix: Any, labels: Any, reading: Reading, in_file: bool = True) -> Network:
    """A matrix as a network. In a file, one that looks like something else needs a flag."""
    check_matrix(matrix)
    network = Network.of(matrix, labels, reading.name)
    network = _taken(network, reading) if in_file or reading.laplacian else network
    if not network.directed:
        return network
    links, entries = network.matrix, network.matrix.tocoo()
    nearly = (abs(links - links.T) - _NEARLY * abs(links)).max() <= 0
    if reading.directed is False and nearly:
        log.warning("%s is symmetric only to about three digits, so the two directions were averaged.", reading.name)
        return Network.of((links + links.T) / 2, labels, reading.name)
    if reading.directed is False:
        undirected = np.zeros(entries.nnz, bool)
        once = replace(reading, repeats=reading.repeats or "once")
        return Network.of(
            link(network.labels, entries.col, entries.row, entries.data, None, undirected, once), labels, reading.name
        )
    if in_file and reading.directed is None:
        if (entries.row <= entries.col).all() or (entries.row >= entries.col).all():
            raise InputError(
                "The matrix is triangular, so it looks like one half of an undirected network. Pass "
                "--undirected to mirror it, or --directed to take it as it is."
            )
        hint = " It nearly is, and --undirected would average it." * bool(nearly)
        log.warning(
            "%s is not symmetric, so it is directed: row i, column j is the input to i from j.%s", reading.name, hint
        )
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
