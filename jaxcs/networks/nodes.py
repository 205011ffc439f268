"""What tells nodes apart besides their links: types, and parameters that differ from node to node."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcs.errors import InputError, counted
from jaxcs.expressions import Expression, formula, free_names, split_values
from jaxcs.networks import labelled
from jaxcs.networks.cells import split_rows
from jaxcs.networks.edges import is_number, number, typed_labels
from jaxcs.networks.files import naming
from jaxcs.networks.naming import parse_clusters
from jaxcs.networks.network import Network
from jaxcs.networks.source import decode, read_bytes

_LISTED = Expression("i")
_TOLERANCE = 1e-12  # Less than that of weights, since a small detuning of a large frequency matters.
_NEGLIGIBLE = 1e-2  # A value below this share of the largest is compared as if it were that large.


@dataclass(frozen=True, eq=False)
class NodeValues:
    """Node n has `formulas[which[n]]` at i = `argument[n]`. A list of numbers is the formula `i` at each."""

    formulas: tuple[Expression, ...]
    which: np.ndarray
    argument: np.ndarray

    @property
    def names(self) -> set[str]:
        """Those that need a value."""
        return free_names(*self.formulas) - {"i"}

    @property
    def all_names(self) -> set[str]:
        """Also those of constants, since a parameter may have one."""
        return set().union(*(one.names for one in self.formulas)) - {"i"}

    def of(self, nodes: np.ndarray) -> NodeValues:
        return NodeValues(self.formulas, self.which[nodes], self.argument[nodes])


def evaluate(formulas: Iterable[Expression], which: Any, argument: Any, params: Mapping[str, Any], library: Any) -> Any:
    """A value for each node, along the last axis."""
    first, *others = (one({**params, "i": argument}, library) + 0 * argument for one in formulas)
    for at, value in enumerate(others, 1):
        first = library.where(which == at, value, first)
    return first


def listed(name: str, given: Any, network: Network) -> Any:
    """A formula as it is; and a file, a text or a mapping from labels as a list in the order of the nodes."""
    values = loaded(name, given, network.labels)
    return labelled.in_order(name, values, network.labels) if isinstance(values, dict) else values


def loaded(name: str, given: Any, nodes: Sequence[Any]) -> Any:
    """A formula, a list, or a dict by the nodes' labels as text."""
    if isinstance(given, os.PathLike) or (isinstance(given, str) and os.path.isfile(os.path.expanduser(given))):
        given = _from_file(name, os.path.expanduser(given), nodes)
    elif isinstance(given, str) and re.search(r"\.(txt|csv|tsv|dat|npy)$", given):
        raise InputError(f"There is no file {given!r} with the values of {name}.")
    elif isinstance(given, str):
        words = split_values(given.strip().removeprefix("[").removesuffix("]"), ",;")
        spaced = len(words) == 1 and all(map(is_number, words[0].split()))
        words = words[0].split() if spaced else words
        given = words if len(words) > 1 or given.strip().startswith("[") else given
    if (by_label := labelled.by_label(given)) is not None:
        return by_label
    return np.asarray(given).tolist() if hasattr(given, "__array__") else given


def _names_nodes(header: list[str], nodes: Sequence[Any]) -> bool:
    """One that is misspelt does too. Two numbers are rather a node and its value."""
    names, labels = ({str(name).casefold() for name in each} for each in (typed_labels(header), nodes))
    if all(map(is_number, header)):
        return len(header) > 2 and names == labels
    return bool(names & labels)


def _from_file(name: str, path: str, nodes: Sequence[Any]) -> Any:
    """One row or one column of values, or two of labels and values. A header is allowed."""
    with naming(path):
        if path.endswith(".npy"):
            return np.load(path, allow_pickle=False).ravel()
        rows = split_rows(decode(read_bytes(path), path), path)
        header = rows[0][1] if len(rows) > 1 else []
        if len(rows) == 2 and len(header) == len(rows[1][1]) and _names_nodes(header, nodes):
            line, values = rows[1]
            rows = [(line, [label, value]) for label, value in zip(header, values, strict=True)]
        elif header and not (header[0] and is_number(header[-1])):
            has_values_first = len(header) == 2 and (header[0] == name or header[1].lower() in ("node", "label"))
            rows = [(line, cells[::-1] if has_values_first else cells) for line, cells in rows[1:]]
        if len(rows) > 1 and all(len(cells) == 2 for _, cells in rows):
            labels = typed_labels([cells[0] for _, cells in rows])
            if len(set(labels)) < len(labels):
                raise InputError("A node is listed twice.")
            return {label: number(cells[1], line) for label, (line, cells) in zip(labels, rows, strict=True)}
        if len(rows) > 1 and any(len(cells) > 1 for _, cells in rows):
            raise InputError(f"It needs one row or one column of {len(nodes)} values, or two columns: node and value.")
        return [number(cell, line) for line, cells in rows for cell in cells]


