"""The `jaxcs` command."""

import atexit
import contextlib
import gc
import io
import json
import logging
import signal
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxcs import api
from jaxcs.analyses.report import Report
from jaxcs.cli.flags import signature_of
from jaxcs.config import read_config, ready_configs
from jaxcs.errors import InputError, log, unknown
from jaxcs.settings import assignments, settings_of
from jaxcs.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_own_process = False  # Only then may a command change how modules are found.
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"jaxcs {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Cluster synchronization and chimera states in oscillator networks.

    Try: jaxcs scan --config six-node-plane --plot plane.png
    """


def _show(command: str, result: Any, as_json: bool) -> None:
    if as_json:
        from jaxcs.results.export import as_json as converted

        print(json.dumps(converted(result), allow_nan=False))
    else:
        from jaxcs.cli.display import display

        display(command, result)


class _WithoutDask(PathFinder):
    """Finds modules as if Dask were not installed."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> Any:
        return None if fullname in ("dask", "distributed") else super().find_spec(fullname, path, target)


def _hide_dask(settings: dict[str, Any]) -> None:
    """xarray imports Dask wherever it finds it, which adds a second to a command that has no use for it."""
    files = f"{settings.get('output')} {settings.get('model')}".lower()
    if not (
        ".zarr" in files
        or ".py" in files
        or settings.get("workers")
        or settings.get("scheduler")
        or "dask" in sys.modules
    ):
        sys.meta_path[:] = [_WithoutDask if finder is PathFinder else finder for finder in sys.meta_path]


def _add(function: Callable[..., Any]) -> None:
    def command(config: str | None, **flags: Any) -> None:
        settings = read_config(config) if config else {}
        given = {name: value for name, value in flags.items() if value is not None and value != []}
        if "set" in given:
            given["set"] = assignments(settings.get("set", {})) | assignments(given["set"])
        for name in sorted(settings.keys() - flags.keys()):
            log.warning("`%s` has no use for %s in %s.", function.__name__, name, config)
        settings = {name: value for name, value in settings.items() if name in flags} | given
        as_json = settings.pop("json", False)
        log.setLevel(logging.WARNING if settings.get("quiet") else logging.INFO)
        if _own_process:
            _hide_dask(settings)
        # A user's model may print, but standard output is for the result alone.
        with contextlib.redirect_stdout(sys.stderr):
            result = function(**({"network": None} if "network" in flags else {}) | settings)
        _show(function.__name__, result, as_json)
        for name in ("output", "plot"):
            if name in settings_of(function) and settings.get(name):
                log.info("Wrote %s.", settings[name])

    command.__signature__ = signature_of(function)  # type: ignore[attr-defined]
    command.__annotations__ = {}
    app.command(function.__name__, help=(function.__doc__ or "").split("\n\n    Settings:")[0].replace("`", ""))(
        command
    )


for _function in (
    api.symmetry,
    api.patterns,
    api.decompose,
    api.stability,
    api.scan,
    api.simulate,
    api.certify,
    api.search,
    api.ensemble,
    api.msf,
):
    _add(_function)


@app.command()
def plot(
    result: Annotated[str, typer.Argument(help="A saved .nc or .zarr result.", show_default=False)],
    output: Annotated[
        str | None,
        typer.Option("-o", "--output", "--plot", metavar="FILE", help="Default: the result's name, as .png."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Draw the figure of a saved result."""
    output = output or str(Path(result).with_suffix(".png"))
    api.plot(result, output)
    print(json.dumps({"plot": output}) if as_json else f"Wrote {output}.")


@app.command()
def devices(as_json: Json = False) -> None:
    """Show what JAX will run on."""
    _show("devices", api.devices(), as_json)


@app.command()
def bench(
    quick: Annotated[bool, typer.Option("--quick", help="A small version, to see that it runs.")] = False,
    device: Annotated[str, typer.Option(metavar="NAME", help="auto, cpu or gpu.")] = "auto",
    as_json: Json = False,
) -> None:
    """Time scan on this machine against plain JAX, Numba and C."""
    log.setLevel(logging.WARNING)
    _show("bench", api.bench(quick, device), as_json)


@app.command()
def models(as_json: Json = False) -> None:
    """List the built-in models and their parameters."""
    from jaxcs.dynamics.builtin import MODELS

    listed = [
        {
            "name": name,
            "kind": one.kind,
            "variables": list(one.names),
            "coupling": one.coupling,
            "parameters": one.defaults,
        }
        for name, one in MODELS.items()
    ]
    _show("models", Report(models=listed), as_json)


@app.command()
def configs(
    name: Annotated[str | None, typer.Argument(help="Print this one, to copy and edit.", show_default=False)] = None,
) -> None:
    """List the ready studies that --config takes by name."""
    ready = ready_configs()
    if name is not None:
        if name not in ready:
            raise unknown("config", name, ready)
        print(ready[name].read_text(), end="")
    for key, path in ready.items() if name is None else ():
        print(f"{key:22}{path.read_text().splitlines()[0].lstrip('# ')}")


def _terminated(number: int, _: Any) -> None:
    raise SystemExit(128 + number)


def main() -> None:
    global _own_process
    _own_process = True
    # Start-up makes millions of objects that live to the end, and the collector would keep walking them.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log.addHandler(logging.StreamHandler(sys.stderr))
    log.propagate = False
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _terminated)
    try:
        app(prog_name="jaxcs")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except (OSError, MemoryError) as error:
        print(f"Error: {error or 'out of memory'}", file=sys.stderr)
        sys.exit(1)
