"""From a path to bytes and from bytes to text, within the limits on size."""

import codecs
import gzip
import io
import sys
import zipfile
import zlib
from pathlib import Path

from jaxcs.errors import InputError, log, size_text

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 1_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_unpacked(count: int) -> None:
    if count > MAX_UNPACKED_BYTES:
        raise InputError(f"It unpacks to more than the limit of {size_text(MAX_UNPACKED_BYTES)}.")


def read_bytes(path: str) -> bytes:
    """The content of a file, or of standard input for '-', unpacked if it is gzipped."""
    try:
        if path == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
            size = len(data)
        else:
            size = Path(path).stat().st_size
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1) if size <= MAX_FILE_BYTES else b""
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    if max(size, len(data)) > MAX_FILE_BYTES:
        raise InputError(f"It is larger than the limit of {size_text(MAX_FILE_BYTES)}.")
    if data.startswith(b"\x1f\x8b"):
        data = _gunzip(data)
    if not data.strip():
        raise InputError("The file is empty.")
    return data


def _gunzip(data: bytes) -> bytes:
    try:
        # Measure first, so that a file past the limit is refused without being held in memory.
        with gzip.open(io.BytesIO(data)) as file:
            while file.read(1 << 22):
                check_unpacked(file.tell())
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The gzip data is damaged: {error}.") from None


def zip_members(data: bytes) -> list[str]:
    """The names in a zip archive whose unpacked size is within the limit."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def decode(data: bytes, name: str, declared: str | None = None) -> str:
    """Text with LF line ends, by the byte-order mark, else as declared, UTF-8 or Windows-1252."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or declared or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"It is not valid {encoding} text. Save it again as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
        if "\ufffd" in text:
            raise InputError("It is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.") from None
        log.warning("%s is not UTF-8, so it was read as Windows-1252.", name)
    if "\0" in text:
        raise InputError("It holds binary data in no format that jaxcs knows.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
