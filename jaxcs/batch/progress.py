"""Progress with the time remaining, on standard error."""

import math
import sys
import time


def _duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class Progress:
    """A bar on a terminal, and an occasional line in a log. A short run shows nothing."""

    def __init__(self, label: str, total: float, shown: bool) -> None:
        self.label, self.total, self.shown, self.done = label, total, shown, 0.0
        self._live, self._drawn = sys.stderr.isatty(), False
        self._first: tuple[float, float] | None = None
        self._next = time.monotonic() + 1.0

    def skip(self, amount: float) -> None:
        """Count work that an earlier run finished."""
        self.done += amount

    def advance(self, amount: float, note: str = "") -> None:
        self.done += amount
        now = time.monotonic()
        # The rate is taken from the first result on, so that it leaves out compilation.
        self._first = self._first or (now, self.done)
        if not self.shown or now < self._next or not self._first[1] < self.done < self.total < math.inf:
            return
        left = (now - self._first[0]) * (self.total - self.done) / (self.done - self._first[1])
        share = self.done / self.total
        text = f"{share:4.0%}, {_duration(left)} remaining{note}"
        if self._live:
            sys.stderr.write(f"\r{self.label} [{'#' * int(30 * share):.<30}] {text}\x1b[K")
        else:
            sys.stderr.write(f"{self.label}: {text}\n")
        sys.stderr.flush()
        self._drawn, self._next = True, now + (0.2 if self._live else 15.0)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn and self._live:
            sys.stderr.write("\r\x1b[K")
