"""The few small arrays that describe a quotient network and its tangent blocks to the kernels.

Every array ends in a `term` axis. It has length 1 and broadcasts over the batch, unless edge weights
vary over the batch; then `weighted` contracts it with them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

# Up to this many rows a matrix product is faster as multiplications and additions that XLA can fuse.
UNROLLED_ROWS = 24

State = tuple[Any, ...]  # One array for each variable, with the batch on the last axis.


class Links(NamedTuple):
    """A matrix: dense as (row, column, ..., term), or sparse as (entry, ..., term), sorted by target."""

    weight: Any
    source: Any = None
    target: Any = None


class Family(NamedTuple):
    """Tangent blocks of one size. Their vectors have the shape (row, vector, block, batch)."""

    cluster: Any  # (row, block): whose state each row sees. None: each cluster in turn.
    links: Links | None  # None: the growth is DH alone, from which a model's gain gives each mode.
    start: Any  # (variable, row, vector, block, 1): the first vectors, zero in padding.
    share: Any = None  # (row, 1, 1, 1): 1 / cluster size, where rows are nodes and means must be removed.


class System(NamedTuple):
    links: Links
    families: tuple[Family, ...] = ()


def weighted(system: System, weights: Any) -> System:
    """The system with each batch element's own matrices, from weights of shape (term, batch)."""

    def contract(links: Links) -> Links:
        return links._replace(weight=jnp.matmul(links.weight, weights, precision=lax.Precision.HIGHEST))

    families = (one if one.links is None else one._replace(links=contract(one.links)) for one in system.families)
    return System(contract(system.links), tuple(families))


def rows_of(values: Any, index: Any) -> Any:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def multiply(links: Links, values: Any) -> Any:
    """The matrix times `values`, along their first axis."""
    weight = links.weight
    if links.source is not None or len(weight) <= UNROLLED_ROWS or weight.shape[-1] > 1:
        return pair_sum(links, lambda source, _: source, (values,), ())[0]
    if weight.ndim == 3:
        return jnp.matmul(weight[..., 0], values, precision=lax.Precision.HIGHEST)
    return jnp.einsum("ijb,jvbw->ivbw", weight[:, :, 0, :, 0], values, precision=lax.Precision.HIGHEST)


def pair_sum(links: Links, term: Callable[[Any, Any], State], sources: Any, targets: Any) -> State:
    """For each row i, the sum over j of weight[i, j] * term(sources[j], targets[i])."""
    weight = links.weight
    if links.source is not None:
        rows = len(jax.tree.leaves(sources)[0])
        ends = (jax.tree.map(lambda v, at=at: rows_of(v, at), side) for side, at in ((sources, links.source), (targets, links.target)))
        return tuple(
            jax.ops.segment_sum(weight * value, links.target, rows, True, mode="promise_in_bounds")
            for value in term(*ends)
        )

    def column(j: Any) -> State:
        return tuple(weight[:, j] * value for value in term(jax.tree.map(lambda v: v[j][None], sources), targets))

    def add(j: Any, total: State) -> State:
        return tuple(map(jnp.add, total, column(j)))

    total = column(0)
    if len(weight) > UNROLLED_ROWS:
        return lax.fori_loop(1, len(weight), add, total)
    for j in range(1, len(weight)):
        total = add(j, total)
    return total
