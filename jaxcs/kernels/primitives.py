"""The recipe of each JAX primitive that has no loop of its own.

A product that feeds a sum becomes one fused multiply-add, and sums run in the order of their index. That is
decided here and not by a compiler, so a result has the same bits whatever the unrolling, padding or vector width.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxcs.kernels.arrays import Array, Builder, Index, Position, Register, Scalar, Unsupported

Element = Callable[[Index], Scalar]
_NAMES = (
    "tan asin acos atan atan2 sinh cosh asinh acosh atanh pow log1p exp2 cbrt erf erfc lgamma",
    "add sub mul div rem neg abs max min floor ceil round sqrt and or xor not lt le gt ge eq ne "
    "shift_left shift_right_logical shift_right_arithmetic",
)
LIBRARY = _NAMES[0].split()
DIRECT = {name: name for listed in _NAMES for name in listed.split()}
DIRECT |= {"add_any": "add", "lt_to": "lt", "le_to": "le", "convert_element_type": "convert"}
DIRECT["bitcast_convert_type"] = "bitcast"
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_SHORT_SUM = 24  # A sum of up to this many terms takes no loop.


def _plus(b: Builder, total: Scalar, term: Array, index: Index) -> Scalar:
    if term.factors is None:
        return b.op("add", term.dtype, b.spread(term, index), total)
    return b.op("fma", term.dtype, *(b.spread(factor, index) for factor in term.factors), total)


def elementwise(b: Builder, name: str, out: Any, *operands: Array) -> Element:
    """`out` has the result's shape and dtype."""
    dtype = out.dtype
    if name in ("add", "sub") and (operands[0].factors or operands[1].factors):
        at = 0 if operands[0].factors else 1

        def fused(index: Index) -> Scalar:
            values = [b.spread(one, index) for one in (*(operands[at].factors or ()), operands[1 - at])]
            if name == "sub":
                values[2 - 2 * at] = b.op("neg", dtype, values[2 - 2 * at])
            return b.op("fma", dtype, *values)

        return fused
    return lambda index: b.op(name, dtype, *(b.spread(one, index) for one in operands))


def _select(b: Builder, out: Any, which: Array, *cases: Array) -> Element:
    def element(index: Index) -> Scalar:
        value, chosen = b.spread(cases[0], index), b.spread(which, index)
        for number, case in enumerate(cases[1:], 1):
            hit = chosen if which.dtype == bool else b.op("ge", np.dtype(bool), chosen, which.dtype.type(number))
            value = b.op("select", out.dtype, hit, b.spread(case, index), value)
        return value

    return element


def _reshape(b: Builder, out: Any, x: Array, dimensions: Any = None, **_: Any) -> Element:
    long = [size for size in x.shape if size != 1]

    def element(index: Index) -> Scalar:
        parts = [one for one, size in zip(index, out.shape, strict=True) if size != 1]
        if long != [size for size in out.shape if size != 1]:
            at, parts = b.flat(out.shape, index), []
            for size in reversed(long):
                at, rest = divmod(at, size) if isinstance(at, int) else (b.index(n, at, size) for n in ("div", "rem"))
                parts.insert(0, rest)
        return b.at(x, tuple(0 if size == 1 else parts.pop(0) for size in x.shape))

    return element


def _clamped(b: Builder, at: Position | Scalar, most: int) -> Position:
    return b.index("min", b.index("max", at, 0), most)


def _concatenate(b: Builder, out: Any, *parts: Array, dimension: int | None = None, axis: int = 0) -> Element:
    """Without a `dimension` this is `stack`."""
    axis = axis if dimension is None else dimension
    sizes = [1 if dimension is None else part.shape[axis] for part in parts]

    def element(index: Index) -> Scalar:
        value, here = None, index[axis]
        for part, size, low in zip(parts, sizes, np.cumsum([0, *sizes]).tolist(), strict=False):
            if size and (isinstance(here, Register) or low <= here < low + size):
                within = () if dimension is None else (_clamped(b, b.index("sub", here, low), size - 1),)
                found = b.at(part, (*index[:axis], *within, *index[axis + 1 :]))
                value = found if value is None else b.op("select", out.dtype, b.index("ge", here, low), found, value)
        assert value is not None
        return value

    return element


def shifted(b: Builder, index: Index, corner: Sequence[Position], name: str = "add") -> Index:
    return tuple(one if low == 0 else b.index(name, one, low) for one, low in zip(index, corner, strict=True))


def corner_of(b: Builder, x: Array, sizes: Sequence[int], starts: Sequence[Array]) -> Index:
    return tuple(_clamped(b, b.at(at, ()), n - size) for at, n, size in zip(starts, x.shape, sizes, strict=True))


def _slice(b: Builder, out: Any, x: Array, start_indices: Any, strides: Any = None, **_: Any) -> Element:
    def element(index: Index) -> Scalar:
        steps = zip(index, strides or [1] * len(index), strict=True)
        return b.at(x, shifted(b, tuple(at if n == 1 else b.index("mul", at, n) for at, n in steps), start_indices))

    return element


