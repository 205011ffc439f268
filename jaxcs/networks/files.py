"""Recognize a file's format and hand it to its reader."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from jaxcs.errors import InputError, unknown
from jaxcs.networks import binary, markup, sections
from jaxcs.networks.cells import split_rows
from jaxcs.networks.edges import LineError, Reading
from jaxcs.networks.graph6 import CODE, decode_graph6, graph6_lines
from jaxcs.networks.network import Network
from jaxcs.networks.source import decode, read_bytes, zip_members
from jaxcs.networks.tables import read_table


def _graph6_networks(text: str, name: str) -> Iterator[Network]:
    for line, code in graph6_lines(text):
        try:
            yield Network.of(decode_graph6(code), name=name)
        except InputError as error:
            raise LineError(line, str(error)) from None


def _read_graph6(text: str, reading: Reading) -> Network:
    if (count := len(graph6_lines(text))) != 1:
        raise InputError(f"It holds {count} graphs where one is needed. `jaxcs ensemble` takes them all.")
    return next(_graph6_networks(text, reading.name))


def _read_text_table(text: str, reading: Reading) -> Network:
    return read_table(split_rows(text), reading)


_BINARY = {"npy": binary.read_npy, "npz": binary.read_npz, "mat": binary.read_mat, "xlsx": binary.read_xlsx}
_TEXT: dict[str, Callable[[str, Reading], Network]] = {
    "matrix": _read_text_table,
    "edges": _read_text_table,
    "table": _read_text_table,
    "mtx": sections.read_matrix_market,
    "pajek": sections.read_pajek,
    "gml": markup.read_gml,
    "graphml": markup.read_graphml,
    "gexf": markup.read_gexf,
    "graph6": _read_graph6,
}
_OTHER_NAMES = {
    "edges": "edgelist edge-list edge_list edge el ncol",
    "matrix": "adjacency",
    "table": "csv tsv txt text",
    "mtx": "mm matrixmarket matrix-market",
    "pajek": "net paj",
    "graph6": "g6 s6 sparse6",
    "mat": "matlab",
}
FORMATS = {name: name for name in (*_TEXT, *_BINARY)} | {
    other: name for name, others in _OTHER_NAMES.items() for other in others.split()
}
_SIGNS = {
    "graphml": r"(?s)\A\s*<.*<(\w+:)?graphml",
    "gexf": r"(?s)\A\s*<.*<(\w+:)?gexf",
    "mtx": r"(?im)^\s*%+ ?matrixmarket",
    "pajek": r"(?im)^\s*\*vertices",
    "gml": r"(?im)^\s*graph\s*\[",
}


def _binary_format(data: bytes) -> str | None:
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"PK\x03\x04"):
        return "xlsx" if "[Content_Types].xml" in zip_members(data) else "npz"
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old Excel file. Save it as .xlsx or CSV.")
    if re.match(rb"\x80[\x02-\x05]", data):
        raise InputError("This is a pickle, which could run code. Save the network in another format.")
    return "mat" if re.match(rb"MATLAB \d\.\d MAT", data) or data.startswith(binary.HDF5_MARK) else None


def _text_format(text: str, by_suffix: str | None) -> str:
    head = text[:20_000]
    for name, sign in _SIGNS.items():
        if re.search(sign, head):
            return name
    codes = graph6_lines(head)[:3]
    if by_suffix is None and codes and all(CODE.fullmatch(code) for _, code in codes):
        return "graph6"
    # Plain tables often end in .net or .mat.
    return by_suffix if by_suffix in _TEXT and by_suffix != "pajek" else "table"


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a file's name before any fault found in it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}{',' if str(error).startswith('line ') else ':'} {error}") from None


def read_file(path: str, reading: Reading) -> Network:
    """Read one network from a file, or from standard input for '-'."""
    asked = reading.format and reading.format.lower().lstrip(".")
    if asked and asked not in FORMATS:
        raise unknown("format", asked, [*_TEXT, *_BINARY])
    reading = replace(reading, format=FORMATS.get(asked or ""))
    by_suffix = FORMATS.get(Path(path.lower().removesuffix(".gz")).suffix[1:])
    with naming(reading.name):
        data = read_bytes(path)
        try:
            kind = reading.format if reading.format in _BINARY else _binary_format(data)
            if kind is None and by_suffix == "mat" and b"\0" in data[:20]:
                kind = "mat"  # Version 4 files have no mark.
            if kind:
                return _BINARY[kind](data, reading)
        except InputError:
            raise
        except Exception as error:  # Each library has its own exceptions for a damaged file.
            raise InputError(f"The file is damaged or in another format ({error}).") from None
        declared = re.match(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", data, re.IGNORECASE)
        text = decode(data, reading.name, declared[1].decode() if declared else None)
        kind = reading.format or _text_format(text, by_suffix)
        return _TEXT[kind](text, replace(reading, format=kind))


def read_graph6_file(path: str) -> list[Network]:
    """Every graph of a graph6 or sparse6 file."""
    with naming(path):
        return list(_graph6_networks(decode(read_bytes(path), path), path))
