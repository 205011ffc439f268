"""Run the chunks of a task on this machine's threads or on a Dask cluster."""

import itertools
import math
import queue
import sys
import sysconfig
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

from jaxcs.batch.devices import cores, find_devices
from jaxcs.errors import InputError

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
    """One thread to a core, or two to an accelerator so that it never waits for the host."""

    def __init__(self, devices: list[Any]) -> None:
        self.count = max(cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
        self._free: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in itertools.islice(itertools.cycle(devices), self.count):
            self._free.put(device)
        self._pool, self._stop = ThreadPoolExecutor(self.count, "jaxcs"), threading.Event()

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
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


_UNPACKED: dict[str, Work] = {}
_UNPACKING = threading.Lock()


def _on_worker(token: str, packed: bytes, device: str, argument: Any) -> Any:
    """A task is unpacked once on each worker, so that its kernels are compiled once there."""
    import cloudpickle

    with _UNPACKING:
        if token not in _UNPACKED:
            for old in list(_UNPACKED)[:-3]:
                del _UNPACKED[old]
            _UNPACKED[token] = cloudpickle.loads(packed)
        work = _UNPACKED[token]
    with on_device(find_devices(device)[0]):
        return work(argument)


def _platform(device: str) -> str:
    return str(find_devices(device)[0].platform)


def _pack(work: Work, functions: Iterable[Any]) -> bytes:
    """The user's own modules travel by value, since the workers may not have them."""
    import cloudpickle

    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    names = {
        getattr(function, "__module__", None) or "" for function in functions
    } - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and name.split(".")[0] != "jaxcs"]
    modules = [one for one in modules if not (getattr(one, "__file__", None) or installed[0]).startswith(installed)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(work))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class Cluster:
    """A Dask client: the caller's, one for a scheduler's address, or one with local workers."""

    def __init__(self, device: str, client: Any, scheduler: Any, workers: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("Dask is not installed. Run: pip install 'jaxcs[distributed]'") from None
        self._device, self._owned, self.functions = device, list[Any](), list[Any]()
        if workers:
            scheduler = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=max(1, cores() // workers),
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
            )
            self._owned.append(scheduler)
        if client is None:
            try:
                client = distributed.Client(scheduler, timeout=10, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
                ) from None
            self._owned.append(client)
        self.client = client

    @property
    def count(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def platform(self) -> str:
        """What the workers run on. This waits for the first of them."""
        return str(self.client.submit(_platform, self._device, pure=False).result())

    def map(self, work: Work, arguments: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        import distributed

        # As a task, not as scattered data, the work can be made again when a worker dies.
        token = uuid.uuid4().hex
        packed = self.client.submit(bytes, _pack(work, self.functions), key=f"jaxcs-work-{token}")
        waiting, running = iter(arguments), dict[Any, Any]()
        finished = distributed.as_completed(loop=self.client.loop, with_results=True, raise_errors=False)
        try:
            for turn in itertools.count():
                if turn % 64 == 0:
                    room = 4 * self.count + 4
                for argument in itertools.islice(waiting, max(0, room - len(running))):
                    future = self.client.submit(_on_worker, token, packed, self._device, argument, pure=False)
                    running[future] = argument
                    finished.add(future)
                if not running:
                    return
                future, result = next(finished)
                yield running.pop(future), result if future.status == "finished" else future.result()
        finally:
            self.client.cancel([*running, packed])

    def close(self) -> None:
        for owned in reversed(self._owned):
            owned.close()
