"""Find a model by its name, or in a user's file."""

import runpy
from pathlib import Path

from jaxcs.dynamics.builtin import MODELS
from jaxcs.dynamics.model import Model
from jaxcs.errors import InputError, abridge, unknown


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


def _from_file(text: str) -> Model:
    path, name = (text, "") if text.endswith(".py") else text.rpartition(":")[::2]
    if not Path(path).expanduser().is_file():
        raise InputError(f"There is no model file {path!r}. Write --model FILE.py:NAME.")
    try:
        names = runpy.run_path(str(Path(path).expanduser()), run_name="jaxcs_user_model")
    except Exception as error:  # The user's code may raise anything.
        raise InputError(f"{path} failed to run: {type(error).__name__}: {error}") from error
    models = {key: value for key, value in names.items() if isinstance(value, Model)}
    if not name and len(models) == 1:
        return next(iter(models.values()))
    if name not in models:
        found = f"It defines {abridge(models)}." if models else "Define one as NAME = jaxcs.Model(F, H, ...)."
        raise InputError(f"{path} has no jaxcs.Model named {name!r}. {found}")
    return models[name]
