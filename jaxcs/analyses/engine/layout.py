"""Pad plans to a few shared shapes, so that one compiled kernel serves many of them."""

from __future__ import annotations

import bisect
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxcs.analyses.engine.matrices import Form, form_of, links_of
from jaxcs.analyses.engine.plan import Plan, Wide
from jaxcs.dynamics.equations import Equations
from jaxcs.dynamics.system import Family, Links, System
from jaxcs.hashing import uniform

COMPILE_SECONDS = 1.5
_UNIT_SECONDS = 1.5e-10
_NODE_COST = 20
_MAX_FAMILIES = 3


class Layout(NamedTuple):
    """Everything about a plan's shape that a kernel is compiled for."""

    quotient: Form
    variables: int
    slopes: int  # Clusters whose <log|DH|> is taken: all of them, or a list of this length.
    blocks: tuple[tuple[int, int, int], ...]  # Rows, vectors and count of each family.
    wide: tuple[tuple[Form, int], ...]  # With its number of vectors.

    @property
    def footprint(self) -> int:
        """Numbers that each batch element keeps from step to step."""
        tangents = sum(rows * vectors * count for rows, vectors, count in self.blocks)
        return self.variables * (
            self.quotient.rows + self.slopes + tangents + sum(form.rows * vectors for form, vectors in self.wide)
        )

    @property
    def fuses(self) -> bool:
        """Whether the whole time loop can be one native function."""
        forms = [self.quotient, *(Form(rows) for rows, _, _ in self.blocks), *(form for form, _ in self.wide)]
        return all(form.fuses for form in forms)

    def seconds(self, equations: Equations) -> float:
        """A rough time for one step of one batch element. It sizes batches, and changes no result."""
        products = [
            (self.quotient, 1, 1),
            *((Form(rows), k, count) for rows, k, count in self.blocks),
            *((form, k, 1) for form, k in self.wide),
        ]
        links = sum(
            (form.cost + _NODE_COST * equations.difference * form.entries) * k * count for form, k, count in products
        )
        gram = sum(8 * self.variables * form.rows * k * k * count for form, k, count in products if k > 1)
        nodes = self.footprint * _NODE_COST / min(self.variables, 3)
        stages = 4 if equations.model.kind == "flow" else 1
        return _UNIT_SECONDS * (stages * (nodes + links * len(equations.coupled)) + gram)


def layout_of(plans: Sequence[Plan], equations: Equations) -> Layout:
    variables = equations.model.dimension
    quotient = form_of([plan.quotient for plan in plans], equations.difference)
    slopes = max(len({one.cluster for one in plan.scalars}) for plan in plans)
    counts = [Counter(len(block.cluster) for _, block in plan.blocks) for plan in plans]

    def families(sizes: list[int]) -> list[tuple[int, int, int]]:
        return [
            (
                high,
                variables * high if plans[0].full else 1,
                max(sum(n for size, n in count.items() if low < size <= high) for count in counts),
            )
            for low, high in itertools.pairwise([0, *sizes])
        ]

    sizes = sorted(set().union(*counts))
    counts = [Counter(dict(items)) for items in {frozenset(count.items()) for count in counts}]
    while len(sizes) > _MAX_FAMILIES:
        fewer = (sizes[:at] + sizes[at + 1 :] for at in range(len(sizes) - 1))
        sizes = min(
            fewer, key=lambda kept: sum(rows * (rows + _NODE_COST) * k * k * count for rows, k, count in families(kept))
        )
    wide = []
    for alike in itertools.zip_longest(*(plan.wide for plan in plans)):
        found = [one for one in alike if one is not None]
        rows = quotient.rows if found[0].cluster is None else 0
        wide.append(
            (form_of([one.terms for one in found], equations.difference, rows), max(one.vectors for one in found))
        )
    return Layout(
        quotient,
        variables,
        quotient.rows if 3 * slopes > 2 * quotient.rows else slopes,
        tuple(families(sizes)),
        tuple(wide),
    )


