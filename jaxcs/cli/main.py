"""The `jaxcs` command."""

import atexit
import contextlib
import gc
import io
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcs
from jaxcs.cli.flags import signature_of
from jaxcs.config import with_config
from jaxcs.errors import InputError, log
from jaxcs.keywords import keywords_of
from jaxcs.settings import PRINTS_JSON
from jaxcs.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_GRACE_SECONDS = 4
_KEPT_BYTES = 2**24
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
    files = f"{settings.get('output')} {settings.get('model')} {settings.get('network')}".lower()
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
        given = {name: value for name, value in flags.items() if value is not None and value != []}
        settings = with_config(given, config)
        if "model" in given and (len(given["model"]) == 1 or not settings.get("types")):
            settings["model"] = given["model"][-1]
        for name in sorted(settings.keys() - flags.keys()):
            log.warning("`%s` has no use for %s in %s.", function.__name__, name, config)
        settings = {name: value for name, value in settings.items() if name in flags}
        as_json = settings.pop("json", False)
        printing = PRINTS_JSON.set(bool(as_json))
        log.setLevel(logging.WARNING if settings.get("quiet") else logging.INFO)
        if _own_process:
            _hide_dask(settings)
        # A user's model may print, but standard output is for the result alone.
        try:
            with contextlib.redirect_stdout(sys.stderr):
                result = function(**({"network": None} if "network" in flags else {}) | settings)
        finally:
            PRINTS_JSON.reset(printing)
        _show(function.__name__, result, as_json)
        for name in ("output", "plot"):
            if name in keywords_of(function) and settings.get(name):
                log.info("Wrote %s.", settings[name])

    command.__signature__ = signature_of(function)  # type: ignore[attr-defined]
    command.__annotations__ = {}
    app.command(function.__name__, help=(function.__doc__ or "").split("\n\n")[0].replace("`", ""))(command)


for _function in (
    jaxcs.symmetry,
    jaxcs.patterns,
    jaxcs.decompose,
    jaxcs.stability,
    jaxcs.scan,
    jaxcs.simulate,
    jaxcs.certify,
    jaxcs.search,
    jaxcs.ensemble,
    jaxcs.msf,
    jaxcs.sweep,
    jaxcs.design,
):
    _add(_function)


@app.command()
def plot(
    result: Annotated[str, typer.Argument(help="A saved .nc or .zarr result.", show_default=False)],
    output: Annotated[
        str | None,
        typer.Option("-o", "--output", "--plot", metavar="FILE", help="Default: the result's name, as .png."),
    ] = None,
    panel: Annotated[str | None, typer.Option(metavar="NAME", help="Only this panel, one column wide.")] = None,
    as_json: Json = False,
) -> None:
    """Draw the figure of a saved result."""
    output = output or str(Path(result).with_suffix(".png"))
    jaxcs.plot(result, output, panel=panel)
    print(json.dumps({"plot": output}) if as_json else f"Wrote {output}.")


@app.command()
def devices(as_json: Json = False) -> None:
    """Show what JAX will run on."""
    _show("devices", jaxcs.devices(), as_json)


@app.command()
def bench(
    quick: Annotated[bool, typer.Option("--quick", help="A small version, to see that it runs.")] = False,
    device: Annotated[str, typer.Option(metavar="NAME", help="auto, cpu or gpu.")] = "auto",
    as_json: Json = False,
) -> None:
    """Time scan on this machine against plain JAX, Numba and C."""
    log.setLevel(logging.WARNING)
    _show("bench", jaxcs.bench(quick, device), as_json)


@app.command()
def models(as_json: Json = False) -> None:
    """List the built-in models and their parameters."""
    _show("models", jaxcs.models(), as_json)


@app.command()
def configs(
    name: Annotated[str | None, typer.Argument(help="Print this one, to copy and edit.", show_default=False)] = None,
) -> None:
    """List the ready studies that --config takes by name."""
    for one in jaxcs.configs(name).configs:
        print(one.text if name else f"{one.name:24}{one.summary}\n", end="")


def _terminated(number: int, _: Any) -> None:
    raise SystemExit(128 + number)


def _end_on_signals() -> None:
    """Python handles signals only between calls into compiled code, so a thread ends the process if one hangs."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _terminated)
    signal.set_wakeup_fd(writer)

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            continue
        time.sleep(_GRACE_SECONDS)
        os._exit(128 + number)

    threading.Thread(target=watch, daemon=True).start()


def main() -> None:
    global _own_process
    _own_process = True
    # Start-up makes millions of objects that live to the end, and the collector would keep walking them.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Once it has freed so large a block, glibc keeps each chunk's arrays for the next and does not map them anew.
    bytes(_KEPT_BYTES)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log.addHandler(logging.StreamHandler(sys.stderr))
    log.propagate = False
    _end_on_signals()
    try:
        app(prog_name="jaxcs")
    except InputError as error:
        print(f"Error: {error.with_flags or error}", file=sys.stderr)
        sys.exit(2)
    except (OSError, MemoryError) as error:
        print(f"Error: {error or 'out of memory'}", file=sys.stderr)
        sys.exit(1)
