"""Unpack gzip, bz2, xz, zip and tar data in memory, within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from jaxcs.errors import InputError, abridge, log, size_text, unknown

MAX_UNPACKED_BYTES = 1_000_000_000
_DEPTH = 4
_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BESIDE = re.compile(r"(?i)(^|/)(__macosx/|\.[^./]|(readme|licen[sc]e|citation|meta\.|ent\.)[^/]*$)")


def check_unpacked(count: float) -> None:
    if count > MAX_UNPACKED_BYTES:
        raise InputError(f"It unpacks to more than the limit of {size_text(MAX_UNPACKED_BYTES)}.")


def choose(names: Iterable[str], asked: str | None, what: str) -> str:
    """The one of a file's parts that was asked for, or the only one."""
    names = list(names)
    if asked is not None:
        if asked not in names:
            raise unknown("variable", asked, names)
        return asked
    if not names:
        raise InputError(f"It holds no {what}.")
    if len(names) > 1:
        raise InputError(f"It holds several {what}: {abridge(names)}. Say which with --variable NAME.")
    return names[0]


def _opened(opener: Callable[..., Any], data: bytes) -> Any:
    return opener(io.BytesIO(data))


def _whole(opened: Callable[[], Any]) -> bytes:
    """Measured first, so that data past the limit is refused without being held in memory."""
    with opened() as file:
        while file.read(1 << 22):
            check_unpacked(file.tell())
    with opened() as file:
        return bytes(file.read())


def _member(names: list[str], asked: str | None, archive: str) -> tuple[str, str | None]:
    """A member, and what is asked for within it. Notes that come with a data set do not count."""
    named = [name for name in names if asked in (name, PurePosixPath(name).name)]
    data = [name for name in names if not _BESIDE.search(name)] or names
    found = named[0] if named else data[0] if len(data) == 1 else choose(data, asked, "files")
    if len(names) > 1 and not named:
        log.warning("%s: of its %d files, %s was read.", archive, len(names), found)
    return found, None if named else asked


def unpacked(data: bytes, name: str, asked: str | None = None) -> tuple[bytes, str, str | None]:
    """The content, its own name, and what is still asked for. NumPy's and Excel's zip files stay as they are."""
    archive = name
    try:
        for _ in range(_DEPTH):
            file = io.BytesIO(data)
            if opener := next((opener for mark, opener in _STREAMS.items() if re.match(mark, data)), None):
                data = _whole(partial(_opened, opener, data))
                name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
            elif data[257:262] == b"ustar":
                with tarfile.open(fileobj=file, mode="r:") as tar:
                    name, asked = _member([one.name for one in tar if one.isfile()], asked, archive)
                    data = _whole(partial(tar.extractfile, name))
            elif data.startswith(b"PK\x03\x04") and not zip_format(data):
                with zipfile.ZipFile(file) as zipped:
                    name, asked = _member([one for one in zipped.namelist() if one[-1:] != "/"], asked, archive)
                    data = _whole(partial(zipped.open, name))
            else:
                return data, name, asked
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
    ) as error:
        raise InputError(f"The archive is damaged or locked: {error}.") from None
    raise InputError("It has too many archives within archives. Unpack it first.")


def zip_format(data: bytes) -> str | None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
    return "xlsx" if "[Content_Types].xml" in names else "npz" if all(name.endswith(".npy") for name in names) else None