def buckets_of(plans: Sequence[Plan], equations: Equations, work: float, most: int) -> list[tuple[Layout, list[int]]]:
    """At most `most` layouts, each with its plans. Padding is accepted while it costs less than a compilation."""
    if len(plans) <= 1:
        return [(layout_of(plans, equations), [0])] if plans else []

    def weight(plan: Plan) -> tuple[int, int]:
        return plan.size, sum(len(block.cluster) ** 2 for _, block in plan.blocks) + sum(
            one.terms[0].shape[0] for one in plan.wide
        )

    order = sorted(range(len(plans)), key=lambda at: weight(plans[at]))
    # A run of one size is cut before its last quarter, which has the largest blocks.
    runs = [list(run) for _, run in itertools.groupby(order, lambda at: plans[at].size)]
    starts = np.cumsum([0, *(size for run in runs for size in (len(run) * 3 // 4, len(run) - len(run) * 3 // 4))])
    edges = sorted({int(starts[round(at)]) for at in np.linspace(0, len(starts) - 1, 17)})
    known: dict[tuple[int, int], Layout] = {}

    def seconds(low: int, high: int) -> float:
        if (low, high) not in known:
            known[low, high] = layout_of([plans[at] for at in order[low:high]], equations)
        return known[low, high].seconds(equations) * (high - low) * work

    while len(edges) > 2:
        losses = [
            seconds(a, c) - seconds(a, b) - seconds(b, c) for a, b, c in zip(edges, edges[1:], edges[2:], strict=False)
        ]
        if len(edges) - 1 <= most and min(losses) > 2 * COMPILE_SECONDS:
            break
        del edges[1 + int(np.argmin(losses))]
    seconds(edges[0], edges[1])
    return [(known[low, high], sorted(order[low:high])) for low, high in itertools.pairwise(edges)]


class Packed(NamedTuple):
    """A plan's arrays in a layout, and where its modes are among the families."""

    system: System
    slopes: list[int]  # The position of each scalar's cluster in the first family.
    places: list[tuple[int, int]]  # Family and position of each block, and then of each wide one.


def _start(variables: int, rows: int, used: int, vectors: int) -> np.ndarray:
    """Generic vectors in the first `used` rows, which do not depend on the padding."""
    variable, row, vector = np.ogrid[:variables, :rows, :vectors]
    return (uniform(variable, row, vector) - 0.5) * (row < used) * (vector < variables * used)


def pack(plan: Plan, layout: Layout) -> Packed:
    families, places, slopes = [], [], [int(one.cluster) for one in plan.scalars]
    if layout.slopes:
        listed = None
        if layout.slopes < layout.quotient.rows:
            clusters, inverse = np.unique(np.array(slopes, np.int32), return_inverse=True)
            listed, slopes = np.pad(clusters, (0, layout.slopes - len(clusters)))[None], inverse.tolist()
        families.append(Family(listed, None, np.ones((1, 1, 1, layout.slopes, 1))))
    first, filled = len(families), [0] * len(layout.blocks)
    for rows, vectors, count in layout.blocks:
        links = Links(np.zeros((rows, rows, 1, count, len(plan.quotient))))
        families.append(
            Family(np.zeros((rows, count), np.int32), links, np.zeros((layout.variables, rows, vectors, count, 1)))
        )
    for _, block in plan.blocks:
        size = len(block.cluster)
        at = bisect.bisect_left(layout.blocks, (size,))
        family, position = families[first + at], filled[at]
        assert family.links is not None
        family.cluster[:size, position], family.links.weight[:size, :size, 0, position] = (block.cluster, block.matrix)
        family.start[..., position, 0] = _start(layout.variables, layout.blocks[at][0], size, layout.blocks[at][1])
        places.append((first + at, position))
        filled[at] += 1
    places += [(len(families) + at, 0) for at in range(len(plan.wide))]
    blank = Wide(0, [sparse.csr_array((1, 1))] * len(plan.quotient), np.zeros(1, np.int32))
    for (form, vectors), one in itertools.zip_longest(layout.wide, plan.wide):
        families.append(_wide_family(one or blank, form, vectors, layout.variables))
    return Packed(System(links_of(plan.quotient, layout.quotient, 0, copy_first=True), tuple(families)), slopes, places)


def _wide_family(wide: Wide, form: Form, vectors: int, variables: int) -> Family:
    size = wide.terms[0].shape[0]
    links, start = links_of(wide.terms, form, 2), _start(variables, form.rows, size, vectors)[..., None, None]
    if wide.cluster is None:
        return Family(None, links, start)
    cluster, share = (
        np.pad(values, (0, form.rows - size)) for values in (wide.cluster, 1 / np.bincount(wide.cluster)[wide.cluster])
    )
    return Family(cluster.astype(np.int32)[:, None], links, start, share.reshape(-1, 1, 1, 1))
