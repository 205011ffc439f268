"""KONECT files, whose first line says if the network is directed or has two modes, and whose second gives its size."""

import re
from dataclasses import replace

import numpy as np

from jaxcs.errors import InputError, log
from jaxcs.networks.bulk import whole_table
from jaxcs.networks.cells import content_lines
from jaxcs.networks.edges import Edges, LineError, Reading, declared_size, number
from jaxcs.networks.network import Network, check_size

SIGN = r"\A\s*%+[ \t]*(sym|asym|bip)\b[ \t,]*(\w*)[^\n]*(?:\s*%+[ \t]*(\d+[ \t]+\d+[ \t]+\d+)\s)?"


def _table(text: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Two nodes and a weight in each row. What follows them is a time."""
    skipped = re.match(r"(\s*%[^\n]*\n)*", text)[0]  # type: ignore[index]
    frame = whole_table(text[len(skipped) :], None)
    if (
        frame is not None
        and frame.shape[1] > 1
        and all(kind.kind in "if" for kind in frame.dtypes)
        and np.isfinite(table := frame.to_numpy(float)).all()
    ):
        return np.c_[table, np.ones(len(table))][:, :3], None
    rows = [(line, content.replace(",", " ").split()) for line, content in content_lines(text)]
    for line, _ in (row for row in rows if len(row[1]) < 2):
        raise LineError(line, "an edge needs two nodes.")
    return np.reshape([[number(cell, line) for cell in [*cells, "1"][:3]] for line, cells in rows], (-1, 3)), np.array(
        [line for line, _ in rows]
    )


def read_konect(text: str, reading: Reading) -> Network:
    if not (head := re.match(SIGN, text)):
        raise LineError(1, "a header such as '% sym unweighted' is missing.")
    table, lines = _table(text)
    if not len(table) or (table[:, :2] % 1).any() or (lowest := table[:, :2].min()) < 0:
        raise InputError("It needs edges between nodes that are numbered from 1.")
    sizes = np.maximum(
        table[:, :2].max(axis=0), [declared_size([one], 2)[0] for one in head[3].split()[1:]] if head[3] else 0
    )
    first, two_mode = int(min(1, lowest)), head[1] == "bip"
    check_size(sizes.sum() if two_mode else sizes.max())
    source, target = table[:, :2].astype(np.int64).T - first
    counts = sizes.astype(int) + 1 - first
    if two_mode:
        log.warning(
            "%s has two modes: the second one's %d nodes follow the first one's %d.", reading.name, *counts[::-1]
        )
    elif head[1] == "asym" and reading.directed is None:
        log.warning("%s says that it is directed, and is read so.", reading.name)
    if head[2] == "dynamic":
        log.warning("%s adds and removes edges over time, and is read as it ends.", reading.name)
        reading = replace(reading, repeats="sum")
    labels = range(first, first + int(counts.sum() if two_mode else counts.max()))
    if not two_mode and (unused := len(labels) - np.count_nonzero(np.bincount(np.r_[source, target]))):
        log.warning("%s: %d of its numbered nodes have no edge, and are kept.", reading.name, unused)
    return Edges(
        source, target + counts[0] * two_mode, table[:, 2], lines, np.full(len(table), head[1] == "asym")
    ).network(labels, reading)
