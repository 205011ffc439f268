"""The stages of a design: propose starting points, climb from them, and screen where the climbs end."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jaxcs.chimeras.ascent import Adam, smoothed_gradient
from jaxcs.chimeras.domain import Domain
from jaxcs.chimeras.exact import ExactGradient
from jaxcs.chimeras.feasible import Feasible
from jaxcs.codes import Status
from jaxcs.engine.exponents import Case, Evaluator, Exponents
from jaxcs.engine.runner import Points, only
from jaxcs.engine.setup import Setup, Timing
from jaxcs.engine.starts import Starts, evaluated
from jaxcs.expressions import free_names
from jaxcs.structure.decomposition import Decomposition
from jaxcs.structure.weights import Weights, with_constant

_SCREEN_STARTS = 8
Random = np.random.Generator


class Designs(NamedTuple):
    """Parameters in the unit cube of their ranges, and edge weights."""

    units: Float[np.ndarray, "*design axis"]
    weights: Float[np.ndarray, "*design weight"]


class Screened(NamedTuple):
    designs: Designs
    score: Float[np.ndarray, " design"]  # Mostly the best start's margin, and partly the usual one's.
    regular: np.ndarray
    state: Float[np.ndarray, "design variable cluster"]
    start: Float[np.ndarray, "design variable cluster"]  # From which that state was reached.


class Climb(NamedTuple):
    origin: Screened
    seed: tuple[int, ...]
    span: tuple[float, float]  # Of the whole ascent, from 0 to 1, along which steps shrink and the maxima sharpen.
    turns: int
    deadline: float
    live: bool  # Whether the exact gradient serves all directions.


class Designer:
    """`signs` is -1 for each group that is to be stable, 1 if unstable, and 0 if either will do."""

    def __init__(
        self, starts: Starts, whole: Decomposition, signs: Int[np.ndarray, " group"], ends: tuple[float, float] | None
    ) -> None:
        setup, self.starts, self.signs = starts.setup, starts, signs
        self.edges = Weights.of_edges(setup.network) if ends else None
        self.domain = Domain(setup.space, (), abs(setup.network.matrix).sum(axis=1).max())
        self.reduction = setup.reduce(whole, terms=self.edges.terms() if self.edges else ())
        self.feasible = Feasible((0, 1), *[sparse.csr_array((0, 0))] * 2)
        if self.edges and ends:
            entries = self.reduction.system.couplings[0].matrix.tocoo()
            size = len(whole.clusters)
            place = np.unique(entries.row.astype(np.int64) * size + entries.col % size, return_inverse=True)[1]
            quotient = sparse.csr_array(
                (entries.data, (place, entries.col // size)), (entries.nnz, self.edges.count + 1)
            )
            self.feasible = Feasible(ends, self.edges.constraints(whole, setup.diffusive[0]), quotient[:, :-1])
        random = np.random.default_rng(0)
        self.evaluator = Evaluator(setup, [Case(self.reduction)], self._timing(setup, 500), 10**4)
        self.setup, self.moves = self.evaluator.setup, self._moving_axes(random)
        delays = free_names(*(one.delay.formula for one in setup.equations.layers if one.delay and not setup.is_flow))
        self.is_smooth = not any(setup.space.dims_of(name) for name in delays)
        self.moving = int(self.moves.sum()) + len(self.feasible.moving)
        self.has_still = not self.moves.all() or self.feasible.has_still

    @staticmethod
    def _timing(setup: Setup, steps: int) -> Timing:
        return Timing(setup.length(steps), max(setup.length(steps // 2), 10 * setup.longest_delay), 4)

    def _runs(self, designs: Designs, random: Random, repeats: int = 1) -> Points:
        """With `repeats`, the starts come again so many times."""
        ids = np.tile(random.integers(2**62, size=len(designs.units) // repeats), repeats)
        sites = self.domain.sites(designs.units, ids)._replace(
            weights=with_constant(designs.weights) if self.edges else None
        )
        points = sites.runs(1, self.reduction.system, self.starts.setup.numerics.seed)
        if (given := self.starts.given) is not None:
            points.x[:, :, : given.shape[1]] = evaluated(given, points.params, 0, points.ids, self.starts.places)
        return points

    def _moving_axes(self, random: Random) -> np.ndarray:
        """The ranges that move the orbit: with any other, a short run ends in the same state to the last bit."""
        base, size = self.propose(8, random), self.domain.size
        units = np.where(np.eye(size + 1, size, dtype=bool)[:, None], random.random((8, size)), base.units)
        points = self._runs(
            Designs(units.reshape(8 * (size + 1), size), np.tile(base.weights, (size + 1, 1))), random, size + 1
        )
        states = (
            self.evaluator.runners[self.reduction]
            .advance(points, np.array([3 + self.evaluator.setup.longest_delay]))
            .states.reshape(size + 1, -1)
        )
        return ((states[:-1] != states[-1]) & ~np.isnan(states[:-1] + states[-1])).any(axis=1) | np.isnan(
            states[-1]
        ).all()

    def _margins(self, found: Exponents) -> np.ndarray:
        """As (run, wish). Clusters that merge are not the pattern that was asked for."""
        exponents = found.transverse[:, self.signs != 0, 0] * self.setup.time_unit
        margins = np.minimum(exponents * self.signs[self.signs != 0], 1e3)
        return np.where(
            (found.status > Status.merged)[:, None],
            np.nan,
            np.where(found.faults.merged[:, None], np.minimum(margins, 0) - 10, margins),
        )

    def propose(self, count: int, random: Random) -> Designs:
        """Weights of every level and roughness, and the network's own."""
        feasible, (level, roughness) = self.feasible, random.random((2, count, 1))
        level = level ** np.where(random.random((count, 1)) < 0.5, 1, 4)
        shares = level * (1 + roughness**2 * random.uniform(-1, 1, (count, feasible.size)))
        zero = np.clip(0, feasible.low, feasible.high)
        weights = zero + shares * (
            np.where(
                random.random(shares.shape) * (feasible.high - feasible.low) < zero - feasible.low,
                feasible.low,
                feasible.high,
            )
            - zero
        )
        weights[::8] = self.edges.given if self.edges else 0
        return Designs(self.domain.sample(random, count), feasible.near(weights, 3))

    def seconds(self, steps: int) -> float:
        """A rough time for one run."""
        return self.evaluator.seconds(0) * self._timing(self.setup, steps).total + 2e-6 + 4e-8 * self.feasible.size

    def screen(self, designs: Designs, steps: int, random: Random, starts: int = _SCREEN_STARTS) -> Screened:
        count, timing = len(designs.units), self._timing(self.setup, steps)
        points = self._runs(only(designs, np.repeat(np.arange(count), starts)), random)
        found = self.evaluator(0, points, self.setup.noise, timing)
        margins = np.nan_to_num(self._margins(found).min(axis=1), nan=-1e3, neginf=-1e3).reshape(count, starts)
        best = np.arange(count) * starts + margins.argmax(axis=1)
        regular = found.parallel[best, 0] * timing.steps * self.setup.dt < 5
        score = (margins.max(axis=1) + np.median(margins, axis=1)) / 2
        return Screened(designs, score, regular, found.state[best], points.x[best])

    def _smoothed(self, at: Designs, width: float, softness: float, steps: int, random: Random) -> Designs:
        """Along the directions that move the orbit; for the weights, in their basis."""
        pairs = int(np.clip(self.moving, 8, 32)) // 4 * 4
        size = self.domain.size
        feasible = self.feasible
        directions = random.normal(size=(pairs, size + len(feasible.moving)))
        directions[:, :size] *= self.moves

        def objective(moved: np.ndarray) -> np.ndarray:
            units = np.clip(at.units + width * self.domain.scales(at.units) * moved[:, :size], 0, 1)
            points = self._runs(
                Designs(units, at.weights + width * self._weight_scale(at) * moved[:, size:] @ feasible.moving),
                random,
                2,
            )
            margins = self._margins(self.evaluator(0, points, self.setup.noise, self._timing(self.setup, steps)))
            with np.errstate(invalid="ignore"):
                return -np.logaddexp.reduce(-margins / softness, axis=1)

        return Designs(*np.split(smoothed_gradient(objective, directions), [size]))

    def _weight_scale(self, at: Designs) -> float:
        """Steps follow the size of the weights, which on a dense network may be a small part of their range."""
        span = self.feasible.high - self.feasible.low
        return float(np.clip(3 * np.sqrt((at.weights**2).sum() / max(1, len(at.weights))), span / 100, span))

    def _differentiator(self, order: Climb, random: Random) -> ExactGradient:
        points = self._runs(order.origin.designs, random).later_at(order.origin.state)
        substeps = int(self.evaluator(0, points, self.setup.noise, self._timing(self.setup, 100)).substeps[0])
        return ExactGradient(self.evaluator.runners[self.reduction].divided(substeps), self.signs, points, order.live)

    def _exact(self, gradient: ExactGradient, at: Designs, *window: Any) -> Designs:
        space = self.setup.space
        by_params, by_weights = gradient(
            (dict(space.inside(at.units)), np.r_[at.weights, 1] if self.edges else None), *window
        )
        # Formulas in the ranges are differenced.
        above, below = (space.inside(at.units + sign * 1e-6 * np.eye(len(at.units))) for sign in (1, -1))
        with np.errstate(all="ignore"):
            by_units = sum(
                np.nan_to_num(slope * (above[name] - below[name]) / 2e-6) for name, slope in by_params.items()
            )
        found = np.r_[by_units * self.domain.scales(at.units), () if by_weights is None else by_weights[:-1]]
        return Designs(*np.split(np.where(abs(found) < 1e100, found, 0), [len(at.units)]))

    def climb(self, order: Climb) -> Designs:
        """Designs along the last part of the way, and their mean."""
        random = np.random.default_rng(order.seed)
        at = only(order.origin.designs, 0)
        feasible = self.feasible
        differentiate = self._differentiator(order, random) if order.live or self.has_still else None
        adams = [Adam(bool(number == 1 and len(feasible.admissible))) for number in range(4)]
        path = [at]
        for turn, progress in enumerate(_progress(order)):
            softness = 0.2 * 0.03**progress / self.setup.length(1)
            steps = Designs(0 * at.units, 0 * at.weights)
            # Beside a smoothed gradient, an exact one needs far fewer turns.
            if differentiate and (order.live or not self.moving or turn % 6 == 5):
                by_units, by_weights = self._exact(
                    differentiate, at, round(16**progress), softness / self.setup.time_unit, random
                )
                moves, project = (False, feasible.admissible) if order.live else (self.moves, feasible.still)
                rate = 0.04 * 0.01**progress
                steps = Designs(
                    rate * adams[0](np.where(moves, 0, by_units)), rate * project(adams[1](project(by_weights, 2)))
                )
            if self.moving and not order.live:
                width = 0.1 * 0.2**progress
                by_units, by_weights = self._smoothed(at, width, softness, int(120 * 6**progress), random)
                steps = Designs(
                    steps.units + width / 2 * adams[2](by_units),
                    steps.weights + width / 2 * adams[3](by_weights) @ feasible.moving,
                )
            units = np.clip(at.units + self.domain.scales(at.units) * steps.units, 0, 1)
            path.append(at := Designs(units, feasible.near(at.weights + self._weight_scale(at) * steps.weights)))
        picked = np.unique(np.linspace(0, len(path) - 1, 7).astype(int))
        return Designs(
            *(
                np.vstack([one[picked], one[-1 - len(one) // 6 :].mean(axis=0)])
                for one in map(np.array, zip(*path, strict=True))
            )
        )


def _progress(order: Climb) -> Iterator[float]:
    """By turns or by time, whichever is further. The first turn, which compiles, does not set the pace."""
    yield order.span[0]
    began = time.time()
    for turn in range(1, order.turns):
        share = max(turn / order.turns, (time.time() - began) / max(1e-9, order.deadline - began))
        if share >= 1:
            return
        yield order.span[0] + share * (order.span[1] - order.span[0])
