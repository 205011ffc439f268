"""NumPy, MATLAB, HDF5 and Excel files. None of them is allowed to run code."""

import io
import math
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.errors import InputError, log
from jaxcs.networks.archives import check_unpacked, choose
from jaxcs.networks.cells import MISSING, Row, trimmed
from jaxcs.networks.edges import Edges, LineError, Reading, from_matrix
from jaxcs.networks.matpower import from_case
from jaxcs.networks.network import Network, check_size
from jaxcs.networks.tables import read_table

HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def _is_listing(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] != shape[1] and min(shape) in (2, 3)


def _choose(shapes: Mapping[str, tuple[int, ...]], reading: Reading) -> str:
    """Among numeric arrays: a square one, or else one that could list edges."""
    squares = [name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1]
    usable = squares or [name for name, shape in shapes.items() if _is_listing(shape)]
    return choose(shapes if reading.variable else usable, reading.variable, "square matrices or arrays of edges")


def _network(array: Any, reading: Reading) -> Network:
    """An array with two or three columns, or else rows, lists edges."""
    if sparse.issparse(array) or array.dtype.kind not in "iuf" or not _is_listing(array.shape):
        return from_matrix(_checked(array), None, reading)
    table = array if array.shape[1] <= 3 else array.T
    if not np.isfinite(table).all() or (table[:, :2] % 1).any() or abs(table[:, :2]).max() > 2**53:
        raise InputError(
            f"An array of shape {array.shape} is no square matrix, and no list of edges between numbered nodes."
        )
    labels, ends = np.unique(table[:, :2].astype(np.int64), return_inverse=True)
    weights = table[:, 2].astype(float) if table.shape[1] == 3 else np.ones(len(table))
    log.warning("%s: the array of shape %s was read as a list of edges.", reading.name, array.shape)
    edges = Edges(*ends.reshape(-1, 2).T, weights, np.arange(1, len(table) + 1), np.zeros(len(table), bool))  # type: ignore[call-arg]
    return edges.network(labels.tolist(), reading, from_edges=True)


def _checked(matrix: Any) -> Any:
    """Indices out of range would make SciPy read outside its arrays."""
    if sparse.issparse(matrix):
        check_size(max(matrix.shape))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    return matrix


def _header(file: Any) -> tuple[tuple[int, ...], np.dtype]:
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    return read_header(file)[::2]  # type: ignore[return-value]


def _load_npy(file: Any) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("It holds pickled objects, which could run code. Save a plain numeric array.")
    check_unpacked(math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return np.load(file, allow_pickle=False)


def read_npy(data: bytes, reading: Reading) -> Network:
    return _network(_load_npy(io.BytesIO(data)), reading)


def read_npz(data: bytes, reading: Reading) -> Network:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        headers = {name.removesuffix(".npy"): _header(archive.open(name)) for name in archive.namelist()}
        if {"format", "shape", "data"} <= set(headers):
            check_unpacked(sum(math.prod(shape) * dtype.itemsize for shape, dtype in headers.values()))
            check_size(int(_load_npy(archive.open("shape.npy")).max()))
            return _network(sparse.load_npz(io.BytesIO(data)), reading)
        shapes = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "biufc" or reading.variable}
        return _network(_load_npy(archive.open(f"{_choose(shapes, reading)}.npy")), reading)


