"""The few small arrays that describe a quotient network and its tangent blocks to the kernels.

Every array ends in a `term` axis. It has length 1 and broadcasts over the batch, unless edge weights
vary over the batch; then `weighted` contracts it with them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxcs.dynamics.fusion import stored

# Up to this many rows a matrix product is faster as multiplications and additions that XLA can fuse.
UNROLLED_ROWS = 24

State = tuple[Any, ...]  # One array for each variable, with the batch on the last axis.


class Links(NamedTuple):
    """A matrix, dense as (row, column, ..., term) or sparse.

    A sparse one holds the first few entries of each row in that same form, with their columns in
    `source`. Gathering those is fast; only the rest of the longer rows needs a scatter.
    """

    weight: Any
    source: Any = None
    rest: tuple[Any, Any, Any] | None = None  # Weight (entry, ..., term), column and sorted row.
    common: tuple[Any, Any] | None = None  # Columns u and v: adding u v^T makes a nearly full matrix sparse.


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
        times = partial(jnp.matmul, b=weights, precision=lax.Precision.HIGHEST)
        rest = links.rest and (times(links.rest[0]), *links.rest[1:])
        common = links.common and (links.common[0], times(links.common[1]))
        return Links(times(links.weight), links.source, rest, common)

    families = (one if one.links is None else one._replace(links=contract(one.links)) for one in system.families)
    return System(contract(system.links), tuple(families))


def rows_of(values: Any, index: Any) -> Any:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def multiply(links: Links, values: Any) -> Any:
    """The matrix times `values`, along their first axis."""
    weight = links.weight
    if links.source is not None or len(weight) <= UNROLLED_ROWS or weight.shape[-1] > 1:
        total = pair_sum(links, lambda source, _: source, (values,), ())[0]
        return total if links.common is None else total + links.common[0] * stored(_dot, links.common[1], values)
    if weight.ndim == 3:
        return jnp.matmul(weight[..., 0], values, precision=lax.Precision.HIGHEST)
    return jnp.einsum("ijb,jvbw->ivbw", weight[:, :, 0, :, 0], values, precision=lax.Precision.HIGHEST)


def _dot(weight: Any, values: Any) -> Any:
    """Row by row: XLA's own reduction over a leading axis is not vectorized."""
    return lax.fori_loop(1, len(values), lambda row, total: total + weight[row] * values[row], weight[0] * values[0])


def pair_sum(links: Links, term: Callable[[Any, Any], State], sources: Any, targets: Any) -> State:
    """For each row i, the sum over j of weight[i, j] * term(sources[j], targets[i])."""
    columns = links.weight.shape[1]

    def at(index: Any, side: Any) -> Any:
        return jax.tree.map(lambda values: rows_of(values, index), side)

    def column(j: Any) -> State:
        source = (
            jax.tree.map(lambda v: v[j][None], sources) if links.source is None else at(links.source[:, j], sources)
        )
        return tuple(links.weight[:, j] * value for value in term(source, targets))

    def add(j: Any, total: State) -> State:
        return tuple(map(jnp.add, column(j), total))

    total = column(0)
    if columns > UNROLLED_ROWS:
        total = lax.fori_loop(1, columns, add, total)
    else:
        for j in range(1, columns):
            total = add(j, total)
    if links.rest is None:
        return total
    weight, source, target = links.rest
    return tuple(
        value.at[target].add(weight * more, indices_are_sorted=True, mode="promise_in_bounds")
        for value, more in zip(total, term(at(source, sources), at(target, targets)), strict=True)
    )
