"""What release 0.1.0 promised: its names, arguments, flags, JSON keys and stored results."""

import inspect
import json
from pathlib import Path

import pytest
import typer

import jaxcs
from jaxcs.cli.main import app
from jaxcs.results import export

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text())
STORED = Path(__file__).parent / "results" / "format_1"


def keys_of(value, path=""):
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in {path + name} | keys_of(item, f"{path}{name}.")}
    return set().union(*(keys_of(item, path) for item in value)) if isinstance(value, list) else set()


def test_names_and_flags():
    commands = typer.main.get_command(app).commands
    assert all(hasattr(jaxcs, name) for name in RELEASED["names"])
    for name, flags in RELEASED["flags"].items():
        assert set(flags) <= {flag for one in commands[name].params for flag in (*one.opts, *one.secondary_opts)}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments(name):
    released, parameters = RELEASED["signatures"][name], inspect.signature(getattr(jaxcs, name)).parameters
    assert list(parameters)[: len(released["positional"])] == released["positional"]
    assert {key: parameters[key].default for key in released["keywords"]} == released["keywords"]


@pytest.mark.parametrize("command", RELEASED["keys"])
def test_a_stored_result_opens_is_drawn_and_runs_again_with_the_same_keys(command, tmp_path):
    path = STORED / f"{command}.nc"
    for result in (jaxcs.load(path), getattr(jaxcs, command)(**jaxcs.read_config(path), output=tmp_path / "a.nc")):
        assert not set(RELEASED["keys"][command]) - keys_of(export.as_json(result))
    assert jaxcs.plot(path).axes
