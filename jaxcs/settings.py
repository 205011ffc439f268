"""The small frozen types into which a command's keywords are sorted. Each analysis has one more, of its own."""

import sys
import time
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from jaxcs.errors import InputError, log
from jaxcs.networks.network import Network

T = TypeVar("T")
MAX_JSON_VALUES = 5_000_000
PRINTS_JSON = ContextVar("jaxcs_prints_json", default=False)  # The command line sets it.


def take(kind: type[T], keywords: Mapping[str, Any]) -> T:
    """The fields of a dataclass, from keywords of the same names."""
    return kind(**{one.name: keywords[one.name] for one in fields(kind) if one.name in keywords})  # type: ignore[arg-type]


def notice_unused_reading(name: str, keywords: Mapping[str, Any]) -> None:
    """For a network that has been read already."""
    choices = ("directed", "laplacian", "header", "weight", "variable", "repeats")
    if given := [choice for choice in choices if keywords.get(choice) is not None]:
        log.warning("%s has been read already, so it stays as it is under the given %s.", name, " and ".join(given))


@dataclass(frozen=True)
class Outputs:
    output: Any = None
    plot: Any = None
    quiet: bool = False
    printed: bool = field(default_factory=PRINTS_JSON.get)
    began: float = field(default_factory=time.time)


@dataclass(frozen=True)
class Machine:
    device: str = "auto"
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None

    def __post_init__(self) -> None:
        if sum(value is not None for value in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("Give only one of --workers, --scheduler and client.")

    @property
    def is_remote(self) -> bool:
        return any(value is not None for value in (self.workers, self.scheduler, self.client))


@dataclass(frozen=True)
class Description:
    """What makes a system of a network. Each of `layers` has the keys of a further layer."""

    model: Any = "electro-optic"
    coupling: str | None = None
    component: str | int | None = None
    delay: Any = None
    layers: Any = None
    types: Any = None
    node_set: Mapping[str, Any] | None = None
    modulus: float | None = None
    first_layer: Mapping[str, Any] | None = None  # Its H and strength, if a NetworkSystem gives them.


@dataclass(frozen=True)
class Numerics:
    """Which points to run, and how."""

    set: Mapping[str, Any] | None = None
    samples: int | None = None
    seed: int = 0
    steps: int | None = None
    transient: int | None = None
    dt: float | None = None
    precision: str = "float64"
    loop: str = "auto"


@dataclass(frozen=True)
class Call:
    """One call of a public function. `keywords` is kept whole only for the result to record."""

    command: str
    source: Any
    keywords: Mapping[str, Any]
    outputs: Outputs
    machine: Machine
    description: Description
    numerics: Numerics

    @staticmethod
    def of(command: str, arguments: Mapping[str, Any]) -> "Call":
        keywords = dict(arguments)
        source = keywords.pop("network", keywords.pop("source", None))
        if isinstance(source, Network):
            notice_unused_reading(source.name, keywords)
        if (module := sys.modules.get("jaxcs.dynamics.system")) and isinstance(source, module.NetworkSystem):
            source, described = source.as_keywords(keywords)
            for name in described.keys() & keywords.keys():
                if keywords[name] not in (None, getattr(Description, name)):
                    raise InputError(f"The NetworkSystem has its own {name}. Leave that keyword out.")
            keywords |= {name: value for name, value in described.items() if name in keywords or "model" in keywords}
        where = take(Outputs, keywords), take(Machine, keywords)
        return Call(command, source, keywords, *where, take(Description, keywords), take(Numerics, keywords))

    def options(self, kind: type[T]) -> T:
        return take(kind, self.keywords)

    def changed(self, **changes: Any) -> "Call":
        keywords = {**self.keywords, **changes}
        return replace(
            self, keywords=keywords, description=take(Description, keywords), numerics=take(Numerics, keywords)
        )

    def in_float64(self) -> "Call":
        if self.numerics.precision != "float64":
            log.warning("`%s` needs noise far below the rounding of float32, so it runs in float64.", self.command)
        return self.changed(precision="float64")