def node_values(name: str, given: Any, size: int) -> NodeValues:
    """From a formula or a number, or from one of either for each node."""
    if isinstance(given, NodeValues):
        return given
    numbers = np.arange(1.0, size + 1)
    if isinstance(given, str) or not isinstance(given, Iterable):
        return NodeValues((formula(given, name),), np.zeros(size, np.int32), numbers)
    if len(given := list(given)) != size:
        raise InputError(
            f"{name} has {counted(len(given), 'value')}, but the network has {size} nodes. Give one for each."
        )
    formulas, which = {_LISTED: 0}, np.zeros(size, np.int32)
    for node, value in enumerate(given):
        if not isinstance(value, float) or not np.isfinite(value):
            value = formula(value, f"Each value of {name}")
            if value.names:
                which[node] = formulas.setdefault(value, len(formulas))
                continue
            value = value.number()
        numbers[node] = value
    return NodeValues(tuple(formulas), which, numbers)


def types_of(network: Network, types: Any) -> np.ndarray | None:
    """Each node's type, in the order given. Nodes that are not named are one more type."""
    if types is None:
        return None
    clusters = parse_clusters(network, types)
    found = np.full(network.size, len(clusters), np.int32)
    for at, cluster in enumerate(clusters):
        found[list(cluster)] = at
    return found


def at_points(values: NodeValues, params: Mapping[str, Any], library: Any) -> Any:
    """As (*point, node)."""
    used = values.all_names & params.keys()
    columns = {name: library.asarray(params[name])[..., None] for name in used}
    # JAX keeps one converted copy of each NumPy array, whatever the precision. So it gets new ones.
    return evaluate(values.formulas, values.which.copy(), values.argument.copy(), columns, library)


def _are_apart(one: Any, other: Any, library: Any) -> Any:
    tolerance = max(_TOLERANCE, 8 * np.finfo(one.dtype).eps)
    largest = library.where(abs(one) > 0, abs(one), 0).max(axis=-1, keepdims=True, initial=0)
    return abs(one - other) > tolerance * (abs(one) + _NEGLIGIBLE * largest)


def differ(nodes: NodeValues, others: NodeValues, params: Mapping[str, Any], library: Any) -> Any:
    """Which of these nodes have another value than the others, as (*point, node)."""
    return _are_apart(at_points(nodes, params, library), at_points(others, params, library), library)


def coloured(
    network: Network, types: Any, node_set: Mapping[str, NodeValues], params: Mapping[str, Any], generic: bool = False
) -> Network:
    """Tell apart nodes that differ in type, or in a parameter at any of the points that `params` holds.

    If some of those are `generic`, a value that is not finite there is no fault of the user's.
    """
    if types is None and not node_set:
        return network
    colours = np.zeros(network.size, np.int64) if types is None else np.asarray(types, np.int64).copy()
    for name, one in node_set.items():
        values = np.atleast_2d(at_points(one, params, np))
        is_finite = np.isfinite(values).all(axis=0)
        if not (generic or is_finite.all()):
            raise InputError(f"{name} is not finite at node {network.labels[np.argmin(is_finite)]}.")
        colours = split_by_values(colours, np.where(np.isfinite(values), values, one.argument + np.pi * one.which))
    return replace(network, colours=colours)


def split_by_values(colours: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Finer colours, in which nodes are alike only if their values agree at every point of (point, node)."""
    while len(values):
        order = np.lexsort((values[0], colours))
        row = values[0, order]
        is_new = (np.diff(colours[order]) > 0) | _are_apart(row, np.roll(row, 1), np)[1:]
        colours = np.r_[0, np.cumsum(is_new)][np.argsort(order)]
        leaders = np.unique(colours, return_index=True)[1][colours]
        values = values[1:][_are_apart(values[1:], values[1:, leaders], np).any(axis=1)]
    return colours


def generic_values(names: Iterable[str]) -> dict[str, np.ndarray]:
    """Stand-ins for parameters that have no value yet, at which nodes are equal only if they always are."""
    random = np.random.default_rng(0)
    return {name: np.exp(random.uniform(-3, 3, 32)) for name in sorted(names)}
