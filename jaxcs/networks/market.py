"""Matrix Market. SciPy's reader needs the '%%' header and adds up repeated entries, so it is not used."""

import re

import numpy as np

from jaxcs.networks.cells import content_lines
from jaxcs.networks.edges import LineError, Reading, declared_size, from_matrix, link, node_number, number
from jaxcs.networks.network import Network


def read_matrix_market(text: str, reading: Reading) -> Network:
    banner = next((line.lower().split() for line in text.split("\n", 20)[:20] if "matrixmarket" in line.lower()), [])
    if len(banner) < 4:
        raise LineError(1, "a header such as '%%MatrixMarket matrix coordinate real general' is missing.")
    if {"complex", "hermitian"} & set(banner):
        raise LineError(1, "weights must be real.")
    mirror = -1 if "skew-symmetric" in banner else 1 if "symmetric" in banner else 0
    rows = [(line, content.split()) for line, content in content_lines(text)] or [(1, [])]
    commented = re.search(rf"(?m)^%+[ \t]*((\d+)[ \t]+\2[ \t]+{len(rows)})[ \t]*$", text[:20_000])
    (first, cells), *rows = [(1, commented[1].split()), *rows] if commented else rows
    size, *rest = declared_size(cells, first)
    if rest[:1] != [size] or len(rest) != (1 if "array" in banner else 2):
        raise LineError(first, "this line must give the size of a square matrix.")
    table = []
    for line, cells in rows:
        if "array" in banner:
            table += [(0, 0, number(cell, line), line) for cell in cells]
            continue
        if len(cells) not in ((2, 3) if "pattern" in banner else (3,)):
            raise LineError(line, "an entry is a row, a column and, unless 'pattern', a weight.")
        weight = number(cells[2], line) if len(cells) == 3 else 1.0
        table.append(
            (int(node_number(cells[0], size, line)) - 1, int(node_number(cells[1], size, line)) - 1, weight, line)
        )
    count = rest[1] if len(rest) == 2 else size * (size + mirror) // 2 if mirror else size * size
    if len(table) != count:
        raise LineError(first, f"{count} entries are declared, but {len(table)} follow.")
    target, source, weights, lines = np.reshape(table, (-1, 4)).T
    if "array" in banner:
        source, target = np.triu_indices(size, mirror < 0) if mirror else np.divmod(np.arange(count), size)
    plain = Reading(reading.name, repeats=reading.repeats)
    matrix = link(range(1, size + 1), source, target, weights, lines.astype(int), np.full(count, mirror != 1), plain)
    return from_matrix(matrix - matrix.T if mirror < 0 else matrix, None, reading)
