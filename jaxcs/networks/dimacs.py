"""DIMACS graphs: a line `p KIND NODES EDGES`, and then `e` for an edge or `a` for an arc."""

from jaxcs.errors import InputError
from jaxcs.networks.edges import EdgeList, LineError, Reading, declared_size, node_number, number
from jaxcs.networks.network import Network


def read_dimacs(text: str, reading: Reading) -> Network:
    edges, declared = None, 0
    for line, content in enumerate(text.split("\n"), 1):
        kind, *cells = content.lower().split() or ["c"]
        if kind == "p" and edges is None:
            size, declared = declared_size([*cells[1:3], "", ""][:2], line)
            edges = EdgeList(size)
        elif kind in ("e", "a") and edges is not None and len(cells) in (2, 3):
            ends = (node_number(cell, edges.size, line) for cell in cells[:2])
            edges.add(next(ends), next(ends), number(cells[2], line) if cells[2:] else 1.0, line, kind == "a")
        elif kind[0] not in "cnvdx#%":
            raise LineError(
                line, "after one line 'p edge NODES EDGES', each is 'e' or 'a', two nodes and at most a weight."
            )
    if edges is None:
        raise InputError("It has no line 'p edge NODES EDGES'.")
    edges.check_count(declared, reading)
    return edges.network(reading)
