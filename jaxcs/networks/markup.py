"""GML, GraphML and GEXF.

networkx's readers refuse or misread repeated edges, missing labels, default weights and mixed
directions, and give no line numbers, so these formats are read from their syntax trees here.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from jaxcs.errors import InputError, log
from jaxcs.networks.edges import EdgeList, LineError, Reading, is_number, notice_weights, number
from jaxcs.networks.network import Network

_NO_WEIGHTS = ("id", "source", "target", "label", "key", "networkx_key", "")
_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|\n|[\[\]]|[^\s\[\]]+')


@dataclass(slots=True)
class Element:
    """An XML element or a GML list."""

    tag: str
    line: int
    values: dict[str, str] = field(default_factory=dict)
    children: list[Element] = field(default_factory=list)
    text: str = ""

    def find(self, tag: str) -> Iterator[Element]:
        """The elements of this name at any depth, in the order of the file."""
        pending = self.children[::-1]
        while pending:
            element = pending.pop()
            if element.tag == tag:
                yield element
            pending.extend(element.children[::-1])

    def need(self, key: str) -> str:
        if key not in self.values:
            raise LineError(self.line, f"this {self.tag} has no {key}.")
        return self.values[key].strip()


def _parse_gml(text: str) -> Element:
    stack, key, line = [Element("file", 1)], None, 1
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        line += token.count("\n")
        if token[0] in "\n#":
            continue
        if token == "]":
            if len(stack) == 1 or key is not None:
                raise LineError(line, "this ']' comes too early.")
            stack.pop()
        elif key is None or (len(stack) == 1 and token.lower() == "graph"):
            key = token.lower()
        elif token == "[":
            stack[-1].children.append(Element(key, line))
            stack.append(stack[-1].children[-1])
            key = None
        else:
            stack[-1].values[key], key = html.unescape(token.strip('"')), None
    if len(stack) > 1:
        raise LineError(stack[-1].line, f"'{stack[-1].tag} [' is never closed. Is the file cut short?")
    return stack[0]


def _parse_xml(text: str) -> Element:
    parser, stack = expat.ParserCreate("utf-8"), [Element("file", 1)]
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, values: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], parser.CurrentLineNumber + skipped, values)
        stack[-1].children.append(element)
        stack.append(element)

    def characters(data: str) -> None:
        if not stack[-1].children:
            stack[-1].text += data

    def refuse(*_: object) -> None:
        raise LineError(parser.CurrentLineNumber + skipped, "XML entities are not read. Remove the DOCTYPE.")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler, parser.EntityDeclHandler = characters, refuse
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        raise LineError(error.lineno + skipped, f"bad XML ({expat.ErrorString(error.code)}).") from None
    return stack[0]


def _only_graph(root: Element) -> Element:
    graphs = [child for parent in (root, *root.children) for child in parent.children if child.tag == "graph"]
    if len(graphs) != 1:
        raise InputError(f"It holds {len(graphs)} graphs where one is needed.")
    for hyperedge in graphs[0].find("hyperedge"):
        raise LineError(hyperedge.line, "hyperedges are not supported.")
    return graphs[0]


def _weight_name(names: set[str], reading: Reading) -> str | None:
    reading = reading.with_weight_among("edge attribute", sorted(names), str.lower)
    if reading.weight is None:
        return next((name for name in ("weight", "value") if name in names), None)
    return reading.weight.lower()


def _build(
    graph: Element,
    described: list[tuple[Element, dict[str, str], bool]],
    reading: Reading,
    shown: dict[str, str] | None = None,
) -> Network:
    """The network of a graph's nodes, and of its edges given with their attributes and direction."""
    edges = EdgeList()
    for node in graph.find("node"):
        edges.declare(node.need("id"), node.line)
    declared = set(edges.position)
    name = _weight_name({key for _, attributes, _ in described for key in attributes}, reading)
    if name is None and not reading.unweighted:
        numeric = (
            key for _, attributes, _ in described for key, value in attributes.items() if is_number(value.strip())
        )
        notice_weights(reading.name, [key for key in dict.fromkeys(numeric) if key not in _NO_WEIGHTS])
    for edge, attributes, directed in described:
        weight = number(attributes[name], edge.line) if name in attributes else 1.0
        edges.add(edge.need("source"), edge.need("target"), weight, edge.line, directed)
    edges.check_declared(declared)
    return edges.network(reading, shown)


def read_gml(text: str, reading: Reading) -> Network:
    graph = _only_graph(_parse_gml(text))
    directed = graph.values.get("directed", "0").lower() in ("1", "true")
    shown = {node.need("id"): node.values.get("label", "").strip() for node in graph.find("node")}
    return _build(graph, [(edge, edge.values, directed) for edge in graph.find("edge")], reading, shown)


def _defaults(keys: list[Element], title: str) -> tuple[dict[str, str], dict[str, str]]:
    """The name of each declared edge attribute by its id, and the default values by name."""
    names = {key.need("id"): key.values.get(title, key.need("id")).lower() for key in keys}
    return names, {names[key.need("id")]: default.text for key in keys for default in key.find("default")}


def read_graphml(text: str, reading: Reading) -> Network:
    root = _parse_xml(text)
    graph = _only_graph(root)
    keys = [key for key in root.find("key") if key.values.get("for", "all") in ("edge", "all")]
    names, defaults = _defaults(keys, "attr.name")
    usual = "true" if graph.values.get("edgedefault") == "directed" else "false"
    described = []
    for edge in graph.find("edge"):
        given = {names.get(data.need("key"), data.need("key")): data.text for data in edge.find("data")}
        described.append((edge, defaults | given, edge.values.get("directed", usual) in ("true", "1")))
    return _build(graph, described, reading)


def read_gexf(text: str, reading: Reading) -> Network:
    graph = _only_graph(_parse_xml(text))
    tables = [table for table in graph.find("attributes") if table.values.get("class") == "edge"]
    names, defaults = _defaults([key for table in tables for key in table.find("attribute")], "title")
    usual = graph.values.get("defaultedgetype", "undirected")
    described = []
    for edge in graph.find("edge"):
        given = {names.get(one.values.get("for", ""), ""): one.need("value") for one in edge.find("attvalue")}
        described.append((edge, defaults | edge.values | given, edge.values.get("type", usual) == "directed"))
    shown = {node.need("id"): node.values.get("label", "").strip() for node in graph.find("node")}
    if any(label not in ("", name) for name, label in shown.items()):
        log.warning("%s: nodes go by their labels, and not by their ids.", reading.name)
    return _build(graph, described, reading, shown)
