"""Settings from a TOML file, from a study that comes with the package, or from a saved result."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxcs.api import chimeras, exponents, states, structure
from jaxcs.errors import InputError, abridge, log, unknown
from jaxcs.keywords import Default, Unloaded, assignments, in_python, keywords_of
from jaxcs.version import FORMAT_VERSION

_PATHS = ("output", "plot")
_OF_SYSTEM = ("model", "coupling", "component", "delay", "layers", "types", "node_set")
_OWN_CODE = "The saved result used your own code, which is run only on request: "
_OWN_FIRST_LAYER = (
    "The saved result does not hold the H or the strength of its NetworkSystem's first coupling. "
    "In Python, give that system again as the network."
)


def ready_configs() -> dict[str, Path]:
    """The studies that come with the package. In a checkout they lie beside it."""
    here = Path(__file__).parent
    folder = here / "configs" if (here / "configs").is_dir() else here.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@in_python
def read_config(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The keywords in a TOML file, a ready config or a saved result: `jaxcs.scan(**read_config(...))`.

    Relative paths in a file start from its folder. A config that names a Python model file runs it.

    >>> jaxcs.read_config("six-node-plane")["network"]
    'ring:6,2'
    """
    path, ready = Path(source).expanduser(), ready_configs()
    if not path.exists():
        if str(source).removeprefix("configs/").removesuffix(".toml") not in ready:
            raise InputError(f"There is no config file {str(source)!r}. The ready ones are {abridge(ready, 20)}.")
        path = ready[path.stem]
    if _is_result(path):
        return _saved_settings(path)
    from jaxcs.networks.files import naming
    from jaxcs.networks.source import decode, read_bytes

    with naming(str(source)):
        try:
            data = tomllib.loads(decode(read_bytes(str(path)), str(source)))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f'This is not valid TOML: {error}. Text needs straight quotes, as in sigma = "-1:1:50".'
            ) from None
        return _from_toml(data, path.parent)


def _is_result(path: Path) -> bool:
    return path.suffix.lower() in (".nc", ".zarr")


def with_config(flags: Mapping[str, Any], source: str | None) -> dict[str, Any]:
    """The flags that were given, and the rest from the config. Their layers come after those of a saved network."""
    config = read_config(source) if source else {}
    settings = config | dict(flags)
    for name in flags.keys() & {"set", "node_set"}:
        settings[name] = assignments(config.get(name, {})) | assignments(flags[name], f"--{name.replace('_', '-')}")
    is_saved = _is_result(Path(source or ""))
    if is_saved and flags.keys() & {"network", "layers"}:
        log.warning("A result does not record how its network was read. Give flags such as --directed again.")
    if is_saved and "layers" in flags and "network" not in flags:
        saved = config.get("layers", [])
        settings["layers"] = saved if isinstance(saved, Unloaded) else [*saved, *flags["layers"]]
    return settings


def _from_toml(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    if (version := str(data.pop("format_version", 1))) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"Its format_version is {version}, and this jaxcs reads up to {FORMAT_VERSION}. A newer one may read it."
        )
    functions = (one for module in (chimeras, exponents, states, structure) for one in vars(module).values())
    known = {"network"}.union(*(keywords_of(one) for one in functions if hasattr(one, "__wrapped__"))) - {"client"}
    found = {}
    for key, value in data.items():
        name = {"o": "output", "family": "network", "layer": "layers"}.get(key, key.replace("-", "_"))
        if name.startswith("no_") and name[3:] in known and isinstance(value, bool):
            name, value = name[3:], not value
        if name not in known | {"json"}:
            raise InputError(f"{unknown('key', key, sorted(known))} Parameters go under [set].")
        for part, one in value.items() if isinstance(value, dict) else [(key, value)]:
            if isinstance(one, str) and not one.strip():
                raise InputError(f"{part} is empty. Give it a value, or leave the line out.")
        found[name] = value
    return {name: _placed(name, value, folder) for name, value in found.items()}


def _placed(name: str, value: Any, folder: Path) -> Any:
    """With the paths in it starting from the folder."""
    from jaxcs.networks.read import is_family

    if name == "node_set":
        value = assignments(value, "node_set")
    if isinstance(value, list) and name in ("model", "layers"):
        return [_placed(name, one, folder) for one in value]
    if isinstance(value, dict) and name in ("layers", "node_set"):
        return {key: _placed(key if name == "layers" else "values", one, folder) for key, one in value.items()}
    if not isinstance(value, str) or value == "-":
        return value
    path = folder / Path(value.replace("\\", "/")).expanduser()
    is_network = name in ("network", "layers") and (os.path.exists(path) or not is_family(value))
    is_code = name in ("model", "H") and ".py" in value
    is_values = name == "values" and os.path.isfile(path)
    return str(path) if name in _PATHS or is_network or is_code or is_values else value


def _saved_settings(path: Path) -> dict[str, Any]:
    from jaxcs.results.provenance import saved_settings
    from jaxcs.results.storage import load, network_of

    result = load(path)
    settings = saved_settings(result)
    settings |= {name: Default.of(settings[name]) for name in result.attrs.get("defaults", "").split()}
    if settings.pop("first_layer", None):
        rest = {name: value for name, value in settings.items() if name not in _OF_SYSTEM}
        return rest | {"network": Unloaded(_OWN_FIRST_LAYER)}
    # Reading a result runs no code, so the user has to name the file again.
    if ".py" in str(settings.get("model")):
        settings["model"] = Unloaded(f"{_OWN_CODE}add --model {settings['model']}.")
    elif result.attrs.get("own_model"):
        settings["model"] = Unloaded(f"{_OWN_CODE}add --model FILE.py:NAME.")
    if any(one.get("H") for one in settings.get("layers", ())):
        settings["layers"] = Unloaded(f"{_OWN_CODE}give layers again, as tables without their networks.")
    if result.attrs["command"] == "ensemble":
        return settings | {"network": [network_of(result.isel(graph=at)) for at in range(result.sizes["graph"])]}
    return settings | ({"network": network_of(result, given=True)} if "network" in result.attrs else {})
