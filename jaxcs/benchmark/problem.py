"""The reduced problem that every baseline gets, so that each does the work that jaxcs does and no more."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from jaxcs.dynamics.system import Coupling, NetworkSystem
from jaxcs.engine.setup import Setup
from jaxcs.engine.starts import random_states, run_ids
from jaxcs.networks.read import to_network
from jaxcs.settings import Numerics
from jaxcs.structure.decomposition import pattern_of


class Problem(NamedTuple):
    """A baseline returns (point, slope + block): <log|I'|> of each listed cluster, then each block's exponent."""

    quotient: np.ndarray  # Its last cluster is complete synchronization.
    slopes: np.ndarray
    tangents: np.ndarray  # The blocks, along the diagonal.
    owners: np.ndarray  # The cluster of each of their rows.
    edges: np.ndarray  # Where each block begins, and the last ends.
    modes: list[tuple[int, int, float]]  # Column of the scan, position among the slopes, eigenvalue.
    columns: list[int]  # Of the blocks. Those after them run along complete synchronization, and are not reported.
    starts: np.ndarray  # (variable, cluster, point)

    def exponents(self, means: np.ndarray, params: np.ndarray) -> np.ndarray:
        """As (point, column): the groups, complete synchronization, and the parallel exponent."""
        found = np.full((len(means), max([*self.columns, *(column for column, _, _ in self.modes)]) + 2), -np.inf)
        with np.errstate(divide="ignore"):
            listed = [
                (column, means[:, at] + np.log(abs(params[1] + params[0] * value))) for column, at, value in self.modes
            ]
        # The tangent along complete synchronization comes last, and has no column.
        of_blocks = means.T[len(self.slopes) :][: len(self.columns)]
        for column, values in [*listed, *zip(self.columns, of_blocks, strict=True)]:
            found[:, column] = np.maximum(found[:, column], values)
        return found


def problem_of(family: str, pattern: str, model: str, points: int) -> Problem:
    network = to_network(family)
    system = NetworkSystem(model, [Coupling(network.matrix)]).completed()
    setup = Setup.of(
        network, system, Numerics({name: 1 for name, value in system.models[0].defaults.items() if value is None})
    )
    own = setup.reduce(setup.decomposition(pattern_of(network, pattern)[0]))
    sync = setup.synchronized()
    assert sync is not None
    size = own.system.size
    own_quotient, sync_quotient = (one.system.couplings[0].matrix.toarray() for one in (own, sync))
    modes = own.modes + [one._replace(column=own.groups, cluster=size) for one in sync.modes if one.column >= 0]
    blocks = own.blocks + [one._replace(column=own.groups, cluster=one.cluster + size) for one in sync.blocks]
    # A block along a pattern has no matrix of its own, but the quotient's.
    quotients = [own_quotient] * len(own.blocks) + [sync_quotient] * len(sync.blocks)
    each = zip(blocks, quotients, strict=True)
    matrices = [block.matrices[0] if len(block.matrices) else quotient for block, quotient in each]
    reported = len(own.blocks) + sum(one.column >= 0 for one in sync.blocks)
    slopes = np.unique([one.cluster for one in modes]).astype(int)
    starts = random_states(own.system, 0, run_ids(np.arange(points), np.zeros(1, int)))
    return Problem(
        block_diag(own_quotient, sync_quotient),
        slopes,
        block_diag(*matrices),
        np.concatenate([one.cluster for one in blocks]),
        np.cumsum([0, *(len(one.cluster) for one in blocks)]),
        [(one.column, int(slopes.searchsorted(one.cluster)), float(np.real(one.eigenvalue))) for one in modes],
        [one.column for one in blocks[:reported]],
        np.ascontiguousarray(starts[..., [*range(size), 0]].transpose(1, 2, 0)),
    )
