"""The built-in models, written just as a user's would be. docs/models.md gives their equations."""

import math
from typing import Any

from jax import Array

from jaxcs.dynamics.functions import Parameters
from jaxcs.dynamics.model import Model
from jaxcs.kernels.elementary import cos, sin

Vector = tuple[Any, ...]


def _intensity(x: Array, p: Parameters) -> Array:
    return 0.5 - 0.5 * cos(x)


def _logistic(x: Array, p: Parameters) -> Array:
    return p.r * x * (1 - x)


def _henon(state: Array, p: Parameters) -> Vector:
    x, y = state
    return 1 - p.a * x * x + y, p.b * x


def _rossler(state: Array, p: Parameters) -> Vector:
    x, y, z = state
    return -y - z, x + p.a * y, p.b + z * (x - p.c)


def _lorenz(state: Array, p: Parameters) -> Vector:
    x, y, z = state
    return p.s * (y - x), x * (p.r - z) - y, x * y - p.b * z


def _stuart_landau(state: Array, p: Parameters) -> Vector:
    x, y = state
    power = x * x + y * y
    growth, rotation = p.mu - power, p.omega - p.shear * power
    return growth * x - rotation * y, growth * y + rotation * x


def _fitzhugh_nagumo(state: Array, p: Parameters) -> Vector:
    v, w = state
    return v - v * v * v * (1 / 3) - w + p.current, p.epsilon * (v + p.a - p.b * w)


def _hindmarsh_rose(state: Array, p: Parameters) -> Vector:
    x, y, z = state
    return (y + x * x * (p.b - p.a * x) - z + p.current, p.c - p.d * x * x - y, p.r * (p.s * (x - p.x_rest) - z))


def _lang_kobayashi(state: Array, p: Parameters) -> Vector:
    x, y, n = state
    power = x * x + y * y
    gain = p.g * (n - p.n0) / (1 + p.s * power)
    growth = 0.5 * (gain - p.gamma)
    rotation = p.omega + p.henry * growth
    return growth * x - rotation * y, growth * y + rotation * x, p.pump - p.gamma_n * n - p.c * gain * power


def _feedback(state: Array, p: Parameters) -> Vector:
    x, y, _ = state
    return cos(p.lag) * x + sin(p.lag) * y, cos(p.lag) * y - sin(p.lag) * x, 0.0


def _duffing(state: Array, p: Parameters) -> Vector:
    x, y = state
    return y, p.force * sin(p.omega * p.t) - p.damping * y - x * (p.stiffness + x * x)


def _van_der_pol(state: Array, p: Parameters) -> Vector:
    x, y = state
    return y, p.mu * (1 - x * x) * y - p.omega * p.omega * x


def _swing(state: Array, p: Parameters) -> Vector:
    theta, omega = state
    return omega, p.power - p.damping * omega - p.bus * sin(theta)


def _flow(
    name: str, F: Any, variables: str, dt: float, start_range: Any, parameters: dict[str, float], **more: Any
) -> Model:
    more = {"coupling": "laplacian"} | more
    return Model(
        F, parameters=parameters, variables=variables, kind="flow", start_range=start_range, dt=dt, name=name, **more
    )


_ALL = (
    Model(
        name="electro-optic",
        F=lambda x, p: p.beta * _intensity(x, p) + p.delta,
        H=_intensity,
        parameters={"beta": None, "delta": math.pi / 6},
        angles=["x"],
    ),
    Model(
        name="logistic",
        F=_logistic,
        H=_logistic,
        parameters={"r": 4.0},
        coupling="laplacian",
        start_range=(0.01, 0.99),
    ),
    Model(
        name="henon",
        F=_henon,
        parameters={"a": 1.4, "b": 0.3},
        variables="xy",
        coupling="laplacian",
        start_range=(-0.1, 0.1),
    ),
    Model(
        name="kuramoto",
        F=lambda theta, p: p.omega,
        H=lambda difference, p: sin(difference - p.lag),
        parameters={"omega": 1.0, "lag": 0.0},
        variables=["theta"],
        angles=["theta"],
        kind="flow",
        coupling="difference",
        dt=0.02,
    ),
    _flow("rossler", _rossler, "xyz", 0.02, [(-5, 5), (-5, 5), (0, 1)], {"a": 0.2, "b": 0.2, "c": 5.7}),
    _flow(
        "lorenz", _lorenz, "xyz", 0.005, [(-10, 10), (-10, 10), (15, 35)], {"s": 10.0, "r": 28.0, "b": 8 / 3}, phase=()
    ),
    _flow("stuart-landau", _stuart_landau, "xy", 0.02, (-1, 1), {"mu": 1.0, "omega": 1.0, "shear": 0.0}),
    _flow(
        "fitzhugh-nagumo",
        _fitzhugh_nagumo,
        "vw",
        0.05,
        [(-2, 2), (-0.5, 1.5)],
        {"a": 0.7, "b": 0.8, "epsilon": 0.08, "current": 0.5},
    ),
    _flow(
        "hindmarsh-rose",
        _hindmarsh_rose,
        "xyz",
        0.02,
        [(-1.5, 1.5), (-10, 0), (2.8, 3.4)],
        {"a": 1.0, "b": 3.0, "c": 1.0, "d": 5.0, "r": 0.006, "s": 4.0, "x_rest": -1.6, "current": 3.2},
        phase=(),
    ),
    _flow(
        "lang-kobayashi",
        _lang_kobayashi,
        "xyn",
        0.001,
        [(-5, 5), (-5, 5), (1.83, 1.85)],
        {"henry": 5.0, "gamma": 500.0, "g": 1500.0, "n0": 1.5, "s": 0.001}
        | {"pump": 2.33338, "gamma_n": 0.5, "c": 0.0001, "omega": 0.0, "lag": 0.0},
        coupling="adjacency",
        H=_feedback,
    ),
    _flow(
        "duffing",
        _duffing,
        "xy",
        0.02,
        (-2, 2),
        {"damping": 0.1, "stiffness": 0.0, "force": 5.6, "omega": 1.0},
        phase="yx",
    ),
    _flow("van-der-pol", _van_der_pol, "xy", 0.02, (-2, 2), {"mu": 1.0, "omega": 1.0}, phase="yx"),
    Model(
        name="swing",
        F=_swing,
        H=lambda difference, p: (0.0, sin(difference[0] - p.lag)),
        parameters={"power": 0.0, "damping": 0.1, "bus": 0.0, "lag": 0.0},
        variables=["theta", "omega"],
        angles=["theta"],
        kind="flow",
        coupling="difference",
        dt=0.02,
    ),
)
MODELS = {model.name: model for model in _ALL}


def is_built_in(model: Model) -> bool:
    """A user's model is not, even if it has the name of one."""
    return model in _ALL
