"""Where a search looks: the unit cube that stands for the ranges of the parameters."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxcs.batch.space import Space
from jaxcs.chimeras.certifier import Sites
from jaxcs.structure.weights import with_constant

Units = Float[np.ndarray, "*point axis"]


def log_uniform(random: np.random.Generator, ends: tuple[float, float], count: int) -> Float[np.ndarray, "point 1"]:
    return np.exp(random.uniform(np.log(ends[0]), np.log(ends[1]), (count, 1)))


class Domain:
    """`weights` names the parameters that are factors on edges."""

    def __init__(self, space: Space, weights: Sequence[str], degree: float) -> None:
        self.space, self.weights, self.size = space, weights, len(space.ranges)
        # A node's input is about sigma * degree, so what matters lies near sigma = 0 when the degree is high.
        low, high = space.ranges.get("sigma", (1, 2))
        self._sigma = list(space.ranges).index("sigma") if low <= 0 <= high else None
        self._zero, self._degree = low / (low - high), max(1.0, degree)

    def sites(self, points: Units, ids: np.ndarray) -> Sites:
        params = self.space.inside(points)
        return Sites(
            params,
            ids,
            with_constant(np.column_stack([params[name] for name in self.weights])) if self.weights else None,
        )

    def sample(self, random: np.random.Generator, count: int, scaled: bool = True) -> Units:
        points = random.random((count, self.size))
        if scaled and self._sigma is not None:
            shrunk = self._degree ** -np.maximum(0, random.uniform(-0.5, 1, count))
            points[:, self._sigma] = self._zero + (points[:, self._sigma] - self._zero) * shrunk
        return points

    def scales(self, points: Units) -> Units:
        """The length, along each axis, over which the dynamics change about equally."""
        scales = np.ones_like(points)
        if self._sigma is not None:
            scales[..., self._sigma] = np.clip(4 * abs(points[..., self._sigma] - self._zero), 1 / self._degree, 1)
        return scales

    def near(self, random: np.random.Generator, points: Units, lengths: tuple[float, float]) -> Units:
        """Random steps, whose lengths are log-uniform over this range."""
        steps = log_uniform(random, lengths, len(points)) * self.scales(points) * random.normal(size=points.shape)
        return np.clip(points + steps, 0, 1)
