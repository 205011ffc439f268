"""Decide whether a table of cells is a matrix or an edge list, and read it."""

import re
from collections import Counter
from itertools import islice

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, log, unknown
from jaxcs.networks.cells import MISSING, Row
from jaxcs.networks.edges import NUMBER, EdgeList, LineError, Reading, from_matrix, is_number, number, typed_labels
from jaxcs.networks.network import Network

_SOURCE = {"source", "from", "src", "tail", "sender", "origin", "start", "pre", "von", "de", "u", "i"}
_TARGET = {"target", "to", "dst", "dest", "head", "receiver", "destination", "end", "post", "nach", "v", "j"}
WEIGHT_NAMES = ("weight", "weights", "value", "w", "strength", "gewicht", "poids", "peso")


def read_table(rows: list[Row], reading: Reading) -> Network:
    """Read rows as `reading.format` says ('matrix' or 'edges'), or as they look."""
    if not rows:
        raise InputError("It holds no data.")
    if reading.format != "matrix" and reading.header is not False:
        for skip, (_, cells) in enumerate(rows[:10]):
            if columns := _named_columns(cells, rows[skip + 1 :]):
                return _edge_list(rows[skip + 1 :], cells, columns, reading)
    rows = _below_title(rows, reading)
    if reading.format != "edges":
        parts = _matrix_parts(rows, reading)
        if parts and (reading.format == "matrix" or _surely_matrix(rows, parts[0], reading)):
            return _matrix(*parts, reading)
        width = _width(rows)
        if reading.format == "matrix" or (width > 3 and not _named_ends(rows)):
            _check_widths(rows[1:] if len(rows[0][1]) == width - 1 == len(rows) - 1 else rows, width)
            raise LineError(
                rows[-1][0],
                f"the table ends with {len(rows)} rows of {width} cells, so it is not a square matrix. "
                "If it is an edge list with further columns, add a header or pass --format edges.",
            )
    header = rows[0][1] if _starts_with_header(rows, reading) else None
    return _edge_list(rows[1:] if header else rows, header, None, reading)


def _width(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in rows[:-200:-1]).most_common(1)[0][0]


def _check_widths(rows: list[Row], width: int) -> None:
    for line, cells in rows:
        if len(cells) != width:
            raise LineError(line, f"this row has {len(cells)} cell(s) where the others have {width}.")


def _named_ends(rows: list[Row]) -> bool:
    return not any(is_number(cell) for _, cells in rows[-5:] for cell in cells[:2])


def _key(cell: str) -> str:
    return re.sub(r"[\W_]+", "", cell.lower())


def _named_columns(cells: list[str], body: list[Row]) -> tuple[int, int] | None:
    """The columns of an edge's two ends, if these cells are a header that names them."""
    keys = [re.sub(r"(?<=\w\w)(node)?(id|name|label)?$", "", _key(cell), count=1) for cell in cells]
    source = next((at for at, key in enumerate(keys) if key in _SOURCE), None)
    target = next((at for at, key in enumerate(keys) if key in _TARGET), None)
    if source is None or target is None:
        pair = re.fullmatch(r"(node|vertex|id)(1 \1[2]|a \1b|i \1j)", " ".join(map(_key, cells[:2])))
        if not pair:
            return None
        source, target = 0, 1
    # Nodes may be called 'u' and 'v', and a title may run 'Links from A to B'.
    names = {cells[source], cells[target]}
    if body and len(cells) > max(len(row) for _, row in body[:200]) and abs(source - target) > 1:
        return None
    if any(names & set(row[:2]) for _, row in islice(body, 100_000)):
        return None
    shift = 1 if body and len(body[0][1]) == len(cells) + 1 and body[0][1][0] == "1" else 0
    if shift and all(row[0] == str(at) for at, (_, row) in enumerate(body[:50], 1)):
        cells.insert(0, "")  # R's write.table numbers the rows and leaves that column unnamed.
        return source + 1, target + 1
    return source, target


def _below_title(rows: list[Row], reading: Reading) -> list[Row]:
    """Drop leading lines of prose, which fit neither the width nor the content of the table."""
    width = _width(rows)
    numeric = all(is_number(cell) for cell in rows[-1][1][1:])
    while len(rows) > 1:
        line, cells = rows[0]
        prose = any(cell and not is_number(cell) for cell in cells)
        names_columns = numeric and len(cells) == width - 1 == len(rows) - 1 and width > 2
        above_header = numeric and len(cells) == width and not is_number(rows[1][1][-1])
        later = {cell for _, row in rows[1:1000] for cell in row[:2] if not is_number(cell)}
        if not prose or names_columns or (len(cells) == width and not above_header):
            break
        if len(cells) > 1 and set(cells[:2]) & later:
            break
        log.warning("%s: line %d was taken as a title.", reading.name, line)
        rows = rows[1:]
    return rows


