"""Run the chunks of a task on this machine's threads."""

import importlib
import itertools
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

from jaxcs.batch.devices import cores, device_text

Work = Callable[[Any], Any]
_STOP: ContextVar[threading.Event | None] = ContextVar("jaxcs_stop", default=None)
_DEADLINE = ContextVar("jaxcs_deadline", default=math.inf)


def check_stop() -> None:
    """End a chunk early if its run has been given up or its time is over. Call this between kernel calls."""
    if ((stop := _STOP.get()) is not None and stop.is_set()) or time.time() > _DEADLINE.get():
        raise InterruptedError


@contextmanager
def until(deadline: float) -> Iterator[None]:
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def on_device(device: Any) -> Iterator[None]:
    """JAX's settings belong to a thread, so each chunk enters them, and the caller's stay as they are."""
    with (
        jax.enable_x64(True),
        jax.default_device(device),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


class Threads:
    """One thread to a core, or two to an accelerator so that it never waits for the host.

    The calling thread imports `modules` while the first kernel compiles, which keeps just one core busy.
    """

    def __init__(self, devices: list[Any], modules: Iterable[str] = ()) -> None:
        self._modules = list(modules)
        self.count = max(cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
        self.description = device_text(devices)
        self._free: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in itertools.islice(itertools.cycle(devices), self.count):
            self._free.put(device)
        self._pool = ThreadPoolExecutor(self.count, "jaxcs")
        self._stop = threading.Event()

    def _call(self, work: Work, argument: Any) -> Any:
        device = self._free.get()
        _STOP.set(self._stop)
        try:
            with on_device(device):
                return work(argument)
        finally:
            self._free.put(device)

    def map(self, work: Work, arguments: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Each argument with its result, as they finish. Only a few are under way at a time."""
        waiting, running = iter(arguments), dict[Any, Any]()
        while True:
            for argument in itertools.islice(waiting, 2 * self.count - len(running)):
                running[self._pool.submit(self._call, work, argument)] = argument
            if not running:
                return
            while self._modules:
                importlib.import_module(self._modules.pop())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)
