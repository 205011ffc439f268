"""From a path to bytes and from bytes to text, within the limits on size."""

import codecs
import sys
from pathlib import Path

from jaxcs.errors import InputError, log, size_text
from jaxcs.networks.archives import unpacked

MAX_FILE_BYTES = 1_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str) -> bytes:
    return read_content(path)[0]


def read_content(path: str, asked: str | None = None) -> tuple[bytes, str, str | None]:
    """A file, or standard input for '-', unpacked; with its name and what is still asked for within it."""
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
    found = unpacked(data, path, asked)
    if not found[0].strip():
        raise InputError("The file is empty.")
    return found


def decode(data: bytes, name: str, declared: str | None = None) -> str:
    """Text with LF line ends, by the byte-order mark, else as declared, UTF-8 or Windows-1252."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or declared or "utf-8")
    except (ValueError, LookupError):
        if encoding:
            raise InputError(f"It is not valid {encoding} text. Save it again as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
        if "\ufffd" in text:
            raise InputError("It is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.") from None
        log.warning("%s is not UTF-8, so it was read as Windows-1252.", name)
    if "\0" in text:
        raise InputError("It holds binary data in no format that jaxcs knows.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
