"""NumPy, MATLAB and Excel files. None of them is allowed to run code."""

import io
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, abridge, unknown
from jaxcs.networks.cells import Row, trimmed
from jaxcs.networks.edges import Reading, from_matrix
from jaxcs.networks.network import Network, check_size
from jaxcs.networks.source import check_unpacked, zip_members
from jaxcs.networks.tables import read_table

HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def _choose(names: Iterable[str], reading: Reading, what: str = "square matrices") -> str:
    names = list(names)
    if reading.variable is not None:
        if reading.variable not in names:
            raise unknown("variable", reading.variable, names)
        return reading.variable
    if not names:
        raise InputError(f"It holds no {what}.")
    if len(names) > 1:
        raise InputError(f"It holds several {what}: {abridge(names)}. Say which with --variable NAME.")
    return names[0]


def _is_square(value: Any) -> bool:
    shape: Any = getattr(value, "shape", ())
    return len(shape) == 2 and shape[0] == shape[1] > 1 and value.dtype.kind in "biufc"


def _checked(matrix: Any) -> Any:
    """Indices out of range would make SciPy read outside its arrays."""
    if sparse.issparse(matrix):
        check_size(max(matrix.shape))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    return matrix


def _load_npy(file: Any) -> np.ndarray:
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError("It holds pickled objects, which could run code. Save a plain numeric array.")
    check_unpacked(math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return np.load(file, allow_pickle=False)


def read_npy(data: bytes, reading: Reading) -> Network:
    return from_matrix(_load_npy(io.BytesIO(data)), None, reading)


def read_npz(data: bytes, reading: Reading) -> Network:
    members = zip_members(data)
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = {name.removesuffix(".npy"): _load_npy(archive.zip.open(name)) for name in members}
    if {"format", "shape", "data"} <= set(arrays):
        check_size(int(arrays["shape"].max()))
        return from_matrix(_checked(sparse.load_npz(io.BytesIO(data))), None, reading)
    return from_matrix(arrays[_choose((n for n in arrays if _is_square(arrays[n])), reading)], None, reading)


def read_mat(data: bytes, reading: Reading) -> Network:
    if HDF5_MARK in (data[:8], data[512:520]):
        return from_matrix(_matlab_hdf5(data, reading), None, reading)
    from scipy.io import loadmat, whosmat

    for _, shape, kind in whosmat(io.BytesIO(data)):
        check_size(max(shape))
        if kind not in ("sparse", "logical"):
            check_unpacked(8 * math.prod(shape))
    found = loadmat(io.BytesIO(data), spmatrix=False)
    for name, value in list(found.items()):
        # The SuiteSparse collection keeps its matrix in the structure field Problem.A.
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            found |= {f"{name}.{key}": value[key].item() for key in value.dtype.names}
    name = _choose((name for name, value in found.items() if _is_square(value)), reading)
    return from_matrix(_checked(found[name]), None, reading)


def _matlab_hdf5(data: bytes, reading: Reading) -> Any:
    """A matrix of a version 7.3 file, which stores arrays transposed and sparse ones by column."""
    import h5py

    def values(dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise InputError("It refers to data in other files, which jaxcs does not follow.")
        check_unpacked(dataset.size * dataset.dtype.itemsize)
        return dataset[()]

    found: dict[str, Any] = {}
    with h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(lambda name, item: found.update({name.replace("/", "."): item}))
        usable = (
            name
            for name, item in found.items()
            if name[0] != "#"
            and ("MATLAB_sparse" in item.attrs or _is_square(item))
            and item.attrs.get("MATLAB_class") not in (b"char", "char")
        )
        name = _choose(usable, reading)
        if "MATLAB_sparse" not in found[name].attrs:
            return values(found[name]).T
        weights, rows, starts = (
            values(found[f"{name}.{part}"]).ravel() if f"{name}.{part}" in found else np.zeros(0)
            for part in ("data", "ir", "jc")
        )
        shape = (int(np.ravel(found[name].attrs["MATLAB_sparse"])[0]), len(starts) - 1)
        check_size(max(shape))
        return _checked(sparse.csc_array((weights, rows.astype(int), starts.astype(int)), shape=shape))


def read_xlsx(data: bytes, reading: Reading) -> Network:
    import openpyxl

    zip_members(data)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets: dict[str, list[Row]] = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # The declared extent can be wrong, or huge.
        rows = [
            (line, ["" if cell is None else str(cell) for cell in cells])
            for line, cells in enumerate(sheet.iter_rows(values_only=True), 1)
        ]
        if filled := [row for row in trimmed(rows) if not row[1][0].startswith(("#", "%"))]:
            sheets[sheet.title] = trimmed(filled)
    book.close()
    return read_table(sheets[_choose(sheets, reading, "filled sheets")], reading)
