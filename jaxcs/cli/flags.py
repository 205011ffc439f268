"""Build a command's flags from its function's keywords."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxcs.keywords import Keyword, keywords_of

_SPELLINGS = {
    "output": ("-o", "--output"),
    "directed": ("--directed/--undirected",),
    "quiet": ("-q", "--quiet"),
    "layers": ("--layer",),
}
REPEATED = ("set", "node_set", "layers", "model")
_NETWORK = "A file, '-' for standard input, or a family such as ring:6,2, complete:8 or gnm:12,60."
_GRAPHS = "A random family such as gnm:12,60, or a graph6 file."


def _flag(name: str, keyword: Keyword) -> Any:
    """Values stay text here, so that a config's and a flag's go through the same checks."""
    kinds, choices, about = keyword.kinds, keyword.choices, keyword.about
    flag, is_switch = "--" + name.replace("_", "-"), bool in kinds
    paired = is_switch and (keyword.default is not False or name == "check_dt")
    text = about.text + (f" Default: {keyword.default}." if keyword.default and not is_switch else "")
    text = f"{', '.join(choices)}. {text}" if choices and choices[-1] not in text else text
    option = typer.Option(
        *_SPELLINGS.get(name, (f"{flag}/--no-{flag[2:]}" if paired else flag,)),
        help=text.replace("[", r"\["),
        metavar=None if is_switch else about.metavar or ("N" if int in kinds else "X" if float in kinds else "NAME"),
        rich_help_panel=about.panel,
        show_default=False,
    )
    return Annotated[(bool if is_switch else list[str] if name in REPEATED else str) | None, option]


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    hints = {}
    if "network" in inspect.signature(function).parameters:
        hints["network"] = Annotated[
            str | None,
            typer.Argument(help=_GRAPHS if function.__name__ == "ensemble" else _NETWORK, show_default=False),
        ]
    hints |= {name: _flag(name, keyword) for name, keyword in keywords_of(function).items() if name != "client"}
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
