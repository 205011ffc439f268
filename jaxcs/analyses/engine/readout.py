"""From the growth of tangent vectors to exponents with standard errors."""

import math
from typing import NamedTuple

import numpy as np

from jaxcs.analyses.engine.layout import Packed
from jaxcs.analyses.engine.plan import Plan
from jaxcs.analyses.engine.setup import Setup
from jaxcs.analyses.engine.stepper import Batch, Trace


class Modes(NamedTuple):
    """Every exponent that a plan measures."""

    exponent: np.ndarray  # (mode, batch)
    stderr: np.ndarray
    column: np.ndarray  # (mode,)
    copies: list[int]
    clusters: list[np.ndarray]  # Those that the mode breaks.

    def largest(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's largest exponent and its standard error, as (column, batch)."""
        if not len(self.column):
            return self.exponent, self.stderr
        order = np.argsort(self.column, kind="stable")
        exponent, first = self.exponent[order], np.flatnonzero(np.diff(self.column[order], prepend=-1))
        top = np.maximum.reduceat(exponent, first)
        return top, np.maximum.reduceat(np.where(exponent < top[self.column[order]], 0, self.stderr[order]), first)


def _rates(growth: np.ndarray, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean rate over the segments (segment, ...), and its error by the method of batch means."""
    mean = growth.sum(axis=0) * (math.log(2) / durations.sum())
    if len(durations) < 2:
        return mean, np.full_like(mean, np.inf)
    deviation = growth * (math.log(2) / durations)[:, None, None, None] - mean
    stderr = np.sqrt(np.einsum("s...,s...->...", deviation, deviation) / (len(durations) * (len(durations) - 1)))
    return mean, np.where(mean == -np.inf, 0, stderr)


def read_modes(setup: Setup, plan: Plan, packed: Packed, batch: Batch, trace: Trace, marks: np.ndarray) -> Modes:
    with np.errstate(all="ignore"):
        rates = [_rates(growth[1:], np.diff(marks) * setup.dt) for growth in trace.growth]
        exponents, errors = [np.zeros((0, len(batch.ids)))], [np.zeros((0, len(batch.ids)))]
        if plan.scalars:
            assert setup.model.host_gain is not None
            eigenvalues = np.array([one.eigenvalue for one in plan.scalars])
            eigenvalues = eigenvalues if batch.weights is None else eigenvalues @ batch.weights
            factor = setup.model.host_gain(batch.params) + batch.params["sigma"] * eigenvalues
            exponents.append(rates[0][0][0, packed.slopes] + np.log(abs(factor)))
            errors.append(np.where(factor == 0, 0, rates[0][1][0, packed.slopes]))
    described = [(one.column, one.copies, np.array([one.cluster])) for one in plan.scalars]
    sources = [
        (column, block.copies, block.cluster, setup.model.dimension * len(block.cluster) if plan.full else 1)
        for column, block in plan.blocks
    ]
    sources += [
        (one.column, 1, np.arange(plan.size) if one.cluster is None else one.cluster, one.vectors) for one in plan.wide
    ]
    for (column, copies, clusters, vectors), (family, position) in zip(sources, packed.places, strict=True):
        exponents.append(rates[family][0][:vectors, position])
        errors.append(rates[family][1][:vectors, position])
        described += [(column, copies, clusters)] * vectors
    columns = np.array([column for column, _, _ in described], np.int64)
    return Modes(
        np.concatenate(exponents),
        np.concatenate(errors),
        columns,
        [one[1] for one in described],
        [one[2] for one in described],
    )
