"""A user's function of one node, traced once for each precision and then applied to arrays of nodes."""

from __future__ import annotations

import hashlib
import pickle
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array, Float

from jaxcs import by_value
from jaxcs.errors import InputError, log, unknown
from jaxcs.kernels.formulas import Formula, Formulas

AnyArray: TypeAlias = Any  # NumPy's in an analysis, and JAX's in a kernel or a pure function.
State = tuple[Float[Array, "... row"], ...]  # One array for each variable.
Phase = tuple[State, ...]  # The state, and then the vectors of each of the tangents.
Params = Mapping[str, Float[Array, "*row"]]  # Scalars, or for a node parameter a value for each row.


class Parameters(dict[str, Any]):
    """The parameters as a model's functions get them: `p.a` or `p["a"]`."""

    def __missing__(self, name: str) -> Any:
        raise unknown("parameter", name, self)

    def __getattribute__(self, name: str) -> Any:
        """A parameter may have the name of a dictionary's method."""
        return self[name] if name in self else super().__getattribute__(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


Function = Callable[[Any, Parameters], Any]


def around_circle(gaps: State, periods: Sequence[float]) -> State:
    """Differences of states, with those of angles taken the short way round."""
    return tuple(
        gap - period * jnp.floor(gap * (1 / period) + 0.5) if period else gap
        for gap, period in zip(gaps, periods, strict=True)
    )


def everywhere(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function of scalars to trees of arrays that broadcast against each other."""
    leaves, tree = jax.tree.flatten(arguments)
    rank = max(map(jnp.ndim, leaves))
    if not rank:
        return function(*arguments)
    length = max(len(leaf) for leaf in leaves if jnp.ndim(leaf) == rank)
    axes = [0 if jnp.ndim(leaf) == rank and len(leaf) == length else None for leaf in leaves]
    leaves = [one[0] if jnp.ndim(one) == rank and axis is None else one for one, axis in zip(leaves, axes, strict=True)]
    return jax.vmap(lambda *parts: everywhere(function, *jax.tree.unflatten(tree, parts)), axes)(*leaves)


class NodeFunction:
    """From and to a tuple of scalars. Two are equal if their code and all that it refers to are.

    It works on private copies of the user's code. JAX keeps one converted copy of each NumPy array, whatever the
    precision, so tracing the original would round the user's constants or break the user's own float32 programs.
    """

    def __init__(self, source: Function | bytes | None, dimension: int, names: tuple[str, ...], key: Any) -> None:
        self._source, self.dimension, self.names, self._key = source, dimension, names, key
        self._traces: dict[Any, Any] = {}

    @staticmethod
    def of(function: Function | None, dimension: int, names: Sequence[str]) -> NodeFunction:
        """None is the identity. `names` are the parameters that it may use."""
        if function is None or str(getattr(function, "__module__", "")).startswith("jaxcs."):
            return _made(function, dimension, tuple(names))
        try:
            pickle.loads(source := by_value.dumps(function))
        except Exception:  # What cannot be copied is used as it is.
            return NodeFunction(function, dimension, tuple(names), uuid.uuid4())
        return _made(source, dimension, tuple(names))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NodeFunction) and self._key == other._key

    def __reduce__(self) -> Any:
        return NodeFunction, (self._source, self.dimension, self.names, self._key)

    def _on_scalars(self, *values: Array) -> tuple[Array, ...]:
        x = values[: self.dimension]
        params = Parameters(zip(self.names, values[self.dimension :], strict=True))
        if self._source is None:
            return x
        function = pickle.loads(self._source) if isinstance(self._source, bytes) else self._source
        value = function(x[0] if self.dimension == 1 else jnp.stack(x), params)
        parts = value if isinstance(value, tuple | list) else jnp.atleast_1d(value)
        if len(parts) != self.dimension or any(jnp.size(part) != 1 for part in parts):
            found = (len(parts),) if isinstance(value, tuple | list) else jnp.shape(value)
            raise InputError(f"it returns shape {found}, but the state has {self.dimension} variable(s).")
        if any(jnp.iscomplexobj(part) for part in parts):
            raise InputError("it returns complex values. Use a variable each for the real and imaginary parts.")
        return tuple(jnp.asarray(part, x[0].dtype).reshape(()) for part in parts)

    def traced(self, dtype: Any) -> Any:
        key = (np.dtype(dtype), jnp.result_type(float))
        if key not in self._traces:
            scalars = [jax.ShapeDtypeStruct((), dtype)] * (self.dimension + len(self.names))
            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                traced = self._traces[key] = jax.make_jaxpr(lambda *values: self._on_scalars(*values))(*scalars)
            if key[0] == np.float64 and any(getattr(one, "dtype", None) == np.float32 for one in traced.consts):
                log.warning("The model holds a float32 array, which limits its precision. Make it with NumPy.")
        return self._traces[key]

    @cached_property
    def used(self) -> frozenset[str]:
        """The parameters that it reads."""
        with jax.enable_x64(True):
            jaxpr = self.traced(np.float64).jaxpr
        read = {id(one) for equation in jaxpr.eqns for one in equation.invars} | set(map(id, jaxpr.outvars))
        return frozenset(
            name for name, one in zip(self.names, jaxpr.invars[self.dimension :], strict=True) if id(one) in read
        )

    @cached_property
    def constants(self) -> np.ndarray:
        """The numbers that its own code holds."""
        with jax.enable_x64(True):
            traced = self.traced(np.float64)
        operands = (operand for equation in traced.jaxpr.eqns for operand in equation.invars)
        literals = [operand.val for operand in operands if isinstance(operand, Literal)]
        return np.concatenate([np.zeros(0), *map(np.ravel, [*literals, *traced.consts])])

    def __call__(self, x: State, params: Params) -> State:
        """On scalars."""
        traced = self.traced(x[0].dtype)
        values = (params[name] if name in self.used else x[0] for name in self.names)
        return tuple(jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *x, *values))

    def formulas(self, graph: Formulas, dtype: Any = np.float64, in_wide_mode: bool = True) -> list[Formula] | None:
        """Its results, if it is plain arithmetic. The variables are the inputs '0', '1' and so on.

        They hold for this precision alone, since an exponential or a logarithm is written out down to its bits.
        """
        with jax.enable_x64(in_wide_mode):
            return graph.read(self.traced(dtype), [*map(str, range(self.dimension)), *self.names])

    @cached_property
    def reads(self) -> list[tuple[int, ...] | None]:
        """The variables that each result depends on. None marks one that is always zero."""
        every, found = tuple(range(self.dimension)), self.formulas(Formulas())
        return [
            None if one.name == "constant" and one.value == 0 else tuple(at for at in every if str(at) in one.inputs)
            for one in found or ()
        ] or [every] * self.dimension

    @cached_property
    def fault(self) -> str | None:
        """Why it or its derivative cannot be traced."""
        try:
            with jax.enable_x64(True):
                scalar: Any = jax.ShapeDtypeStruct((), np.float64)
                example = (scalar,) * self.dimension, dict.fromkeys(self.names, scalar)
                jax.eval_shape(lambda x, p: jax.jvp(lambda y: self(y, p), (x,), (x,)), *example)
        except jax.errors.TracerBoolConversionError:
            return "JAX cannot trace an `if` or `while` on the state or a parameter. Use jnp.where."
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
            return "JAX cannot trace float(), math or numpy on the state or a parameter. Use jax.numpy."
        except InputError as error:
            return str(error)
        except Exception as error:  # The user's code may raise anything.
            given = "a scalar" if self.dimension == 1 else f"a vector of {self.dimension}"
            return (
                f"{type(error).__name__}: {(str(error).splitlines() or [''])[0]} (x is {given}, as `variables` says)."
            )
        return None


@lru_cache(maxsize=128)
def _made(source: Function | bytes | None, dimension: int, names: tuple[str, ...]) -> NodeFunction:
    text = source if isinstance(source, bytes) else repr(source).encode()
    return NodeFunction(source, dimension, names, (hashlib.sha256(text).digest(), dimension, names))
