"""The one executor: it takes any task through its workers, with a checkpoint if there is an output."""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from jaxcs.batch.checkpoint import Checkpoint, checkpoint_folder
from jaxcs.batch.cluster import Cluster
from jaxcs.batch.devices import find_devices, host_memory
from jaxcs.batch.progress import Progress
from jaxcs.batch.tables import Column, FileTable, MemoryTable, Rows, Spans, Table
from jaxcs.batch.workers import Threads, Work
from jaxcs.errors import LimitError, log, size_text
from jaxcs.settings import MAX_JSON_VALUES, Machine, Outputs


class Task(Protocol):
    """Rows of results, in chunks that depend on nothing but their number and their input."""

    columns: dict[str, Column]
    rows: int
    chunks: int

    def spans(self, chunk: int) -> Spans: ...

    def __call__(self, argument: tuple[int, Any]) -> Rows: ...


class Run:
    """One analysis's use of the machine: its workers and its checkpoint, which must match `identity`."""

    def __init__(self, label: str, machine: Machine, outputs: Outputs, identity: Mapping[str, Any]) -> None:
        self.label, self._machine, self._outputs, self._identity = label, machine, outputs, identity
        self.output = Path(outputs.output).expanduser() if outputs.output else None
        self.streams = self.output is not None and self.output.suffix.lower() == ".zarr"
        self._checkpoint: Checkpoint | None = None
        self._resumed = False

    @cached_property
    def workers(self) -> Threads | Cluster:
        machine = self._machine
        for_outputs = ["xarray"] * bool(self.output) + ["matplotlib.figure"] * bool(self._outputs.plot)
        found = Cluster(machine) if machine.is_remote else Threads(find_devices(machine.device), for_outputs)
        log.info("Running on %s.", found.description)
        return found

    @property
    def device(self) -> str:
        """What computes, in words; the first is the platform."""
        return self.workers.description if "workers" in vars(self) else "cpu"

    @property
    def on_cpu(self) -> bool:
        return self.workers.description.startswith("cpu")

    @property
    def remote_threads(self) -> int:
        return self.workers.count if self._machine.is_remote else 0

    @property
    def elapsed(self) -> float:
        """Since the command began."""
        return time.time() - self._outputs.began

    def require(self, size: float, values: float) -> None:
        """Refuse a result of so many bytes and numbers if it cannot fit."""
        if self._outputs.printed and self.output is None and values > MAX_JSON_VALUES:
            raise LimitError(
                f"The result would have {values:,.0f} values, and --json prints up to {MAX_JSON_VALUES:,}. "
                "Ask for less, or save it with -o FILE.nc."
            )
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

    def begin(self, resolved: Mapping[str, Any]) -> Checkpoint | None:
        """Claim the output. From here on, work is saved as it is done. `resolved` is what open settings came to."""
        if self.output is not None:
            platform = self.workers.description.split()[0]
            self._checkpoint = Checkpoint(self.output, {**self._identity, **resolved, "device": platform})
        return self._checkpoint

    def progress(self, total: float) -> Progress:
        return Progress(self.label, total, not self._outputs.quiet)

    def table(self, task: Task, name: str) -> Table:
        if self._checkpoint is None:
            return MemoryTable(task.columns, task.rows)
        return FileTable(self._checkpoint.folder / name, task.columns, task.rows)

    def resuming(self, note: str = "") -> None:
        if not note and self._checkpoint is not None and self._checkpoint.is_of_earlier_release:
            note = " An earlier version began it, and its finished rows stay as that version computed them."
        if not self._resumed:
            log.warning("Resuming from the checkpoint of %s.%s", self.output, note)
        self._resumed = True

    def fill(self, task: Task, table: Table, progress: Progress, given: Callable[[int], Any] = lambda _: None) -> None:
        """Compute the chunks that the table lacks. `given` supplies a chunk's input."""

        def arguments() -> Iterator[tuple[int, Any]]:
            for chunk in range(task.chunks):
                if table.had(task.spans(chunk)):
                    self.resuming()
                    progress.skip(1)
                else:
                    yield chunk, given(chunk)

        for (chunk, _), values in self.workers.map(task, arguments()):
            table.write(task.spans(chunk), values)
            progress.advance(1)

    def execute(self, tasks: Mapping[str, Task], resolved: Mapping[str, Any], more: float = 0) -> list[Table]:
        """All the rows of each task, by the name of its table. The result has `more` numbers besides."""
        columns = [(task.rows, column) for task in tasks.values() for column in task.columns.values()]
        self.require(
            8 * more + sum(rows * column.bytes for rows, column in columns),
            more + sum(rows * np.prod(column.shape) for rows, column in columns),
        )
        self.begin(resolved)
        tables = [self.table(task, name) for name, task in tasks.items()]
        for task, table in zip(tasks.values(), tables, strict=True):
            with self.progress(task.chunks) as progress:
                self.fill(task, table, progress)
        return tables

    def holds(self, pattern: str) -> bool:
        """Whether the checkpoint has files of this name."""
        return self.output is not None and any(checkpoint_folder(self.output).glob(pattern))

    def map(self, work: Work, inputs: Iterable[Any], shown: bool = False) -> list[Any]:
        """`work(input)` for each input, in order. Nothing is saved."""
        listed, found = list(inputs), {}
        with self.progress(len(listed) * shown) as progress:
            for (at, _), result in self.workers.map(lambda job: work(job[1]), enumerate(listed)):
                found[at] = result
                progress.advance(shown)
        return [found[at] for at in range(len(found))]

    def __enter__(self) -> Run:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        try:
            if "workers" in vars(self):
                self.workers.close()
        finally:
            if self._checkpoint is not None and self._checkpoint.close(finished=kind is None):
                log.warning("Finished work is kept in %s; the same command continues it.", self._checkpoint.folder)
