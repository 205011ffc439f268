"""`symmetry`, `patterns` and `decompose`: the analyses that need a network but no dynamics."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcs.errors import InputError, log
from jaxcs.networks.network import Network
from jaxcs.report import Record, Report
from jaxcs.structure.automorphisms import automorphisms
from jaxcs.structure.coloured import Coloured, cells_of
from jaxcs.structure.coordinates import cluster_coordinates, irr_coordinates
from jaxcs.structure.decomposition import Decomposition, check_orbits_are_small, pattern_of
from jaxcs.structure.enumeration import Enumeration, Pattern
from jaxcs.structure.factors import TOO_LARGE
from jaxcs.structure.partitions import independent_pieces
from jaxcs.structure.spectra import MAX_EXACT, check_dense, eigenvalues, tidy

MAX_DENSE_QUOTIENT = 1_000

Layers = Sequence[Mapping[str, Any]]  # Each one's `coupling`, if that was given, and whether it has a `delay`.


@dataclass(frozen=True)
class Listing:
    kind: str | None = None
    all: bool = False
    max_clusters: int | None = None
    limit: int | None = None


@dataclass(frozen=True)
class DecomposeOptions:
    pattern: Any = None
    coordinates: str | None = None
    output: Any = None
    plot: Any = None


def symmetry(network: Network) -> Report:
    group = automorphisms(Coloured.of_network(network))
    factors = cells_of(independent_pieces(network.combined.tocoo(), group.orbits) + 1)[1:]
    return Report(
        nodes=network.size,
        edges=network.edges,
        log10_order=math.log10(group.order),
        orbits=[network.named(orbit) for orbit in cells_of(group.orbits)],
        factors=[network.named(factor) for factor in factors],
    )


def listed_patterns(network: Network, listing: Listing, limit: int) -> tuple[list[Pattern], str | None]:
    """The patterns, and why there may be more. `limit` is the default."""
    enumeration = Enumeration(network, listing.kind or "orbit")
    found = list(enumeration.patterns(listing.limit or limit, listing.all, listing.max_clusters))
    if stopped := enumeration.stopped:
        advice = (
            "Name a pattern yourself with --pattern"
            if stopped.startswith(TOO_LARGE)
            else "Raise --limit, or prune with --max-clusters"
        )
        log.warning("The list of patterns is incomplete: %s. %s.", stopped, advice)
    return found, stopped


def pattern_record(network: Network, pattern: Pattern) -> Record:
    return Record(
        clusters=[network.named(cluster) for cluster in pattern.clusters],
        kind=pattern.kind,
        class_size=pattern.class_size,
        groups=[Record(clusters=[network.named(cluster) for cluster in group]) for group in pattern.groups],
    )


def patterns(network: Network, layers: Layers, listing: Listing) -> Report:
    if listing.kind == "laplacian" and any(one["delay"] or one["coupling"] == "adjacency" for one in layers):
        raise InputError(
            "--kind laplacian needs couplings that vanish between equal states, which a delayed one does not. "
            "Use --kind equitable."
        )
    # The default keeps the list to a few million labels.
    found, stopped = listed_patterns(network, listing, max(10, min(10_000, 2_000_000 // network.size)))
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


def _written(quotient: Any) -> Any:
    if quotient.shape[0] <= MAX_DENSE_QUOTIENT:
        return (quotient.toarray() + 0.0).tolist()
    entries = quotient.tocoo()
    return Record(
        shape=list(entries.shape), row=entries.row.tolist(), column=entries.col.tolist(), value=entries.data.tolist()
    )


def decompose(network: Network, layers: Layers, options: DecomposeOptions) -> Report:
    couplings = ["adjacency" if one["delay"] else one["coupling"] for one in layers]
    dense = options.coordinates or options.output or options.plot
    if dense:
        check_dense(network.size, "Writing out U and B")
    if options.pattern is None:
        check_orbits_are_small(network)
    clusters, _ = pattern_of(network, options.pattern)
    kinds = ["laplacian" if one == "laplacian" else "adjacency" for one in couplings]
    whole = Decomposition(network, clusters, kinds, [one in (None, "laplacian") for one in couplings])
    if not whole.is_equitable and None in couplings:
        log.warning("This pattern is valid for diffusive coupling only, so its matrices are those of the Laplacian.")
        kinds = [kind if given else "laplacian" for kind, given in zip(kinds, couplings, strict=True)]
        whole = Decomposition(network, clusters, kinds)
    signs = [-1 if one == "laplacian" else 1 for one in kinds]
    groups = [group_record(whole, at) for at in range(len(whole.groups))]
    for record, group in zip(groups, whole.groups, strict=True):
        record["eigenvalues"] = numbers(np.sort(signs[0] * group.eigenvalues + 0.0)[::-1])
        record["blocks"] = [
            Record(clusters=whole.labelled(np.unique(block.cluster)), size=len(block.cluster), copies=block.copies)
            for block in (() if group.has_modes else group.blocks)
        ]
    if any(np.isnan(group.eigenvalues).any() for group in whole.groups):
        log.warning(
            "Some eigenvalues are left out: rounding would move them, and their block has over %d rows. "
            "The exponents do not depend on them.",
            MAX_EXACT,
        )
    first, *further = (
        Record(matrix=kind, quotient=_written(sign * one))
        for kind, sign, one in zip(kinds, signs, whole.quotients, strict=True)
    )
    report = Report(
        clusters=whole.labelled(), kind=whole.kind, **first, groups=groups, **({"layers": further} if further else {})
    )
    if dense:
        _add_coordinates(report, whole, signs[0], options.coordinates == "irr")
    return report


def _add_coordinates(report: Report, whole: Decomposition, sign: int, irr: bool) -> None:
    U, cluster, block = (irr_coordinates if irr else cluster_coordinates)(whole)
    B = sign * U @ (whole.matrices[0] @ U.T)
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
