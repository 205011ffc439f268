"""Linear networks, whose answers follow from the full Jacobian, so that no finite time blurs them."""

from typing import NamedTuple

import jax
import numpy as np
from differential.drawing import MODEL_DT, Dice
from differential.verdicts import STANDARD_ERRORS
from helpers import balanced_matrix
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import jaxcs

VARIANCE_ERROR = 0.02
NOISE_STEPS = 200_000
HIGHEST_FREQUENCY = 600


class Spirals(NamedTuple):
    """Nodes z' = (growth + i turn) z under Laplacian coupling, seen by jaxcs at another rate and in another unit."""

    matrix: np.ndarray
    is_map: bool
    growths: list
    turns: list
    strengths: list
    rate: float
    unit: float
    own_dt: str
    analysis: str
    precision: str
    delay_steps: float = 0

    @property
    def dt(self):
        if self.own_dt == "adequate":
            return 0.02 / (max(map(abs, self.growths)) + max(self.turns) + 2 * max(self.strengths))
        return 1 if self.is_map else MODEL_DT

    @property
    def excuses(self):
        return ["step_too_long"] if self.own_dt == "coarse" else []

    def keywords(self):
        def F(state, p):
            x, y = state
            return self.rate * (p.growth * x - p.turn * y), self.rate * (p.growth * y + p.turn * x)

        kind = {} if self.is_map else {"kind": "flow", "dt": MODEL_DT / self.rate}
        parameters = {"growth": None, "turn": None}
        model = jaxcs.Model(F, lambda state, p: state, parameters, variables=2, coupling="laplacian", **kind)
        delay = {"delay": self.delay_steps * self.dt / self.rate} if self.delay_steps else {}
        return {"model": model} | delay | ({"dt": self.dt / self.rate} if self.own_dt else {})

    def grids(self):
        return {"growth": self.growths, "turn": self.turns, "strength": self.strengths}

    def points(self):
        return [
            {"growth": growth, "turn": turn, "strength": strength}
            for growth in self.growths
            for turn in self.turns
            for strength in self.strengths
        ]

    def jacobian(self, growth, turn, strength):
        laplacian = np.diag(self.matrix.sum(axis=1)) - self.matrix
        own = np.kron(np.eye(len(laplacian)), [[growth, -turn], [turn, growth]])
        return own - strength * np.kron(laplacian, np.eye(2))

    def variance(self, growth, turn, strength):
        """Under noise of strength 1: from the Lyapunov equation, or with a delay from the power spectrum."""
        jacobian, size = self.jacobian(growth, turn, strength), len(self.matrix)
        if self.is_map:
            return solve_discrete_lyapunov(jacobian, np.eye(2 * size)).diagonal().mean()
        if not self.delay_steps:
            return solve_continuous_lyapunov(jacobian, -np.eye(2 * size)).diagonal().mean()
        frequencies = np.linspace(-HIGHEST_FREQUENCY, HIGHEST_FREQUENCY, 30_001)
        rates = 1j * frequencies[:, None, None]
        present = (growth + 1j * turn) * np.eye(size) - strength * np.diag(self.matrix.sum(axis=1))
        past = strength * self.matrix * np.exp(-rates * self.delay_steps * self.dt)
        power = (abs(np.linalg.inv(rates * np.eye(size) - present - past)) ** 2).sum(axis=(1, 2)) / size
        return (np.trapezoid(power, frequencies) + 2 / HIGHEST_FREQUENCY) / (2 * np.pi)


def draw_rotation(seed):
    """Small exponents beside a fast rotation, at the origin of a complete network, whose modes are all alike."""
    dice = Dice(seed)
    size, small = dice.pick(2, 3, 5), dice.pick(1e-2, 1e-3, 1e-4)
    return Spirals(
        matrix=(1 - np.eye(size)) / size,
        is_map=False,
        growths=[-small, small, 3 * small],
        turns=[turn / MODEL_DT for turn in dice.spread(0.05, dice.pick(0.4, 1.5), 4)],
        strengths=[0.5 * small, 2 * small],
        rate=dice.rate(),
        unit=1.0,
        own_dt=dice.pick("", "", "adequate", "coarse"),
        analysis=dice.pick("scan", "scan", "exponents"),
        precision=dice.pick("float64", "float64", "float32"),
    )


