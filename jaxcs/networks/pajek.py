"""Pajek networks and project files, with two modes and several relations."""

import re

from jaxcs.errors import InputError, log
from jaxcs.networks.archives import choose
from jaxcs.networks.cells import content_lines, words
from jaxcs.networks.edges import EdgeList, LineError, Reading, declared_size, is_number, node_number, number
from jaxcs.networks.network import Network

_LINKS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_NO_NETWORK = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_RELATION = re.compile(r'\s*\*\w+\s*:\s*(\d+)\s*(?:"([^"]*)")?')
Lines = list[tuple[int, str]]


def _chosen(text: str, reading: Reading) -> tuple[Lines, str | None]:
    """One network's lines, and the relation that is asked for."""
    networks: dict[str, Lines] = {}
    own, name, inside = list[tuple[int, str]](), "", True
    for line, content in content_lines(text):
        word = content.split()[0].lower()
        if word == "*network":
            own, name, inside = [], content.strip()[len(word) :].strip(' \t"'), True
        elif word in _NO_NETWORK:
            inside = False
        elif inside:
            if word == "*vertices":
                own = networks[name if name and name not in networks else str(len(networks) + 1)] = []
            elif word in _LINKS and not own:
                raise LineError(line, "a '*Vertices N' line must come first.")
            own += [(line, content)] if own or word == "*vertices" else []
    if reading.variable in networks or len(networks) < 2:
        return networks[
            choose(networks, reading.variable if reading.variable in networks else None, "networks")
        ], None if reading.variable in networks else reading.variable
    first = choose(networks, reading.variable or next(iter(networks)), "networks")
    log.warning(
        "%s holds %d networks, and %r was read. --variable NAME takes another.", reading.name, len(networks), first
    )
    return networks[first], None


def read_pajek(text: str, reading: Reading) -> Network:
    ((first, head), *lines), relation = _chosen(text, reading)
    if reading.weight not in (None, "weight"):
        log.warning("%s is read without --weight %s. Pajek's is the third number.", reading.name, reading.weight)
    size, *modes = declared_size(head.split()[1:2] + [one for one in head.split()[2:3] if one.isdecimal()], first)
    split = modes[0] if modes and 0 < modes[0] < size else 0
    edges = EdgeList(size)
    shown = {}
    section = "*vertices"
    row = 0
    height = split or size
    for line, content in [*lines, (first, "*description")]:
        cells = words(content)
        if content.lstrip().startswith("*"):
            if row not in (0, height):
                raise InputError(f"The matrix has {row} rows and needs {height}. Is the file cut short?")
            section = re.split(r"[\s:]", content.strip().lower())[0]
            row = 0
            named = _RELATION.match(content)
            if section not in (*_LINKS, "*description"):
                raise LineError(line, f"{section[:40]} is not a Pajek section that jaxcs knows.")
            edges.layer = named[1] if named else ""
            edges.layer_names |= {named[1]: named[2]} if named and named[2] else {}
        elif section == "*vertices":
            shown[node_number(cells[0], size, line)] = cells[1] if len(cells) > 1 else ""
        elif section == "*matrix":
            if len(cells) != size - split or (row := row + 1) > height:
                raise LineError(line, f"the matrix needs {height} rows of {size - split} cells.")
            for column, cell in enumerate(cells, split + 1):
                if weight := number(cell, line):
                    edges.add(str(row), str(column), weight, line, not split)
        elif section in _LINKS:
            listed, usual = section.endswith("list"), edges.layer
            if cells[0].endswith(":") and len(cells) > 1:
                edges.layer, cells = cells[0][:-1], cells[1:]
            if len(cells) < 2 and not listed:
                raise LineError(line, "an edge needs two nodes.")
            weighted = (
                not listed
                and len(cells) > 2
                and (is_number(cells[2]) or not (cells[2].isalpha() or cells[2][:1] == "["))
            )
            source, *targets = (node_number(cell, size, line) for cell in (cells if listed else cells[:2]))
            for target in targets:
                edges.add(
                    source, target, number(cells[2], line) if weighted else 1.0, line, section.startswith("*arcs")
                )
            edges.layer = usual
    return edges.network(reading.asking(relation), shown)
