"""Tables that are edge lists: which columns are what, and their rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxcs.errors import InputError, counted, log
from jaxcs.networks.cells import MISSING, Row
from jaxcs.networks.edges import NUMBER, WEIGHT_NAMES, EdgeList, LineError, Reading, is_number, number
from jaxcs.networks.network import Network

_SOURCE = {"source", "from", "src", "tail", "sender", "origin", "start", "pre", "von", "de", "u", "i"}
_TARGET = {"target", "to", "dst", "dest", "head", "receiver", "destination", "end", "post", "nach", "v", "j"}


class Layout(NamedTuple):
    rows: list[Row]
    header: list[str] | None
    source: int
    target: int
    weight: int | None
    layer: int | None
    named: bool  # Whether the header names the ends.


def width_of(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in rows[:-200:-1]).most_common(1)[0][0]


def check_widths(rows: list[Row], width: int) -> None:
    for line, cells in rows:
        if len(cells) != width:
            raise LineError(line, f"this row has {counted(len(cells), 'cell')} where the others have {width}.")


def key_of(cell: str) -> str:
    return re.sub(r"[\W_]+", "", cell.lower())


def named_columns(cells: list[str], body: list[Row]) -> tuple[int, int] | None:
    """The columns of an edge's two ends, if these cells are a header that names them."""
    keys = [re.sub(r"(?<=\w\w)(node)?(id|name|label)?$", "", key_of(cell), count=1) for cell in cells]
    source = next((at for at, key in enumerate(keys) if key in _SOURCE), None)
    target = next((at for at, key in enumerate(keys) if key in _TARGET), None)
    if source is None or target is None:
        pair = re.fullmatch(r"(node|vertex|id)(1 \1[2]|a \1b|i \1j)", " ".join(map(key_of, cells[:2])))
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


def starts_with_header(rows: list[Row], reading: Reading) -> bool:
    """Whether the first row of an edge list names its columns in words that jaxcs does not know."""
    if reading.header is not None or len(rows) == 1:
        return bool(reading.header)
    line, first = rows[0]
    if first == [*map(str, range(len(first)))]:
        named = not any(is_number(cell) for _, cells in rows[1:50] for cell in cells[:2])
        if named or len(first) > 2 or not any("0" in cells[:2] for _, cells in rows[1:]):
            what = "a header" if named else "an edge, but pandas writes such a header; --header skips it"
            log.warning("%s: line %d was taken as %s.", reading.name, line, what)
        return named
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
    keys = [key_of(cell) for cell in header or []]
    reading = reading.with_weight_among("weight column", header or [], key_of)
    if reading.weight is not None:
        return keys.index(key_of(reading.weight))
    if ends is None or header is None:
        return 2 if width_of(rows) > 2 and not reading.unweighted else None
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


def layout_of(rows: list[Row], header: list[str] | None, ends: tuple[int, int] | None, reading: Reading) -> Layout:
    if not rows:
        raise InputError("It holds a header and no edges.")
    if reading.format == "multiplex" and ends is None:
        return Layout(rows, header, 1, 2, 3 if width_of(rows) > 3 else None, 0, True)
    layer = next(
        (at for at, cell in enumerate(header or ()) if re.fullmatch("layer(id|name|label)?", key_of(cell))), None
    )
    if layer is not None and ends is None and width_of(rows) > 2:
        source, target, *_ = (at for at in range(width_of(rows)) if at != layer)
        ends = (source, target)
    if reading.directed is None and any(cell.lower() == "directed" for cell in rows[0][1]):
        log.warning("%s calls its edges directed; pass --directed to read them so.", reading.name)
    plain = [cell * (at != layer) for at, cell in enumerate(header)] if header else None
    return Layout(rows, header, *(ends or (0, 1)), _weight_column(rows, plain, ends, reading), layer, ends is not None)


def read_edges(layout: Layout, reading: Reading) -> Network:
    rows, header, source, target, column, layer, named = layout
    needed = max(source, target, column or 0, layer or 0) + 1
    most = max(len(header or []), 0 if named and header else width_of(rows))
    if not named and width_of(rows) <= 3:
        check_widths(rows, width_of(rows))
    edges, values = EdgeList(), {"1": 1.0}
    for line, cells in rows:
        if len(cells) < needed or not cells[source] or not cells[target] or (layer is not None and not cells[layer]):
            wanted = "a source and a target" if column is None else "a source, a target and a weight"
            raise LineError(
                line, f"an edge needs {wanted}{' in a layer' * (layer is not None)}, but this row has only {cells}."
            )
        if len(cells) > most and needed >= most - 1:
            raise LineError(line, f"this row has {len(cells)} cells in a table of {most} columns.")
        if header and cells == header:
            continue
        cell = "1" if column is None else cells[column]
        if cell not in values:
            values[cell] = number(cell, line)
        edges.layer = "" if layer is None else cells[layer]
        edges.add(cells[source], cells[target], values[cell], line)
    listed, names = edges.arrays(), list(edges.position)
    words = [name for name in names if not NUMBER.fullmatch(name)]
    check_numbered(words, names, np.c_[listed.source, listed.target], np.asarray(listed.lines), reading.name)
    return edges.network(reading)


def check_numbered(words: list[str], names: Sequence[str], ends: np.ndarray, lines: np.ndarray, file: str) -> None:
    """Among numbered nodes a word or two may be a caption, a total or a gap. A spreadsheet's error is no node."""
    numbered = 0 < len(words) <= 2 and len(names) > 2 * len(words)
    for name in words:
        if (numbered or name[0] == "#") and (is_number(name) or MISSING.fullmatch(name)):
            line = lines[(ends == names.index(name)).any(axis=1)][0]
            raise LineError(line, f"{name!r} stands where a node should. Fill it in, or remove the row.")
    if numbered:
        touching = lines[np.isin(ends, [*map(names.index, words)]).any(axis=1)]
        if len(words) == 2 and len(touching) == 1:
            raise LineError(touching[0], "this row holds words among numbered nodes. Start it with #.")
        log.warning("%s: line %d names %r among numbered nodes.", file, touching[0], words[0])
