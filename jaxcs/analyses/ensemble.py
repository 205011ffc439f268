"""`ensemble`: symmetry, grouping and stability of many graphs, batched with the parameters."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxcs.analyses.scan import SCAN_STEPS
from jaxcs.batch.run import Run
from jaxcs.engine import datasets
from jaxcs.engine.exponents import Case
from jaxcs.engine.judging import warn_of_faults
from jaxcs.engine.setup import Setup
from jaxcs.engine.starts import Starts
from jaxcs.engine.stopping import Stopping
from jaxcs.engine.table import ExponentTable
from jaxcs.errors import log
from jaxcs.networks.graph6 import encode_graph6
from jaxcs.networks.network import Network
from jaxcs.structure.automorphisms import automorphisms
from jaxcs.structure.coloured import Coloured, cells_of
from jaxcs.structure.decomposition import Decomposition

_COLUMNS = ["transverse_max", "transverse_max_stderr", "sync_exponent", "status", "candidate"]


@dataclass(frozen=True)
class EnsembleOptions(Stopping):
    count: int | None = None
    starts: int | None = None


def _describe(whole: Decomposition, order: int) -> dict[str, Any]:
    network = whole.network
    sets = sum(len(group.clusters) > 1 for group in whole.groups)
    code = encode_graph6(network)
    # graph6 has no labels, which types and node values may go by.
    needs_labels = network.colours is not None and network.labels != tuple(range(1, network.size + 1))
    return {
        "graph6": code,
        "record": json.dumps(network.to_record()) if needs_labels or not code else "",
        "nodes": network.size,
        "edges": network.edges,
        "log10_order": math.log10(order),
        "nontrivial_clusters": sum(len(cluster) > 1 for cluster in whole.clusters),
        "iscs": len(whole.groups) - sets,
        "isc_sets": sets,
    }


def ensemble(members: Iterable[Network | Setup], options: EnsembleOptions, run: Run) -> Any:
    """Setups, which share their equations and points, get exponents too."""
    rows, cases, setup = [], list[Case | None](), None
    with run.progress(options.count or math.inf) as progress:
        for member in members:
            network, own = (member, None) if isinstance(member, Network) else (member.network, member)
            group = automorphisms(Coloured.of_network(network))
            clusters = tuple(tuple(cell.tolist()) for cell in cells_of(group.orbits))
            whole = own.decomposition(clusters) if own else Decomposition(network, clusters)
            rows.append(_describe(whole, group.order))
            if own and not setup:
                setup, runs = own, own.space.size * (options.count or 1) * (options.starts or 1)
                datasets.check_names(
                    own.space, [*rows[0], *_COLUMNS, "graph", "point", "start", "recomputed", "steps_used"]
                )
                run.require(26 * runs, len(_COLUMNS) * runs)
            case = None
            if own and whole.groups:
                # The exponent along the pattern is not reported, but the checks of a run go by it.
                case = Case.of(own.reduce(whole), partial(own.synchronized, is_quiet=True))
            cases.append(case)
            progress.advance(1, " for the symmetries")
    if options.count and len(rows) < options.count:
        log.warning("The ensemble has only %d of the %d graphs that --count asks for.", len(rows), options.count)
    data = {
        name: ("graph", np.array([row[name] for row in rows], object if isinstance(value, str) else None))
        for name, value in rows[0].items()
    }
    if not any(row["record"] for row in rows):
        del data["record"]
    if setup is None:
        return datasets.dataset(data, None, False, graph=np.arange(len(rows)))
    graphs = hashlib.sha256("\n".join(row["graph6"] or row["record"] for row in rows).encode()).hexdigest()
    space = setup.space
    starts = Starts(setup, options.starts or 1)
    stopping = Stopping(options.settle, options.stderr)
    timing = setup.timing(setup.length(SCAN_STEPS), tenth=not stopping)
    task = ExponentTable(run, cases, starts, timing, _COLUMNS, stopping)
    (table,) = run.execute({"rows0": task}, timing.resolved | {"graphs": graphs}, datasets.coordinate_values(space))
    data |= datasets.variables(
        table, task.columns, {"graph": len(rows), **space.sizes, "start": starts.count}, run.streams
    )
    result = datasets.dataset(data, space, run.streams, graph=np.arange(len(rows)), start=np.arange(starts.count))
    warn_of_faults(setup, datasets.status_counts(result))
    return result.assign_attrs(settings=timing.resolved)
