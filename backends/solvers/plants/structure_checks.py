"""The warnings that `check` would take from the whole graph of a plant, told from its parts."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

from sbm.backends.solvers.plants.census import Census, is_calendar
from sbm.backends.solvers.plants.surveys import reader_of
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.compiler.graphs import graph_warnings
from sbm.compiler.graphs.networks import closed_classes
from sbm.compiler.rules.machine import IDLE, SERVED
from sbm.compiler.rules.states import FrozenGroup, State
from sbm.dsl.diagnostics import Diagnostic, ModelError, warning
from sbm.dsl.expressions.expr import Expr


def plant_warnings(census: Census) -> Iterator[Diagnostic]:
    """Where a part or a condition is too large to tell, there is no warning."""
    yield from _too_large(census)
    yield from _unused(census)
    yield from _up_and_down(census)
    yield from _long_run(census)


def _too_large(census: Census) -> Iterator[Diagnostic]:
    for part in census.different():
        examined = census.examined(part)
        if examined.graph is None and examined.obstacle is not None:
            [cause] = census.blaming(part, examined.obstacle).diagnostics
            yield warning(cause.code, cause.message, cause.span, cause.hint)


def _unused(census: Census) -> Iterator[Diagnostic]:
    model, plant = census.model, census.plant
    entered: set[int] = set()
    fired: set[int] = set()
    for index, part in enumerate(plant.parts):
        if (member := plant.member(index)) is not None:
            entered.update(member.modes)
            fired.update(hop.transition.index for hop in member.hops)
        elif not is_calendar(model, part) and (graph := census.examined(index).whole):
            alone = plant.alone(index)
            modes, transitions = graph_warnings.used_in(graph)
            entered.update(alone.original_modes[mode] for mode in modes)
            fired.update(alone.originals[transition].index for transition in transitions)
        else:
            entered.update(mode for unit in part.units for mode in model.units[unit].modes)
            fired.update(transition.index for transition in part.transitions)
    return graph_warnings.unused(model, entered, fired)


def _up_and_down(census: Census) -> Iterator[Diagnostic]:
    model = census.model
    if _always_holds(census, model.up):
        yield graph_warnings.never_down(model)
    elif model.failed_when and _always_holds(census, model.unfailed):
        yield graph_warnings.never_fails(model)
    elif (start := _start(census)) is not None and reader_of([model.failure])(start)[0]:
        yield graph_warnings.starts_down(model)


def _always_holds(census: Census, condition: Expr) -> bool:
    if any(census.examined(part).whole is None for part in census.different()):
        return False
    try:
        return all(census.plant.function(condition).values)
    except ModelError as failure:
        if failure.code not in REFUSALS:
            raise
        return False


def _start(census: Census) -> State | None:
    """In the modes of the whole model. None unless there is only one."""
    model, plant = census.model, census.plant
    groups = []
    for index in census.parts():
        copies = plant.parts[index].copies
        if (member := plant.member(index)) is not None:
            status = IDLE if model.modes[member.start].crew is None else SERVED
            groups.append(FrozenGroup(member.start, copies, status, 0, ()))
            continue
        graph = census.examined(index).graph
        if graph is None or len(graph.start_states) != 1:
            return None
        modes = plant.alone(index).original_modes
        for group in graph.states[graph.start_states[0]]:
            groups.append(group._replace(mode=modes[group.mode], units=copies * group.units))
    return tuple(groups)


def _long_run(census: Census) -> Iterator[Diagnostic]:
    """One part with several ends gives the plant several. It stops only if all its parts do."""
    model, plant = census.model, census.plant
    members = [plant.member(part) for part in census.parts()]
    can_all_stop = all(len(member.lasting) == 1 for member in members if member)
    seen: set[Hashable] = set()
    for part in census.different():
        graph = census.examined(part).whole
        classes = [] if graph is None else closed_classes(graph)
        can_all_stop = can_all_stop and any(len(states) == 1 for states in classes)
        span = model.modes[model.units[plant.parts[part].units[0]].modes[0]].span
        if graph is not None and len(classes) > 1 and (span.line, span.column) not in seen:
            seen.add((span.line, span.column))
            yield graph_warnings.several_ends(graph, classes, census.name_of(part), span)
    if can_all_stop and any((census.states(part) or 1) > 1 for part in census.parts()):
        message = "every part can come to a state that nothing leads out of"
        yield warning("dead-end", message, model.up_span, graph_warnings.FOR_GOOD)
