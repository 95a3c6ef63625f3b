"""Names for the steps of a plant's formulas, and what each stands for.

A and U are the chances that something works and does not, and P is any other chance.
The rate of a failure or of any other move is f, and that of a group's return to work r.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial, reduce

from sbm.backends.solvers.methods.parts.in_symbols.assembly import Assembly
from sbm.backends.solvers.methods.parts.in_symbols.combining import Law, add_term
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.logic.variables import OneCopy, Variable, WeightedSum
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.evaluation import Value
from sbm.dsl.expressions.expr import CONDITIONS, ONE, Exact, Expr, make, number, walk
from sbm.dsl.expressions.printing import ATOM, Piece, Printer
from sbm.dsl.meaning.checked_model import CheckedModel

_LONGEST_READING = 30  # nodes
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_MOST_NAMED = 6  # parts in a comment


class StepNames:
    """A step with one of the `meanings` is always named, one with only `hints` if it is long."""

    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.plant, self.model = assembly, assembly.plant, assembly.model
        self.hints: dict[Expr, str] = {}
        self.meanings: dict[Expr, str] = {}
        self._owners: dict[Expr, list[str]] = {}  # of the steps of parts
        self._rank: dict[Expr, int] = {}

    def of_part(self, part: int, motion: Motion, law: Law) -> None:
        name, works = self.assembly.name(part), self._works(part)
        cases = self._cases(part)
        for (origin, end), amount in law.items():
            if origin == end and motion is not Motion.STEP:
                if works:
                    wish = f"A_{name}" if works[end] else f"U_{name}"
                else:
                    wish = f"P_{name}_{self._label(part, end)}"
                self._of_a_part(part, amount, wish, f"the chance that {cases[end]}")
                continue
            is_cycle = len(cases) == 2 and origin != end and amount is law.get((end, origin))
            labels = "" if is_cycle else f"_{self._label(part, origin)}_{self._label(part, end)}"
            meaning = f"the flow from where {cases[origin]} to where {cases[end]}"
            if is_cycle and works:
                meaning = f"how often {self._subject(part)} fails"
            self._of_a_part(part, amount, f"f_{name}{labels}", meaning)

    def of_rate(self, part: int, counter: Expr, rate: Expr) -> None:
        if counter.op == "moves":
            source, target = (self.model.modes[mode] for mode in counter.value)
            unit, label = source.unit, f"{source.name}_{target.name}"
            what = f"{source.name} -> {target.name}"
        else:
            unit, label = counter.value
            what = label
        name = self.model.units[unit].name
        self._of_a_part(
            part, rate, f"f_{name}_{label}", f"how often '{what}' fires in {self._subject(part)}"
        )

    def within_part(self, part: int, steps: Mapping[Expr, str]) -> None:
        for expr, name in steps.items():
            if not name[0].isdigit():  # else it is named after a row
                self.hints.setdefault(expr, f"{name.rstrip('_')}_{self.assembly.name(part)}")

    def of_block(self, name: str, holds: Sequence[Value], motion: Motion, law: Law) -> None:
        for (origin, end), amount in law.items():
            label, case = (name, name) if holds[end] else (f"not_{name}", f"not {name}")
            if origin != end:
                self._add(amount, f"f_{label}", f"how often '{case}' turns true")
            elif motion is not Motion.STEP:
                self._add(amount, f"P_{label}", f"the chance of '{case}'")

    def of_group(self, variable: Variable, law: Law) -> None:
        """Only k out of n. One whose outcomes tell more may still be read as 1 out of n."""
        if not isinstance(variable, WeightedSum) or len(variable.inputs) > 1:
            return
        [member], [weights], [size] = variable.inputs, variable.weights, variable.repeats
        if not isinstance(member, OneCopy) or not (works := self._works(member.part)):
            return
        by_working = variable.outcome_of.tolist()[:: 1 if weights[works.index(True)] else -1]
        needed = by_working.count(by_working[0])
        good = set(by_working[needed:])
        is_threshold = by_working[0] not in good and (needed == 1 or len(good) == 1)
        if len(by_working) != size + 1 or not is_threshold:
            return
        name = f"{self.assembly.name(member.part)}_{needed}oo{size}"
        sides: Law = {}
        for (origin, end), amount in law.items():
            if origin == end or (origin in good) != (end in good):
                add_term(sides, (origin in good, end in good), amount)
        enough = f"at least {needed} of the {size} {'works' if needed == 1 else 'work'}"
        too_few = (
            f"at least {size - needed + 1} of the {size} {'is' if needed == size else 'are'} down"
        )
        too_few = f"all {size} are down" if needed == 1 else too_few
        steps = {
            (True, True): (f"A_{name}", f"the chance that {enough}"),
            (False, False): (f"U_{name}", f"the chance that {too_few}"),
            (True, False): (f"f_{name}", "how often that group fails"),
            (False, True): (f"r_{name}", "how often that group is restored"),
        }
        for (was_up, is_up), amount in sides.items():
            self._add(amount, *steps[bool(was_up), bool(is_up)])

    def of_measure(self, name: str, formula: Expr) -> None:
        """One that another is made from. A claim about a measure asks for one with no name."""
        if name.isidentifier():
            self._add(formula, "A0" if name == "availability" else f"{name}0", "")

    def in_order(self, steps: dict[Expr, str]) -> dict[Expr, str]:
        """Part by part, each step after those that it uses; and then the others."""
        for expr, owners in self._owners.items():
            if len(owners) > 1:
                others = listing(owners[1:], most=_MOST_NAMED)
                self.meanings[expr] += f"; the same for {others}"
        of_parts = sorted(
            (expr for expr in self._rank if expr in steps), key=self._rank.__getitem__
        )
        return {expr: steps[expr] for expr in walk(of_parts) if expr in steps} | steps

    def _add(self, amount: Expr, wish: str, meaning: str) -> None:
        if amount.args and amount not in self.meanings:
            self.hints[amount], self.meanings[amount] = wish, meaning

    def _of_a_part(self, part: int, amount: Expr, wish: str, meaning: str) -> None:
        self._add(amount, wish, meaning)
        if amount.args:
            self._rank.setdefault(amount, part)
            owners = self._owners.setdefault(amount, [])
            if self.assembly.name(part) not in owners and wish[0] == self.hints[amount][0]:
                owners.append(self.assembly.name(part))

    def _subject(self, part: int) -> str:
        own, name = self.plant.parts[part], self.assembly.name(part)
        if len(own.units) > 1:
            return f"the part of {name}"
        return name if own.start is None else f"one {name}"

    def _modes(self, part: int) -> list[list[int]]:
        """Those of each outcome of a lone member; none for another part."""
        member, survey = self.plant.member(part), self.plant.survey(part)
        if member is None:
            return []
        outcomes = range(len(survey.rows))
        return [[mode for mode in member.modes if survey.outcome_of[mode] == o] for o in outcomes]

    def _works(self, part: int) -> list[bool]:
        """For each of a member's two outcomes, if they are those of its own `up when`."""
        up_modes = self.model.units[self.plant.parts[part].units[0]].up_modes or ()
        verdicts = [{mode in up_modes for mode in modes} for modes in self._modes(part)]
        is_split = verdicts in ([{True}, {False}], [{False}, {True}])
        return [True in verdict for verdict in verdicts] if is_split else []

    def _label(self, part: int, outcome: int) -> str:
        modes = self._modes(part)
        if modes and len(modes[outcome]) <= 2:
            return "_or_".join(self.model.modes[mode].name for mode in modes[outcome])
        return str(outcome)

    def _cases(self, part: int) -> list[str]:
        """Each outcome as a clause."""
        subject = self._subject(part)
        if works := self._works(part):
            return [f"{subject} works" if is_up else f"{subject} is down" for is_up in works]
        if modes := self._modes(part):
            names = [[self.model.modes[mode].name for mode in own] for own in modes]
            return [f"{subject} is {listing(own, 'or')}" for own in names]
        survey, printer = self.plant.survey(part), _ReadingPrinter(self.model)
        if sum(reading.size for reading in survey.readings) > _LONGEST_READING:
            return [f"{subject} is in its case {outcome}" for outcome in range(len(survey.rows))]
        within = "" if self.plant.parts[part].start is None else f" in {subject}"
        cases = []
        for row in survey.rows:
            tests = map(_test, survey.readings, row)
            cases.append(printer(reduce(partial(make, "and"), tests, ONE)) + within)
        return cases


def _test(reading: Expr, value: Exact) -> Expr:
    if reading.op not in CONDITIONS:
        return make("==", reading, number(value))
    if value:
        return reading
    return (
        make(_OPPOSITES[reading.op], *reading.args)
        if reading.op in _OPPOSITES
        else make("not", reading)
    )


class _ReadingPrinter(Printer):
    def __init__(self, model: CheckedModel) -> None:
        super().__init__()
        self.model = model

    def combine(self, expr: Expr, args: list[Piece]) -> Piece:
        if expr.op == "count":
            return self.model.mode_name(expr.value), ATOM
        if expr.op in ("busy", "waiting"):
            return f"{expr.op}({', '.join(map(self.model.mode_name, expr.value))})", ATOM
        return super().combine(expr, args)
