"""What every result records, so that it can be run again."""

import json
import os
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

from jaxcs import options as tables
from jaxcs.networks.network import Network, plain_label
from jaxcs.version import FORMAT_VERSION, __version__

# These say where a result is computed and put, and how its network was read: not what it is.
_INCIDENTAL = {
    "output",
    "plot",
    "quiet",
    "device",
    *tables.Distributed.__optional_keys__,
    *tables.Reading.__optional_keys__,
}


def _plain(value: Any, depth: int = 0) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str) and depth < 2:
        return [_plain(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else plain_label(value)


def _as_set(value: Any) -> Any:
    return ":".join(map(str, value)) if isinstance(value, tuple) and len(value) in (2, 3) else _plain(value)


def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as JSON data."""
    found = {}
    for name, value in options.items():
        if name == "set" and value:
            found[name] = {key: _as_set(one) for key, one in value.items()}
        elif value is not None and name not in _INCIDENTAL:
            found[name] = (
                getattr(value, "name", value)
                if name == "model" and hasattr(value, "F")
                else (_as_set if name == "edge_weights" else _plain)(value)
            )
    return found


def stamp(result: Any, command: str, network: Network | None, options: Mapping[str, Any], device: str) -> None:
    result.attrs |= {
        "format_version": FORMAT_VERSION,
        "command": command,
        "jaxcs_version": __version__,
        "jax_version": metadata.version("jax"),
        "device": device,
        "precision": options.get("precision", "float64"),
        "seed": options["seed"],
        "settings": json.dumps(recorded(options)),
    }
    if network is not None:
        result.attrs["network"] = json.dumps(network.to_record())
        result.attrs["network_facts"] = json.dumps(network.facts())
