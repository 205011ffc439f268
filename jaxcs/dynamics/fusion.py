"""Two hints to XLA's CPU compiler. They change speed, and nothing else but rounding.

XLA recomputes a cheap intermediate in every loop that reads it, which evaluates each cosine once
per neighbour, and it starts every loop of a step separately, which dominates a narrow batch.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

_STORING = ContextVar("jaxcs_storing", default=False)


@contextmanager
def storing() -> Iterator[None]:
    """Make `stored` take effect in what is traced inside."""
    token = _STORING.set(True)
    try:
        yield
    finally:
        _STORING.reset(token)


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], **attributes: str) -> Any:
    def body(*values: Any) -> Any:
        with set_xla_metadata(**dict.fromkeys(attributes)):
            return function(*values)

    with set_xla_metadata(**attributes):
        return jax.jit(body)(*arguments)


def stored(function: Callable[..., Any], *arguments: Any) -> Any:
    """Compute a result once and keep it in memory, by a call that is not inlined."""
    return _call(function, arguments, inlineable="false") if _STORING.get() else function(*arguments)


def as_one_kernel(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    """Compile a whole loop into a single native function. The caller must return the second result too.

    The XLA of JAX 0.10 aborts the process if an argument of such a function turns out to be unused.
    The second result reads them all.
    """

    def reading_all(*values: Any) -> Any:
        return function(*values), sum(leaf[(0,) * leaf.ndim].astype("float32") for leaf in jax.tree.leaves(values))

    return _call(reading_all, arguments, inlineable="false", xla_cpu_small_call="true")
