"""Find a model by its name, or a model or a function in a user's file."""

import runpy
import sys
from pathlib import Path
from typing import Any

from jaxcs.dynamics.builtin import MODELS
from jaxcs.dynamics.model import Model
from jaxcs.errors import InputError, abridge, unknown

_BESIDE: set[str] = set()  # Modules that earlier files imported from their own folders.


def to_model(source: str | Path | Model) -> Model:
    """A checked model from a built-in name, from `file.py:name`, or as it is."""
    if isinstance(source, Model):
        model = source
    elif not isinstance(source, str | Path):
        raise InputError(f"A model is a name, 'file.py:name' or a jaxcs.Model(F, H, ...), not {source!r}.")
    elif ".py" in str(source):
        model = _from_file(str(source))
    elif (name := str(source).lower().replace("_", "-")) in MODELS:
        return MODELS[name]
    else:
        raise unknown("model", source, MODELS)
    model.check()
    return model


def to_function(source: Any) -> Any:
    """A layer's H: a function, or `file.py:name`."""
    path, _, name = str(source).rpartition(":")
    function = _run(path).get(name) if isinstance(source, str) and path.endswith(".py") else source
    if not callable(function):
        raise InputError(f"A layer's H is a function H(x, p) or 'file.py:name', and {source!r} is neither.")
    return function


def _run(path: str) -> dict[str, Any]:
    """The file's names. As a script would, it finds the modules beside it."""
    file = Path(path).expanduser().resolve()
    if not file.is_file():
        raise InputError(f"There is no model file {path!r}. Write --model FILE.py:NAME.")
    while _BESIDE:
        sys.modules.pop(_BESIDE.pop(), None)
    before = set(sys.modules)
    sys.path.insert(0, str(file.parent))
    try:
        return runpy.run_path(str(file), run_name="jaxcs_user_model")
    except Exception as error:  # The user's code may raise anything.
        raise InputError(f"{path} failed to run: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(file.parent))
        tops = {name: file.parent / name.partition(".")[0] for name in sys.modules.keys() - before}
        _BESIDE.update(
            n for n, top in tops.items() if top.name != "jaxcs" and (top.is_dir() or top.with_suffix(".py").exists())
        )


def _from_file(text: str) -> Model:
    path, name = (text, "") if text.endswith(".py") else text.rpartition(":")[::2]
    models = {key: value for key, value in _run(path).items() if isinstance(value, Model)}
    if not name and len(models) == 1:
        return next(iter(models.values()))
    if name not in models:
        found = f"It defines {abridge(models)}." if models else "Define one as NAME = jaxcs.Model(F, H, ...)."
        raise InputError(f"{path} has no jaxcs.Model named {name!r}. {found}")
    return models[name]
