"""Recognize a file's format and hand it to its reader."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxcs.errors import InputError, log, unknown
from jaxcs.networks import arrows, binary, dimacs, konect, market, markup, matpower, pajek, printed, ucinet
from jaxcs.networks.archives import zip_format
from jaxcs.networks.bulk import read_long
from jaxcs.networks.cells import split_rows
from jaxcs.networks.edges import LineError, Reading
from jaxcs.networks.graph6 import CODE, decode_graph6, graph6_lines
from jaxcs.networks.network import Network
from jaxcs.networks.source import decode, read_bytes, read_content
from jaxcs.networks.tables import read_table


def _graph6_networks(text: str, name: str, repeats: str | None = None) -> Iterator[Network]:
    for line, code in graph6_lines(text):
        try:
            yield Network.of(decode_graph6(code, repeats), name=name)
        except InputError as error:
            raise LineError(line, str(error)) from None


def _read_graph6(text: str, reading: Reading) -> Network:
    if (count := len(graph6_lines(text))) != 1:
        raise InputError(f"It holds {count} graphs where one is needed. `jaxcs ensemble` takes them all.")
    return next(_graph6_networks(text, reading.name, reading.repeats))


def _read_text_table(text: str, reading: Reading) -> Network:
    """It believes the comments above a table, as those of SNAP."""
    comments = re.match(r"(\s*[#%][^\n]*\n)*", text[:20_000])[0]  # type: ignore[index]
    if reading.format != "matrix" and re.search(r"(?im)^\W*(directed (graph|network)\b|directed\s*$)", comments):
        if reading.directed is None:
            log.warning("%s says that it is directed, and is read so.", reading.name)
        reading = replace(reading, directed=reading.directed is not False)
    if declared := re.search(r"Nodes: *(\d{1,12}),?\s+Edges: *\d", comments):
        reading = replace(reading, format=reading.format if reading.format in ("matrix", "multiplex") else "edges")
    network = read_long(text, reading) or read_table(split_rows(text, reading.name), reading)
    if declared and int(declared[1]) != network.size:
        log.warning("%s declares %s nodes, but its edges name %d.", reading.name, declared[1], network.size)
    return network


class Format(NamedTuple):
    read: Callable[[Any, Reading], Network]
    others: str = ""  # Other names and suffixes.
    sign: str | None = None  # By which its first lines are known.
    is_binary: bool = False


FORMATS = {
    "matrix": Format(_read_text_table, "adjacency"),
    "edges": Format(_read_text_table, "edgelist edge-list edge_list edge el ncol snap"),
    "multiplex": Format(_read_text_table),
    "table": Format(_read_text_table, "csv tsv txt text"),
    "graphml": Format(markup.read_graphml, "", r"(?s)\A\s*<.*<(\w+:)?graphml|\A\s*<graphml"),
    "gexf": Format(markup.read_gexf, "", r"(?s)\A\s*<.*<(\w+:)?gexf|\A\s*<gexf"),
    "mtx": Format(market.read_matrix_market, "mm matrixmarket matrix-market", r"(?im)^[ \t]*%+ ?matrixmarket"),
    "pajek": Format(pajek.read_pajek, "net paj", r"(?im)^[ \t]*\*(vertices|network)"),
    "gml": Format(markup.read_gml, "", r"(?im)\A(?![^\[]*\{)[^\[]*^[ \t]*graph\s*\[(?!\s*\{)"),
    "konect": Format(konect.read_konect, "", konect.SIGN),
    "dl": Format(ucinet.read_dl, "ucinet", r"(?i)\A\s*dl[\s,]+(n[rcm]?\s*=|n[rcm]?\s+\d|format\b)"),
    "dimacs": Format(dimacs.read_dimacs, "col clq gr", r"\A(\s*c\b[^\n]*\n)*\s*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+"),
    "matpower": Format(matpower.read_matpower, "", r"(?m)^[ \t]*(function +mpc *=|mpc\.(bus|version|baseMVA) *=)"),
    "arrows": Format(arrows.read_arrows, "dot gv", arrows.SIGN),
    "printed": Format(printed.read_printed, "", printed.SIGN),
    "graph6": Format(_read_graph6, "g6 s6 sparse6"),
    "npy": Format(binary.read_npy, is_binary=True),
    "npz": Format(binary.read_npz, is_binary=True),
    "mat": Format(binary.read_mat, "matlab hdf5 h5", is_binary=True),
    "xlsx": Format(binary.read_xlsx, is_binary=True),
}
_NAMES = {other: name for name, one in FORMATS.items() for other in (name, *one.others.split())}
_TABLES = ("matrix", "edges")


def _binary_format(data: bytes) -> str | None:
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"PK\x03\x04"):
        return zip_format(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old Excel file. Save it as .xlsx or CSV.")
    if re.match(rb"\x80[\x02-\x05]", data):
        raise InputError("This is a pickle, which could run code. Save the network in another format.")
    return "mat" if re.match(rb"MATLAB \d\.\d MAT", data) or data.startswith(binary.HDF5_MARK) else None


def _text_format(text: str, by_suffix: str | None) -> str:
    head = text[:20_000]
    if by_suffix != "graph6":
        for name, one in FORMATS.items():
            if one.sign and re.search(one.sign, head):
                return name
    codes = graph6_lines(head)[:3]
    if by_suffix is None and codes and all(CODE.fullmatch(code) for _, code in codes):
        return "graph6"
    # Plain tables often end in .net, .mat or .col.
    return by_suffix if by_suffix in (*_TABLES, "graph6", "mtx", "gml", "graphml", "gexf", "dl") else "table"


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
    if asked and asked not in _NAMES:
        raise unknown("format", asked, FORMATS)
    with naming(reading.name):
        data, inner, variable = read_content(path, reading.variable)
        reading = replace(reading, format=_NAMES.get(asked or ""), variable=variable)
        by_suffix = _NAMES.get(Path(inner.lower()).suffix[1:])
        try:
            kind = reading.format if reading.format and FORMATS[reading.format].is_binary else _binary_format(data)
            if kind is None and by_suffix == "mat" and b"\0" in data[:20]:
                kind = "mat"  # Version 4 files have no mark.
            if kind:
                return FORMATS[kind].read(data, reading)
        except InputError:
            raise
        except Exception as error:  # Each library has its own exceptions for a damaged file.
            raise InputError(f"The file is damaged or in another format ({error}).") from None
        declared = re.match(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", data, re.IGNORECASE)
        text = decode(data, reading.name, declared[1].decode() if declared else None)
        seen = _text_format(text, by_suffix)
        # --format may only say whether something printed is a matrix or a list of edges.
        kind = seen if seen == "printed" and reading.format in _TABLES else reading.format or seen
        return FORMATS[kind].read(text, replace(reading, format=reading.format or kind))


def read_graph6_file(path: str) -> list[Network]:
    """Every graph of a graph6 or sparse6 file."""
    with naming(path):
        return list(_graph6_networks(decode(read_bytes(path), path), path))
