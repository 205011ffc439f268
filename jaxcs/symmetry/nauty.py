"""The one call into pynauty. Run as a script, it answers one request on standard input."""

import json
import subprocess
import sys
from typing import Any

# nauty cannot be interrupted, so a graph that may keep it busy goes to a process that can be ended.
_IN_PROCESS_VERTICES = 600


def _answer(neighbours: list[list[int]], cells: list[list[int]], directed: bool, canonical: bool) -> Any:
    import pynauty

    graph = pynauty.Graph(len(neighbours), directed, dict(enumerate(neighbours)), [set(cell) for cell in cells])
    generators, mantissa, exponent, *_ = pynauty.autgrp(graph)
    return generators, mantissa, exponent, pynauty.canon_label(graph) if canonical else None


def run_nauty(neighbours: list[list[int]], cells: list[list[int]], directed: bool, canonical: bool) -> Any:
    """Generators, the order as mantissa and power of ten, and the canonical order if it is asked for."""
    request = (neighbours, cells, directed, canonical)
    if len(neighbours) <= _IN_PROCESS_VERTICES:
        return _answer(*request)
    command = [sys.executable, "-P", __file__]
    done = subprocess.run(command, input=json.dumps(request), capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


if __name__ == "__main__":
    json.dump(_answer(*json.load(sys.stdin)), sys.stdout)
