"""Decide whether a table of cells is a matrix or an edge list, and read it."""

import itertools
import re

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, log
from jaxcs.networks.cells import Row
from jaxcs.networks.edge_tables import (
    Layout,
    check_widths,
    key_of,
    layout_of,
    named_columns,
    read_edges,
    starts_with_header,
    width_of,
)
from jaxcs.networks.edges import LineError, Reading, from_matrix, is_number, notice_lookalikes, number, typed_labels
from jaxcs.networks.network import Network

_BLANK = re.compile(r"(?i)|[-\u2013\u2014x*.]|--|na|nan")
_OPENS, _CLOSES = "[([{\uff08\uff3b\uff5b]", "[)\\]}\uff09\uff3d\uff5d]"
_Parts = tuple[list[Row], list[str], list[str]]


def read_table(rows: list[Row], reading: Reading) -> Network:
    """Read rows as `reading.format` says ('matrix' or 'edges'), or as they look."""
    found = _understood(rows, reading)
    return read_edges(found, reading) if isinstance(found, Layout) else _matrix(*found, reading)


def edge_layout(rows: list[Row], reading: Reading) -> Layout | None:
    return found if isinstance(found := _understood(rows, reading), Layout) else None


def _understood(rows: list[Row], reading: Reading) -> Layout | _Parts:
    if not rows:
        raise InputError("It holds no data.")
    rows = _without_brackets(rows)
    if reading.format != "matrix" and reading.header is not False:
        for skip, (_, cells) in enumerate(rows[:10]):
            if columns := named_columns(cells, rows[skip + 1 :]):
                return layout_of(rows[skip + 1 :], cells, columns, reading)
        numbered = rows[0][1][1:] in (["0", "1"], ["0", "1", "2"]) and len(rows) != len(rows[0][1])
        if numbered and not rows[0][1][0]:  # pandas, with its index.
            return layout_of([(line, cells[1:]) for line, cells in rows[1:]], None, None, reading)
    rows = _below_title(_without_diagonal(rows), reading)
    if reading.format not in ("edges", "multiplex"):
        parts = _matrix_parts(rows, reading)
        if parts and (reading.format == "matrix" or _surely_matrix(rows, parts[0], reading)):
            return parts
        width = width_of(rows)
        if reading.format == "matrix" or (
            width > 3 and not _named_ends(rows) and "layer" not in map(key_of, rows[0][1])
        ):
            check_widths(rows[1:] if len(rows[0][1]) == width - 1 == len(rows) - 1 else rows, width)
            raise LineError(
                rows[-1][0],
                f"the table ends with {len(rows)} rows of {width} cells, so it is not a square matrix. "
                "If it is an edge list with further columns, add a header or pass --format edges.",
            )
    header = rows[0][1] if starts_with_header(rows, reading) else None
    return layout_of(rows[1:] if header else rows, header, None, reading)


def _without_brackets(rows: list[Row]) -> list[Row]:
    """Printed tuples or lists, below a title or through a spreadsheet, have their brackets in their cells."""
    if not any(
        len(re.findall(_OPENS, cell)) != len(re.findall(_CLOSES, cell))
        and is_number(re.sub(f"{_OPENS}|{_CLOSES}|,", "", cell).strip())
        for cell in rows[-1][1]
    ):
        return rows
    return [(line, [re.sub(f"{_OPENS}|{_CLOSES}", "", cell).strip(" ,") for cell in cells]) for line, cells in rows]


def _without_diagonal(rows: list[Row]) -> list[Row]:
    """With zeros where a matrix leaves its whole diagonal blank."""
    for top, side in itertools.product((0, 1), repeat=2):
        size, body = len(rows) - top, rows[top:]
        blank = (
            _BLANK.fullmatch("".join(cells[at : at + 1])) and len(cells) + (at == len(cells)) == size + side
            for at, (_, cells) in enumerate(body, side)
        )
        if size > 2 and all(blank):
            return rows[:top] + [
                (line, [*cells[:at], "0", *cells[at + 1 :]]) for at, (line, cells) in enumerate(body, side)
            ]
    return rows


def _named_ends(rows: list[Row]) -> bool:
    return not any(is_number(cell) for _, cells in rows[-5:] for cell in cells[:2])


def _below_title(rows: list[Row], reading: Reading) -> list[Row]:
    """Drop leading lines of prose, which fit neither the width nor the content of the table."""
    width = width_of(rows)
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


def _matrix_parts(rows: list[Row], reading: Reading) -> _Parts | None:
    """The square body of a matrix with its column and row labels, if the table has such a shape."""
    width, top = width_of(rows), rows[0][1]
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
        named = named or _are_ids(top, rows[1:], 0, reading)
        return (rows[1:], top, []) if named and reading.header is not False else None
    if len(rows) == width - 1 > 2 and len(set(side)) == len(side):
        return (
            (stripped, [], side)
            if not any(map(is_number, side)) or _counts_up(side) or _are_ids(side, rows, 1, reading)
            else None
        )
    return None


def _are_ids(cells: list[str], body: list[Row], shift: int, reading: Reading) -> bool:
    """Whether whole numbers beside a matrix label it: without them, its diagonal is zero."""
    found = (
        len(cells) > 3
        and all(map(str.isdecimal, cells))
        and all(re.fullmatch(r"0[.,]?0*", "".join(row[at : at + 1])) for at, (_, row) in enumerate(body, shift))
    )
    if found:
        log.warning("%s: the first %s was taken as the nodes' labels.", reading.name, "column" if shift else "row")
    return found


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def _surely_matrix(rows: list[Row], body: list[Row], reading: Reading) -> bool:
    """False for an edge list; an error for a small table that reads as either."""
    width = width_of(rows)
    if width > 3 or width == 1 or len(body[-1][1]) < len(rows[-1][1]):
        return True
    check_widths(body, width)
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
    check_widths(body, len(body))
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
    notice_lookalikes(labels, reading.name)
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
    return all(key_of(above) in (key_of(left), "x" + key_of(left)) for above, left in zip(top, side, strict=True))
