"""Compile a traced function to machine code, and call that from NumPy or from inside a JAX program."""

import ctypes
import hashlib
import re
import threading
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jax
import llvmlite
import llvmlite.binding as llvm
import numpy as np

from jaxcs.kernels.cache import cached
from jaxcs.kernels.llvm import module_of

_LOCK = threading.Lock()
_LOADED: dict[str, Any] = {}


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def register_lanes(dtype: Any) -> int:
    """How many numbers fill one of this processor's vector registers."""
    features = _processor()[1].split(",")
    return (64 if "+avx512f" in features else 32 if "+avx" in features else 16) // np.dtype(dtype).itemsize


def _machine() -> Any:
    name, features = _processor()
    return llvm.Target.from_default_triple().create_target_machine(name, features, opt=2, jit=True)


def _compile(text: str, loops: bool) -> bytes:
    machine, module = _machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_unrolling, options.slp_vectorization, options.loop_vectorization = False, False, loops
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _load(text: str, loops: bool = False) -> Any:
    """An engine that holds this module's code. It is kept, since XLA may hold an address in it."""
    key = hashlib.sha256(repr((llvmlite.__version__, _processor(), loops, text)).encode()).hexdigest()
    with _LOCK:
        if key not in _LOADED:
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(cached(key, lambda: _compile(text, loops))))
            engine.finalize_object()
            _LOADED[key] = engine
        return _LOADED[key]


class Native:
    """A closed jaxpr of one point, compiled for vectors of `width` points. Its first `shared` inputs serve all."""

    def __init__(self, traced: Any, shared: int, width: int, unroll: int) -> None:
        self.results = traced.out_avals
        address = _load(module_of(traced, shared, width, unroll), width == 1).get_function_address("kernel")
        self._function = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_int64)(address)

    def __call__(self, inputs: Sequence[np.ndarray], points: int) -> list[np.ndarray]:
        """Other Python threads run meanwhile."""
        outputs = [np.empty((points, *aval.shape), aval.dtype) for aval in self.results]
        arrays = [*(one if one.flags.carray else np.array(one, order="C") for one in inputs), *outputs]
        if self._function(
            (ctypes.c_void_p * len(arrays))(*(one.__array_interface__["data"][0] for one in arrays)), points
        ):
            raise MemoryError
        return outputs


# Offsets into the structures of XLA's foreign function interface (xla/ffi/api/c_api.h), in bytes.
_HANDLER = """
define internal ptr @field(ptr %base, i64 %offset) {{
%place = getelementptr i8, ptr %base, i64 %offset
%value = load ptr, ptr %place
ret ptr %value
}}
define ptr @handler(ptr %frame) {{
%arrays = alloca [{count} x ptr]
%extension = call ptr @field(ptr %frame, i64 8)
%plain = icmp eq ptr %extension, null
br i1 %plain, label %run, label %extended
extended:
%type.at = getelementptr i8, ptr %extension, i64 8
%type = load i32, ptr %type.at
%asks = icmp eq i32 %type, 1
br i1 %asks, label %describe, label %run
describe:
%metadata = call ptr @field(ptr %extension, i64 24)
%version = getelementptr i8, ptr %metadata, i64 24
store <3 x i32> <i32 {major}, i32 {minor}, i32 0>, ptr %version, align 4
ret ptr null
run:
%inputs = call ptr @field(ptr %frame, i64 72)
%outputs = call ptr @field(ptr %frame, i64 112)
{gather}
%dims = call ptr @field(ptr %buffer0, i64 40)
%points = load i64, ptr %dims
call i32 @kernel(ptr %arrays, i64 %points)
ret ptr null
}}"""


def _interface_version() -> dict[str, str]:
    header = (Path(jax.ffi.include_dir()) / "xla/ffi/api/c_api.h").read_text()
    return {part.lower(): number for part, number in re.findall(r"#define XLA_FFI_API_(MAJOR|MINOR) (\d+)", header)}


@cache
def _register(text: str) -> str:
    name = f"jaxcs_{hashlib.sha256(text.encode()).hexdigest()[:24]}"
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(_load(text).get_function_address("handler")), platform="cpu")
    return name


def inside_jax(traced: Any, width: int, unroll: int) -> Any:
    """A closed jaxpr as a JAX function for the CPU, whose `vmap` fills the lanes of the native code."""
    counts = {"inputs": len(traced.in_avals), "outputs": len(traced.out_avals)}
    places = [(side, at) for side, count in counts.items() for at in range(count)]
    gather = "\n".join(
        f"%buffer{n} = call ptr @field(ptr %{side}, i64 {8 * at})\n%data{n} = call ptr @field(ptr %buffer{n}, i64 24)\n"
        f"%slot{n} = getelementptr ptr, ptr %arrays, i64 {n}\nstore ptr %data{n}, ptr %slot{n}"
        for n, (side, at) in enumerate(places)
    )
    handler = _HANDLER.format(count=len(places), gather=gather, **_interface_version())
    name = _register(module_of(traced, 0, width, unroll) + handler)

    @jax.custom_batching.custom_vmap
    def batch(*arrays: Any) -> Any:
        results = [jax.ShapeDtypeStruct((len(arrays[0]), *aval.shape), aval.dtype) for aval in traced.out_avals]
        return list(jax.ffi.ffi_call(name, results)(*arrays))

    @batch.def_vmap
    def merged(size: int, batched: Sequence[bool], *arrays: Any) -> Any:
        full = (
            x if has else jax.numpy.broadcast_to(x, (size, *x.shape)) for x, has in zip(arrays, batched, strict=True)
        )
        results = batch(*(x.reshape(size * x.shape[1], *x.shape[2:]) for x in full))
        return [x.reshape(size, len(x) // size, *x.shape[1:]) for x in results], [True] * len(results)

    return lambda *arrays: [x[0] for x in batch(*(x[None] for x in arrays))]
