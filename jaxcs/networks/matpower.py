"""MATPOWER cases: buses, and the branches between them that are in service."""

import re

import numpy as np

from jaxcs.errors import InputError, log
from jaxcs.networks.edges import EdgeList, LineError, Reading, number
from jaxcs.networks.network import Network

_REACTANCE, _STATUS = 3, 10
_WEIGHTS = ("susceptance", "admittance")


def _table(text: str, name: str) -> np.ndarray:
    """With each row's line as a last column."""
    if not (found := re.search(rf"\b{name}\s*=\s*\[([^\]]*)\]", text)):
        raise InputError(f"It has no complete table mpc.{name}.")
    first = text.count("\n", 0, found.start(1)) + 1
    rows = [
        [*(number(cell, line) if at in (0, 1, 2, _REACTANCE, _STATUS) else 0 for at, cell in enumerate(cells)), line]
        for line, content in enumerate(found[1].split("\n"), first)
        for part in content.split(";")
        if (cells := part.replace(",", " ").split())
    ]
    for row in (row for row in rows if len(row) != len(rows[0])):
        raise LineError(int(row[-1]), f"the rows of mpc.{name} differ in length.")
    return np.array(rows)


def read_matpower(text: str, reading: Reading) -> Network:
    text = re.sub(r"[%#][^\n]*|\.\.\.", "", text)
    return from_case(_table(text, "bus"), _table(text, "branch"), reading)


def from_case(buses: np.ndarray, branches: np.ndarray, reading: Reading) -> Network:
    if buses.ndim != 2 or branches.ndim != 2 or branches.shape[1] <= _REACTANCE + 1:
        raise InputError("A case needs buses, and branches with their ends, resistance and reactance.")
    reading = reading.with_weight_among("weight", _WEIGHTS)
    edges = EdgeList()
    used = branches[:, _STATUS] != 0 if branches.shape[1] > _STATUS + 1 else np.ones(len(branches), bool)
    for row in buses:
        edges.declare(f"{row[0]:.15g}", int(row[-1]))
    declared = set(edges.position)
    for row in branches[used]:
        impedance = (
            1 if reading.weight is None else row[_REACTANCE] if reading.weight == "susceptance" else np.hypot(*row[2:4])
        )
        if not impedance:
            raise LineError(int(row[-1]), "this branch has no impedance, so its weight would be infinite.")
        edges.add(f"{row[0]:.15g}", f"{row[1]:.15g}", 1 / impedance, int(row[-1]))
    edges.check_declared(declared)
    if not used.all():
        log.warning("%s: branches that are out of service are left out (%d).", reading.name, (~used).sum())
    if reading.weight is None and not reading.unweighted:
        log.warning("%s: every branch counts 1. --weight susceptance takes 1 / x.", reading.name)
    return edges.network(reading)
