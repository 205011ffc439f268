"""Compile each kernel once, however many threads ask for it at the same time."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import jax

from jaxcs.batch.devices import current_device
from jaxcs.dynamics.equations import Equations, Phase
from jaxcs.dynamics.kernel import Clock, Loop, Tile, advance

# Threads run whole tiles. XLA's own splitting of each small loop over its pool only adds waiting.
_CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_backend_optimization_level": 2}
# Where the processor has AVX-512 this speeds tiles up by half, but slows a single trajectory.
_FULL_VECTORS = {"xla_cpu_prefer_vector_width": 512}
# A single native loop cannot call a library's products and reductions.
_NO_LIBRARIES = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner,dot-library-rewriter,library-rewriter"}
_LOOKUP = threading.Lock()


@lru_cache(maxsize=128)
def _entry(key: Hashable) -> tuple[threading.Lock, list[Any]]:
    return threading.Lock(), []


def call_compiled(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    arguments: tuple[Any, ...],
    width: int,
    fallback: tuple[Any, ...] | None = None,
) -> Any:
    """`function(*static, *arguments)` on this thread's device; with `fallback`, if XLA cannot compile that."""
    device = current_device()
    leaves, tree = jax.tree.flatten(arguments)
    with _LOOKUP:
        lock, found = _entry((function, static, device, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)))

    def compile_(static: tuple[Any, ...]) -> Any:
        bound = partial(function, *static)
        bound.__name__ = function.__name__  # type: ignore[attr-defined]
        options: Any = _CPU_OPTIONS | (_FULL_VECTORS if width >= 8 else {})
        options |= _NO_LIBRARIES if Loop(whole=True) in static else {}
        return jax.jit(bound).lower(*arguments).compile(options if device.platform == "cpu" else None)

    with lock:
        if not found:
            try:
                found.append(compile_(static))
            except jax.errors.JaxRuntimeError:
                if fallback is None:
                    raise
                found.append(compile_(fallback))
    return found[0](*arguments)


def call_kernel(equations: Equations, loop: Loop, tile: Tile, clock: Clock, phase: Phase) -> Any:
    """`advance`, in separate loops if XLA cannot make one of them."""
    fallback = (equations, Loop()) if loop.whole else None
    return call_compiled(advance, (equations, loop), (tile, clock, phase), phase[0][0].shape[-1], fallback)[0]
