"""Matrices and edge lists as Python, NumPy, MATLAB and Mathematica print them. Nothing is evaluated."""

import re
from dataclasses import replace

from jaxcs.errors import InputError
from jaxcs.networks.archives import choose
from jaxcs.networks.cells import Row, content_lines
from jaxcs.networks.edges import EdgeList, LineError, Reading, from_matrix, is_number, number
from jaxcs.networks.network import Network
from jaxcs.networks.tables import read_table

_CALL = r"(?:[A-Za-z_][\w.]{0,30}[(\[])"
_ASSIGNED = r"^[ \t]*(?:Out\[\d+\]|([A-Za-z_]\w{0,62}))[ \t]*(?:=|:(?=\s*[\[{(a]))\s*"
_OPENINGS = (
    rf"{_CALL}{{0,2}}[\[{{(]\s*[\[{{(]",  # A list of lists,
    r"[\[{(][^\[\]{}()\n]+[, ][^\[\]{}()\n]+[\]})][ \t,;]*$",  # one list to a line,
    r"\[[-+.\d\s,]+(?:;|\n|\.\.\.)",  # MATLAB's rows,
    r"\{[^{}\n]+:\s*[\[{(]",  # or a dictionary.
)
SIGN = (
    rf"(?m)\A(?:[ \t]*(?:[#%][^\n]*)?\n)*[ \t]*(?:{'|'.join(_OPENINGS)})|{_ASSIGNED}{_CALL}{{0,2}}[\[{{(]"
    r"|^[ \t]*(?:Columns \d+ through|1\.0e[-+]\d+ \*$|\(\d+, ?\d+\)[ \t]+[-\d])"
)
_TOKEN = re.compile(
    rf"""'[^'\n]*'|"[^"\n]*"|\.\.\.[ \t]*(?:[%#][^\n]*)?\n?|[%#][^\n]*|{_CALL}|[\[\]{{}}();:\n]|[^\s,;:\[\]{{}}()%#]+"""
)
_WRAPPED = re.compile(r"(?:np|numpy)\.(?:float|int|uint|str_)\d*\(([^()]*)\)")
_OPTIONS = re.compile(r",\s*(?:dtype|shape|device)=(?:\([^()]*\)|[^,()]+)")
_ATTRIBUTES = re.compile(r"""\{(?:\s*['"][^{}]*:[^{}]*)?\}(?=\s*[)\]])""")
_ATTRIBUTE_NAME = re.compile(r"""['"]([^'"]+)['"]:""")
_ENTRY = re.compile(r"(?m)^[ \t]*\((\d{1,7}), ?(\d{1,7})\)[ \t]+(\S+)[ \t]*$")


def _cell(token: str) -> str:
    if token[0] in "'\"":
        return token[1:-1]
    token = re.sub(r"`[\d.]*", "", token).replace("*^", "e")
    parts = re.fullmatch(r"(-?\d{1,15})/([1-9]\d{0,15})", token)
    return repr(int(parts[1]) / int(parts[2])) if parts else token


def _weight(attributes: re.Match[str], reading: Reading) -> str:
    found = re.search(rf"""['"]{re.escape(reading.weight or "weight")}['"]:\s*([^,}}]+)""", attributes[0])
    if not found and not reading.unweighted and (other := re.search(r"""['"](\w+)['"]:\s*-?\d""", attributes[0])):
        raise InputError(
            f"An edge has {other[1]!r} but no {reading.weight or 'weight'}. Pass --weight {other[1]}, or --unweighted."
        )
    return found[1] if found else "1"


