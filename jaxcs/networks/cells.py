"""Split delimited text into rows of cells, whatever the separator."""

import csv
import re
from collections.abc import Iterator

from jaxcs.errors import log
from jaxcs.networks.edges import NUMBER, LineError

Row = tuple[int, list[str]]

MISSING = re.compile(r"(?i)n/a|null|none|#(n/a|div/0!|ref!|value!|name\?|num!|null!)")
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|\'([^\']*)\'(?!\S)|(\S+)')
_ATTRIBUTES = re.compile(r"\{('.*)?\}\s*$")
_WEIGHT_ATTRIBUTE = re.compile(r"'weight': (?:np\.\w+\()?([^,})]+)")
_HEADER = re.compile(r"(?i)\b(source|from\w*)\b.*\b(target|to\w*)\b|\blayer")
_REMARK = re.compile(r"\s[#%](\s|$)|^([-+\d\s.,;eE]*\d[\s,;]*)[#%](?![,;\t]|$)")


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, without blank ones and comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if ("#" in line or "%" in line) and not (line.startswith("#") and MISSING.match(line)):
            if line.lstrip().lstrip('"')[:2] in ("# ", "% ") or line.lstrip()[0] in "#%":
                continue
            if remark := _REMARK.search(_QUOTED.sub(lambda match: "_" * len(match[0]), line)):
                line = line[: remark.end(2) if remark[2] else remark.start()]
        if line.strip():
            yield number, line


def words(line: str) -> list[str]:
    """Cells between runs of spaces; quotes keep a cell whole."""
    if '"' not in line and "'" not in line:
        return line.split()
    return [(a.replace('""', '"') or b or c).strip() for a, b, c in _WORD.findall(line)]


def separator(lines: list[str]) -> str | None:
    """The mark that splits most of the lines, or None for runs of spaces."""
    bare = [_QUOTED.sub("0", _ATTRIBUTES.sub("0", line)).strip() for line in lines]
    bare = [line for line in bare if line.strip(",; \t")]
    spaced = sum(len(parts := line.split()) > 1 and all(map(NUMBER.fullmatch, parts)) for line in bare)
    numbers_between_spaces = 2 * spaced > len(bare) and not any(", " in line for line in bare[-2:])
    if numbers_between_spaces and not all("\t" in line and " " not in line for line in bare[-3:]):
        return None
    for mark in "\t;,|":
        if 2 * sum(mark in line.rstrip(",;") for line in bare) > len(bare) or mark in "".join(bare[-1:])[:-1]:
            return mark
    return None


def _marked_rows(text: str, rows: list[Row], mark: str | None, name: str) -> list[Row]:
    """Lines that begin like comments but are shaped like the rows: a hashtag's edge, or a header."""
    width, found = len(rows[-1][1]), list[Row]()
    names = {cell for _, cells in rows for cell in cells}
    worded = not any(map(NUMBER.fullmatch, rows[-1][1][:1]))
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip())[:1] not in ("#", "%") or MISSING.match(line):
            continue
        bare = line.lstrip("#% \t")
        cells = [cell.strip(' "') for cell in (bare.split(mark) if mark else bare.split())]
        if len(cells) != width:
            continue
        if number == rows[0][0] - 1 and _HEADER.search(bare) and (width > 3 or "layer" in bare.lower()):
            found.append((number, cells))
        elif len(bare) == len(line) - 1 and worded and (line[0] + cells[0] in names or (mark and number > rows[0][0])):
            log.warning(
                "%s: line %d starts with %s, and was read as a row. A comment has a space after that.",
                name,
                number,
                line[0],
            )
            found.append((number, [line[0] + cells[0], *cells[1:]]))
        elif len(bare) == len(line) - 1 and names & set(cells[:2]):
            log.warning("%s: line %d starts with %s, and was skipped as a comment.", name, number, line[0])
    return sorted(rows + found) if found else rows


def split_rows(text: str, name: str) -> list[Row]:
    """The rows of a table, each with its line number."""
    lines = list(content_lines(text))
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0][1])):
        lines, mark = lines[1:], hint[1]
    else:
        mark = separator([line for _, line in lines[-40:]])
    rows: list[Row] = []
    for number, line in lines:
        if "}" in line and (attributes := _ATTRIBUTES.search(line)):
            # networkx's write_edgelist ends each line with a dictionary.
            weight = _WEIGHT_ATTRIBUTE.search(attributes[0])
            line = line[: attributes.start()] + (weight[1] if weight else "1")
            if not weight and not rows and (other := re.search(r"'(\w+)': -?\d", attributes[0])):
                log.warning("%s: its edges have %r but no weight, so each counts 1.", name, other[1])
        if mark is None:
            cells = words(line.rstrip().rstrip(",;"))
        elif '"' in line:
            try:
                cells = next(csv.reader([line.rstrip()], delimiter=mark, skipinitialspace=True))
            except csv.Error as error:
                raise LineError(number, f"{error}.") from None
            if line.count('"') % 2 and re.search(rf'(^|{re.escape(mark)})\s*"[^"]*$', line):
                raise LineError(number, "a quote is not closed. Keep each row on one line.")
        else:
            cells = line.split(mark)
        rows.append((number, cells))
    # Bare words between spaces have no padding.
    rows = [row for row in rows if row[1]] if mark is None and not re.search("[\"']", text) else trimmed(rows)
    rows = _marked_rows(text, rows, mark, name) if rows and ("#" in text or "%" in text) else rows
    _check_decimal_marks(rows if "," in text and (mark != "," or '"' in text) else [], mark)
    return rows


def trimmed(rows: list[Row]) -> list[Row]:
    """Without padding: spaces around cells, empty cells at the end, empty rows and an empty margin."""
    for _, cells in rows:
        cells[:] = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
    rows = [row for row in rows if row[1]]
    while rows and not any(cells[0] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    return rows


def _check_decimal_marks(rows: list[Row], mark: str | None) -> None:
    """Refuse '1,234' where the comma could as well group thousands."""
    doubtful, point, comma = None, False, False
    for line, cells in rows:
        for cell in cells:
            if ("," in cell or "." in cell) and NUMBER.fullmatch(cell):
                if re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell):
                    doubtful = doubtful or ((line, cell) if "," in cell else None)
                else:
                    point, comma = point or "." in cell, comma or "," in cell
    if doubtful and not comma and (point or mark != ";"):
        raise LineError(
            doubtful[0],
            f"the comma in {doubtful[1]!r} could mark decimals or thousands. Write a decimal point, "
            "and no thousands separator.",
        )
