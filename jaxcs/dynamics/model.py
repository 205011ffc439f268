"""An oscillator model: two JAX functions of one node's state, and plain data."""

from __future__ import annotations

import hashlib
import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcs.dynamics.gain import Slopes
from jaxcs.dynamics.tracing import ELEMENTWISE, constant_zeros, primitives
from jaxcs.errors import InputError, unknown
from jaxcs.hashing import uniform

COUPLINGS = ("adjacency", "laplacian", "difference")


class Parameters(dict[str, Any]):
    """The parameters as a model's functions get them: `p.a` or `p["a"]`."""

    def __missing__(self, name: str) -> Any:
        raise unknown("parameter", name, self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


NodeFunction = Callable[[Any, Parameters], Any]


@dataclass(frozen=True, eq=False)
class Model:
    """The node dynamics F and the coupling function H of Cho et al. 2017, Eq. 1.

    Args:
        F: `F(x, p)`, the next state of a map or the velocity of a flow. `x` is one node's state: a
            scalar if there is one variable, and otherwise a vector. `p.name` is a parameter.
        H: `H(x, p)`, of the same shape. Without it nodes couple through the state's first variable.
        parameters: names and default values; None marks one that must be set. `sigma` is always there.
        variables: the names of the state's components, or their number.
        kind: "map" or "flow".
        coupling: the default of "adjacency", "laplacian" and "difference".
        component: the variables that receive H by default; all of them if H is given.
        angles: the variables that live on a circle. F and H must have period 2 pi in them, mod 2 pi.
        start_range: (low, high) of random starts, for all variables or for each. Angles fill the circle.
        dt: a flow's default time step.
        gain: `gain(p)`, if a map of one variable has DF = gain * DH. jaxcs finds that out by itself,
            so this only saves a little start-up time.
    """

    F: NodeFunction
    H: NodeFunction | None = None
    parameters: Mapping[str, float | None] = field(default_factory=dict)
    variables: int | Sequence[str] = 1
    kind: str = "map"
    coupling: str = "adjacency"
    component: str | None = None
    angles: Sequence[str] = ()
    start_range: Sequence[Any] = (-1.0, 1.0)
    dt: float = 0.01
    gain: Callable[[Parameters], Any] | None = None
    name: str = "custom"
    _token: uuid.UUID = field(default_factory=uuid.uuid4, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.kind not in ("map", "flow"):
            raise unknown("kind of model", self.kind, ("map", "flow"))
        if self.coupling not in COUPLINGS:
            raise unknown("coupling", self.coupling, COUPLINGS)
        if not self.names or len(set(self.names)) < self.dimension:
            raise InputError("A model needs at least one variable, and a different name for each.")
        for name in self.angles:
            if name not in self.names:
                raise unknown("variable in angles", name, self.names)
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
    def is_angle(self) -> np.ndarray:
        return np.array([name in self.angles for name in self.names])

    @property
    def box(self) -> np.ndarray:
        """The range of random starts of each variable, as (variable, 2)."""
        return np.where(self.is_angle[:, None], (0, 2 * math.pi), np.asarray(self.start_range, float))

    def local(self, x: Sequence[Array], params: Mapping[str, Array]) -> tuple[Array, ...]:
        """F, from and to a tuple of scalars."""
        return self._on_scalars(self.F, x, params)

    def output(self, x: Sequence[Array], params: Mapping[str, Array]) -> tuple[Array, ...]:
        """H, from and to a tuple of scalars."""
        return tuple(x) if self.H is None else self._on_scalars(self.H, x, params)

    @cached_property
    def host_gain(self) -> Callable[[Mapping[str, np.ndarray]], Any] | None:
        """The gain over a batch of parameters, if there is one: as declared, or else as found by probing."""
        if self.kind != "map" or self.dimension != 1:
            return None
        if (gain := self.gain) is not None:
            return lambda params: np.asarray(gain(Parameters(params)))
        return self._slopes().inferred_gain()

    def _slopes(self) -> Slopes:
        return Slopes(self.local, self.output, self.defaults, self.box[0])

    def _on_scalars(self, function: NodeFunction, x: Sequence[Array], params: Mapping[str, Array]) -> tuple[Array, ...]:
        value = function(x[0] if self.dimension == 1 else jnp.stack(x), Parameters(params))
        parts = value if isinstance(value, tuple | list) else jnp.atleast_1d(value)
        if len(parts) != self.dimension or any(jnp.size(part) != 1 for part in parts):
            found = (len(parts),) if isinstance(value, tuple | list) else jnp.shape(value)
            raise InputError(f"it returns shape {found}, but the state has {self.dimension} variable(s).")
        if any(jnp.iscomplexobj(part) for part in parts):
            raise InputError("it returns complex values. Use a variable each for the real and imaginary parts.")
        return tuple(jnp.asarray(part, x[0].dtype).reshape(()) for part in parts)

    def _example(self) -> tuple[tuple[Array, ...], dict[str, Array]]:
        scalar: Any = jax.ShapeDtypeStruct((), jnp.result_type(float))
        return (scalar,) * self.dimension, dict.fromkeys(self.defaults, scalar)

    def check(self) -> None:
        """Trace both functions and their derivatives, and say which one fails and why."""
        for name, function in (("F", self.local), ("H", self.output)):
            try:
                jax.eval_shape(lambda x, p, f=function: jax.jvp(lambda y: f(y, p), (x,), (x,)), *self._example())
            except Exception as error:  # The user's code may raise anything.
                raise InputError(
                    f"{name}(x, p) of model {self.name!r} cannot be used: {self._explain(error)}"
                ) from error
        if self.gain is not None and (self.host_gain is None or not self._slopes().fits(self.host_gain)):
            raise InputError(
                f"Model {self.name!r} declares a gain, but it is no map of one variable with DF = gain * DH."
            )

    def _explain(self, error: Exception) -> str:
        first = (str(error).splitlines() or [""])[0]
        if isinstance(error, jax.errors.TracerBoolConversionError):
            return "JAX cannot trace an `if` or `while` on the state or a parameter. Use jnp.where."
        if isinstance(error, jax.errors.ConcretizationTypeError | jax.errors.TracerArrayConversionError):
            return "JAX cannot trace float(), math or numpy on the state or a parameter. Use jax.numpy."
        if isinstance(error, InputError):
            return first
        given = "a scalar" if self.dimension == 1 else f"a vector of {self.dimension}"
        return f"{type(error).__name__}: {first} (x is {given}, as `variables` says)."

    def coupled(self, component: str | int | None) -> tuple[int, ...]:
        """The positions of the variables that receive input: names, numbers from 1, or 'all'."""
        chosen = component if component is not None else self.component or ("1" if self.H is None else "all")
        known = {name: at for at, name in enumerate(self.names)} | {str(at + 1): at for at in range(self.dimension)}
        words = self.names if chosen == "all" else str(chosen).replace(",", " ").split() or [""]
        for word in words:
            if word not in known:
                raise unknown("component", word, [*known, "all"])
        silent = constant_zeros(self._traced)[self.dimension :]
        active = tuple(sorted({known[word] for word in words if not silent[known[word]]}))
        if not active and not all(silent):
            raise InputError(f"H of model {self.name!r} is zero in component {chosen}, so nothing would couple.")
        return active

    @cached_property
    def is_elementwise(self) -> bool:
        """Whether F and H are plain arithmetic, without loops, branches, indexing or linear algebra."""
        return primitives(self._traced) <= ELEMENTWISE

    @cached_property
    def _traced(self) -> Any:
        return jax.make_jaxpr(lambda x, p: (self.local(x, p), self.output(x, p)))(*self._example())

    def fingerprint(self) -> str:
        """A digest of F and H at fixed points, which changes when the user edits them."""
        x, params = self._probes()
        with jax.enable_x64(True):
            values = jax.jit(jax.vmap(lambda x, p: (self.local(x, p), self.output(x, p))))(x, params)
        text = " ".join(f"{value:.6g}" for value in np.ravel(values))
        return hashlib.sha256(repr((text, self.kind, self.box.tolist(), self.is_angle.tolist())).encode()).hexdigest()

    def _probes(self) -> tuple[tuple[np.ndarray, ...], dict[str, np.ndarray]]:
        index = np.arange(256)
        params = {
            name: (0.5 + uniform(1, at, index)) * (value or 1) for at, (name, value) in enumerate(self.defaults.items())
        }
        return tuple(low + (high - low) * uniform(0, at, index) for at, (low, high) in enumerate(self.box)), params

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_traced"}

    def __hash__(self) -> int:
        return hash(self._token)

    def __eq__(self, other: object) -> bool:
        """A copy that was sent to a worker is the same model, and so finds its compiled kernels."""
        return isinstance(other, Model) and self._token == other._token