def read_mat(data: bytes, reading: Reading) -> Network:
    if HDF5_MARK in (data[:8], data[512:520]):
        return _network(_from_hdf5(data, reading), reading)
    from scipy.io import loadmat, whosmat

    listed = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(data))}
    shapes = {name: shape for name, (shape, kind) in listed.items() if kind not in ("char", "cell", "struct", "object")}
    top = reading.variable and choose(listed, reading.variable.partition(".")[0], "variables")
    # The SuiteSparse collection keeps its matrix in the field Problem.A, and MATPOWER its tables in mpc.
    structures = [
        name for name, (shape, kind) in listed.items() if kind == "struct" and shape == (1, 1) and top in (None, name)
    ]
    found = loadmat(io.BytesIO(data), spmatrix=False, variable_names=structures) if structures else {}
    fields = {f"{name}.{key}": found[name][key].item() for name in structures for key in found[name].dtype.names or ()}
    if reading.variable in (None, "mpc") and {"mpc.bus", "mpc.branch"} <= fields.keys():
        bus, branch = (np.c_[fields[name], 1 : len(fields[name]) + 1] for name in ("mpc.bus", "mpc.branch"))
        return from_case(bus, branch, reading)
    name = _choose(shapes | {name: one.shape for name, one in fields.items() if one.dtype.kind in "biufc"}, reading)
    if name in fields:
        return _network(fields[name], reading)
    check_size(max(shapes[name]))
    check_unpacked(8 * math.prod(shapes[name]) * (listed[name][1] not in ("sparse", "logical")))
    return _network(loadmat(io.BytesIO(data), spmatrix=False, variable_names=[name])[name], reading)


def _from_hdf5(data: bytes, reading: Reading) -> Any:
    """MATLAB 7.3 stores its arrays transposed and sparse ones by column. Any other writer's are taken as they are."""
    import h5py

    def values(dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise InputError("It refers to data in other files, which jaxcs does not follow.")
        check_unpacked(dataset.size * dataset.dtype.itemsize)
        return dataset[()]

    found: dict[str, Any] = {}
    with h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(lambda name, item: found.update({name.replace("/", "."): item}))
        shapes = {
            name: (2, 2) if "MATLAB_sparse" in item.attrs else item.shape or ()
            for name, item in found.items()
            if name[0] != "#"
            and ("MATLAB_sparse" in item.attrs or (hasattr(item, "dtype") and item.dtype.kind in "biufc"))
            and item.attrs.get("MATLAB_class") not in (b"char", "char")
        }
        name = _choose(shapes, reading.asking(reading.variable and reading.variable.strip("/").replace("/", ".")))
        if "MATLAB_sparse" not in found[name].attrs:
            return (
                values(found[name]).T
                if data.startswith(b"MATLAB") or "MATLAB_class" in found[name].attrs
                else values(found[name])
            )
        weights, rows, starts = (
            values(found[f"{name}.{part}"]).ravel() if f"{name}.{part}" in found else np.zeros(0)
            for part in ("data", "ir", "jc")
        )
        shape = (int(np.ravel(found[name].attrs["MATLAB_sparse"])[0]), len(starts) - 1)
        check_size(max(shape))
        return sparse.csc_array((weights, rows.astype(int), starts.astype(int)), shape=shape)


def _sheet_rows(stored: Any, written: Any) -> list[Row]:
    """From the same sheet with its values, and with its formulas."""
    rows = []
    for sheet in (stored, written):
        sheet.reset_dimensions()  # The declared extent can be wrong, or huge.
    for line, (cells, formulas) in enumerate(zip(stored.iter_rows(), written.iter_rows(), strict=False), 1):
        for cell, formula in zip(cells, formulas, strict=False):
            if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
                raise LineError(
                    line,
                    f"the formula in {formula.coordinate} has no stored value. Open and save the file in a "
                    "spreadsheet.",
                )
        rows.append((line, ["" if cell.value is None else str(cell.value) for cell in cells]))

    def is_comment(cells: list[str]) -> bool:
        return cells[0][:1] in ("#", "%") and not MISSING.match(cells[0]) and (len(cells) == 1 or cells[0][1:2] == " ")

    return trimmed([row for row in trimmed(rows) if not is_comment(row[1])])


def read_xlsx(data: bytes, reading: Reading) -> Network:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()))
    books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored) for stored in (True, False)]
    names = [sheet.title for sheet in books[0].worksheets]
    names = [choose(names, reading.variable, "sheets")] if reading.variable else names
    sheets = {name: rows for name in names if (rows := _sheet_rows(*(book[name] for book in books)))}
    return read_table(sheets[choose(sheets, None, "filled sheets")], replace(reading, variable=None))
