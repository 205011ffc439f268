"""The one executor: it takes any task through its workers, with a checkpoint if there is an output."""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from jaxcs.batch.checkpoint import Checkpoint, checkpoint_folder
from jaxcs.batch.devices import device_text, find_devices, host_memory
from jaxcs.batch.progress import Progress
from jaxcs.batch.tables import Column, FileTable, MemoryTable, Rows, Spans, Table
from jaxcs.batch.workers import Cluster, Threads, Work
from jaxcs.errors import InputError, LimitError, log, size_text


class Task(Protocol):
    """Rows of results, in chunks that depend on nothing but their number and their input."""

    columns: dict[str, Column]
    rows: int
    chunks: int

    def spans(self, chunk: int) -> Spans: ...

    def __call__(self, argument: tuple[int, Any]) -> Rows: ...


class Run:
    """One analysis's use of the machine. `identity` is what its checkpoint must match."""

    def __init__(self, options: Mapping[str, Any], label: str) -> None:
        self.label, self._options = label, options
        self.output = Path(options["output"]).expanduser() if options.get("output") else None
        self.streams = self.output is not None and self.output.suffix.lower() == ".zarr"
        self.identity: dict[str, Any] = {}
        self.resolved: dict[str, Any] = {}  # What the settings that were left open came to.
        self.checkpoint: Checkpoint | None = None
        self.shipped: list[Any] = []  # The user's functions, which Dask workers need by value.
        self._remote = {name: options.get(name) for name in ("client", "scheduler", "workers")}
        if sum(value is not None for value in self._remote.values()) > 1:
            raise InputError("Give only one of --workers, --scheduler and client.")
        self.is_remote = any(value is not None for value in self._remote.values())
        self._device = options.get("device", "auto")
        self._resumed = False
        self.started = time.time()

    @cached_property
    def workers(self) -> Threads | Cluster:
        if not self.is_remote:
            return Threads(find_devices(self._device))
        cluster = Cluster(self._device, **self._remote)
        cluster.functions = self.shipped
        return cluster

    @cached_property
    def device(self) -> str:
        """What computes, in words; the first is the platform."""
        if self.is_remote:
            assert isinstance(self.workers, Cluster)
            text = f"{self.workers.platform()} (Dask, {self.workers.count} threads)"
        else:
            text = device_text(find_devices(self._device))
        log.info("Running on %s.", text)
        return text

    def require(self, size: float) -> None:
        """Refuse a result of this many bytes if it cannot fit."""
        if not self.streams and size > host_memory() / 4:
            raise LimitError(
                f"The result would take {size_text(size)}, more than a quarter of this machine's "
                f"{size_text(host_memory())} of memory. Ask for less, or stream it with -o FILE.zarr."
            )
        if self.output is not None:
            folder = checkpoint_folder(self.output)
            held = sum(512 * path.stat().st_blocks for path in folder.glob("*"))
            if 2 * size > (free := shutil.disk_usage(self.output.parent).free) + held:
                raise LimitError(
                    f"The result would take {size_text(size)}, and as much again for its checkpoint, but "
                    f"the disk of {self.output} has {size_text(free)} free. Ask for less, or make room."
                )

    def begin(self) -> None:
        """Claim the output. From here on, work is saved as it is done."""
        if self.output is not None:
            platform = self.device.split()[0]
            self.checkpoint = Checkpoint(self.output, self.identity | self.resolved | {"device": platform})

    def progress(self, total: float) -> Progress:
        return Progress(self.label, total, not self._options.get("quiet"))

    def table(self, task: Task, name: str) -> Table:
        if self.checkpoint is None:
            return MemoryTable(task.columns, task.rows)
        return FileTable(self.checkpoint.folder / name, task.columns, task.rows)

    def fill(self, task: Task, table: Table, progress: Progress, given: Callable[[int], Any] = lambda _: None) -> None:
        """Compute the chunks that the table lacks. `given` supplies a chunk's input."""

        def arguments() -> Iterator[tuple[int, Any]]:
            for chunk in range(task.chunks):
                if not table.had(task.spans(chunk)):
                    yield chunk, given(chunk)
                    continue
                if not self._resumed:
                    log.warning("Resuming from the checkpoint of %s.", self.output)
                self._resumed = True
                progress.skip(1)

        for (chunk, _), values in self.workers.map(task, arguments()):
            table.write(task.spans(chunk), values)
            progress.advance(1)

    def execute(self, *tasks: Task) -> list[Table]:
        """All the rows of each task."""
        self.require(sum(task.rows * column.bytes for task in tasks for column in task.columns.values()))
        self.begin()
        tables = [self.table(task, f"rows{at}") for at, task in enumerate(tasks)]
        for task, table in zip(tasks, tables, strict=True):
            with self.progress(task.chunks) as progress:
                self.fill(task, table, progress)
        return tables

    def map(self, work: Work, inputs: Iterable[Any]) -> list[Any]:
        """`work((number, input))` for each input, in order. Nothing is saved."""
        found = {at: result for (at, _), result in self.workers.map(work, enumerate(inputs))}
        return [found[at] for at in range(len(found))]

    def __enter__(self) -> Run:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        try:
            if "workers" in vars(self):
                self.workers.close()
        finally:
            if self.checkpoint is not None and self.checkpoint.close(finished=kind is None):
                log.warning("Finished work is kept in %s; the same command continues it.", self.checkpoint.folder)
