"""A model as guarded commands over the counts in its modes, as a person would write it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sbm.backends.writers.prism.language import (
    Command,
    Module,
    PrismVariable,
    Rewards,
    System,
    all_of,
    any_of,
    negated,
    variable,
)
from sbm.backends.writers.prism.names import UserName
from sbm.backends.writers.prism.soundness import Safeguards
from sbm.dsl.expressions.distributions import is_memoryless
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, fold, make, number, rebuild, substitute, total
from sbm.dsl.expressions.ranges import Range
from sbm.dsl.meaning.checked_model import Cause, CheckedModel, Crew, Mode, Transition, Unit

_MOST_MODULES = 12  # in discrete time each unit is a module, and their states multiply


class _Shift(NamedTuple):
    """So many `units` go from the source of a transition to one of its targets."""

    transition: Transition
    target: int
    units: Expr


class _SingleUnit(NamedTuple):
    """One of the identical units. Its variable `place` numbers the unit's modes from 0."""

    unit: Unit
    place: PrismVariable


def needs_state_list(model: CheckedModel) -> str:
    """What keeps the model from being written as commands, if anything does."""
    transitions = model.transitions
    if any(t.cause is Cause.IMMEDIATE for t in transitions):
        return "immediate transitions"
    if any(t.dist and not is_memoryless(t.dist) for t in transitions):
        return "clocks with phases"
    if not all(_has_no_order(model, crew) for crew in range(len(model.crews))):
        return "a line whose order matters"
    triggered = [t for t in transitions if t.follows]
    if any(len(t.branches) > 1 for t in triggered):
        return "units that each draw a branch at one instant"
    served = {(t.source, t.clock) for t in transitions if t.crew is not None}
    if any(t.dist and t.crew is None and (t.source, t.clock) in served for t in transitions):
        return "a clock that runs both with and without a crew"
    unit_count = sum(unit.size for unit in model.units)
    if model.discrete and (triggered or served or unit_count > _MOST_MODULES):
        return "units that act on each other within one step"
    return ""


def _has_no_order(model: CheckedModel, index: int) -> bool:
    """Whether the counts alone tell who is served."""
    crew = model.crews[index]
    modes = [mode for mode in model.modes if mode.crew == index]
    unranked = [mode for mode in modes if mode.index not in crew.priority]
    is_ranked = crew.preemptive and len(unranked) <= 1
    return len(modes) <= 1 or _is_ample(model, crew, modes) or is_ranked


def _is_ample(model: CheckedModel, crew: Crew, modes: Sequence[Mode]) -> bool:
    """Whether the crew can serve at once all the units that have one of its modes."""
    units = {mode.unit for mode in modes}
    return crew.size >= sum(model.units[unit].size for unit in units)


def _by_priority(crew: Crew, modes: Sequence[Mode]) -> list[int]:
    def rank(mode: int) -> int:
        return crew.priority.index(mode) if mode in crew.priority else len(crew.priority)

    return sorted((mode.index for mode in modes), key=rank)


