"""Build a command's flags from the table of settings."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxcs import options
from jaxcs.settings import Setting, settings_of

_SPELLINGS = {"output": ("-o", "--output"), "directed": ("--directed/--undirected",), "quiet": ("-q", "--quiet")}
_PANELS: dict[str, tuple[Any, ...]] = {
    "Model and run": (options.Dynamics,),
    "Output": (options.Common,),
    "Where it runs": (options.Computing, options.Distributed),
    "Reading the network": (options.Reading,),
}
_NETWORK = "A file, '-' for standard input, or a family such as ring:6,2, complete:8 or gnm:12,60."
_GRAPHS = "A random family such as gnm:12,60, or a graph6 file."


def _panel(name: str) -> str | None:
    found = (title for title, tables in _PANELS.items() if any(name in table.__optional_keys__ for table in tables))
    return "Model and run" if name == "seed" else next(found, None)


def _flag(name: str, setting: Setting) -> Any:
    """Values stay text here, so that a config's and a flag's go through the same checks."""
    kinds, choices, field = setting.kinds, setting.choices, setting.field
    flag, is_switch = "--" + name.replace("_", "-"), bool in kinds
    paired = is_switch and (field.default is not False or name == "check_dt")
    text = field.description + (f" Default: {field.default}." if field.default and not is_switch else "")
    text = f"{', '.join(choices)}. {text}" if choices and choices[-1] not in text else text
    option = typer.Option(
        *_SPELLINGS.get(name, (f"{flag}/--no-{flag[2:]}" if paired else flag,)),
        help=text.replace("[", r"\["),
        metavar=None if is_switch else field.title or ("N" if int in kinds else "X" if float in kinds else "NAME"),
        rich_help_panel=_panel(name),
        show_default=False,
    )
    return Annotated[(bool if is_switch else list[str] if name == "set" else str) | None, option]


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    hints = {}
    if "network" in inspect.signature(function).parameters:
        hints["network"] = Annotated[
            str | None,
            typer.Argument(help=_GRAPHS if function.__name__ == "ensemble" else _NETWORK, show_default=False),
        ]
    hints |= {name: _flag(name, setting) for name, setting in settings_of(function).items() if name != "client"}
    config = "Settings from a TOML file, a ready config or a saved result. Flags override them."
    hints["config"] = Annotated[str | None, typer.Option("--config", help=config, metavar="FILE")]
    hints["json"] = Annotated[
        bool | None, typer.Option("--json", help="Print one JSON object.", rich_help_panel="Output")
    ]
    return inspect.Signature(
        [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for name, hint in hints.items()
        ]
    )
