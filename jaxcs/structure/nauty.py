"""The one call into pynauty. Run as a script, it answers the requests on standard input, one to a line."""

import json
import subprocess
import sys
import threading
from typing import Any

# nauty cannot be interrupted, so a graph that may keep it busy goes to a process that can be ended.
_IN_PROCESS_VERTICES = 120
_LOCAL = threading.local()


def _answer(neighbours: list[list[int]], cells: list[list[int]], canonical: bool) -> Any:
    import pynauty

    graph = pynauty.Graph(len(neighbours), False, dict(enumerate(neighbours)), [set(cell) for cell in cells])
    generators, mantissa, exponent, *_ = pynauty.autgrp(graph)
    return generators, mantissa, exponent, pynauty.canon_label(graph) if canonical else None


class _Helper(subprocess.Popen[str]):
    def __init__(self) -> None:
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        super().__init__([sys.executable, "-P", __file__], text=True, **pipes)

    def __del__(self) -> None:  # type: ignore[override]
        self.kill()
        self.communicate()


def run_nauty(neighbours: list[list[int]], cells: list[list[int]], canonical: bool) -> Any:
    """Generators, the order as mantissa and power of ten, and the canonical order if it is asked for."""
    if len(neighbours) <= _IN_PROCESS_VERTICES:
        return _answer(neighbours, cells, canonical)
    helper = vars(_LOCAL).pop("helper", None)
    helper = helper if helper is not None and helper.poll() is None else _Helper()
    try:
        print(json.dumps((neighbours, cells, canonical)), file=helper.stdin, flush=True)
        if not (line := helper.stdout.readline()):  # type: ignore[union-attr]
            raise OSError("nauty ended without an answer, probably for lack of memory.")
    except BaseException:
        helper.kill()
        raise
    _LOCAL.helper = helper
    return json.loads(line)


if __name__ == "__main__":
    for request in sys.stdin:
        print(json.dumps(_answer(*json.loads(request))), flush=True)