class _Counts:
    """The model's expressions in PRISM's variables."""

    def __init__(
        self, model: CheckedModel, counts: Sequence[Expr], variables: Sequence[PrismVariable]
    ) -> None:
        self.model, self.counts = model, counts
        self.safeguards = Safeguards(model, variables)
        self.served: dict[int, Expr] = {}
        for index, crew in enumerate(model.crews):
            self._share_out(crew, [mode for mode in model.modes if mode.crew == index])

    def _share_out(self, crew: Crew, modes: Sequence[Mode]) -> None:
        is_ample = _is_ample(self.model, crew, modes)
        free = number(crew.size)
        for mode in _by_priority(crew, modes):
            jobs = [t for t in self.model.transitions if t.source == mode and t.crew is not None]
            can_work = any_of([self(t.guard) for t in jobs])
            taken = self.counts[mode] if is_ample else make("min", self.counts[mode], free)
            self.served[mode] = make("if", can_work, taken, ZERO)
            free -= self.served[mode]

    def __call__(self, root: Expr) -> Expr:
        return fold([root], self._convert)[root]

    def _convert(self, expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "count":
            count: Expr = self.counts[expr.value]
            return count
        if expr.op in ("busy", "waiting"):
            busy = total(self.served[mode] for mode in expr.value)
            if expr.op == "busy":
                return busy
            return total(self.counts[mode] for mode in expr.value) - busy
        return rebuild(expr, args)

    def applies(self, t: Transition) -> Expr:
        """Its `when` holds, and that of no earlier transition with the same clock."""
        earlier = self.model.transitions[: t.index]
        twins = [u for u in earlier if u.dist and u.source == t.source and u.clock == t.clock]
        return all_of([self(t.guard), *(make("not", self(u.guard)) for u in twins)])

    def rate(self, t: Transition) -> Expr:
        """The rate of one of its clocks or, in discrete time, the chance in a step."""
        assert t.dist is not None
        return self(t.dist.args[0])

    def system(self, modules: list[Module], rewards: Rewards, quantities: Sequence[Expr]) -> System:
        for quantity in quantities:
            if quantity.op == "mean":
                level = self(quantity.args[0])
                rewards[quantity] = [(self.safeguards.where_defined(ONE, level), level)]
        goals = [self.model.up, self.model.unfailed]
        goals += [q.args[0] for q in quantities if q.op == "time_to"]
        lets = self.model.lets.values()
        return System(
            modules,
            rewards,
            conditions={goal: self(goal) for goal in goals},
            clock=ONE,
            lets={self(let.expr): UserName("let", let.name, let.span) for let in lets},
            may_hide_faults=self.safeguards.may_hide_faults,
        )


def _is_counted(quantity: Expr, t: Transition, target: int) -> bool:
    """`firings` name a transition by its unit and name, `moves` by its two modes."""
    return quantity.value in ((t.unit, t.name), (t.source, target))


def continuous_system(model: CheckedModel, quantities: Sequence[Expr], may_halt: bool) -> System:
    counts, variables = _mode_counts(model)
    convert = _Counts(model, counts, variables)
    safeguards = convert.safeguards
    rewards: Rewards = {q: [] for q in quantities if q.op in ("entries", "firings", "moves")}
    written = [_timed_command(convert, t, rewards) for t in model.transitions if t.dist]
    firing = [part for command in written for part in safeguards.timed(command)]
    commands = [safeguards.within_ranges(command) for command in firing]
    if may_halt:
        commands.append(safeguards.idle(firing))
    return convert.system([Module("units", variables, commands)], rewards, quantities)


def _mode_counts(model: CheckedModel) -> tuple[list[Expr], list[PrismVariable]]:
    """The count in each mode, and the variables among them, of which there is at least one."""
    has_several_units = len([unit for unit in model.units if not unit.is_event]) > 1
    counts, variables = [], []
    for mode in model.modes:
        unit = model.units[mode.unit]
        if len(unit.modes) == 1:
            counts.append(number(mode.start))
            continue
        name = f"{unit.name}.{mode.name}" if has_several_units else mode.name
        count, declared = variable(name), UserName("mode", name, mode.span)
        counts.append(count)
        largest = max(unit.size, 1)
        variables.append(PrismVariable(count, largest, mode.start, mode.description, declared))
    return counts, variables or [PrismVariable(variable("nothing"), largest=1, first=0)]


def _timed_command(convert: _Counts, t: Transition, rewards: Rewards) -> Command:
    """Also adds to `rewards` what the transition earns."""
    model = convert.model
    clocks = convert.counts[t.source] if t.crew is None else convert.served[t.source]
    guard = all_of([make(">", clocks, ZERO), convert.applies(t)])
    is_single = model.units[t.unit].size == 1
    rate = convert.rate(t) if is_single else clocks * convert.rate(t)
    updates = []
    for branch in t.branches:
        weight = rate * convert(branch.weight)
        shifts = [_Shift(t, branch.target, ONE), *_followers(convert, t, branch.target)]
        changes = _changes(convert.counts, shifts)
        updates.append((weight, changes))
        fires = convert.safeguards.where_earned(guard, weight)
        for quantity, items in rewards.items():
            if quantity.op == "entries":
                before = convert(quantity.args[0])
                after = substitute(before, changes)
                if after is not before:
                    items.append((all_of([fires, negated(before), after]), weight))
            else:
                counted = [s.units for s in shifts if _is_counted(quantity, s.transition, s.target)]
                if (units := total(counted)) is not ZERO:
                    items.append((fires, weight * units))
    return Command(guard, updates, model.transition_name(t))


def _followers(convert: _Counts, fired: Transition, target: int) -> Iterator[_Shift]:
    """The `on` transitions that move with a firing that leads to `target`."""
    left = list(convert.counts)
    left[fired.source] -= 1
    for t in convert.model.transitions:
        if t.follows in fired.sets_off(target):
            movers = make("min", left[t.source], ONE) if t.once else left[t.source]
            units = make("if", convert(t.guard), movers, ZERO)
            left[t.source] -= units
            yield _Shift(t, t.branches[0].target, units)


def _changes(counts: Sequence[Expr], shifts: Sequence[_Shift]) -> dict[Expr, Expr]:
    after = list(counts)
    for t, target, units in shifts:
        if target != t.source:
            after[t.source] -= units
            after[target] += units
    return {old: new for old, new in zip(counts, after, strict=True) if new is not old}


def discrete_system(model: CheckedModel, quantities: Sequence[Expr]) -> System:
    """Each single unit is a module, and all take their step together."""
    singles = list(_single_units(model))
    counts = [
        total(_is_in(single, mode.index) for single in singles if mode.index in single.unit.modes)
        for mode in model.modes
    ]
    convert = _Counts(model, counts, [single.place for single in singles])
    rewards: Rewards = {q: [] for q in quantities if q.op in ("firings", "moves")}
    modules = [_unit_module(convert, single, rewards) for single in singles]
    entries = [q for q in quantities if q.op == "entries"]
    for serial, quantity in enumerate(entries, 1):
        held = variable(f"held {serial}")
        now = convert(quantity.args[0])
        note = "whether a condition held a step ago, to count how often it turns true"
        memory = PrismVariable(held, largest=1, first=1, comment=note)
        remember = Command(ONE, [(ONE, {held: now})])
        modules.append(Module(f"memory {serial}", [memory], [remember]))
        rewards[quantity] = [(all_of([now, make("==", held, ZERO)]), ONE)]
    return convert.system(modules, rewards, quantities)


def _single_units(model: CheckedModel) -> Iterator[_SingleUnit]:
    for unit in model.units:
        first_places = []
        for position, mode in enumerate(unit.modes):
            first_places += [position] * model.modes[mode].start
        names = [model.modes[mode].name for mode in unit.modes]
        legend = ", ".join(f"{place} {name}" for place, name in enumerate(names))
        largest = max(len(names) - 1, 1)
        for n in range(unit.size):
            name = f"{unit.name}.{n + 1}" if unit.size > 1 else unit.name
            declared = UserName("unit", name, unit.span)
            place = PrismVariable(variable(name), largest, first_places[n], legend, declared)
            yield _SingleUnit(unit, place)


def _place_of(unit: Unit, mode: int) -> Expr:
    return number(mode - unit.modes.start)


def _is_in(single: _SingleUnit, mode: int) -> Expr:
    return make("==", single.place.expr, _place_of(single.unit, mode))


def _unit_module(convert: _Counts, single: _SingleUnit, rewards: Rewards) -> Module:
    commands = [_step_command(convert, single, mode, rewards) for mode in single.unit.modes]
    return Module(f"{single.place.expr.value} unit", [single.place], commands)


def _step_command(convert: _Counts, single: _SingleUnit, mode: int, rewards: Rewards) -> Command:
    """One step of a unit from this mode. Also adds to `rewards` what the step earns."""
    guard = _is_in(single, mode)
    leaving = [t for t in convert.model.transitions if t.source == mode and t.dist]
    updates = []
    stays = ONE
    exactly = convert.safeguards.chance
    for t in leaving:
        runs, chance = _where_valid(convert, t), convert.rate(t)
        for branch in t.branches:
            taken = exactly(chance) * exactly(convert(branch.weight))
            weight = stays * make("if", runs, taken, ZERO)
            updates.append((weight, {single.place.expr: _place_of(single.unit, branch.target)}))
            for quantity, items in rewards.items():
                if _is_counted(quantity, t, branch.target):
                    items.append((guard, weight))
        stays *= make("if", runs, exactly(1 - chance), ONE)
    if stays is not ZERO:
        updates.append((stays, {}))
    return Command(guard, updates)


def _where_valid(convert: _Counts, t: Transition) -> Expr:
    """Where it applies, and its chance and weights are probabilities."""
    runs = convert.safeguards.where_in_range(convert.applies(t), convert.rate(t), Range.CHANCE)
    for required in t.requirements:
        if required.range in (Range.CHANCE, Range.ONE, Range.AT_MOST_ONE):
            runs = convert.safeguards.where_in_range(runs, convert(required.expr), required.range)
    return runs
