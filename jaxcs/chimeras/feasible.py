"""The edge weights that a design may take: within their range, and such that the pattern stays admissible."""

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr, splu

from jaxcs.errors import InputError
from jaxcs.structure.coloured import cells_of

_DENSE_ROWS = 100
_BASIS_VALUES = 10**7
Vectors = Float[np.ndarray, "*point weight"]


class Nullspace:
    """Projects onto the vectors w with C w = 0. Rows of C may repeat each other.

    The constraints mostly fall into small independent sets, one for each pair of clusters, and each gets an
    orthonormal basis. Otherwise a sparse factorization serves.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows = rows = sparse.csr_array(rows[np.flatnonzero(abs(rows).sum(axis=1))])
        self._basis, self._solver, parts = rows, None, []
        owner = connected_components(abs(rows) @ abs(rows).T, directed=False)[1] if len(self) else np.zeros(0, int)
        if np.bincount(owner).max(initial=0) > _DENSE_ROWS:
            self._solver = splu((rows @ rows.T + 1e-8 * sparse.eye_array(len(self))).tocsc(), "MMD_AT_PLUS_A", 0)
        elif len(self):
            for own in (rows[chosen] for chosen in cells_of(owner)):
                parts.append(sparse.csr_array(_whitening((own @ own.T).toarray())) @ own)
            self._basis = sparse.vstack(parts, format="csr")
        self._back = self._basis.T.tocsr()

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def __reduce__(self) -> tuple[type, tuple[sparse.csr_array]]:
        return Nullspace, (self.rows,)

    def __call__(self, vectors: Vectors, times: int = 1) -> Vectors:
        """Each time leaves at most about 1e-8 of what was off."""
        for _ in range(times * bool(len(self))):
            off = self._basis @ vectors.T
            vectors = vectors - (self._back @ (self._solver.solve(off) if self._solver else off)).T
        return vectors


def _whitening(products: np.ndarray) -> np.ndarray:
    """From the inner products of some rows, the combinations of them that are orthonormal."""
    values, vectors = np.linalg.eigh(products)
    return np.asarray((vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])).T)


class Feasible:
    """`quotient` maps weights to the quotient's entries, so its nullspace leaves the orbit alone."""

    def __init__(self, ends: tuple[float, float], constraints: sparse.csr_array, quotient: sparse.csr_array) -> None:
        (self.low, self.high), self.size = ends, constraints.shape[1]
        self.admissible = Nullspace(constraints)
        self.still = Nullspace(sparse.vstack([constraints, quotient], format="csr"))
        random = np.random.default_rng(0)
        self.has_still = bool(abs(self.still(random.normal(size=self.size), 2)).max(initial=0) > 1e-6)
        # An orthonormal basis of the admissible directions that move the orbit, or of as many as fit.
        rows = quotient[np.flatnonzero(np.diff(quotient.indptr))][: _BASIS_VALUES // max(1, self.size)].toarray()
        spanning = self.admissible(rows, 2)
        self.moving = _whitening(spanning @ spanning.T) @ spanning

    def near(self, weights: Vectors, turns: int = 12) -> Vectors:
        """About the nearest feasible weights, by Dykstra's alternating projections."""
        if not len(self.admissible):
            return np.clip(weights, self.low, self.high)
        weights, excess = self.admissible(weights), 0
        for _ in range(turns):
            if not (abs((inside := np.clip(weights + excess, self.low, self.high)) - weights) > 1e-9).any():
                break
            weights, excess = self.admissible(inside), weights + excess - inside
        return weights

    def exact(self, weights: Float[np.ndarray, " weight"]) -> Float[np.ndarray, " weight"]:
        """Feasible to rounding: weights at the ends of the range stay there, and the others make up for that."""
        weights = self.near(weights, 2_000)
        close = 1e-7 * (self.high - self.low)
        rows = self.admissible.rows
        held, rough = np.zeros(self.size, bool), self.admissible(weights, 3)
        for _ in range(10):
            held |= (weights < self.low + close) | (weights > self.high - close) | (abs(weights) < close)
            ends = np.array([self.low, self.high, np.clip(0, self.low, self.high)])
            weights = np.where(held, ends[abs(weights[:, None] - ends).argmin(axis=1)], weights)
            if (abs(rows @ weights) <= 1e-12 * (abs(rows) @ abs(weights))).all():
                return weights
            weights[~held] -= lsqr(rows[:, ~held], rows @ weights, atol=1e-15, btol=1e-15)[0] if not held.all() else 0
        # Too many are at the ends for that. A short way towards the middle brings all of them into the range.
        middle = self.admissible(self.near(np.full(self.size, (self.low + self.high) / 2), 2_000), 3)
        for share in np.geomspace(1e-9, 1, 40):
            weights = rough + share * (middle - rough)
            if abs((inside := np.clip(weights, self.low, self.high)) - weights).max() < 1e-6 * close:
                return inside
        raise InputError(
            f"No weights from {self.low:g} to {self.high:g} were found that keep the pattern admissible. Widen "
            "--edge-weights."
        )