def _rows(text: str, first: int) -> tuple[list[Row], bool]:
    """The innermost lists, or MATLAB's rows; and whether they are tuples or a dictionary's lists, which are edges."""
    rows: list[Row] = []
    cells: list[str] = []
    opened: list[str] = []
    line = first
    key = None
    edges = False
    nested = bool(re.search(r"[\[{(]\s*[\[{(]\s*[\[{(]|\[\s*\[|\{\s*\{|[\])}][\s,]*[\[({]", text))
    for token in _TOKEN.findall(text):
        if token.startswith("..."):
            if nested or not token.endswith("\n"):
                raise LineError(line, "'...' stands for values that were not printed. Save the whole array.")
        elif token[-1] in "[{(" and token[0] not in "'\"#%":
            if cells:
                raise LineError(line, f"{cells[0][:40]!r} stands beside a list, and not in one.")
            opened.append(token)
        elif token == ":" and len(cells) == 1 and opened[-1:] == ["{"]:
            key, cells, edges = cells[0], [], True
        elif token in "]})" or token == ";" or (token == "\n" and not nested):
            if token in "]})" and not opened:
                raise LineError(line, f"this {token} closes nothing.")
            edges |= token == ")" and bool(cells) and len(cells) <= 3
            rows += [(line, [key, cell]) for cell in cells] if key is not None else [(line, cells)] * bool(cells)
            cells, opened = [], opened[:-1] if token in "]})" else opened
        elif token[0] not in "\n#%":
            if not opened:
                raise LineError(
                    line, f"{token[:40]!r} stands outside the brackets. jaxcs runs no code: keep only the data."
                )
            cells.append(_cell(token))
        line += token.count("\n")
    if opened:
        raise LineError(line, f"a {opened[-1][-1]} is never closed. Is the file cut short?")
    return rows, edges


def _displayed(text: str) -> list[Row]:
    """As MATLAB shows a wide matrix: in blocks of columns, perhaps below a common factor."""
    rows, at, factor = list[Row](), 0, 1.0
    for line, content in content_lines(text):
        cells = content.split()
        if cells[-1] == "*":
            factor = number(cells[0], line)
        elif cells[0].startswith("Column"):
            at = 0
        elif cells[-1] != "=":
            rows += [(line, [])] * (at == len(rows))
            rows[at][1].extend(repr(factor * number(cell, line)) for cell in cells)
            at += 1
    return rows


def _entries(text: str, reading: Reading) -> Network:
    """A sparse matrix as `(row, column) value`: from 1 in MATLAB, and from 0 in SciPy, which puts a space in."""
    if re.search(r"(?m)^\s*:\s+:", text):
        raise InputError("':' stands for entries that were not printed. Save the whole matrix.")
    found, shift = list(_ENTRY.finditer(text)), int(", " in _ENTRY.search(text)[0])  # type: ignore[index]
    shape = re.search(r"shape \((\d{1,7}), \1\)", text)
    edges = EdgeList(max(int(shape[1]) if shape else 0, *(int(one[side]) + shift for one in found for side in (1, 2))))
    for at, one in enumerate(found, 1):
        if "0" in (ends := [str(int(one[side]) + shift) for side in (2, 1)]):
            raise InputError("Its rows and columns must count from 1.")
        edges.add(ends[0], ends[1], number(one[3], at), at, True)
    return from_matrix(
        edges.network(Reading(reading.name, repeats=reading.repeats, laplacian=False)).matrix, None, reading
    )


def read_printed(text: str, reading: Reading) -> Network:
    if _ENTRY.search(text):
        return _entries(text, reading)
    if not re.search(r"[\[{(]", text):
        return read_table(_displayed(text), replace(reading, format="matrix"))
    starts, first = list(re.finditer(f"(?m){_ASSIGNED}", text)), 1
    if starts:
        ends = [one.start() for one in starts[1:]] + [len(text)]
        parts = {
            one[1] or str(at): (one.end(), end)
            for at, (one, end) in enumerate(zip(starts, ends, strict=True), 1)
            if re.match(rf"{_CALL}{{0,2}}[\[{{(]", text[one.end() : end])
        }
        begin, end = parts[choose(parts, reading.variable, "arrays")]
        text, first = text[begin:end], text.count("\n", 0, begin) + 1
    text = _WRAPPED.sub(r"\1", _OPTIONS.sub("", text))
    if names := set(_ATTRIBUTE_NAME.findall("".join(_ATTRIBUTES.findall(text)))):
        reading = reading.with_weight_among("edge attribute", sorted(names))
    text = _ATTRIBUTES.sub(lambda match: _weight(match, reading), text)
    rows, edges = _rows(text, first)
    named = any(not is_number(cell) for _, cells in rows for cell in cells[:2])
    form = reading.format if reading.format in ("matrix", "edges") else "edges" if edges or named else None
    if len(rows) in (2, 3) and len(rows[0][1]) == len(rows[1][1]) > 3 and form != "matrix":
        rows = [(rows[0][0], list(cells)) for cells in zip(*(cells for _, cells in rows), strict=False)]
    return read_table(rows, replace(reading, format=form, header=False, weight=None, variable=None))
