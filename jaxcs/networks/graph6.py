"""The graph6 and sparse6 codes of nauty, one graph to a line."""

import re
from typing import Any

import numpy as np

from jaxcs.errors import InputError, log
from jaxcs.networks.network import Network, check_size

CODE = re.compile(rb"(?:>>graph6<<|>>sparse6<<)?(:?)([?-~]+)")


def _declared_nodes(body: bytes) -> int:
    digits = body[2:8] if body.startswith(b"~~") else body[1:4] if body.startswith(b"~") else body[:1]
    return sum((digit - 63) << 6 * place for place, digit in enumerate(reversed(digits)))


def decode_graph6(line: bytes, repeats: str | None = None) -> Any:
    """The adjacency matrix of one graph6 or sparse6 line."""
    import networkx as nx

    match = CODE.fullmatch(line)
    if not match:
        raise InputError(f"{line[:40].decode(errors='replace')!r} is not graph6 or sparse6 text.")
    check_size(size := _declared_nodes(match[2]))
    if size > 10_000 + 100 * len(line):
        raise InputError(f"The graph6 text is damaged: it is too short for {size:,} nodes.")
    try:
        graph = nx.from_sparse6_bytes(b":" + match[2]) if match[1] else nx.from_graph6_bytes(match[2])
        if graph.is_multigraph() and repeats is None:
            log.warning("The sparse6 text has repeated edges, which count once. --repeats sum adds them up.")
        return nx.to_scipy_sparse_array(graph if repeats == "sum" else nx.Graph(graph), nodelist=range(len(graph)))
    except (nx.NetworkXError, ValueError, IndexError) as error:
        raise InputError(f"The graph6 text is damaged: {error}.") from None


def encode_graph6(network: Network) -> str:
    """The graph6 text of a simple graph (sparse6 above 500 nodes), or '' for a network that graph6 cannot hold."""
    if network.directed or network.weighted or network.loops or network.further:
        return ""
    if network.size <= 62:
        # networkx takes longer for a small graph than nauty does for its symmetries.
        bits = network.matrix.toarray()[np.tril_indices(network.size, -1)].astype(int)
        digits = np.pad(bits, (0, -len(bits) % 6)).reshape(-1, 6) @ (32, 16, 8, 4, 2, 1)
        return bytes([network.size + 63, *(digits + 63)]).decode()
    import networkx as nx

    encode = nx.to_graph6_bytes if network.size <= 500 else nx.to_sparse6_bytes
    return encode(nx.from_scipy_sparse_array(network.matrix), header=False).decode().strip()


def graph6_lines(text: str) -> list[tuple[int, bytes]]:
    """The codes of a file, each with its line number."""
    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    skipped = ("", ">>graph6<<", ">>sparse6<<")
    return [(number, line.encode()) for number, line in lines if line not in skipped and line[0] not in "#%"]