def _rotation_answers(spirals):
    """The status, the transverse exponent and its standard error at each point."""
    keywords = spirals.keywords() | {"network": spirals.matrix}
    sigma = {"sigma": f"{spirals.rate!r}*strength"}
    timing = {"start": np.zeros((1, 2)), "steps": 4000, "transient": 400}
    if spirals.analysis == "scan":
        result = jaxcs.scan(**keywords, **timing, set=spirals.grids() | sigma, precision=spirals.precision, quiet=True)
        columns = [
            result[name].transpose(*spirals.grids(), ...) for name in ("status", "transverse", "transverse_stderr")
        ]
    else:
        parameters = {name: np.array([point[name] for point in spirals.points()]) for name in spirals.grids()}
        with jax.enable_x64(True):
            reduced = jaxcs.reduce(**keywords, set=sigma | {"strength": 1})
            result = jax.vmap(lambda point: jaxcs.exponents(reduced, point, **timing))(parameters)
        columns = [result.status, result.transverse, result.transverse_stderr]
    return zip(*(np.asarray(column).ravel() for column in columns), strict=True)


def check_rotation(spirals, tally):
    for point, (status, given, stderr) in zip(spirals.points(), _rotation_answers(spirals), strict=True):
        if tally.admits(point, status, spirals.excuses):
            right = np.linalg.eigvals(spirals.jacobian(**point)).real.min()
            tally.compare_exponent(point, "the exponent", given / spirals.rate, stderr / spirals.rate, right, 0)


def draw_noise(seed):
    dice = Dice(seed)
    is_map, fastest = dice.chance(0.2), dice.pick(2, 8, 30)
    matrix, _ = balanced_matrix(seed, dice.pick([2], [2, 1], [2, 2]))
    return Spirals(
        matrix=matrix / matrix.sum(axis=1).max(),
        is_map=is_map,
        growths=dice.spread(0.1, 0.7, 3) if is_map else dice.spread(-fastest, -0.5, 3),
        turns=dice.spread(0, 0.4 if is_map else fastest, 2),
        strengths=dice.spread(0, 0.2 if is_map else fastest, 2),
        rate=1.0 if is_map else dice.rate(),
        unit=dice.unit(),
        own_dt="" if is_map else dice.pick("", "", "adequate", "coarse"),
        analysis="simulate",
        precision=dice.pick("float64", "float64", "float32"),
        delay_steps=0 if is_map else dice.pick(0, 0, 0.3, 1.5, 2.2, 10),
    )


def check_noise(spirals, tally):
    """The stationary variance under noise of strength 1."""
    size, every = len(spirals.matrix), 20
    result = jaxcs.simulate(
        spirals.matrix,
        **spirals.keywords(),
        set=spirals.grids() | {"sigma": f"{spirals.rate!r}*strength"},
        noise_strength=spirals.unit * spirals.rate**0.5,
        start=np.zeros((size, 2)),
        steps=NOISE_STEPS,
        transient=NOISE_STEPS // 10,
        every=every,
        keep=NOISE_STEPS // every,
        precision=spirals.precision,
        quiet=True,
    )
    for point in spirals.points():
        at = result.sel(point)
        if not tally.admits(point, at.status, spirals.excuses):
            continue
        squares = (at.state.transpose("time", ...).values.astype(float) / spirals.unit) ** 2
        segments = squares.reshape(25, -1).mean(axis=1)
        right = spirals.variance(**point)
        sampling = STANDARD_ERRORS * segments.std(ddof=1) / np.sqrt(len(segments))
        tally.compare(point, "the variance", segments.mean(), right, VARIANCE_ERROR * right + sampling)
