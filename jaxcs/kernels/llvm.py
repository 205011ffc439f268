"""Emit LLVM's intermediate language, in which a number that varies is a vector with a lane for each point."""

from __future__ import annotations

import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcs.kernels.arrays import BOOL, INDEX, Buffer, Position, Register, Scalar, as_scalar
from jaxcs.kernels.lowering import lower
from jaxcs.kernels.primitives import LIBRARY

_BYTE = np.dtype("uint8")
_ON_STACK = 32  # A buffer of up to this many numbers is a local variable, which LLVM can keep in registers.
# Only with a frame pointer does LLVM align the vectors that it spills. Otherwise a kernel's speed varies by a third
# with the depth of its caller's stack.
_ATTRIBUTES = 'nounwind "frame-pointer"="all" "prefer-vector-width"="512" "min-legal-vector-width"="512"'
_INTRINSICS = {"abs": "fabs", "floor": "floor", "ceil": "ceil", "round": "roundeven", "sqrt": "sqrt", "fma": "fma"}
_SHIFTS = {"shift_left": "shl", "shift_right_logical": "lshr", "shift_right_arithmetic": "ashr"}


def _base(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return "i1" if dtype == BOOL else f"i{8 * dtype.itemsize}"


def _literal(value: np.generic) -> str:
    if value.dtype.kind == "f":
        return f"0x{np.float64(value).view(np.uint64):016X}"
    return str(int(value))


@dataclass(eq=False)
class _Memory:
    """Vectors one after another; or with `stride`, the caller's array, which holds that many numbers to a point."""

    code: _Code
    pointer: str
    dtype: np.dtype
    varying: bool
    stride: int = 0

    @property
    def stored(self) -> np.dtype:
        return _BYTE if self.dtype == BOOL else self.dtype

    def _address(self, at: Position) -> str:
        kind = self.code.type(self.stored, self.varying and not self.stride)
        return self.code.line(f"getelementptr inbounds {kind}, ptr {self.pointer}, {self.code.typed(as_scalar(at))}")

    def load(self, at: Position) -> Scalar:
        code = self.code
        base = _base(self.stored)
        varying = self.varying or getattr(at, "varying", False)
        kind = code.type(self.stored, varying)
        if isinstance(at, Register) and at.varying:
            places = code.line(f"getelementptr {base}, ptr {self.pointer}, {code.typed(self._offsets(at))}")
            text = code.gather(self.stored, places)
        elif self.stride:
            text = code.line(f"call {kind} {code.mover('read', self.stored)}({self._strided(at)})")
        else:
            text = code.line(f"load {kind}, ptr {self._address(at)}, align {self.stored.itemsize}")
        value = Register(text, self.stored, varying)
        return value if self.stored == self.dtype else code.op("convert", self.dtype, value)

    def _offsets(self, at: Register) -> Scalar:
        """Where each lane's number lies, for a position that differs from lane to lane."""
        code, lanes = self.code, Register(self.code.lanes, INDEX, True)
        if not self.varying:
            return at
        if not self.stride:
            return code.op("add", INDEX, code.op("mul", INDEX, at, np.int64(code.width)), lanes)
        points = code.op("add", INDEX, lanes, Register("%first", INDEX, False))
        points = code.op("min", INDEX, points, Register("%last", INDEX, False))
        return code.op("add", INDEX, code.op("mul", INDEX, points, np.int64(self.stride)), at)

    def _strided(self, at: Position) -> str:
        return f"ptr {self._address(at)}, i64 {self.stride}, i64 %first, i64 %last"

    def store(self, at: Position, value: Scalar) -> None:
        code = self.code
        value = value if self.stored == self.dtype else code.op("convert", self.stored, value)
        given = code.typed(value, self.varying)
        if self.stride:
            code.lines.append(f"call void {code.mover('write', self.stored)}({self._strided(at)}, {given})")
        else:
            code.lines.append(f"store {given}, ptr {self._address(at)}, align {self.stored.itemsize}")


class _Code:
    def __init__(self, width: int) -> None:
        self.width, self.number, self.bytes = width, 0, 0
        self.lines: list[str] = []
        self.before: list[str] = []  # The prologue.
        self.locals: list[str] = []
        self.heap: list[str] = []
        self.globals: dict[str, str] = {}
        self.lanes = "<" + ", ".join(f"i64 {lane}" for lane in range(width)) + ">" if width > 1 else "0"

    def name(self, stem: str = "%v") -> str:
        self.number += 1
        return f"{stem}{self.number}"

    def line(self, text: str) -> str:
        self.lines.append(f"{(name := self.name())} = {text}")
        return name

    def type(self, dtype: np.dtype, varying: bool) -> str:
        return f"<{self.width} x {_base(dtype)}>" if varying and self.width > 1 else _base(dtype)

    def text(self, value: Scalar, varying: bool) -> str:
        own = value.value if isinstance(value, Register) else _literal(value)
        if not varying or self.width == 1 or getattr(value, "varying", False):
            return str(own)
        base, kind = _base(value.dtype), self.type(value.dtype, True)
        if not isinstance(value, Register):
            return f"splat ({base} {own})"
        first = self.line(f"insertelement {kind} poison, {base} {own}, i64 0")
        return self.line(f"shufflevector {kind} {first}, {kind} poison, <{self.width} x i32> zeroinitializer")

    def typed(self, value: Scalar, varying: bool = False) -> str:
        varying = varying or getattr(value, "varying", False)
        return f"{self.type(value.dtype, varying)} {self.text(value, varying)}"

    def gather(self, dtype: np.dtype, places: str) -> str:
        kind, width = self.type(dtype, True), self.width
        if width == 1:
            return self.line(f"load {kind}, ptr {places}")
        name = f"@llvm.masked.gather.v{width}{'f' if dtype.kind == 'f' else 'i'}{8 * dtype.itemsize}.v{width}p0"
        self.globals[name] = f"declare {kind} {name}(<{width} x ptr>, i32, <{width} x i1>, {kind})"
        rest = f"i32 {dtype.itemsize}, <{width} x i1> splat (i1 1), {kind} poison"
        return self.line(f"call {kind} {name}(<{width} x ptr> {places}, {rest})")

    def _by_lane(self, name: str, dtype: np.dtype, parameters: str, before: str, each: str, returns: bool) -> str:
        """Define a function that does something lane by lane, on the numbers at `%slot`."""
        kind, base = self.type(dtype, True), _base(dtype)
        self.globals[name] = f"""define internal {kind if returns else "void"} {name}({parameters}) noinline #0 {{
entry:
%held = alloca [2 x {kind}]
{before}
br label %loop
loop:
%lane = phi i64 [0, %entry], [%next, %loop]
%slot = getelementptr {base}, ptr %held, i64 %lane
{each}
%next = add i64 %lane, 1
%more = icmp slt i64 %next, {self.width}
br i1 %more, label %loop, label %done
done:
%all = load {kind}, ptr %held
ret {f"{kind} %all" if returns else "void"}
}}"""
        return name

    def mover(self, way: str, dtype: np.dtype) -> str:
        """Between a vector and the caller's array. Lanes past the last point repeat it."""
        kind, base, reads = self.type(dtype, True), _base(dtype), way == "read"
        source, target = ("%place", "%slot") if reads else ("%slot", "%place")
        return self._by_lane(
            f"@{way}_{base}",
            dtype,
            "ptr %base, i64 %stride, i64 %first, i64 %last" + ("" if reads else f", {kind} %value"),
            "" if reads else f"store {kind} %value, ptr %held",
            f"""%own = add i64 %first, %lane
%past = icmp sgt i64 %own, %last
%point = select i1 %past, i64 %last, i64 %own
%offset = mul i64 %point, %stride
%place = getelementptr {base}, ptr %base, i64 %offset
%number = load {base}, ptr {source}
store {base} %number, ptr {target}""",
            reads,
        )

    def _library(self, name: str, dtype: np.dtype, count: int, varying: bool) -> str:
        base, kind = _base(dtype), self.type(dtype, True)
        scalar = f"@{name}{'f' * (dtype.itemsize == 4)}"
        self.globals[scalar] = f"declare {base} {scalar}({', '.join([base] * count)}) memory(none) nounwind willreturn"
        if not varying:
            return scalar
        return self._by_lane(
            f"{scalar}_lanes",
            dtype,
            ", ".join(f"{kind} %x{at}" for at in range(count)),
            f"store {kind} %x0, ptr %held\n%second = getelementptr {kind}, ptr %held, i64 1\n"
            f"store {kind} %x{count - 1}, ptr %second",
            f"""%beside = getelementptr {base}, ptr %second, i64 %lane
%y0 = load {base}, ptr %slot
%y1 = load {base}, ptr %beside
%result = call {base} {scalar}({", ".join(f"{base} %y{at}" for at in range(count))})
store {base} %result, ptr %slot""",
            True,
        )

    def op(self, name: str, dtype: np.dtype, *operands: Scalar) -> Scalar:
        given = operands[-1].dtype
        varying = any(getattr(one, "varying", False) for one in operands)
        real, signed = given.kind == "f", given.kind == "i"
        if name in ("max", "min"):
            wins = self.op("gt" if name == "max" else "lt", BOOL, *operands)
            wins = self.op("or", BOOL, wins, self.op("ne", BOOL, operands[0], operands[0])) if real else wins
            return self.op("select", dtype, wins, *operands)
        if name == "not" or (name == "neg" and not real):
            return self.op(
                "xor" if name == "not" else "sub", dtype, ~dtype.type(0) if name == "not" else dtype.type(0), *operands
            )
        if name == "abs" and not real:
            return self.op("max", dtype, *operands, self.op("neg", dtype, *operands))
        if name == "convert" and dtype == BOOL:
            return self.op("ne", dtype, *operands, given.type(0))
        if name == "pow" and not real:
            return self.op(name, dtype, operands[0], self.op("convert", dtype, operands[1]))
        if name == "convert" and real and dtype.kind in "iu":
            return self._saturated(dtype, operands[0])
        if name in ("div", "rem") and not real:
            return self._divided(name, *operands)
        if name in _SHIFTS:
            return self._shifted(name, *operands)
        if name == "rem" and real:
            name = "fmod"
        kind = self.type(dtype, varying)
        if name in ("convert", "bitcast"):
            return Register(self._cast(name, dtype, operands[0], varying), dtype, varying)
        if name == "select" or name in _INTRINSICS or name in (*LIBRARY, "fmod"):
            listed = ", ".join(self.typed(one, varying) for one in operands)
            if name in _INTRINSICS:
                width = f"v{self.width}" * (varying and self.width > 1)
                function = f"@llvm.{_INTRINSICS[name]}.{width}f{8 * dtype.itemsize}"
                self.globals[function] = f"declare {kind} {function}({', '.join([kind] * len(operands))})"
            elif name != "select":
                function = self._library(name, dtype, len(operands), varying)
            text = f"select {listed}" if name == "select" else f"call {kind} {function}({listed})"
            return Register(self.line(text), dtype, varying)
        if name in ("lt", "le", "gt", "ge", "eq", "ne"):
            order = "" if name in ("eq", "ne") else "s" if signed else "u"
            word = f"fcmp {'u' if name == 'ne' else 'o'}{name}" if real else f"icmp {order}{name}"
        else:
            word = f"f{name}" if real else name
        return self._instruction(word, dtype, *operands)

    def _instruction(self, word: str, dtype: np.dtype, *operands: Scalar) -> Scalar:
        varying = any(getattr(operand, "varying", False) for operand in operands)
        listed = ", ".join(self.text(operand, varying) for operand in operands)
        return Register(self.line(f"{word} {self.type(operands[-1].dtype, varying)} {listed}"), dtype, varying)

    # LLVM leaves the next three undefined for some operands. They give what XLA gives.

    def _divided(self, name: str, x: Scalar, y: Scalar) -> Scalar:
        """x / 0 has all bits set and x % 0 is x. The lowest number over -1 is itself."""
        dtype: np.dtype = x.dtype
        signed = dtype.kind == "i"
        word = ("s" if signed else "u") + name
        if not isinstance(y, Register) and y.item() > 0:
            return self._instruction(word, dtype, x, y)
        by_zero = traps = self.op("eq", BOOL, y, dtype.type(0))
        if signed:
            lowest = self.op("eq", BOOL, x, dtype.type(np.iinfo(dtype).min))
            overflows = self.op("and", BOOL, lowest, self.op("eq", BOOL, y, dtype.type(-1)))
            traps = self.op("or", BOOL, by_zero, overflows)
        result = self._instruction(word, dtype, x, self.op("select", dtype, traps, dtype.type(1), y))
        return self.op("select", dtype, by_zero, ~dtype.type(0) if name == "div" else x, result)

    def _shifted(self, name: str, x: Scalar, count: Scalar) -> Scalar:
        """A count that is negative or at least the width shifts every bit out."""
        dtype, width = x.dtype, 8 * x.dtype.itemsize
        within = self._instruction("icmp ult", BOOL, count, dtype.type(width))
        safe = self.op("select", dtype, within, count, dtype.type(width - 1))
        result = self._instruction(_SHIFTS[name], dtype, x, safe)
        return result if name == "shift_right_arithmetic" else self.op("select", dtype, within, result, dtype.type(0))

    def _saturated(self, dtype: np.dtype, x: Scalar) -> Scalar:
        """A float as a whole number: the nearest end if it is out of range, and 0 if it is NaN."""
        limits, varying, real = np.iinfo(dtype), getattr(x, "varying", False), x.dtype.type
        word = "fptosi" if dtype.kind == "i" else "fptoui"
        result: Scalar = Register(self.line(f"{word} {self.typed(x)} to {self.type(dtype, varying)}"), dtype, varying)
        result = self.op("select", dtype, self.op("le", BOOL, x, real(limits.min)), dtype.type(limits.min), result)
        result = self.op("select", dtype, self.op("ge", BOOL, x, real(limits.max)), dtype.type(limits.max), result)
        return self.op("select", dtype, self.op("ne", BOOL, x, x), dtype.type(0), result)

    def _cast(self, name: str, dtype: np.dtype, value: Scalar, varying: bool) -> str:
        given, source = value.dtype, self.typed(value, varying)
        wider = given == BOOL or dtype.itemsize > given.itemsize
        if name == "bitcast" or _base(dtype) == _base(given):
            word = "bitcast"
        elif given.kind == "f":
            word = "fpext" if wider else "fptrunc"
        elif dtype.kind == "f":
            word = "sitofp" if given.kind == "i" else "uitofp"
        else:
            word = ("sext" if given.kind == "i" else "zext") if wider else "trunc"
        return self.line(f"{word} {source} to {self.type(dtype, varying)}")

    @contextmanager
    def prologue(self) -> Iterator[None]:
        lines, self.lines = self.lines, self.before
        yield
        self.lines = lines

    def buffer(self, size: int, dtype: np.dtype, varying: bool) -> Buffer:
        memory = _Memory(self, self.name("%b"), dtype, varying)
        if size <= _ON_STACK:
            self.locals.append(f"{memory.pointer} = alloca [{size} x {self.type(memory.stored, varying)}], align 64")
        else:
            length = -(-size * dtype.itemsize * (self.width if varying else 1) // 64) * 64
            self.locals.append(f"{memory.pointer} = call noalias ptr @aligned_alloc(i64 64, i64 {length})")
            self.heap.append(memory.pointer)
        return memory

    def table(self, values: np.ndarray) -> Buffer:
        name = self.name("@table")
        data = values.tobytes().hex(" ").replace(" ", "\\")
        self.globals[name] = f'{name} = private constant [{values.nbytes} x i8] c"\\{data}", align 64'
        return _Memory(self, name, values.dtype, False)

    def repeat(
        self, test: Callable[[], Scalar], body: Callable[[], None], changed: Sequence[Buffer], innermost: bool
    ) -> None:
        label = self.name("loop")
        self.lines += [f"br label %{label}", f"{label}:"]
        self.lines += [f"br {self.typed(test())}, label %{label}.body, label %{label}.end", f"{label}.body:"]
        body()
        self.lines += [f"br label %{label}", f"{label}.end:"]

    def count(self, length: int, body: Callable[[Register], None], changed: Sequence[Buffer]) -> None:
        counter = self.buffer(1, INDEX, False)
        counter.store(0, np.int64(0))

        def turn() -> None:
            at = counter.load(0)
            assert isinstance(at, Register)
            body(at)
            counter.store(0, Register(self.line(f"add nuw nsw {self.typed(at)}, 1"), INDEX, False))

        self.repeat(lambda: self.op("lt", BOOL, counter.load(0), np.int64(length)), turn, changed, False)


def module_of(traced: Any, shared: int, width: int, unroll: int) -> str:
    """`i32 kernel(ptr arrays, i64 points)`, which returns 1 if memory runs out.

    `arrays` points to the inputs and then the outputs. The first `shared` inputs serve all points, and the other
    arrays have the points on their first axis.
    """
    code, memories = _Code(width), []
    for at, aval in enumerate([*traced.in_avals, *traced.out_avals]):
        code.locals += [f"%a{at}.at = getelementptr ptr, ptr %arrays, i64 {at}", f"%a{at} = load ptr, ptr %a{at}.at"]
        memories.append(_Memory(code, f"%a{at}", aval.dtype, at >= shared, aval.size * (at >= shared)))
    lower(traced, code, memories[: len(traced.in_avals)], memories[len(traced.in_avals) :], unroll)
    checks = ["%failed0 = or i1 0, 0"]
    for at, pointer in enumerate(code.heap):
        checks += [f"%null{at} = icmp eq ptr {pointer}, null", f"%failed{at + 1} = or i1 %failed{at}, %null{at}"]
    flush, restore = [], []
    if platform.machine() == "x86_64":
        # Subnormal numbers are a hundred times slower, so they count as zero, as they do in XLA.
        code.globals["mxcsr"] = "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)"
        flush = ["%mode = alloca i32", "call void @llvm.x86.sse.stmxcsr(ptr %mode)", "%usual = load i32, ptr %mode"]
        flush += ["%flushing = or i32 %usual, 32832", "store i32 %flushing, ptr %mode"]
        flush += ["call void @llvm.x86.sse.ldmxcsr(ptr %mode)"]
        restore = ["store i32 %usual, ptr %mode", flush[-1]]
    failed = f"%failed{len(code.heap)}"
    return "\n".join(
        [
            *code.globals.values(),
            "declare noalias ptr @aligned_alloc(i64, i64)\ndeclare void @free(ptr)",
            "define i32 @kernel(ptr %arrays, i64 %points) #0 {\nentry:",
            *code.locals,
            *flush,
            *checks,
            f"%last = sub i64 %points, 1\n%none = icmp slt i64 %points, 1\n%skip = or i1 %none, {failed}",
            "br i1 %skip, label %end, label %prologue\nprologue:",
            *code.before,
            "br label %ready\nready:\nbr label %tile\ntile:\n%first = phi i64 [0, %ready], [%next, %step]",
            *code.lines,
            f"br label %step\nstep:\n%next = add i64 %first, {width}\n%more = icmp slt i64 %next, %points",
            "br i1 %more, label %tile, label %end\nend:",
            *(f"call void @free(ptr {pointer})" for pointer in code.heap),
            *restore,
            f"%code = zext i1 {failed} to i32\nret i32 %code\n}}",
            f"attributes #0 = {{ {_ATTRIBUTES} }}",
        ]
    )