def _matrix_parts(rows: list[Row], reading: Reading) -> tuple[list[Row], list[str], list[str]] | None:
    """The square body of a matrix with its column and row labels, if the table has such a shape."""
    width, top = _width(rows), rows[0][1]
    side = [cells[0] for _, cells in rows]
    if not all(is_number(cell) or not cell for cell in rows[-1][1][1:]):
        return None
    stripped = [(line, cells[1:]) for line, cells in rows] if len(rows) <= width + 1 else []
    if len(rows) == width > 1 and reading.header is not False:
        repeated = top[1:] == side[1:] and len(set(side[1:])) == width - 1
        # A corner of 0 over labels 1..n is also a star with weights 1..n: take that as weights.
        if len(top) == width and (not is_number(top[0]) or (repeated and reading.header)):
            if not top[0] or set(top[1:]) == set(side[1:]) or (width > 3 and not is_number(top[1])):
                return stripped[1:], top[1:], side[1:]
            return None
        if len(top) == width - 1 and (top == side[1:] or not any(map(is_number, top))):
            return stripped[1:], top, side[1:]
    if len(rows) == width:
        return (rows, [], []) if is_number(rows[-1][1][0]) else None
    if len(rows) == width + 1 and len(set(top)) == width == len(top) and is_number(side[-1]):
        named = reading.header or not any(map(is_number, top[:1])) or _counts_up(top)
        return (rows[1:], top, []) if named and reading.header is not False else None
    if len(rows) == width - 1 > 2 and len(set(side)) == len(side):
        return (stripped, [], side) if not any(map(is_number, side)) or _counts_up(side) else None
    return None


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def _surely_matrix(rows: list[Row], body: list[Row], reading: Reading) -> bool:
    """False for an edge list; an error for a small table that reads as either."""
    width = _width(rows)
    if width > 3 or width == 1 or len(body[-1][1]) < len(rows[-1][1]):
        return True
    _check_widths(body, width)
    ends = typed_labels([cell for _, cells in body for cell in cells[:2]])
    if not all(isinstance(end, int) and end >= 0 for end in ends):
        return True
    if width == 3 and any(number(cells[2], line) == 0 for line, cells in body):
        log.warning("%s was read as a 3 x 3 matrix; --format edges reads it as an edge list.", reading.name)
        return True
    if len(body) < len(rows) and is_number(rows[0][1][0]) and not reading.header:
        return False  # Its first row is an edge that happens to count up, such as '1 2 3'.
    raise LineError(
        body[0][0],
        f"this table could be a {width} x {width} matrix or an edge list. Pass --format matrix or --format edges.",
    )


def _matrix(body: list[Row], top: list[str], side: list[str], reading: Reading) -> Network:
    _check_widths(body, len(body))
    sources, weights = [], []
    for line, cells in body:
        values = {cell: number(cell, line) for cell in set(cells)}
        row = np.array([values[cell] for cell in cells])
        sources.append(np.flatnonzero(row))
        weights.append(row[sources[-1]])
    starts = np.cumsum([0, *map(len, sources)])
    matrix = sparse.csr_array((np.concatenate(weights), np.concatenate(sources), starts), (len(body),) * 2)
    if not top and not side:
        return from_matrix(matrix, None, reading)
    labels, columns = typed_labels(side or top), typed_labels(top or side)
    if len(set(labels)) < len(labels) or "" in labels:
        raise LineError(body[0][0], "the matrix's labels must differ from each other and not be empty.")
    if set(columns) == set(labels):
        place = {label: at for at, label in enumerate(columns)}
        matrix = matrix[:, [place[label] for label in labels]]
    elif not _are_stand_ins(top, side):
        raise LineError(body[0][0], "the row labels are not the column labels. Give both the same names.")
    elif _counts_up(side) and not all(re.fullmatch(r"[VX]?\d+", cell) for cell in top):
        labels = columns
    return from_matrix(matrix, labels, reading)