def _dynamic_slice(b: Builder, out: Any, x: Array, *starts: Array, slice_sizes: Any) -> Element:
    corner = corner_of(b, x, slice_sizes, starts)
    if any(isinstance(one, Register) for one in corner):
        b.keep(x)
    return lambda index: b.at(x, shifted(b, index, corner))


def _overlay(b: Builder, x: Array, part: Array, corner: Index) -> Element:
    def element(index: Index) -> Scalar:
        offsets = shifted(b, index, corner, "sub")
        value = b.at(part, tuple(_clamped(b, at, size - 1) for at, size in zip(offsets, part.shape, strict=True)))
        for at, size, whole in zip(offsets, part.shape, x.shape, strict=True):
            for outside in (b.index("lt", at, 0), b.index("ge", at, size)) if size < whole else ():
                value = b.op("select", x.dtype, outside, b.at(x, index), value)
        return value

    return element


def _pad(b: Builder, out: Any, x: Array, fill: Array, padding_config: Any) -> Element:
    if any(inner for _, _, inner in padding_config):
        raise Unsupported("padding between elements")
    ground = Array(out.shape, out.dtype, fill.varying, lambda _: b.at(fill, ()))
    return _overlay(b, ground, x, tuple(int(low) for low, _, _ in padding_config)) if x.size else ground.element


def _gather(
    b: Builder, out: Any, x: Array, starts: Array, dimension_numbers: Any, slice_sizes: Any, mode: Any, **more: Any
) -> Element:
    numbers = dimension_numbers
    if not (starts.constant and math.prod(out.shape) <= b.unroll * _SHORT_SUM and b.is_small(x)):
        b.keep(x)
    skipped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    windowed = [axis for axis in range(len(x.shape)) if axis not in skipped]

    def element(index: Index) -> Scalar:
        batch = tuple(one for axis, one in enumerate(index) if axis not in numbers.offset_dims)
        place: list[Position] = [0] * len(x.shape)
        for axis, source in zip(windowed, numbers.offset_dims, strict=True):
            place[axis] = index[source]
        for axis, source in zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True):
            place[axis] = batch[source]
        misses = []
        for at, axis in enumerate(numbers.start_index_map):
            start, most = b.at(starts, (*batch, at)), x.shape[axis] - slice_sizes[axis]
            if mode.name == "FILL_OR_DROP":
                misses += [b.index("lt", start, 0), b.index("lt", most, start)]
            safe = start if mode.name == "PROMISE_IN_BOUNDS" and not starts.varying else _clamped(b, start, most)
            place[axis] = b.index("add", safe, place[axis])
        value = b.at(x, tuple(place))
        for miss in misses:
            value = b.op("select", out.dtype, miss, out.dtype.type(more["fill_value"]), value)
        return value

    return element


def _scatter(b: Builder, out: Any, name: str, x: Array, starts: Array, updates: Array, **params: Any) -> Element:
    numbers = params["dimension_numbers"]
    in_bounds = params["mode"].name == "PROMISE_IN_BOUNDS" or starts.constant
    if starts.varying or numbers.operand_batching_dims or not in_bounds:
        raise Unsupported("an indexed update at a computed place")
    windowed = [axis for axis in range(len(x.shape)) if axis not in numbers.inserted_window_dims]
    buffer = b.emit.buffer(x.size, x.dtype, x.varying or updates.varying)
    b.write([x], [buffer])

    def one(index: Index) -> None:
        batch = tuple(at for axis, at in enumerate(index) if axis not in numbers.update_window_dims)
        place: list[Position] = [0] * len(x.shape)
        for axis, source in zip(windowed, numbers.update_window_dims, strict=True):
            place[axis] = index[source]
        for at, axis in enumerate(numbers.scatter_dims_to_operand_dims):
            place[axis] = b.index("add", b.at(starts, (*batch, at)), place[axis])
        if any(isinstance(at, int) and not 0 <= at < size for at, size in zip(place, x.shape, strict=True)):
            raise Unsupported("an indexed update out of bounds")
        flat = b.flat(x.shape, tuple(place))
        if name == "add":
            buffer.store(flat, _plus(b, buffer.load(flat), updates, index))
        else:
            new = b.at(updates, index)
            buffer.store(flat, b.op(name, x.dtype, buffer.load(flat), new) if name else new)

    b.each(updates.shape, one)
    return b.view(buffer, x.shape, x.dtype).element


