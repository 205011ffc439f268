"""What the benchmarks share. Each prints its figures, and takes --quick for small sizes."""

import subprocess
import sys

from jaxcs.benchmark.scan import best_times

__all__ = ["BOX", "PATTERN", "QUICK", "RING", "best_times", "process", "ratios"]
QUICK = "--quick" in sys.argv
RING, PATTERN = "ring:6,2", "1 4|2 3 5 6"
BOX = ["sigma=-1.5:1.5", "beta=0:10", "delta=0:2*pi"]


# A child starts with its parent's peak memory, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*arguments: object, python: bool = False) -> tuple[float, float]:
    """The seconds and the peak megabytes of one cold `jaxcs` command, or of Python with these arguments."""
    command = [sys.executable, *([] if python else ["-m", "jaxcs"]), *map(str, arguments)]
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", _MEASURE, *command]).split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def ratios(title: str, seconds: dict[str, float], work: float, unit: str) -> None:
    """Each run's rate, and how many times as fast the first one is."""
    ours = next(iter(seconds.values()))
    print(title)
    for name, taken in seconds.items():
        print(f"  {name:28}{taken:8.2f} s {work / taken / 1e6:9.2f} million {unit}/s   x{taken / ours:.2f}")
