"""Edges that are written as arrows: `1 -> 2`, `a -- b`, Mathematica's lists of edges, and plain DOT."""

import re

from jaxcs.networks.cells import content_lines
from jaxcs.networks.edges import EdgeList, LineError, Reading, is_number, number
from jaxcs.networks.network import Network

_ARROW = r"<-{1,2}>|-{1,2}>|<-{1,2}|--|\\\[(?:Undirected|Directed)Edge\]|[\u2194\u2192\u2190\uf3d4\uf3d5]"
SIGN = (
    rf"(?m)\A(?:[ \t]*(?:(?:[#%]|"
    rf"//)[^\n]*)?\n)*[ \t]*(?:(?:strict )?(?:di)?graph\b[^\n\[]*\{{|(?:\w+ ?= ?)?(?:Graph\[)?\{{?\s*"
    rf"""(?:(?:Und|D)irectedEdge\[|(?:"[^"\n]*"|[\w.]+)[ \t]*(?:{_ARROW})[ \t]*(?:"[^"\n]*"|"""
    rf"""[\w.]+)(?:[ \t]+[-\d.e]+)?[ \t]*(?:$|;|\}}|,[^,\n]*(?:$|{_ARROW}))))"""
)
_STATEMENT = re.compile(r'(?:"[^"]*"|\[[^\]]*\]|[^,;{}])+')
_FRAME = re.compile(r"(?i)(strict\s+)?(di|sub)?graph\b[^=]*|(node|edge|graph)\s*\[.*|\w+\s*=\s*[^\[]*|\]|//.*")
_BACK = re.compile(r"<-+|\u2190")
_BOTH = re.compile(r"<-+>|--|.*Undirected.*|[\u2194\uf3d4]")


def _attribute_names(text: str) -> list[str]:
    lists = re.findall(r"\[([^\[\]]*)\]", text)
    return sorted({name for listed in lists for name in re.findall(r"\b(\w+)\s*=", listed)})


def read_arrows(text: str, reading: Reading) -> Network:
    edges = EdgeList()
    text = re.sub(
        r"(Und|D)irectedEdge\[([^,\]]+),([^,\]]+)\]", lambda m: f"{m[2]} {'->' if m[1] == 'D' else '--'} {m[3]}", text
    )
    if names := _attribute_names(text):
        reading = reading.with_weight_among("edge attribute", names)
    for line, content in content_lines(text.replace("Graph[", "")):
        for statement in filter(None, map(str.strip, _STATEMENT.findall(content))):
            if re.match(r"(Edge|Vertex)[A-Z]\w+ *->", statement):
                raise LineError(
                    line, f"the option {statement.split()[0]} is not read. Print WeightedAdjacencyMatrix as a list."
                )
            if _FRAME.fullmatch(statement) and not re.search(_ARROW, statement):
                continue
            statement, attributes = re.fullmatch(r"(.*?)\s*(?:(?<!\\)\[([^\]]*)\])?", statement, re.DOTALL).groups("")  # type: ignore[union-attr]
            given = re.search(rf'\b{re.escape(reading.weight or "weight")}\s*=\s*"?([^,;"\s]+)', attributes)
            parts = [part.strip() for part in re.split(f'({_ARROW})(?=(?:[^"]*"[^"]*")*[^"]*$)', statement[:2000])]
            name, _, last = parts[-1].replace("\t", " ").rpartition(" ")
            weight = given[1] if given else "1"
            if len(parts) > 1 and name and is_number(last):
                parts[-1], weight = name.strip(" :"), last
            elif len(parts) == 1 and is_number(statement) and "{" not in text:
                raise LineError(line, "a weight follows its edge after a space, and not after a comma.")
            names = [part.strip('"') for part in parts[::2]]
            if not all(names):
                raise LineError(line, "an arrow needs a node at each end.")
            edges.node(names[0])
            for one, arrow, other in zip(names, parts[1::2], names[1:], strict=False):
                ends = (other, one) if _BACK.fullmatch(arrow) else (one, other)
                edges.add(*ends, number(weight, line), line, not _BOTH.fullmatch(arrow))
    return edges.network(reading)
