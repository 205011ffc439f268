"""Read and write cluster patterns in a network's own labels."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jaxcs.errors import InputError, abridge, unknown
from jaxcs.networks.network import Network

Clusters = tuple[tuple[int, ...], ...]

_BREAKS = "|;{}[]()"
_PIECE = re.compile(r'"[^"]*"|[^\s,|;{}\[\]()]+|\S')


def parse_clusters(network: Network, pattern: str | Iterable[Iterable[Any]]) -> Clusters:
    """The node positions of the clusters that a pattern names, in the order given."""
    by_text = {unicodedata.normalize("NFC", str(label)): at for at, label in enumerate(network.labels)}
    if isinstance(pattern, str):
        clusters: list[list[int]] = [[]]
        for node in _nodes_and_breaks(unicodedata.normalize("NFC", pattern), by_text):
            if node is None:
                clusters.append([])
            else:
                clusters[-1].append(node)
    elif isinstance(pattern, Mapping):
        raise InputError(
            "A pattern, or the types, is a list of lists of nodes, as in [[1, 4], [2, 3]], and no mapping."
        )
    else:
        clusters = _listed(network, pattern, by_text)
    seen: set[int] = set()
    for node in (node for cluster in clusters for node in cluster):
        if node in seen:
            raise InputError(f"Node {network.labels[node]} is named twice. A node belongs to one cluster.")
        seen.add(node)
    if not seen:
        raise InputError('The pattern names no nodes. Write clusters between bars, as in "1 4|2 3 5 6".')
    return tuple(tuple(sorted(cluster)) for cluster in clusters if cluster)


def _listed(network: Network, pattern: Iterable[Any], by_text: dict[str, int]) -> list[list[int]]:
    by_label = {label: at for at, label in enumerate(network.labels)}

    def find(label: Any) -> int | None:
        try:
            return by_label.get(label, by_text.get(str(label)))
        except TypeError:
            return None

    def position(label: Any) -> int:
        if (at := find(label)) is None:
            raise unknown("node", label, network.labels)
        return at

    items = list(pattern)
    if all(find(item) is not None or isinstance(item, str) or not isinstance(item, Iterable) for item in items):
        items = [items]  # A flat list of nodes is one cluster.
    return [[position(n) for n in (item if isinstance(item, Iterable) else [item])] for item in items]


def _nodes_and_breaks(text: str, by_text: dict[str, int]) -> Iterator[int | None]:
    """Node positions, with None between clusters. The longest label wins, so names may hold spaces."""
    pieces = list(_PIECE.finditer(text))
    longest, at = max(map(len, by_text)), 0
    while at < len(pieces):
        start, word = pieces[at].start(), pieces[at][0]
        ends = [end for end in range(at, min(at + longest, len(pieces))) if text[start : pieces[end].end()] in by_text]
        if ends:
            at = ends[-1]
            yield by_text[text[start : pieces[at].end()]]
        elif word in _BREAKS:
            yield None
        elif word.strip("\"'") in by_text:
            yield by_text[word.strip("\"'")]
        elif (span := re.fullmatch(r"(\d{1,9})(?:-|\u2013|\.\.)(\d{1,9})", word)) and int(span[1]) < int(span[2]):
            for label in map(str, range(int(span[1]), int(span[2]) + 1)):
                if label not in by_text:
                    raise unknown("node", label, by_text)
                yield by_text[label]
        elif word.isdecimal() and word.lstrip("0") in by_text:
            yield by_text[word.lstrip("0")]
        elif word != ",":
            raise unknown("node", word, by_text)
        at += 1


def with_singletons(clusters: Clusters, size: int) -> Clusters:
    """The whole pattern: these clusters, then every other node by itself."""
    named = {node for cluster in clusters for node in cluster}
    return (*clusters, *((node,) for node in range(size) if node not in named))


def pattern_text(clusters: Iterable[Sequence[Any]]) -> str:
    """Clusters of labels as `--pattern` takes them."""
    return "|".join(
        " ".join(f'"{label}"' if re.search(r"[\s,|;{}\[\]()]", str(label)) else str(label) for label in cluster)
        for cluster in clusters
    )


def braces(labels: Iterable[Any], most: int = 8) -> str:
    """One cluster for a message or a legend."""
    return "{" + abridge(labels, most) + "}"
