"""Compiled code on disk. A folder that is damaged, read-only or shared costs only time."""

import contextlib
import hashlib
import os
import sys
import uuid
from collections.abc import Callable
from pathlib import Path

MAX_BYTES = 256_000_000


def folder() -> Path | None:
    """JAXCS_CACHE, where an empty value turns the cache off; or else the user's cache folder."""
    if (chosen := os.environ.get("JAXCS_CACHE")) is not None:
        return Path(chosen) if chosen else None
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)) / "jaxcs"


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives. A file starts with a digest of its key and content, and counts only if that matches."""
    place, name = folder(), hashlib.sha256(key.encode()).hexdigest()
    if place is None:
        return make()
    path = place / f"{name}.kernel"
    with contextlib.suppress(OSError):
        data = path.read_bytes()
        if data[:32] == hashlib.sha256(name.encode() + data[32:]).digest():
            with contextlib.suppress(OSError):
                path.touch()
            return data[32:]
    content = make()
    part = place / f"{uuid.uuid4().hex}.kernel"
    with contextlib.suppress(OSError):
        place.mkdir(0o700, parents=True, exist_ok=True)
        part.write_bytes(hashlib.sha256(name.encode() + content).digest() + content)
        os.replace(part, path)
        _prune(place)
    return content


def _prune(place: Path) -> None:
    """Drop the files that were used longest ago."""
    files = [(one.stat(), one.path) for one in os.scandir(place) if one.name.endswith(".kernel")]
    excess = sum(stat.st_size for stat, _ in files) - MAX_BYTES
    for stat, path in sorted(files, key=lambda file: file[0].st_mtime):
        if excess <= 0:
            return
        os.unlink(path)
        excess -= stat.st_size