def _are_stand_ins(top: list[str], side: list[str]) -> bool:
    """R and pandas number an axis that has no names, and R respells column names ('X1', 'New.York')."""
    if _counts_up(side) or _counts_up([cell.removeprefix("V").removeprefix("X") for cell in top]):
        return True
    return all(_key(above) in (_key(left), "x" + _key(left)) for above, left in zip(top, side, strict=True))


def _starts_with_header(rows: list[Row], reading: Reading) -> bool:
    """Whether the first row of an edge list names its columns in words that jaxcs does not know."""
    if reading.header is not None or len(rows) == 1:
        return bool(reading.header)
    line, first = rows[0]
    if any(map(is_number, first[:3])):
        return False
    seen = Counter(cell for _, cells in rows for cell in cells[:2])
    if any(seen[cell] > 1 for cell in first[:2]):
        return False
    if any(is_number(cell) for cell in rows[1][1][: len(first)]):
        log.warning("%s: line %d was taken as a header.", reading.name, line)
        return True
    if any(all(seen[cell] == 1 for cell in cells[:2]) for _, cells in rows[1:]):
        return False
    raise LineError(
        line,
        f"{' and '.join(map(repr, first[:2]))} occur nowhere else, so this could be a header or an edge. "
        "Pass --header or --no-header.",
    )


def _weight_column(
    rows: list[Row], header: list[str] | None, ends: tuple[int, int] | None, reading: Reading
) -> int | None:
    keys = [_key(cell) for cell in header or []]
    if reading.weight is not None:
        if _key(reading.weight) not in keys:
            raise unknown("weight column", reading.weight, header or [])
        return keys.index(_key(reading.weight))
    if ends is None or header is None:
        return 2 if _width(rows) > 2 and not reading.unweighted else None
    column = next((keys.index(name) for name in WEIGHT_NAMES if name in keys), None)
    if column is None:
        column = next((at for at, key in enumerate(keys) if "weight" in key), None)
    unused = [
        name
        for at, (name, cell) in enumerate(zip(header, rows[0][1], strict=False))
        if at not in ends and name and is_number(cell)
    ]
    if column is None and unused and not reading.unweighted:
        log.warning("%s: no column is named weight; --weight %r would use that one.", reading.name, unused[0])
    return column


def _edge_list(rows: list[Row], header: list[str] | None, ends: tuple[int, int] | None, reading: Reading) -> Network:
    if not rows:
        raise InputError("It holds a header and no edges.")
    column = _weight_column(rows, header, ends, reading)
    source, target = ends or (0, 1)
    needed = max(source, target, column or 0) + 1
    most = max(len(header or []), _width(rows) if ends is None else 0)
    if ends is None and _width(rows) <= 3:
        _check_widths(rows, _width(rows))
    if reading.directed is None and any(cell.lower() == "directed" for cell in rows[0][1]):
        log.warning("%s calls its edges directed; pass --directed to read them so.", reading.name)
    edges, values = EdgeList(), {"1": 1.0}
    for line, cells in rows:
        if len(cells) < needed or not cells[source] or not cells[target]:
            wanted = "a source and a target" if column is None else "a source, a target and a weight"
            raise LineError(line, f"an edge needs {wanted}, but this row has only {cells}.")
        if len(cells) > most and needed >= most - 1:
            raise LineError(line, f"this row has {len(cells)} cells in a table of {most} columns.")
        if header and cells == header:
            continue
        cell = "1" if column is None else cells[column]
        if cell not in values:
            values[cell] = number(cell, line)
        edges.add(cells[source], cells[target], values[cell], line)
    _check_stray_names(edges, reading.name)
    return edges.network(reading)


def _check_stray_names(edges: EdgeList, file: str) -> None:
    """Among numbered nodes, a word or two may be a caption, a total or a missing value."""
    named = {name: at for name, at in edges.position.items() if not NUMBER.fullmatch(name)}
    if not 0 < len(named) <= 2 or len(edges.position) < 2 * len(named) + 1:
        return
    rows = np.reshape(edges.rows, (-1, 4))
    touching = rows[np.isin(rows[:, :2], list(named.values())).any(axis=1)]
    for name, at in named.items():
        if is_number(name) or MISSING.fullmatch(name):
            line = touching[(touching[:, :2] == at).any(axis=1), 2][0]
            raise LineError(line, f"{name!r} stands where a node's number should. Fill it in, or remove the row.")
    if len(named) == 2 and len(touching) == 1:
        raise LineError(touching[0, 2], "this row holds words among numbered nodes. Start it with #.")
    log.warning("%s: line %d names %r among numbered nodes.", file, touching[0, 2], next(iter(named)))
