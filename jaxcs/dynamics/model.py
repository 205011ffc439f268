"""An oscillator model: two JAX functions of one node's state, and plain data."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxcs.dynamics.functions import Function, NodeFunction, Parameters
from jaxcs.errors import InputError, unknown
from jaxcs.hashing import uniform
from jaxcs.kernels.batched import Target, batched

COUPLINGS = ("adjacency", "laplacian", "difference")
_WIDTHS_MOVED = 10  # A variable is taken to move over so many widths of its range of starts,
_LARGEST_OFFSET = 1e6  # and over at least one part in so many of its size.
_LARGE_MOTION = 100  # In units. A larger one gets a larger unit.
_SIZES_IN_UNIT = 10  # A smaller variable gets a smaller unit.


@dataclass(frozen=True, eq=False)
class Model:
    """The node dynamics F and the coupling function H of x_i' = F(x_i) + sigma sum_j A_ij H(x_j).

    That is Eq. 1 of Cho et al. 2017. A model of your own runs at the speed of a built-in one.

    Args:
        F: `F(x, p)`, the next state of a map or the velocity of a flow. `x` is one node's state: a
            scalar if there is one variable, and otherwise a vector. `p.name` is a parameter, and `p.t` the time.
        H: `H(x, p)`, of the same shape. Without it nodes couple through the state's first variable.
        parameters: names and default values; None marks one that must be set. `sigma` is always there.
        variables: the names of the state's components, or their number.
        kind: "map" or "flow".
        coupling: the default of "adjacency", "laplacian" and "difference".
        component: the variables that receive H by default; all of them if H is given.
        angles: the variables that are taken modulo 2 pi after every step; or a mapping to their periods.
        start_range: (low, high) of random starts, for all variables or for each. Angles fill their circle.
        dt: a flow's default time step.
        gain: `gain(p)`, if a map of one variable has DF = gain * DH. It is checked; jaxcs finds a gain by itself.
        name: as results record it.
        phase: two variables (u, v) whose atan2(v, u) is the phase, or () if there is none. The default is the
            first angle, or else a flow's first two variables.

    >>> tent = jaxcs.Model(lambda x, p: p.a * abs(x) - 1, parameters={"a": 1.8}, coupling="laplacian")
    >>> round(jaxcs.stability("complete:1", model=tent, set={"sigma": 0}, steps=100).parallel_exponent, 4)  # ln 1.8
    0.5878
    """

    F: Function
    H: Function | None = None
    parameters: Mapping[str, float | None] = field(default_factory=dict)
    variables: int | Sequence[str] = 1
    kind: str = "map"
    coupling: str = "adjacency"
    component: str | None = None
    angles: Sequence[str] | Mapping[str, float] = ()
    start_range: Sequence[Any] = (-1.0, 1.0)
    dt: float = 0.01
    gain: Callable[[Parameters], Any] | None = None
    name: str = "custom"
    phase: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.kind not in ("map", "flow"):
            raise unknown("kind of model", self.kind, ("map", "flow"))
        if self.coupling not in COUPLINGS:
            raise unknown("coupling", self.coupling, COUPLINGS)
        if not self.names or len(set(self.names)) < self.dimension:
            raise InputError("A model needs at least one variable, and a different name for each.")
        for what, names in (("angles", self.angles), ("phase", self.phase or ())):
            for name in names:
                if name not in self.names:
                    raise unknown(f"variable in {what}", name, self.names)
        if len(self.phase or ()) not in (0, 2):
            raise InputError("phase takes two variables (u, v), for atan2(v, u), or () for none.")
        if not (np.isfinite(self.periods).all() and (self.periods[self.is_angle] > 0).all()):
            raise InputError(f"Each period in angles must be a positive number; they are {self.angles}.")
        if np.shape(self.start_range) not in ((2,), (self.dimension, 2)):
            raise InputError(f"start_range must be (low, high), or {self.dimension} such pairs.")

    @property
    def names(self) -> tuple[str, ...]:
        if not isinstance(self.variables, int):
            return tuple(self.variables)
        count = self.variables
        return tuple("xyz"[:count]) if 0 <= count <= 3 else tuple(f"x{at + 1}" for at in range(count))

    @property
    def dimension(self) -> int:
        return len(self.names)

    @property
    def defaults(self) -> dict[str, float | None]:
        return {"sigma": None, **self.parameters}

    @property
    def is_angle(self) -> Bool[np.ndarray, " variable"]:
        return np.array([name in self.angles for name in self.names])

    @cached_property
    def periods(self) -> Float[np.ndarray, " variable"]:
        """Zero for a variable that is no angle."""
        given = self.angles if isinstance(self.angles, Mapping) else dict.fromkeys(self.angles, 2 * math.pi)
        return np.array([given.get(name, 0) for name in self.names], float)

    @cached_property
    def box(self) -> Float[np.ndarray, "variable 2"]:
        """The range of random starts."""
        return np.where(self.is_angle[:, None], np.outer(self.periods, (0, 1)), np.asarray(self.start_range, float))

    @cached_property
    def scales(self) -> Float[np.ndarray, " variable"]:
        """The unit of noise and tolerances: 1, unless the starts show that a variable is far smaller or larger."""
        size = abs(self.box).max(axis=1)
        # A large offset, as of a pressure in pascals, does not make a variable's motion large.
        motion = np.clip(_WIDTHS_MOVED * np.ptp(self.box, axis=1), size / _LARGEST_OFFSET, size)
        return np.where(size > 0, np.clip(1, motion / _LARGE_MOTION, size * _SIZES_IN_UNIT), 1)

    @property
    def phase_variables(self) -> tuple[int, ...]:
        """One angle, two variables that turn about the origin, or none."""
        if self.phase is not None:
            return tuple(map(self.names.index, self.phase))
        turning = (0, 1) if self.kind == "flow" and self.dimension > 1 else ()
        return tuple(np.flatnonzero(self.is_angle)[:1].tolist()) or turning

    def function(self, letter: str, source: Function | None, more: Sequence[str] = ()) -> NodeFunction:
        """F, H or a layer's H, checked. It may use `more` parameters besides the model's own."""
        function = NodeFunction.of(source, self.dimension, tuple(dict.fromkeys([*self.defaults, *more, "t"])))
        if function.fault:
            raise InputError(f"{letter}(x, p) of model {self.name!r} cannot be used: {function.fault}")
        return function

    def probed(self, function: Callable[[Any, Any], Any], count: int = 256) -> Any:
        """`function(x, params)` at fixed states in the range of starts, and parameters around their defaults."""
        index = np.arange(count)
        named = enumerate(({"t": 1.0} | self.defaults).items(), -1)
        params = {name: (0.5 + uniform(1, abs(at), index)) * (value or 1) for at, (name, value) in named}
        if "t" in self.parameters:
            params["t"] = (0.5 + uniform(1, list(self.defaults).index("t"), index)) * (self.parameters["t"] or 1)
        x = tuple(low + (high - low) * uniform(0, at, index) for at, (low, high) in enumerate(self.box))
        with jax.enable_x64(True):
            return batched(lambda _, point: function(*point), (), (x, params), Target(True, 1, 24, False))

    def check(self) -> None:
        """Trace both functions and their derivatives, and say which one fails and why."""
        F, H = self.function("F", self.F), self.function("H", self.H)
        if (declared := self.gain) is None:
            return
        if self.kind == "map" and self.dimension == 1:
            gain = self.function("gain", lambda _, p: declared(p))

            def slopes(x: Any, params: Any) -> Any:
                local, output = (jax.jvp(lambda y, f=f: f(y, params), (x,), (x,))[1][0] for f in (F, H))
                return local, gain(x, params)[0] * output

            found, expected = self.probed(slopes, 4096)
            if np.allclose(found, expected, 1e-9, 1e-12 * np.nanmedian(abs(found)), equal_nan=True):
                return
        raise InputError(f"Model {self.name!r} declares a gain, but it is no map of one variable with DF = gain * DH.")

    def fingerprint(self) -> str:
        """A digest of F and H at fixed points, which changes when the user edits them."""
        F, H = self.function("F", self.F), self.function("H", self.H)
        text = " ".join(f"{value:.6g}" for value in np.ravel(self.probed(lambda x, p: (F(x, p), H(x, p)))))
        return hashlib.sha256(repr((text, self.kind, self.box.tolist(), self.is_angle.tolist())).encode()).hexdigest()
