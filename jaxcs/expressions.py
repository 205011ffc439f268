"""Arithmetic on parameters, parsed against a whitelist and never passed to `eval`."""

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxcs.errors import InputError, LimitError, unknown

MAX_LENGTH = 1_000
_MAX_DEPTH = 150

CONSTANTS = {"pi": math.pi, "e": math.e, "tau": math.tau}
_UNARY = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt abs floor ceil sign arcsin arccos arctan"
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _UNARY.split()} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_TYPESET = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | {"\u00f7": "/", "\u2044": "/", "^": "**", "\u200b": "", "\ufeff": ""}
)
_GREEK = {
    "\u03c0": "pi",
    "\u03c3": "sigma",
    "\u03b1": "alpha",
    "\u03b2": "beta",
    "\u03b4": "delta",
    "\u03c9": "omega",
    "\u03b5": "epsilon",
    "\u03bc": "mu",
    "\u03c4": "tau",
}
_RAISED = re.compile("[\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_FRACTION = re.compile("(?<![\\w.])(\\d*) ?([\u00bc-\u00be\u2150-\u215e])")
_TOKEN = re.compile(r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(?P<name>[^\W\d]\w*)")


def plain_name(name: str) -> str:
    """A parameter's name, with a pasted Greek letter spelt out."""
    name = unicodedata.normalize("NFKC", name).strip()
    return _GREEK.get(name, name)


def _mixed_number(match: re.Match[str]) -> str:
    return f"({match[1] or 0}+{unicodedata.normalize('NFKC', match[2])})"


def _as_python(text: str) -> str:
    """Numbers become floats and names get a prefix, so that `lambda` is a name like any other."""
    text = _FRACTION.sub(_mixed_number, text)
    if any(unicodedata.category(mark) == "No" for mark in _RAISED.sub("", text)) or re.search(r"\d\d\u2044", text):
        raise SyntaxError  # Spelt out, a lowered or circled digit would join its neighbours.
    text = unicodedata.normalize("NFKC", _RAISED.sub(r"**(\g<0>)", text)).translate(_TYPESET)
    text = re.sub(f"(?<=[\\d)])\\s*(?=[{''.join(_GREEK)}])", "*", text)
    return _TOKEN.sub(
        lambda m: f" _{plain_name(m[0])} " if m["name"] else f" {m[0]}{'.' * m[0].isdigit()} ", text
    ).strip()


class Expression:
    """A formula such as `2*pi/3 - 4*sigma`. `names` holds those it uses, constants included."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise LimitError(f"An expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
        self.text, self.names = text.strip(), set[str]()
        try:
            if "#" in text:
                raise SyntaxError
            self._tree = ast.parse(_as_python(text), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal() from None
        self._check(self._tree, 0)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return self.text

    def _refusal(self) -> InputError:
        hint = " Write decimals with a point." if re.search(r"\d,\d", self.text) else ""
        return InputError(
            f"Cannot read {self.text[:80]!r}. An expression has numbers, parameters, pi, + - * / ^, "
            f"brackets and functions such as sqrt, as in 2*pi/3-4*sigma.{hint}"
        )

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise LimitError(f"An expression is nested more than {_MAX_DEPTH} deep.")
        if isinstance(node, ast.Name):
            self.names.add(node.id[1:])
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            if (name := node.func.id[1:]) not in FUNCTIONS:
                raise unknown("function", name, FUNCTIONS)
            if len(node.args) != FUNCTIONS[name].nin:
                raise InputError(f"{name} takes {FUNCTIONS[name].nin} argument(s), in {self.text!r}.")
        elif isinstance(node, ast.BinOp | ast.UnaryOp):
            if type(node.op) not in _OPERATORS:
                raise self._refusal()
        elif not (isinstance(node, ast.Constant) and isinstance(node.value, float)):
            raise self._refusal()
        for operand in _operands(node):
            self._check(operand, depth + 1)

    def __call__(self, values: Mapping[str, Any], library: Any = np) -> Any:
        """The value in floating point, where an overflow is infinite at once. `library` may be `jax.numpy`."""

        def value(node: Any) -> Any:
            if isinstance(node, ast.Constant):
                return node.value
            if isinstance(node, ast.Name):
                return values[node.id[1:]] if node.id[1:] in values else CONSTANTS[node.id[1:]]
            function = FUNCTIONS[node.func.id[1:]] if hasattr(node, "func") else _OPERATORS[type(node.op)]
            return getattr(library, function.__name__)(*map(value, _operands(node)))

        with np.errstate(all="ignore"):
            return value(self._tree)

    def number(self, values: Mapping[str, float] | None = None) -> float:
        """The value, which must be finite and may use only these names and the constants."""
        for name in self.names - CONSTANTS.keys() - (values or {}).keys():
            raise InputError(f"{self.text!r} must be a fixed number here, but {name} is not one.")
        result = float(self(values or {}))
        if not math.isfinite(result):
            raise InputError(f"{self.text!r} is {result}, not a finite number.")
        return result


def formula(value: Any, what: str) -> Expression:
    """A number or a text, as an expression."""
    if isinstance(value, str | Expression):
        return Expression(str(value))
    if isinstance(value, bool) or np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value):
        raise InputError(f"{what} must be a finite number or a formula, not {value!r}.")
    return Expression(repr(float(value)))


def free_names(*expressions: Expression) -> set[str]:
    """The names that need a value. In a delay or a start nobody means 2 pi by `tau`, so it is one of them."""
    return set().union(*(one.names for one in expressions)) - {"pi", "e"}


def split_values(text: str, marks: str = ",") -> list[str]:
    """The parts between marks that stand outside any brackets."""
    parts, depth = [""], 0
    for mark in text:
        depth += (mark == "(") - (mark == ")")
        parts[-1:] = [parts[-1], ""] if mark in marks and not depth else [parts[-1] + mark]
    return parts


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp):
        return [node.left, node.right]
    return [node.operand] if isinstance(node, ast.UnaryOp) else getattr(node, "args", [])
