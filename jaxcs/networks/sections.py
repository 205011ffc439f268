"""Pajek and Matrix Market: numbered entries below a line that declares the size."""

import numpy as np

from jaxcs.errors import InputError
from jaxcs.networks.cells import content_lines, words
from jaxcs.networks.edges import EdgeList, LineError, Reading, from_matrix, is_number, link, number
from jaxcs.networks.network import Network, check_size

_PAJEK_LINKS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def _node(cell: str, size: int, line: int) -> int:
    if not (cell.isdecimal() and len(cell) < 20 and 1 <= int(cell) <= size):
        raise LineError(line, f"{cell[:40]!r} is not a node number from 1 to {size}.")
    return int(cell)


def _declared(cells: list[str], line: int) -> list[int]:
    if not cells or not all(cell.isdecimal() and len(cell) < 30 for cell in cells):
        raise LineError(line, "the size must be given in whole numbers.")
    try:
        check_size(int(cells[0]))
    except InputError as error:
        raise LineError(line, str(error)) from None
    return [int(cell) for cell in cells]


def read_pajek(text: str, reading: Reading) -> Network:
    edges, shown, section, size, matrix_row = EdgeList(), {}, "", 0, 0
    for line, content in content_lines(text):
        cells = words(content)
        if cells[0].startswith("*"):
            if matrix_row not in (0, size):
                raise LineError(line, f"the matrix above has {matrix_row} rows and needs {size}.")
            section, matrix_row = cells[0].lower(), 0
            if section == "*vertices":
                if size:
                    break  # In a project file, a partition or a vector follows.
                size = _declared(cells[1:2], line)[0]
                edges.position = {str(node + 1): node for node in range(size)}
            elif section not in (*_PAJEK_LINKS, "*network", "*partition", "*vector"):
                raise LineError(line, f"{cells[0]} is not a Pajek section that jaxcs knows.")
            elif section in _PAJEK_LINKS and not size:
                raise LineError(line, "a '*Vertices N' line must come first.")
        elif section == "*vertices":
            shown[str(_node(cells[0], size, line))] = cells[1] if len(cells) > 1 else ""
        elif section == "*matrix":
            matrix_row += 1
            if len(cells) != size or matrix_row > size:
                raise LineError(line, f"the matrix needs {size} rows of {size} cells.")
            for column, cell in enumerate(cells, 1):
                if weight := number(cell, line):
                    edges.add(str(matrix_row), str(column), weight, line, True)
        elif section in _PAJEK_LINKS:
            listed = section.endswith("list")
            if len(cells) < 2 and not listed:
                raise LineError(line, "an edge needs two nodes.")
            weighted = not listed and len(cells) > 2 and (is_number(cells[2]) or not cells[2].isalpha())
            weight = number(cells[2], line) if weighted else 1.0
            source, *targets = (str(_node(cell, size, line)) for cell in (cells if listed else cells[:2]))
            for target in targets:
                edges.add(source, target, weight, line, section.startswith("*arcs"))
    if matrix_row not in (0, size):
        raise InputError(f"The matrix has {matrix_row} rows and needs {size}. Is the file cut short?")
    return edges.network(reading, shown)


def read_matrix_market(text: str, reading: Reading) -> Network:
    """SciPy's reader needs the '%%' header and adds up repeated entries, so it is not used."""
    banner = next((line.lower().split() for line in text.split("\n", 20)[:20] if "matrixmarket" in line.lower()), [])
    if len(banner) < 4:
        raise LineError(1, "a header such as '%%MatrixMarket matrix coordinate real general' is missing.")
    if {"complex", "hermitian"} & set(banner):
        raise LineError(1, "weights must be real.")
    mirror = -1 if "skew-symmetric" in banner else 1 if "symmetric" in banner else 0
    rows = ((line, content.split()) for line, content in content_lines(text))
    first, cells = next(rows, (1, []))
    size, *rest = _declared(cells, first)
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
        table.append((_node(cells[0], size, line) - 1, _node(cells[1], size, line) - 1, weight, line))
    count = rest[1] if len(rest) == 2 else size * (size + mirror) // 2 if mirror else size * size
    if len(table) != count:
        raise LineError(first, f"{count} entries are declared, but {len(table)} follow.")
    target, source, weights, lines = np.reshape(table, (-1, 4)).T
    if "array" in banner:
        source, target = np.triu_indices(size, mirror < 0) if mirror else np.divmod(np.arange(count), size)
    directed = np.full(count, mirror != 1)
    matrix = link(
        list(range(1, size + 1)), source, target, weights, lines.astype(int), directed, Reading(reading.name)
    ).matrix
    return from_matrix(matrix - matrix.T if mirror < 0 else matrix, None, reading)
