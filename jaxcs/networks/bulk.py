"""Long, regular edge lists, at the speed of pandas. Anything irregular is left to the reader that names lines."""

import io
import re
import warnings
from typing import Any

import numpy as np

from jaxcs.errors import InputError
from jaxcs.networks.cells import content_lines, separator, split_rows
from jaxcs.networks.edge_tables import check_numbered
from jaxcs.networks.edges import NUMBER, Edges, Reading, labelled
from jaxcs.networks.network import Network
from jaxcs.networks.tables import edge_layout

_LONG = 100_000
_HEAD = 20_000


def whole_table(text: str, mark: str | None, names: tuple[int, ...] = ()) -> Any:
    """The cells as a data frame, with the columns `names` as text; or None if the text is short or not plain."""
    if len(text) < _LONG or any(one in text for one in "#%{" + ",'\"" * (mark is None) + "," * (mark != ",")):
        return None
    import pandas

    try:
        with warnings.catch_warnings(action="ignore"):
            settings = {
                "header": None,
                "na_filter": False,
                "dtype": dict.fromkeys(names, object),
                "skipinitialspace": True,
            }
            frame = pandas.read_csv(io.BytesIO(text.encode()), sep=mark or r"\s+", **settings)
    except ValueError:
        return None
    return frame


def read_long(text: str, reading: Reading) -> Network | None:
    """The first lines say what the columns are."""
    head = text[: text.rfind("\n", 0, _HEAD) + 1]
    if len(text) < _LONG or head.count("\n") < 100 or reading.format == "matrix" or re.match(r'\s*"?sep=', head):
        return None
    try:
        layout = edge_layout(split_rows(head, reading.name), reading)
    except InputError:
        return None
    if layout is None:
        return None
    first, cells = layout.rows[0]
    body = text.split("\n", first - 1)[-1].rstrip()
    ends = (layout.source, layout.target)
    mark = separator([line for _, line in content_lines(head)][-40:])
    worded = not all(cells[at].isdecimal() for at in ends)
    frame = whole_table(body, mark, ends if worded or re.search(r"(?<![\d.e+-])0\d", body[:_LONG]) else ())
    if (
        frame is None
        or frame.shape[1] != len(cells)
        or (layout.weight is not None and frame[layout.weight].dtype.kind not in "if")
    ):
        return None
    weights = np.ones(len(frame)) if layout.weight is None else frame[layout.weight].to_numpy(float)
    both = np.concatenate([frame[at].to_numpy() for at in ends]).reshape(2, -1).T.ravel()
    lines = np.arange(first, first + len(frame))
    if not np.isfinite(weights).all() or (both.dtype.kind != "i" and any(frame[at].dtype != object for at in ends)):
        return None
    import pandas

    places, found = pandas.factorize(both, sort=both.dtype.kind == "i")
    labels = found.tolist()
    if both.dtype.kind != "i":
        if not all(isinstance(name, str) and name and name == name.strip() for name in labels) or set(labels) & set(
            layout.header or ()
        ):
            return None
        check_numbered(
            [name for name in labels if not NUMBER.fullmatch(name)], labels, places.reshape(-1, 2), lines, reading.name
        )
        labels, moved = labelled(labels, reading.name)
        places = moved[places]
    layer, names = (None, ()) if layout.layer is None else pandas.factorize(frame[layout.layer].astype(str))
    edges = Edges(
        places[::2],
        places[1::2],
        weights,
        lines if len(lines) == body.count("\n") + 1 else None,
        np.zeros(len(lines), bool),
        layer,
    )
    return edges.network(labels, reading, [str(name).strip() for name in names], from_edges=True)
