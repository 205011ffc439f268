"""Output paths: refused before any computing, and replaced only by something complete."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jaxcs.batch.checkpoint import checkpoint_folder
from jaxcs.errors import InputError

RESULT_SUFFIXES = (".nc", ".zarr", ".csv", ".json")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def check_path(given: str | os.PathLike[str], suffixes: tuple[str, ...]) -> Path:
    path = Path(given).expanduser()
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"Cannot tell how to write {given}. End its name in one of {', '.join(suffixes[:4])}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {given}: the folder {path.parent} does not exist. Create it first.")
    is_store = suffix == ".zarr" and path.is_dir() and ((path / ".zgroup").exists() or not any(path.iterdir()))
    if path.exists() and not is_store and (suffix == ".zarr" or not path.is_file()):
        raise InputError(f"Cannot write {given}: something else, such as a folder, has that name.")
    if suffix == ".zarr" and not (find_spec("zarr") and find_spec("dask")):
        raise InputError("Writing .zarr needs Zarr and Dask. Run: pip install 'jaxcs[distributed]'")
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(13, "it is read-only")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {given}: {error.strerror}. Choose another place.") from None
    return path


def check_outputs(output: Any, figure: Any, source: Any) -> None:
    if figure:
        check_path(figure, FIGURE_SUFFIXES)
    path = check_path(output, RESULT_SUFFIXES) if output else None
    is_file = isinstance(source, str | os.PathLike) and os.path.exists(source)
    if path and is_file and path.exists() and path.samefile(source):
        raise InputError(f"{output} is the network's own file. Choose another output.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write to, which takes the name `path` once all of it is on the disk."""
    path = path.resolve()
    checkpoint = checkpoint_folder(path)
    # What a killed run leaves inside its checkpoint goes away with that.
    folder = Path(tempfile.mkdtemp(prefix=".jaxcs-", dir=checkpoint if checkpoint.is_dir() else path.parent))
    try:
        yield (part := folder / path.name)
        if part.is_file():
            with open(part, "rb") as file:
                os.fsync(file.fileno())
        elif path.exists():
            os.replace(path, folder / "replaced")
        os.replace(part, path)
    finally:
        if (folder / "replaced").exists() and not path.exists():
            os.replace(folder / "replaced", path)
        shutil.rmtree(folder, ignore_errors=True)
