"""Walk a traced function of one point, and emit code that computes it for a vector of points."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, subjaxprs

from jaxcs.kernels.arrays import Array, Buffer, Builder, Emitter, Index, Register, Scalar, Unsupported
from jaxcs.kernels.indexing import shifted
from jaxcs.kernels.primitives import DIRECT, RECIPES, VIEWS, recipe
from jaxcs.kernels.rewrites import REWRITES

_CALLS = ("jit", "remat2", "closed_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call")
_UNCHANGED = ("copy", "stop_gradient", "name")
_SPECIAL = ("call_hi_primitive", "while", "scan", "cond", "split", "unstack")
# Every primitive that is translated, in any version of JAX.
ACCEPTED = frozenset({*RECIPES, *REWRITES, *_CALLS, *_UNCHANGED, *_SPECIAL})
DTYPES = frozenset(map(np.dtype, ["bool", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"]))
_MAX_DEPTH = 60  # A deeper recipe is put into memory, which bounds the recursion.


@lru_cache(maxsize=1024)
def _rewritten(name: str, types: tuple[Any, ...], params: tuple[Any, ...]) -> Any:
    examples = [jax.ShapeDtypeStruct(shape, dtype) for shape, dtype in types]
    return jax.make_jaxpr(partial(REWRITES[name], **dict(params)))(*examples)


def _expanded(equation: Any) -> Any:
    """From JAX 0.12 on, some library functions are traced as one primitive that knows its expansion."""
    examples = [jax.ShapeDtypeStruct(one.aval.shape, one.aval.dtype) for one in equation.invars]
    return jax.make_jaxpr(partial(equation.primitive.to_lojax, **equation.params))(*examples)


def _needed(jaxpr: Any) -> tuple[list[Any], Counter[int]]:
    """The equations that the results depend on, and how often each variable is read."""
    uses, kept = Counter(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if any(id(one) in uses for one in equation.outvars):
            kept.append(equation)
            uses.update(map(id, equation.invars))
    return kept[::-1], uses


def _has_loop(jaxpr: Any) -> bool:
    return any(one.primitive.name in ("while", "scan") for one in jaxpr.eqns)


def _has_while(jaxpr: Jaxpr) -> bool:
    """At any depth."""
    return any(equation.primitive.name == "while" for equation in jaxpr.eqns) or any(map(_has_while, subjaxprs(jaxpr)))


def _check(equation: JaxprEqn) -> None:
    if equation.primitive.name not in ACCEPTED:
        raise Unsupported(f"the primitive {equation.primitive.name}")
    for variable in (*equation.invars, *equation.outvars):
        dtype = getattr(variable.aval, "dtype", variable.aval)
        if dtype not in DTYPES:
            raise Unsupported(f"values of type {dtype}")


class _Lowering(Builder):
    def __init__(self, emitter: Emitter, unroll: float) -> None:
        super().__init__(emitter, unroll)
        self.made: dict[Any, Array] = {}  # In the present loop body, so that equal operations are done once.
        self.constants: dict[Any, Array] = {}
        self.results: dict[int, Buffer] = {}  # A scan writes straight into these.

    def known(self, value: Any) -> Array:
        if isinstance(value, jax.core.Tracer):
            raise Unsupported("a function that closes over a traced value")
        values = np.asarray(value)
        key = (values.shape, values.dtype, values.tobytes())
        if key not in self.constants:
            self.constants[key] = self.constant(values)
        return self.constants[key]

    def call(self, closed: Any, arguments: Sequence[Array]) -> list[Array]:
        jaxpr = getattr(closed, "jaxpr", closed)
        (equations, uses), values = _needed(jaxpr), dict[int, Array]()

        def read(one: Any) -> Array:
            return self.known(np.asarray(one.val, one.aval.dtype)) if hasattr(one, "val") else values[id(one)]

        def bind(names: Sequence[Any], arrays: Any) -> None:
            for name, array in zip(names, arrays, strict=True):
                values[id(name)] = array
                array.uses += uses[id(name)]

        bind(jaxpr.constvars, map(self.known, getattr(closed, "consts", ())))
        bind(jaxpr.invars, arguments)
        marked: list[Array] = []
        for equation in equations:
            operands = [read(one) for one in equation.invars]
            if equation.primitive.name == "name":
                marked += operands
            elif marked:
                self.keep(*(one for one in marked if not self.is_small(one)))
                marked = []
            bind(equation.outvars, self.apply(equation, operands))
        self.keep(*(one for one in marked if not self.is_small(one)))
        return [read(one) for one in jaxpr.outvars]

    def apply(self, equation: Any, operands: list[Array]) -> Sequence[Array]:
        name = equation.primitive.name
        params = equation.params
        outs = [one.aval for one in equation.outvars]
        _check(equation)
        if name in _CALLS:
            return self.call(params["jaxpr" if "jaxpr" in params else "call_jaxpr"], operands)
        if name in _UNCHANGED or (name == "convert_element_type" and operands[0].dtype == outs[0].dtype):
            return operands
        if name in REWRITES and not (name == "round" and params["rounding_method"] == 1):
            types = tuple((one.shape, one.dtype) for one in operands)
            return self.call(_rewritten(name, types, tuple(params.items())), operands)
        if name == "call_hi_primitive":
            return self.call(_expanded(equation), operands)
        if name == "while":
            return self.repeat(operands, **params)
        if name == "scan":
            return self.scan(equation, operands)
        if name == "cond":
            # Every branch is run, as in `vmap` if the choice varies. One that is not chosen need not end.
            if not operands[0].varying and any(_has_while(branch.jaxpr) for branch in params["branches"]):
                raise Unsupported("a loop of unknown length in a branch")
            branches = [self.call(branch, operands[1:]) for branch in params["branches"]]
            cases = zip(outs, *branches, strict=True)
            return [self.one("select_n", out, [operands[0], *options], {}) for out, *options in cases]
        if name in ("split", "unstack"):
            return self.parts(operands[0], outs, params["axis"], params.get("sizes") or [1] * len(outs))
        return [self.one(name, outs[0], operands, params)]

    def parts(self, x: Array, outs: Sequence[Any], axis: int, sizes: Sequence[int]) -> list[Array]:
        found = []
        for out, size, low in zip(outs, sizes, np.cumsum([0, *sizes]).tolist(), strict=False):
            cut = jax.ShapeDtypeStruct((*x.shape[:axis], int(size), *x.shape[axis + 1 :]), x.dtype)
            corner = tuple(low * (at == axis) for at in range(len(x.shape)))
            found.append(self.one("reshape", out, [self.one("slice", cut, [x], {"start_indices": corner})], {}))
        return found

    def one(self, name: str, out: Any, operands: list[Array], params: dict[str, Any]) -> Array:
        if 0 in out.shape:
            return self.known(np.zeros(out.shape, out.dtype))
        key = (name, out.shape, out.dtype, *operands, None if name in DIRECT else repr(params))
        if key not in self.made:
            size = math.prod(out.shape)
            if size > self.unroll and (name in DIRECT or name == "select_n"):
                # What is broadcast over a loop would otherwise be computed at every turn.
                self.keep(*(one for one in operands if 1 < one.size < size and one.depth > 2))
            array = self.made[key] = recipe(self, name, out, operands, params)
            if name == "broadcast_in_dim" and size > max(self.unroll, operands[0].size) and operands[0].size > 1:
                self.keep(operands[0])
            if self.is_small(array) and name not in VIEWS and array.update is None:
                self.each(array.shape, partial(self.at, array))
                array.depth = min(array.depth, 3)
            elif array.depth > _MAX_DEPTH:
                self.keep(array)
        return self.made[key]

    def carried(self, constants: Sequence[Array], initial: Sequence[Array]) -> list[Buffer]:
        """A loop's variables. Whole numbers that start alike for all points must stay so, as counters do."""
        for array in constants:
            if self.is_small(array):
                self.each(array.shape, partial(self.at, array))
        self.keep(*(one for one in constants if not self.is_small(one)))
        buffers, fresh = [], []
        for array in initial:
            if array.owner is self.made and array.uses == 1 and array.buffer is not None:
                buffers.append(array.buffer)
            else:
                varying = array.varying or array.dtype.kind not in "iu" or array.shape != ()
                buffers.append(self.emit.buffer(array.size, array.dtype, varying))
                fresh.append((array, buffers[-1]))
        self.write([array for array, _ in fresh], [buffer for _, buffer in fresh])
        return buffers

    def views(self, buffers: Sequence[Buffer], like: Sequence[Array], writable: bool = True) -> list[Array]:
        """If they are `writable`, a loop that is their only use may run in their buffers."""
        owner = self.made if writable else None
        return [self.view(buffer, x.shape, x.dtype, owner) for buffer, x in zip(buffers, like, strict=True)]

    def inside(self, body: Callable[[], Any]) -> Any:
        outer, self.made = self.made, {}
        with self.scope():
            result = body()
        self.made = outer
        return result

    def hand_over(self, arrays: Sequence[Array], buffers: Sequence[Buffer]) -> None:
        """Overwrite a loop's variables, once everything that reads their old values is computed."""
        pieces: list[tuple[Array, Buffer, Array, Index | None]] = []
        for array, buffer in zip(arrays, buffers, strict=True):
            if array.varying and not buffer.varying:
                raise Unsupported("a loop whose length depends on the point")
            base, parts = array, list[tuple[Array, Index]]()
            while base.update is not None and not any(getattr(at, "varying", False) for at in base.update[2]):
                parts.insert(0, base.update[1:])
                base = base.update[0]
            if base.buffer is buffer:
                pieces += [(part, buffer, array, corner) for part, corner in parts]
            else:
                pieces.append((array, buffer, array, None))
        large = [one for one, *_ in pieces if not self.is_small(one) and one.buffer in (None, *buffers)]
        safe = dict(zip(large, self.copies(large), strict=True))
        for part, *_ in pieces:
            if self.is_small(part):
                self.each(part.shape, partial(self.at, part))
        whole = [(safe.get(part, part), buffer) for part, buffer, _, corner in pieces if corner is None]
        self.write([part for part, _ in whole], [buffer for _, buffer in whole])
        for part, buffer, array, corner in pieces:
            if corner is not None:
                self.place(safe.get(part, part), buffer, array.shape, partial(shifted, self, corner=corner))

    def place(self, part: Array, buffer: Buffer, shape: tuple[int, ...], where: Callable[[Index], Index]) -> None:
        self.each(part.shape, lambda index: buffer.store(self.flat(shape, where(index)), self.at(part, index)))

    def repeat(
        self, operands: list[Array], cond_jaxpr: Any, cond_nconsts: int, body_jaxpr: Any, body_nconsts: int
    ) -> list[Array]:
        count = cond_nconsts + body_nconsts
        initial = operands[count:]
        buffers = self.carried(operands[:count], initial)

        def test() -> Scalar:
            (going,) = self.call(cond_jaxpr, [*operands[:cond_nconsts], *self.views(buffers, initial, False)])
            if going.varying:
                raise Unsupported("a loop whose length depends on the point")
            return self.at(going, ())

        def body() -> None:
            after = self.call(body_jaxpr, [*operands[cond_nconsts:count], *self.views(buffers, initial)])
            self.hand_over(after, buffers)

        constants = operands[:count]
        uses_before = {array: array.uses for array in constants}
        self.emit.repeat(partial(self.inside, test), partial(self.inside, body), buffers, not _has_loop(body_jaxpr))
        # The loop is done with its constants, so a later one that is their only other use need not copy them.
        for array, uses in uses_before.items():
            array.uses = uses - 1
        return self.views(buffers, initial)

    def scan(self, equation: Any, operands: list[Array]) -> list[Array]:
        params, inner = equation.params, equation.params["jaxpr"]
        pairs = zip(equation.outvars, inner.out_avals, strict=True)
        carries = sum(one.aval.ndim == aval.ndim for one, aval in pairs)
        sliced = sum(len(one.shape) > aval.ndim for one, aval in zip(operands, inner.in_avals, strict=True))
        fixed, length = len(operands) - carries - sliced, params["length"]
        initial, rows = operands[fixed : fixed + carries], operands[fixed + carries :]
        outs = equation.outvars[carries:]
        if length == 0:
            return [*initial, *(self.known(np.zeros(out.aval.shape, out.aval.dtype)) for out in outs)]
        self.keep(*(one for one in rows if one.varying or one.depth > 1))
        if not _has_loop(inner):
            # A scan has a counter of its own, so its variables may all differ from point to point.
            initial = [one if one.varying else Array(one.shape, one.dtype, True, one.element) for one in initial]
        buffers = self.carried(operands[:fixed], initial)
        results = {} if params["reverse"] else self.results  # A device can only stack its rows in order.
        stacks = [
            results.get(id(one)) or self.emit.buffer(math.prod(one.aval.shape), one.aval.dtype, True) for one in outs
        ]

        def body(turn: Register) -> None:
            at = self.index("sub", length - 1, turn) if params["reverse"] else turn

            def row(x: Array) -> Array:
                return Array(x.shape[1:], x.dtype, x.varying, lambda index: self.at(x, (at, *index)), 1)

            after = self.call(inner, [*operands[:fixed], *self.views(buffers, initial), *map(row, rows)])
            for part, stack in zip(after[carries:], stacks, strict=True):
                self.place(part, stack, (length, *part.shape), lambda index: (at, *index))
            self.hand_over(after[:carries], buffers)

        self.count(length, lambda turn: self.inside(partial(body, turn)), buffers)
        stacked = [self.view(stack, one.aval.shape, one.aval.dtype) for stack, one in zip(stacks, outs, strict=True)]
        return [*self.views(buffers, initial), *stacked]


def lower(traced: Any, emitter: Emitter, inputs: Sequence[Buffer], outputs: Sequence[Buffer], unroll: float) -> None:
    """Emit a closed jaxpr that reads and writes these buffers. Raises `Unsupported` if it cannot."""
    if traced.effects:
        raise Unsupported("a side effect, such as jax.debug.print")
    lowering, names = _Lowering(emitter, unroll), traced.jaxpr.outvars
    read = Counter(id(one) for equation in traced.jaxpr.eqns for one in equation.invars) + Counter(map(id, names))
    lowering.results = {id(name): buffer for name, buffer in zip(names, outputs, strict=True) if read[id(name)] == 1}
    arguments = []
    for buffer, aval in zip(inputs, traced.in_avals, strict=True):
        arguments.append(lowering.view(buffer, aval.shape, aval.dtype))
        # A varying input lies point by point, so it is turned into vectors once, by whatever reads it again.
        arguments[-1].buffer = None if buffer.varying else buffer
        arguments[-1].invariant = not buffer.varying
    pairs = [pair for pair in zip(lowering.call(traced, arguments), outputs, strict=True) if pair[0].buffer != pair[1]]
    lowering.write([array for array, _ in pairs], [buffer for _, buffer in pairs])
