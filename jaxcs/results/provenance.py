"""What every result records, so that it can be run again."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from importlib import metadata
from typing import Any

from jaxcs.networks.edges import Reading
from jaxcs.networks.layers import layer_tables
from jaxcs.networks.network import Network, plain_label
from jaxcs.settings import Machine
from jaxcs.version import FORMAT_VERSION, __version__

# These say where a result is computed and put, and how its network was read: not what it is.
_INCIDENTAL = {"output", "plot", "quiet", *(one.name for kind in (Machine, Reading) for one in fields(kind))}
OWN_CODE = "custom"
# Their defaults go by other settings, or by the run.
_ADAPTIVE = ("coupling", "dt", "keep", "noise", "tolerance", "transient")


def _plain(value: Any, depth: int = 0) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str) and depth < 2:
        return [_plain(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else plain_label(value)


def _as_set(value: Any) -> Any:
    return ":".join(map(str, value)) if isinstance(value, tuple) and len(value) in (2, 3) else _plain(value)


def _of_nodes(value: Any) -> Any:
    return {label: _plain(one) for label, one in value.items()} if isinstance(value, Mapping) else _plain(value)


def _model(value: Any) -> Any:
    return (
        [*map(_model, value)]
        if isinstance(value, list | tuple)
        else value.name
        if hasattr(value, "F")
        else _plain(value)
    )


def _layer(table: Mapping[str, Any]) -> dict[str, Any]:
    """Its matrix is part of the network's record."""
    return {key: OWN_CODE if callable(value) else _plain(value) for key, value in table.items() if key != "network"}


_FORMS: dict[str, Any] = {
    "set": lambda given: {name: _as_set(one) for name, one in given.items()},
    "node_set": lambda given: {name: _of_nodes(one) for name, one in given.items()},
    "model": _model,
    "layers": lambda given: [*map(_layer, layer_tables(given))],
    "first_layer": _layer,
    "edge_weights": _as_set,
}


def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as JSON data."""
    return {
        name: _FORMS.get(name, _plain)(value)
        for name, value in options.items()
        if value is not None and name not in _INCIDENTAL
    }


def saved_settings(result: Any) -> dict[str, Any]:
    """As they were `recorded`. In a layer's table, that turns None into text."""
    settings: dict[str, Any] = json.loads(result.attrs.get("settings", "{}"))
    for table in settings.get("layers", ()):
        table.update({key: None for key, value in table.items() if value == "None"})
    return settings


def stamp_defaults(result: Any, given: Mapping[str, Any], resolved: Mapping[str, Any]) -> None:
    """Name the recorded settings that the user left open."""
    if names := [name for name in _ADAPTIVE if resolved.get(name) is not None and given.get(name) is None]:
        result.attrs["defaults"] = " ".join(names)


def _has_own_model(given: Any) -> bool:
    models = [one for one in (given if isinstance(given, list | tuple) else [given]) if hasattr(one, "F")]
    if not models:
        return False
    from jaxcs.dynamics.builtin import is_built_in  # With JAX, which a command without a model does not import.

    return not all(map(is_built_in, models))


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
    if _has_own_model(options.get("model")):
        result.attrs["own_model"] = 1
    if network is not None and "network" not in result.attrs:
        result.attrs["network"] = json.dumps(network.to_record())
        result.attrs["network_facts"] = json.dumps(network.facts())
