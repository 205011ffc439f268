"""The reduced electro-optic problem that every baseline gets, so that none does more work than jaxcs."""

from typing import NamedTuple

import numpy as np

from jaxcs.analyses.structure import pattern_of
from jaxcs.dynamics.builtin import MODELS
from jaxcs.dynamics.equations import Equations
from jaxcs.engine.cases import Cases
from jaxcs.engine.setup import Setup
from jaxcs.networks.read import to_network


class Problem(NamedTuple):
    """A baseline returns (point, slope + 1): <log|I'|> of each listed cluster, then the block's exponent."""

    quotient: np.ndarray  # Its last cluster is complete synchronization.
    slopes: np.ndarray
    block: np.ndarray  # The one ISC set's matrix; empty if there is none.
    block_clusters: np.ndarray
    modes: list[tuple[int, int, float]]  # Column of the scan, position among the slopes, eigenvalue.
    block_column: int

    def exponents(self, means: np.ndarray, params: np.ndarray) -> np.ndarray:
        """As (point, column): the groups, then complete synchronization. `params` is (sigma, beta, delta)."""
        found = np.full((len(means), max(column for column, _, _ in self.modes) + 1), -np.inf)
        with np.errstate(divide="ignore"):
            for column, slope, eigenvalue in self.modes:
                found[:, column] = np.maximum(
                    found[:, column], means[:, slope] + np.log(abs(params[1] + params[0] * eigenvalue))
                )
        if len(self.block):
            found[:, self.block_column] = means[:, -1]
        return found


def problem_of(family: str, pattern: str) -> Problem:
    setup = Setup(Equations(MODELS["electro-optic"], (0,)), "adjacency", 1.0, 0, "float64", False, False)
    network = to_network(family)
    plan = Cases(setup, network).of(setup.decomposition(network, pattern_of(network, pattern)[0])).plan
    slopes = np.unique([one.cluster for one in plan.scalars])
    modes = [(one.column, int(slopes.searchsorted(one.cluster)), float(one.eigenvalue[0])) for one in plan.scalars]
    if not plan.blocks:
        return Problem(plan.quotient[0].toarray(), slopes, np.zeros((0, 0)), np.zeros(0, np.int64), modes, -1)
    ((column, block),) = plan.blocks
    return Problem(
        plan.quotient[0].toarray(), slopes, np.ascontiguousarray(block.matrix[..., 0]), block.cluster, modes, column
    )
