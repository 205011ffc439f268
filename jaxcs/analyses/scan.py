"""`scan`: the stability of a pattern, or of every pattern, over a parameter space."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcs.analyses.chimeras.certifier import Certifier
from jaxcs.analyses.chimeras.verdict_map import VerdictMap
from jaxcs.analyses.engine.cases import Cases
from jaxcs.analyses.engine.datasets import dataset, variables
from jaxcs.analyses.engine.setup import Setup
from jaxcs.analyses.engine.states import Starts
from jaxcs.analyses.engine.sweep import Sweep
from jaxcs.analyses.structure import listed_patterns, pattern_of
from jaxcs.batch.run import Run, Task
from jaxcs.errors import InputError, log
from jaxcs.networks.naming import parse_clusters, pattern_text
from jaxcs.networks.network import Network
from jaxcs.symmetry.decomposition import Decomposition

SCAN_STEPS = 10_000
PATTERN_LIMIT = 1_000
_COLUMNS = ["transverse", "transverse_stderr", "sync_exponent", "sync_stderr", "status", "candidate"]


def scan(network: Network, options: Mapping[str, Any], run: Run) -> Any:
    setup, space = Setup.of(options, run)
    timing = setup.timing(options, run, setup.length(SCAN_STEPS))
    every = isinstance(options["pattern"], str) and options["pattern"].strip() == "all"
    names = _COLUMNS + ["dt_change"] * options["check_dt"]
    if every:
        wholes, labels, attrs = _every_pattern(network, options, setup)
        starts, names = Starts.of(setup, options, (), 1), [*names, "transverse_max", "stable"]
    else:
        if given := [name for name in ("kind", "max_clusters", "limit") if options[name]]:
            raise InputError(f"--{given[0].replace('_', '-')} chooses among patterns, so it needs --pattern all.")
        clusters, named = pattern_of(network, options["pattern"])
        wholes, starts = (
            [setup.decomposition(network, clusters)],
            Starts.of(setup, options, (named, len(clusters)), 1),
        )
        labels = {"group_clusters": ("group", np.array(_group_texts(wholes[0]), str))}
        attrs = {"pattern": pattern_text(wholes[0].labelled()), "kind": wholes[0].kind}
        if not wholes[0].groups:
            log.warning("The pattern has no cluster of two or more nodes, so it has no transverse exponents.")
    cases = Cases(setup, network)
    tasks: list[Task] = [Sweep(setup, [cases.of(whole) for whole in wholes], space, starts, timing, names)]
    if options["coherent"] is not None:
        coherent = parse_clusters(network, options["coherent"])
        tries = max(starts.count, VerdictMap.STARTS)
        tasks.append(
            VerdictMap(
                Certifier(setup, network, [coherent], timing, space.size * tries), space, tries, options["noisy_steps"]
            )
        )
        attrs["coherent"] = pattern_text(network.named(cluster) for cluster in coherent)
    tables = run.execute(*tasks)
    sizes = ({"pattern": len(wholes)} if every else {}) | space.sizes | {"start": starts.count}
    data = variables(tables[0], tasks[0].columns, sizes, run.streams)
    if len(tasks) > 1:
        data |= variables(tables[1], tasks[1].columns, space.sizes, run.streams)
    groups = np.arange(max(len(whole.groups) for whole in wholes))
    return dataset(data, space, run.streams, start=np.arange(starts.count), group=groups, **labels).assign_attrs(attrs)


def _group_texts(whole: Decomposition) -> list[str]:
    return [pattern_text(whole.labelled(group.clusters)) for group in whole.groups]


def _every_pattern(
    network: Network, options: Mapping[str, Any], setup: Setup
) -> tuple[list[Decomposition], dict[str, Any], dict[str, Any]]:
    if options["start"] is not None:
        raise InputError("--start belongs to one pattern's clusters. With --pattern all, use --starts.")
    kind = options["kind"] or "orbit"
    if kind == "laplacian" and not setup.diffusive:
        raise InputError("--kind laplacian needs a coupling that vanishes between equal states: --coupling laplacian.")
    found, stopped = listed_patterns(network, kind, options["limit"] or PATTERN_LIMIT, False, options["max_clusters"])
    if not found:
        raise InputError(
            f"No pattern of this network has at most {options['max_clusters']} clusters. Raise --max-clusters."
        )
    wholes = [setup.decomposition(network, pattern.clusters) for pattern in found]
    texts = [_group_texts(whole) for whole in wholes]
    most = max(map(len, texts))
    labels = {
        "pattern": np.arange(len(found)),
        "pattern_clusters": ("pattern", [pattern_text(whole.labelled()) for whole in wholes]),
        "pattern_kind": ("pattern", [pattern.kind for pattern in found]),
        "class_size": ("pattern", [float(min(pattern.class_size, 10**308)) for pattern in found]),
        "group_clusters": (("pattern", "group"), np.array([row + [""] * (most - len(row)) for row in texts], str)),
    }
    return wholes, labels, {"complete": int(not stopped)}
