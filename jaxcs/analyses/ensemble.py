"""`ensemble`: symmetry, grouping and stability of many graphs, batched with the parameters."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxcs.analyses.engine.cases import Case, Cases
from jaxcs.analyses.engine.datasets import dataset, variables
from jaxcs.analyses.engine.setup import Setup
from jaxcs.analyses.engine.states import Starts
from jaxcs.analyses.engine.sweep import Sweep
from jaxcs.analyses.scan import SCAN_STEPS
from jaxcs.batch.run import Run
from jaxcs.errors import InputError
from jaxcs.networks.graph6 import encode_graph6
from jaxcs.networks.network import Network
from jaxcs.symmetry.automorphisms import automorphisms
from jaxcs.symmetry.coloured import Coloured, cells_of
from jaxcs.symmetry.decomposition import Decomposition

_COLUMNS = ["transverse_max", "transverse_max_stderr", "sync_exponent", "status", "candidate"]


def _describe(whole: Decomposition, order: int) -> dict[str, Any]:
    network, sets = whole.network, sum(len(group.clusters) > 1 for group in whole.groups)
    code = encode_graph6(network)
    return {
        "graph6": code,
        "record": "" if code else json.dumps(network.to_record()),
        "nodes": network.size,
        "edges": network.edges,
        "log10_order": math.log10(order),
        "nontrivial_clusters": sum(len(cluster) > 1 for cluster in whole.clusters),
        "iscs": len(whole.groups) - sets,
        "isc_sets": sets,
    }


def ensemble(networks: Iterable[Network], options: Mapping[str, Any], run: Run) -> Any:
    setup, space = Setup.of(options, run) if options["set"] else (None, None)
    if space is not None:
        run.require(space.size * (options["count"] or 1) * (options["starts"] or 1) * 26)
    rows, cases = [], list[Case | None]()
    with run.progress(options["count"] or math.inf) as progress:
        for network in networks:
            group = automorphisms(Coloured.of(network.matrix))
            clusters = tuple(tuple(cell.tolist()) for cell in cells_of(group.orbits))
            whole = setup.decomposition(network, clusters) if setup else Decomposition(network, clusters)
            rows.append(_describe(whole, group.order))
            cases.append(Cases(setup, network).of(whole) if setup and whole.groups else None)
            progress.advance(1, " for the symmetries")
    if not rows:
        raise InputError(f"The ensemble has no {'connected ' * options['connected']}graphs.")
    data = {
        name: ("graph", np.array([row[name] for row in rows], object if isinstance(value, str) else None))
        for name, value in rows[0].items()
    }
    if not any(row["record"] for row in rows):
        del data["record"]
    if setup is None or space is None:
        return dataset(data, None, False, graph=np.arange(len(rows)))
    run.identity["graphs"] = hashlib.sha256(
        "\n".join(row["graph6"] + row["record"] for row in rows).encode()
    ).hexdigest()
    starts = Starts(setup.model, setup.seed, options["starts"] or 1)
    task = Sweep(setup, cases, space, starts, setup.timing(options, run, setup.length(SCAN_STEPS)), _COLUMNS)
    sizes = {"graph": len(rows), **space.sizes, "start": starts.count}
    data |= variables(run.execute(task)[0], task.columns, sizes, run.streams)
    return dataset(data, space, run.streams, graph=np.arange(len(rows)), start=np.arange(starts.count))
