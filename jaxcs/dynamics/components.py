"""Which variable of H goes to which variable of the receiving node."""

from jaxcs.dynamics.model import Model
from jaxcs.errors import unknown


def usual_component(model: Model) -> str:
    """The variables that receive the model's H, unless the user says otherwise."""
    return model.component or ("1" if model.H is None else "all")


def variable_pairs(model: Model, component: str) -> frozenset[tuple[int, int]]:
    """Each sent variable with the one that receives it. From names, numbers from 1, 'all', or arrows such as 'y->x'."""
    known = {name: at for at, name in enumerate(model.names)} | {str(at + 1): at for at in range(model.dimension)}
    tight = "->".join(map(str.strip, component.replace("\u2192", "->").split("->")))
    pairs = set()
    for word in model.names if component == "all" else tight.replace(",", " ").split() or [""]:
        ends = word.split("->", 1)
        for end in ends:
            if end not in known:
                raise unknown("component", end, [*known, "all"])
        pairs.add((known[ends[0]], known[ends[-1]]))
    return frozenset(pairs)
