"""UCINET's DL language. An entry in row i and column j is a tie from i to j."""

import re
from collections.abc import Iterator

from jaxcs.errors import InputError, unknown
from jaxcs.networks.edges import EdgeList, LineError, Reading, declared_size, node_number, number
from jaxcs.networks.network import Network

_CELL = re.compile(r'"([^"]*)"|([^\s,]+)')
_LISTS = re.compile(r"(?i)(?:(row|col|column|matrix|level)\s+)?labels\s*:(?!\s*embedded)")
_FORMATS = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf", "el1": "edgelist1", "el2": "edgelist2"}
_FORMATS |= {"nl1": "nodelist1", "nl2": "nodelist2"}
Rows = list[tuple[int, list[str]]]


def _cells(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _CELL.findall(text)]


class _Nodes:
    """One mode's nodes, which take the numbers from `first` + 1."""

    def __init__(self, count: int, first: int, labels: list[str], embedded: bool) -> None:
        self.count, self.first, self.embedded = count, first, embedded
        if len(labels) not in (0, count):
            raise InputError(f"It lists {len(labels)} labels for {count} nodes.")
        self.shown = {str(first + at): label for at, label in enumerate(labels, 1)}
        self._numbers = {label.casefold(): node for node, label in self.shown.items()}

    def __call__(self, cell: str, line: int) -> str:
        if not self.embedded and (cell.isdecimal() or cell.casefold() not in self._numbers):
            return str(self.first + int(node_number(cell, self.count, line)))
        if cell.casefold() not in self._numbers:
            if len(self.shown) == self.count:
                raise LineError(line, f"{cell[:40]!r} is one label more than the {self.count} that are declared.")
            self._numbers[cell.casefold()] = str(self.first + len(self.shown) + 1)
            self.shown[self._numbers[cell.casefold()]] = cell
        return self._numbers[cell.casefold()]


def _matrices(
    body: Rows, rows: _Nodes, columns: _Nodes, form: str, diagonal: bool
) -> Iterator[tuple[int, str, str, str, int]]:
    """The number of the matrix, an entry's ends, its value and its line. Lines may break anywhere."""
    cells, matrix = [(cell, line) for line, own in body for cell in own][::-1], 0

    def take() -> tuple[str, int]:
        if not cells:
            raise LineError(body[-1][0], "the matrix ends too early. Is the file cut short?")
        return cells.pop()

    while cells:
        before = len(cells)
        top = [columns(*take()) for _ in range(columns.count)] if columns.embedded else None
        for row in range(rows.count):
            source = rows(*take()) if rows.embedded else str(row + 1)
            for column in range(row * (form == "upperhalf"), row + 1 if form == "lowerhalf" else columns.count):
                if diagonal or column != row:
                    yield matrix, source, top[column] if top else str(columns.first + column + 1), *take()
        if len(cells) == before:
            raise LineError(cells[-1][1], "the matrix has no entry for this value.")
        matrix += 1


def _lists(body: Rows, rows: _Nodes, columns: _Nodes, form: str) -> Iterator[tuple[int, str, str, str, int]]:
    matrix = 0
    for line, cells in body:
        if cells == ["!"]:
            matrix += 1
            continue
        source, by_node = rows(cells[0], line), form.startswith("node")
        if len(cells) > 3 and not by_node:
            raise LineError(line, "an edge is two nodes and at most one value.")
        for cell in cells[1:] if by_node else cells[1:2]:
            yield matrix, source, columns(cell, line), "1" if by_node or len(cells) == 2 else cells[2], line


def read_dl(text: str, reading: Reading) -> Network:
    if not (data := re.search(r"(?i)\bdata\s*:", text)):
        raise InputError("It has no line 'data:'.")
    head, first = text[: data.start()], text.count("\n", 0, data.end()) + 1
    embedded = {
        (side or "").lower()[:3] for side in re.findall(r"(?i)(?:(row|col|column)\s+)?labels\s*[:=]?\s*embedded", head)
    }
    setting = re.compile(
        r"(?i)\b(nr|nc|nm|n|format|diagonal)\s*(?:=\s*|\s(?=\s*(?:\d|full|edge|node|upper|lower|absent|present))\s*)(\w+)"
    )
    given = {key.lower(): value.lower() for key, value in setting.findall(head)[::-1]}
    parts = _LISTS.split(
        re.sub(r"(?i)((row|col|column)\s+)?labels\s*[:=]?\s*embedded:?|\b(format|diagonal)\s*=\s*\w+", " ", head)
    )
    labels = {(side or "").lower()[:3]: _cells(listed) for side, listed in zip(parts[1::2], parts[2::2], strict=True)}
    form = _FORMATS.get(form := given.get("format", "fullmatrix"), form)
    if form not in _FORMATS.values():
        raise unknown("DL format", form, _FORMATS.values())
    two_mode = "nr" in given and "nc" in given
    sizes = [declared_size([given.get(key, "")], 1)[0] for key in (("nr", "nc") if two_mode else ("n",))]
    rows = columns = _Nodes(
        sizes[0],
        0,
        labels.get("") or labels.get("row") or labels.get("col", []) * (not two_mode),
        bool(embedded & {"", "row"}),
    )
    if two_mode:
        columns = _Nodes(sizes[1], sizes[0], labels.get("col", []), bool(embedded & {"", "col"}))
    body = [
        (line, cells)
        for line, content in enumerate(text[data.end() :].split("\n"), first)
        if (cells := _cells(content))
    ]
    edges = EdgeList(sum(sizes))
    count = declared_size([given.get("nm", "1")], 1)[0]
    edges.layer_names = {str(at): name for at, name in enumerate(labels.get("mat") or labels.get("lev", []), 1)}
    entries = (
        _lists(body, rows, columns, form)
        if "list" in form
        else _matrices(body, rows, columns, form, given.get("diagonal") != "absent")
    )
    for matrix, source, target, cell, line in entries:
        if matrix >= count:
            raise LineError(line, f"there are more values than {count} x {rows.count} rows hold.")
        if weight := number(cell, line):
            edges.layer = str(matrix + 1)
            edges.add(source, target, weight, line, not two_mode and "half" not in form)
    return edges.network(reading, rows.shown | columns.shown)
