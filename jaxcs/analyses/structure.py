"""`symmetry`, `patterns` and `decompose`: the analyses that need a network but no dynamics."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcs.analyses.report import Record, Report
from jaxcs.errors import InputError, log
from jaxcs.networks.naming import Clusters, parse_clusters, with_singletons
from jaxcs.networks.network import Network
from jaxcs.symmetry.automorphisms import automorphisms
from jaxcs.symmetry.coloured import Coloured, cells_of
from jaxcs.symmetry.coordinates import cluster_coordinates, irr_coordinates
from jaxcs.symmetry.decomposition import Decomposition, orbit_clusters
from jaxcs.symmetry.enumeration import Enumeration, Pattern
from jaxcs.symmetry.partitions import independent_pieces
from jaxcs.symmetry.spectra import eigenvalues, tidy

MAX_DENSE_QUOTIENT = 1_000


def pattern_of(network: Network, pattern: Any) -> tuple[Clusters, int]:
    """The whole pattern, and how many of its clusters the user named. The default is the orbits."""
    if isinstance(pattern, str) and pattern.strip() == "all" and "all" not in network.labels:
        raise InputError("Only `scan` takes --pattern all. `jaxcs patterns` lists them, to choose one from.")
    named = orbit_clusters(network) if pattern is None else parse_clusters(network, pattern)
    return with_singletons(named, network.size), len(named)


def symmetry(network: Network, options: Mapping[str, Any]) -> Report:
    group = automorphisms(Coloured.of(network.matrix))
    factors = cells_of(independent_pieces(network.matrix.tocoo(), group.orbits) + 1)[1:]
    return Report(
        nodes=network.size,
        edges=network.edges,
        log10_order=math.log10(group.order),
        orbits=[network.named(orbit) for orbit in cells_of(group.orbits)],
        factors=[network.named(factor) for factor in factors],
    )


def listed_patterns(
    network: Network, kind: str, limit: int, every: bool, max_clusters: int | None
) -> tuple[list[Pattern], str | None]:
    """The patterns, and why there may be more."""
    enumeration = Enumeration(network, kind)
    found = list(enumeration.patterns(limit, every, max_clusters))
    if enumeration.stopped:
        log.warning(
            "The list of patterns is incomplete: %s. Raise --limit, or prune with --max-clusters.", enumeration.stopped
        )
    return found, enumeration.stopped


def pattern_record(network: Network, pattern: Pattern) -> Record:
    return Record(
        clusters=[network.named(cluster) for cluster in pattern.clusters],
        kind=pattern.kind,
        class_size=pattern.class_size,
        groups=[Record(clusters=[network.named(cluster) for cluster in group]) for group in pattern.groups],
    )


def patterns(network: Network, options: Mapping[str, Any]) -> Report:
    # The default keeps the list to a few million labels.
    limit = options["limit"] or max(10, min(10_000, 2_000_000 // network.size))
    found, stopped = listed_patterns(network, options["kind"], limit, options["all"], options["max_clusters"])
    return Report(
        count=len(found),
        complete=not stopped,
        stopped=stopped,
        patterns=[pattern_record(network, one) for one in found],
    )


def numbers(values: np.ndarray) -> list[Any]:
    """Real numbers as they are, and complex ones as such."""
    return [value if value.imag else value.real for value in values.tolist()]


def group_record(whole: Decomposition, at: int) -> Record:
    group = whole.groups[at]
    return Record(
        clusters=whole.labelled(group.clusters),
        type="ISC" if len(group.clusters) == 1 else "ISC set",
        driven_by=list(group.drivers),
    )


def decompose(network: Network, options: Mapping[str, Any]) -> Report:
    clusters, _ = pattern_of(network, options["pattern"])
    laplacian = options["coupling"] == "laplacian"
    whole = Decomposition(
        network, clusters, "laplacian" if laplacian else "adjacency", options["coupling"] in (None, "laplacian")
    )
    if whole.kind == "laplacian" and not laplacian:
        log.warning("This pattern is valid for diffusive coupling only, so its matrices are those of the Laplacian.")
        whole, laplacian = Decomposition(network, clusters, "laplacian"), True
    sign = -1 if laplacian else 1
    groups = [group_record(whole, at) for at in range(len(whole.groups))]
    for record, group in zip(groups, whole.groups, strict=True):
        record["eigenvalues"] = numbers(np.sort(sign * group.eigenvalues + 0.0)[::-1])
        record["blocks"] = [
            Record(clusters=whole.labelled(np.unique(block.cluster)), size=len(block.cluster), copies=block.copies)
            for block in (group.blocks if len(group.clusters) > 1 else ())
        ]
    quotient = (sign * whole.quotient).tocoo()
    report = Report(
        clusters=whole.labelled(),
        kind=whole.kind,
        matrix="laplacian" if laplacian else "adjacency",
        quotient=(quotient.toarray() + 0.0).tolist()
        if len(clusters) <= MAX_DENSE_QUOTIENT
        else Record(
            shape=list(quotient.shape),
            row=quotient.row.tolist(),
            column=quotient.col.tolist(),
            value=quotient.data.tolist(),
        ),
        groups=groups,
    )
    if options["coordinates"] or options["output"] or options["plot"]:
        _add_coordinates(report, whole, sign, options["coordinates"] == "irr")
    return report


def _add_coordinates(report: Report, whole: Decomposition, sign: int, irr: bool) -> None:
    U, cluster, block = (irr_coordinates if irr else cluster_coordinates)(whole)
    B = sign * U @ (whole.matrix @ U.T)
    scale = abs(B).max()
    B[abs(B) < 1e-13 * scale] = 0
    report.arrays |= {
        "U": (("coordinate", "node"), U),
        "B": (("coordinate", "coordinate_from"), B),
        "coordinate_cluster": (("coordinate",), cluster),
        "coordinate_block": (("coordinate",), block),
    }
    report["coordinates"] = "irr" if irr else "cluster"
    if irr:
        report["representations"] = [
            Record(
                clusters=whole.labelled(np.unique(cluster[rows])),
                eigenvalues=numbers(tidy(eigenvalues(B[np.ix_(rows, rows)]), scale)),
            )
            for rows in cells_of(block)[1:]
        ]