def _reduce(b: Builder, out: Any, name: str, x: Array, axes: Sequence[int]) -> Element:
    extents = [x.shape[axis] for axis in axes]
    lowest, highest = (-np.inf, np.inf) if x.dtype.kind == "f" else (-(2**31), 2**31 - 1)
    first = np.asarray({"mul": 1, "and": 1, "max": lowest, "min": highest}.get(name, 0)).astype(x.dtype).flat[0]

    def more(total: Scalar, index: Index, inner: Index) -> Scalar:
        outer, inside = iter(index), dict(zip(axes, inner, strict=True))
        place = tuple(inside[axis] if axis in inside else next(outer) for axis in range(len(x.shape)))
        if name == "add":
            return _plus(b, total, x, place)
        return b.at(x, place) if total is first else b.op(name, x.dtype, total, b.at(x, place))

    def over(total: Scalar, index: Index, inners: Any) -> Scalar:
        for inner in inners:
            total = more(total, index, inner)
        return total

    if math.prod(extents) <= max(_SHORT_SUM, b.unroll):
        return lambda index: over(first, index, np.ndindex(*extents))
    buffer = b.emit.buffer(math.prod(out.shape), x.dtype, x.varying)
    b.each(out.shape, lambda index: buffer.store(b.flat(out.shape, index), first))

    def add(inners: Sequence[Index]) -> None:
        """The loop over the results is the inner one: its turns are independent, so they overlap or vectorize."""

        def one(index: Index) -> None:
            at = b.flat(out.shape, index)
            buffer.store(at, over(buffer.load(at), index, inners))

        b.each(out.shape, one)

    def last_axis(lead: Index) -> None:
        fours, rest = divmod(extents[-1], 4)
        b.count(fours, lambda at: add([(*lead, b.flat((fours, 4), (at, k))) for k in range(4)]))
        add([(*lead, 4 * fours + k) for k in range(rest)])

    b.each(extents[:-1], last_axis)
    return b.view(buffer, out.shape, x.dtype).element


def _dot(b: Builder, out: Any, left: Array, right: Array, dimension_numbers: Any, **_: Any) -> Element:
    summed, batch = dimension_numbers
    rank, sides, used = len(out.shape), [], len(batch[0])
    shape = (*out.shape, *(left.shape[axis] for axis in summed[0]))
    b.keep(*(one for one in (left, right) if not b.is_small(one)))
    for side, own, shared in zip((left, right), summed, batch, strict=True):
        free = [axis for axis in range(len(side.shape)) if axis not in (*own, *shared)]
        source = {axis: at for at, axis in enumerate(shared)} | {axis: rank + at for at, axis in enumerate(own)}
        source |= {axis: used + at for at, axis in enumerate(free)}
        used += len(free)

        def element(index: Index, side: Array = side, source: dict[int, int] = source) -> Scalar:
            return b.op("convert", out.dtype, b.at(side, tuple(index[source[axis]] for axis in range(len(source)))))

        sides.append(Array(shape, out.dtype, side.varying, element))
    product = Array(shape, out.dtype, left.varying or right.varying, elementwise(b, "mul", out, *sides))
    product.factors = (sides[0], sides[1]) if out.dtype.kind == "f" else None
    return _reduce(b, out, "add", product, range(rank, len(shape)))


def _broadcast(b: Builder, out: Any, x: Array, broadcast_dimensions: Any, **_: Any) -> Element:
    return lambda index: b.spread(x, tuple(index[axis] for axis in broadcast_dimensions))


def _transpose(b: Builder, out: Any, x: Array, permutation: Any) -> Element:
    return lambda index: b.at(x, tuple(index[at] for at in np.argsort(permutation)))


def _reverse(b: Builder, out: Any, x: Array, dimensions: Any) -> Element:
    return lambda index: b.at(
        x, tuple(b.index("sub", x.shape[axis] - 1, at) if axis in dimensions else at for axis, at in enumerate(index))
    )


def _iota(b: Builder, out: Any, dimension: int, **_: Any) -> Element:
    return lambda at: b.op("convert", out.dtype, n if isinstance(n := at[dimension], Register) else np.int64(n))


VIEWS: dict[str, Callable[..., Element]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": _reshape,
    "transpose": _transpose,
    "rev": _reverse,
    "slice": _slice,
    "concatenate": _concatenate,
    "stack": _concatenate,
    "iota": _iota,
    "pad": _pad,
}
_COMPUTED: dict[str, Callable[..., Element]] = {
    "select_n": _select,
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "dot_general": _dot,
}


def recipe(b: Builder, name: str, out: Any, operands: Sequence[Array], params: dict[str, Any]) -> Array:
    """The result of one primitive."""
    update = None
    if name in DIRECT:
        element = elementwise(b, DIRECT[name], out, *operands)
    elif name in VIEWS or name in _COMPUTED:
        if name == "reshape" and params.get("dimensions") is not None:
            raise Unsupported("a transposing reshape")
        element = (VIEWS.get(name) or _COMPUTED[name])(b, out, *operands, **params)
    elif name.removeprefix("reduce_") in _REDUCTIONS:
        element = _reduce(b, out, _REDUCTIONS[name.removeprefix("reduce_")], operands[0], params["axes"])
    elif name in ("scatter", "scatter-add", "scatter-mul"):
        element = _scatter(b, out, name[len("scatter-") :], *operands, **params)
    elif name == "dynamic_update_slice":
        update = (operands[0], operands[1], corner_of(b, operands[0], operands[1].shape, operands[2:]))
        element = _overlay(b, *update)
    else:
        raise Unsupported(f"the primitive {name}")
    return Array(
        tuple(out.shape),
        out.dtype,
        any(one.varying for one in operands),
        element,
        1 + max((one.depth for one in operands), default=0),
        constant=name in VIEWS and all(one.constant for one in operands),
        factors=(operands[0], operands[1]) if name == "mul" and out.dtype.kind == "f" else None,
        update=update,
    )
