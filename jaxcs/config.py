"""Settings from a TOML file, from a study that comes with the package, or from a saved result."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from jaxcs import options
from jaxcs.errors import InputError, abridge, unknown
from jaxcs.settings import Unloaded
from jaxcs.version import FORMAT_VERSION

_PATHS = ("output", "plot")


def ready_configs() -> dict[str, Path]:
    """The studies that come with the package. In a checkout they lie beside it."""
    here = Path(__file__).parent
    folder = here / "configs" if (here / "configs").is_dir() else here.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_config(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The keywords in a TOML file, a ready config or a saved result: `jaxcs.scan(**read_config(...))`.

    Relative paths in a file start from its folder. A config that names a Python model file runs it.
    """
    path, ready = Path(source).expanduser(), ready_configs()
    if not path.exists():
        if str(source).removeprefix("configs/").removesuffix(".toml") not in ready:
            raise InputError(f"There is no config file {str(source)!r}. The ready ones are {abridge(ready, 20)}.")
        path = ready[path.stem]
    if path.suffix.lower() in (".nc", ".zarr"):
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


def _from_toml(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    from jaxcs.networks.read import is_family

    if (version := str(data.pop("format_version", 1))) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"Its format_version is {version}, and this jaxcs reads up to {FORMAT_VERSION}. A newer one may read it."
        )
    tables = [table for table in vars(options).values() if hasattr(table, "__optional_keys__")]
    known = {"network", "pattern"}.union(*(table.__optional_keys__ for table in tables)) - {"client"}
    found = {}
    for key, value in data.items():
        name = {"o": "output", "family": "network"}.get(key, key.replace("-", "_"))
        if name.startswith("no_") and name[3:] in known and isinstance(value, bool):
            name, value = name[3:], not value
        if name not in known | {"json"}:
            raise InputError(f"{unknown('key', key, sorted(known))} Parameters go under [set].")
        found[name] = value
    for name in ("network", "model", *_PATHS):
        text = found.get(name)
        if (
            isinstance(text, str)
            and text != "-"
            and (
                ".py" in text if name == "model" else name in _PATHS or (folder / text).exists() or not is_family(text)
            )
        ):
            found[name] = str(folder / Path(text.replace("\\", "/")).expanduser())
    return found


def _saved_settings(path: Path) -> dict[str, Any]:
    from jaxcs.results.storage import load, network_of

    result = load(path)
    settings = json.loads(result.attrs["settings"])
    if ".py" in str(settings.get("model")):
        # Reading a result runs no code, so the user has to name the file again.
        settings["model"] = Unloaded(settings["model"])
    if result.attrs["command"] == "ensemble":
        return settings | {"network": [network_of(result.isel(graph=at)) for at in range(result.sizes["graph"])]}
    return settings | ({"network": network_of(result)} if "network" in result.attrs else {})
