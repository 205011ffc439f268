"""What the models of several node types must have in common, and what serves them all where they differ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxcs.dynamics.components import usual_component, variable_pairs
from jaxcs.dynamics.model import Model
from jaxcs.errors import InputError, log


def check_alike(models: Sequence[Model]) -> None:
    if len({(one.kind, tuple(one.periods)) for one in models}) != 1:
        raise InputError("The types' models must all be maps or all flows, with as many variables and the same angles.")


def check_time(models: Sequence[Model], names_read: Sequence[frozenset[str]]) -> None:
    """`p.t` is the time or a parameter, for all types alike. `names_read` has what each one's functions read."""
    with_parameter = [one.name for one in models if "t" in one.parameters]
    for model, names in zip(models, names_read, strict=True):
        if with_parameter and "t" in names and "t" not in model.parameters:
            raise InputError(
                f"Model {model.name!r} reads the time p.t, but t is a parameter of model {with_parameter[0]!r}. "
                "Rename that parameter."
            )


def warn_of_unused_defaults(models: Sequence[Model], needs_coupling: bool, needs_component: bool) -> None:
    """A layer has one kind and one component for all types."""
    differ = "The types' models differ in their %s. The first one's serves all, unless you give --%s."
    if needs_coupling and len({model.coupling for model in models}) > 1:
        log.warning(differ, "coupling", "coupling")
    if needs_component and len({variable_pairs(model, usual_component(model)) for model in models}) > 1:
        log.warning(differ, "component", "component")


def with_finest_units(models: Sequence[Model]) -> Model:
    """The first model, with each variable's range of starts from the type that has the smallest unit for it.

    A larger variable goes by its own size anyway, while a smaller one would drown in the noise and the tolerances.
    """
    if len(models) == 1:
        return models[0]

    def finest_range(variable: int) -> list[float]:
        finest = min(models, key=lambda one: (one.scales[variable], np.ptp(one.box[variable])))
        return finest.box[variable].tolist()  # type: ignore[no-any-return]

    return replace(models[0], start_range=[finest_range(variable) for variable in range(models[0].dimension)])


def phases_of(models: Sequence[Model]) -> tuple[tuple[int, ...], ...]:
    """The variables of each type's phase, or of the one that all share. Unless all have one of a sort, none has."""
    phases = tuple(model.phase_variables for model in models)
    if len({len(phase) for phase in phases}) > 1 or not phases[0]:
        return ()
    return phases if len(set(phases)) > 1 else phases[:1]
