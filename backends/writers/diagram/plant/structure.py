"""What the picture of a plant's structure holds: which clauses, and under which names."""

from __future__ import annotations

import itertools
import textwrap
from collections import Counter
from fractions import Fraction

from sbm.backends.writers.diagram.dot import StatePrinter
from sbm.backends.writers.diagram.plant.clauses import Clause, Clauses, Rule, below, sense_of
from sbm.backends.writers.notation.labels import typeset
from sbm.compiler.plants.links import units_read
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.expr import STATE, Expr, node, total, walk
from sbm.dsl.expressions.printing import decimal_text
from sbm.dsl.meaning.checked_model import CheckedModel

_LETTERS_IN_A_BLOCK, _LETTERS_IN_A_CONDITION = 20, 60
_MOST_LINES = 4  # of a description
_LONGEST_CONDITION, _LONGEST_SUM_SHOWN = 400, 36  # letters
_MOST_LETS_WRITTEN_OUT, _MOST_MODES = 4, 8
_MOST_COPIED = 3  # the inputs of a gate without a name that is drawn again wherever it is used
_FEWEST_INPUTS_SHOWN = 6


class PlantStructure:
    """A block diagram of `up when`, or a fault tree of the failure, with about `most` inputs."""

    def __init__(self, model: CheckedModel, most: int) -> None:
        self.model, self.clauses = model, Clauses(model)
        self.working = self.clauses.of(sense_of(model.unfailed))
        self.is_tree = model.failed_when is not None or self._suits_a_tree()
        self.top = self.clauses.of(sense_of(model.failure)) if self.is_tree else self.working
        self.shown: dict[Clause, int] = {}  # how many inputs of each gate that is not folded
        self._uses: Counter[Clause] = Counter()
        self._places_of_units: Counter[int] = Counter()
        self._numbers: dict[Clause, str] = {}
        labels = (f"G{number}" for number in itertools.count(1))
        self._free_labels = (label for label in labels if label not in model.names)
        self._printer = condition_printer(model)
        self.gates = self._survey(most)
        self._count_places()

    def _suits_a_tree(self) -> bool:
        """If something must be down for the system to work, or the `let` names are of failures."""
        all_of_them = list(below(self.working))
        if any(clause.leaning < 0 for clause in all_of_them):
            return True
        senses = [clause.sense for clause in all_of_them if clause.inputs]
        of_success = [sense for sense in senses if self.clauses.let_of(sense)]
        of_failure = [sense for sense in senses if self.clauses.let_of(sense.opposite)]
        return len(of_failure) > len(of_success)

    def _survey(self, most: int) -> list[Clause]:
        """All the gates. The levels nearest the top are drawn first."""
        found, within_reach, room = [self.top], {self.top}, most
        for gate in found:  # grows as it goes
            inputs = [self.upright(clause) for clause in gate.inputs]
            if inputs and gate in within_reach:
                is_worth_a_start = gate is self.top or room >= 2 * _FEWEST_INPUTS_SHOWN
                if len(inputs) <= room or is_worth_a_start:
                    count = len(inputs)
                    if count > room:
                        count = min(count, max(room // 2, _FEWEST_INPUTS_SHOWN))
                    self.shown[gate] = count
                    within_reach.update(inputs[:count])
                    room -= count
            for clause in inputs:
                self._uses[clause] += 1
                if self._uses[clause] == 1:
                    found.append(clause)
        return [clause for clause in found if clause.inputs]

    def _count_places(self) -> None:
        """A gate that is drawn apart is one place, however often it is used."""
        for gate in self.gates:
            copies = 1 if self.is_shared(gate) else max(self._uses[gate], 1)
            for clause in gate.inputs:
                if not clause.inputs:
                    self._places_of_units.update(dict.fromkeys(self._units_of(clause), copies))

    def _units_of(self, leaf: Clause) -> set[int]:
        if leaf.modes:
            return {self.model.modes[leaf.modes[0]].unit}
        return units_read(self.model, [leaf.sense.expr])

    def upright(self, clause: Clause) -> Clause:
        """A fault tree shows failures. What must work is the negation of one."""
        stands_alone = clause.rule is Rule.MEMBERS or (clause.inputs and self.let_name(clause))
        if self.is_tree and clause.leaning > 0 and stands_alone:
            return self.clauses.of(clause.sense.opposite)
        return clause

    def is_repeated(self, clause: Clause) -> bool:
        if clause.inputs:
            return self._uses[clause] > 1
        return any(self._places_of_units[unit] > 1 for unit in self._units_of(clause))

    def is_shared(self, gate: Clause) -> bool:
        """Whether it is drawn once, apart from the places where it is used."""
        is_slight = len(gate.inputs) <= _MOST_COPIED and not any(c.inputs for c in gate.inputs)
        return self._uses[gate] > 1 and (bool(self.name(gate)) or not is_slight)

    def name(self, gate: Clause) -> str:
        return self.let_name(gate) or self._numbers.get(gate, "")

    def let_name(self, clause: Clause) -> str:
        if let := self.clauses.let_of(clause.sense):
            return let.name
        if let := self.clauses.let_of(clause.sense.opposite):
            return f"not {let.name}"
        return ""

    def label(self, gate: Clause) -> str:
        """Its name, or else a number that it keeps from now on."""
        if not self.name(gate):
            self._numbers[gate] = next(self._free_labels)
        return self.name(gate)

    def description(self, gate: Clause) -> list[str]:
        """That of its `let`; or for a sum, whose weights may have been shifted, its own words."""
        if (let := self.clauses.let_of(gate.sense)) and let.description:
            return _described(let.description)
        if (let := self.clauses.let_of(gate.sense.opposite)) and let.description:
            return _described(f"not: {let.description}")
        if gate.rule is Rule.SUM and not self.let_name(gate):
            text = written(self._printer, node(gate.sense.sign, gate.sense.expr.args))
            return [text] if len(text) <= _LONGEST_SUM_SHOWN else []
        return []

    def folded_lines(self, gate: Clause) -> list[str]:
        return [*filter(None, [self.name(gate)]), f"({gate.units.bit_count():,})"]

    def leaf_lines(self, clause: Clause) -> list[str]:
        if clause.rule is Rule.OTHER:
            return self._written_out(clause.sense.condition)
        unit = self.model.units[self.model.modes[clause.modes[0]].unit]
        heading = unit.name if unit.size == 1 else f"{unit.size:,} × {unit.name}"
        state = self._state_of(clause)
        if clause.rule is Rule.MEMBERS and unit.size > 1:
            share = f"{clause.least:,} of {unit.size:,}"
            if not state and not self.is_tree:
                state = f"{share} needed"
            else:
                at_least = "≥ " if clause.least < unit.size else ""
                state = f"{at_least}{share} {state or 'down'}"
        remark = f"({unit.description})" if unit.description else ""
        return [heading, *_described(remark), *textwrap.wrap(state, _LETTERS_IN_A_BLOCK + 4)]

    def is_group(self, clause: Clause) -> bool:
        if not clause.modes:
            return False
        return self.model.units[self.model.modes[clause.modes[0]].unit].size > 1

    def _state_of(self, clause: Clause) -> str:
        """Nothing for what goes without saying: a block works, and a basic event is a failure."""
        modes = self.model.modes
        unit = self.model.units[modes[clause.modes[0]].unit]
        others = tuple(mode for mode in unit.modes if mode not in clause.modes)
        if unit.up_modes == clause.modes:
            return "working" if self.is_tree else ""
        if unit.up_modes == others:
            return "" if self.is_tree else "down"
        if len(others) == 1 < len(clause.modes):
            return f"not {modes[others[0]].name}"
        if len(others) < len(clause.modes):
            return f"in none of {listing((modes[mode].name for mode in others), most=_MOST_MODES)}"
        return listing((modes[mode].name for mode in clause.modes), "or", most=_MOST_MODES)

    def threshold(self, gate: Clause) -> str:
        """What a vote or a sum asks for."""
        if gate.rule is Rule.VOTE:
            return f"{gate.least}/{sum(map(self.clauses.size_of, gate.inputs))}"
        return f"Σ {'>' if gate.is_strict else '≥'} {figure_text(gate.least)}"

    def _written_out(self, condition: Expr) -> list[str]:
        printer = self._printer
        texts = [written(printer, condition)]
        lets = {let.expr for let in self.model.lets.values() if let.expr.args}
        used = [e for e in walk([condition]) if e in lets and e.reads & STATE]
        for expr in reversed(used[-_MOST_LETS_WRITTEN_OUT:]):
            name, _ = printer.names.pop(expr)
            texts.append(f"{name} = {written(printer, expr)}")
            printer.remember(expr, name)
        return [line for text in texts for line in textwrap.wrap(text, _LETTERS_IN_A_CONDITION)]


def condition_printer(model: CheckedModel) -> StatePrinter:
    """It also knows a unit's name for the number of its members that work."""
    printer = StatePrinter(model)
    for unit in model.units:
        if unit.up_modes:
            printer.remember(total(node("count", (), mode) for mode in unit.up_modes), unit.name)
    return printer


def written(printer: StatePrinter, expr: Expr) -> str:
    nodes = list(walk([expr], lambda e: e not in printer.names))
    has_long_constant = any(e.size > _LONGEST_CONDITION and not e.reads & STATE for e in nodes)
    if has_long_constant or len(nodes) > _LONGEST_CONDITION:
        return "…"
    text = typeset(printer(expr))
    return textwrap.shorten(text, _LONGEST_CONDITION, placeholder=" …")


def figure_text(value: Fraction | int) -> str:
    return decimal_text(value) or str(value)


def _described(text: str) -> list[str]:
    return textwrap.wrap(text, _LETTERS_IN_A_BLOCK, max_lines=_MOST_LINES, placeholder=" …")
