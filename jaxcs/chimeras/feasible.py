"""The edge weights that a design may take: within their range, and such that the pattern stays admissible."""

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import lsqr, splu

from jaxcs.errors import InputError

Vectors = Float[np.ndarray, "*point weight"]


class Nullspace:
    """Projects onto the vectors w with C w = 0. Rows of C may repeat each other."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows = sparse.csr_array(rows[np.flatnonzero(abs(rows).sum(axis=1))])
        self._solver = (
            splu((self.rows @ self.rows.T + 1e-8 * sparse.eye_array(len(self))).tocsc(), "MMD_AT_PLUS_A", 0)
            if len(self)
            else None
        )

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def __reduce__(self) -> tuple[type, tuple[sparse.csr_array]]:
        return Nullspace, (self.rows,)

    def __call__(self, vectors: Vectors, times: int = 1) -> Vectors:
        """Each time leaves about 1e-8 of what was off."""
        for _ in range(times):
            vectors = vectors - (self.rows.T @ self._solver.solve(self.rows @ vectors.T)).T if self._solver else vectors
        return vectors


class Feasible:
    """`quotient` maps weights to the quotient's entries, so its nullspace leaves the orbit alone."""

    def __init__(self, ends: tuple[float, float], constraints: sparse.csr_array, quotient: sparse.csr_array) -> None:
        (self.low, self.high), self.size = ends, constraints.shape[1]
        self.admissible, self.still = (
            Nullspace(constraints),
            Nullspace(sparse.vstack([constraints, quotient], format="csr")),
        )
        probe = np.random.default_rng(0).normal(size=(4, self.size))
        # The mean square of a projected normal vector is the dimension of the subspace.
        self.still_size, self.moving_size = ((part**2).sum() / 4 for part in (self.still(probe, 2), self.moving(probe)))

    def moving(self, vectors: Vectors) -> Vectors:
        return self.admissible(vectors, 2) - self.still(vectors, 2)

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
        weights, close, rows = self.near(weights, 2_000), 1e-7 * (self.high - self.low), self.admissible.rows
        held = np.zeros(self.size, bool)
        for _ in range(50):
            held |= (weights < self.low + close) | (weights > self.high - close) | (abs(weights) < close)
            ends = np.array([self.low, self.high, np.clip(0, self.low, self.high)])
            weights = np.where(held, ends[abs(weights[:, None] - ends).argmin(axis=1)], weights)
            if (abs(rows @ weights) <= 1e-13 * (abs(rows) @ abs(weights))).all():
                return weights
            weights[~held] -= lsqr(rows[:, ~held], rows @ weights, atol=1e-15, btol=1e-15)[0] if not held.all() else 0
        raise InputError(
            f"No weights from {self.low:g} to {self.high:g} were found that keep the pattern admissible. Widen --edge-weights."
        )
