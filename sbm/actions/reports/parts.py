"""Each different part of a plant, with its small diagram and its working."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import reduce

from sbm.actions.reports.chain import chain_sections, solved_of
from sbm.actions.solving import solve
from sbm.backends.solvers.asking.numbers import is_exact
from sbm.backends.solvers.plants.single_units import lone_member
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.diagram.plant.designs import Design
from sbm.backends.writers.diagram.plant.inventory import LinkedPart
from sbm.backends.writers.diagram.plant.page import PlantPicture
from sbm.backends.writers.diagram.plant.panels import laid_out
from sbm.backends.writers.notation.labels import graph_if_any
from sbm.backends.writers.report.plant import members
from sbm.backends.writers.report.plant.layout import add_table, with_legend
from sbm.backends.writers.report.text import numbers
from sbm.backends.writers.report.text.document import Document, Illustration, Inline
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.attempts import derivation_of
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.plants.splitting import Part
from sbm.dsl.diagnostics import ModelError, counted, listing
from sbm.dsl.expressions.expr import Expr, make, node, number, total, truth
from sbm.dsl.meaning.checked_model import BUILT_IN_MEASURES, CheckedModel, Named
from sbm.results.numbers import Result

_MOST_DERIVED, _MOST_STATES_DERIVED = 4, 16
_MOST_SOLVED = 24  # parts, each by itself
_MOST_CASES = 8
# A figure on the side must not take long, and is left out where it would be simulated.
SIDE_EFFORT = Effort(budget=1000, workers=1, most_states=20_000)


def exact_numbers(model: CheckedModel, measures: Mapping[str, Expr]) -> Result | None:
    try:
        if not is_exact(Problem(model, measures, SIDE_EFFORT)):
            return None
        result, _ = solve(model, measures, effort=SIDE_EFFORT)
    except ModelError:
        return None
    return None if result.method == "simulation" else result


class PartSections:
    def __init__(self, document: Document, picture: PlantPicture, for_tex: bool) -> None:
        self.document, self.picture, self.for_tex = document, picture, for_tex
        self.model, self.inventory = picture.model, picture.inventory
        self.printer = ReportPrinter(self.model, [], for_tex)
        self._derivations_left, self._solutions_left = _MOST_DERIVED, _MOST_SOLVED
        self._unlinked: dict[int, list[Part]] = defaultdict(list)
        for part in self.inventory.parts:
            if not part.links and self.model.units[part.units[0]].size:
                self._unlinked[part.units[0]].append(part)

    def write(self) -> None:
        self.document.heading("The parts")
        designs = [design for design in self.inventory.designs if design in self.picture.panels]
        for design in designs:
            self._design(design)
        if undrawn := [u for d in self.inventory.designs if d not in designs for u in d.units]:
            names = self.inventory.names_of(undrawn)
            self.document.say(f"The modes of {names} are left out; ‘sbm diagram --modes’ has them.")
        for linked in self.inventory.linked[:_MOST_SOLVED]:
            self._linked(linked)
        if left_out := len(self.inventory.linked[_MOST_SOLVED:]):
            self.document.say(f"The report leaves out {counted(left_out, 'linked part')} more.")

    def _design(self, design: Design) -> None:
        title = self.picture.title_of(design)
        self.document.heading(title, level=2)
        caption = f"The modes of {title}"
        if design.arguments and not design.kind:
            caption += ", which differ on the numbered arrows"
        self._illustrate(design, caption)
        lone: dict[str, tuple[members.ModeFigures, ...]] = {}
        others: dict[Hashable, list[Part]] = defaultdict(list)
        for part in (part for unit in design.units for part in self._unlinked[unit]):
            if (figures := self._figures(part)) is None:
                others[self.inventory.alone(part).likeness].append(part)
            else:
                lone[self._name_of(part)] = figures
        if lone:
            members.mean_times(self.document, lone, self.printer)
        if others:
            self._by_themselves(list(others.values()))

    def _name_of(self, part: Part) -> str:
        [unit] = part.units
        if part.start is None or len(self._unlinked[unit]) == 1:
            return self.inventory.name_of(unit)
        return f"{self.model.units[unit].name} from {self.model.modes[part.start].name}"

    def _figures(self, part: Part) -> tuple[members.ModeFigures, ...] | None:
        try:
            member = lone_member(self.model, part, at_values(self.model))
        except ModelError:  # a value is lacking
            return None
        return None if member is None else members.figures_of(self.model, member)

    def _by_themselves(self, groups: list[list[Part]]) -> None:
        """Members for which mean times are not enough. Each group is of equal ones."""
        names = [listing(map(self._name_of, group), most=3) for group in groups]
        models = [self.inventory.alone(group[0]).model for group in groups]
        if len(groups) == 1 and self._derive(names[0], models[0], _working(models[0])):
            return
        rows: list[list[Inline]] = []
        for name, model in zip(names, models, strict=True):
            if (up := _working(model)) is not None and (result := self._solved(model, up)):
                values = (result["unavailability"], result["failure_frequency"])
                figures = [[numbers.figure(value, members.DIGITS)] for value in values]
                rows.append([[name], *figures, [result.method]])
        if rows:
            self.document.say("One member, solved by itself, has these averages in the long run:")
            head = ["Component", "Unavailability", "Failure frequency", "Method"]
            add_table(self.document, head, rows, wide=None)

    def _linked(self, linked: LinkedPart) -> None:
        name = self.inventory.names_of(linked.parts[0].units, most=4)
        self.document.heading(f"The part of {name}", level=2)
        self.document.say(" ".join(self.picture.about(linked)))
        model, up = linked.alone.model, linked.up and linked.alone.local(linked.up)
        if self._derive(name, model, up):
            return
        if linked.graph is not None:
            self._illustrate(linked, f"The states of {name}")
        if up is not None and (result := self._solved(model, up)):
            states = f", with its {result.states:,} states" if result.states else ""
            self.document.say(f"Solved by itself{states}, it has these averages in the long run:")
            solved = {measure: solved_of(result, measure) for measure in result}
            numbers.plain_numbers(self.document, solved, self.printer, result.methods)

    def _illustrate(self, drawn: Design | LinkedPart, caption: str) -> None:
        caption = with_legend(caption, self.picture.legend_of([drawn]))
        self.document.blocks.append(Illustration(laid_out(self.picture.panels[drawn]), caption))

    def _solved(self, model: CheckedModel, up: Expr) -> Result | None:
        if not self._solutions_left:
            return None
        self._solutions_left -= 1
        return _numbers_of_part(_judged(model, up))

    def _derive(self, name: str, model: CheckedModel, up: Expr | None) -> bool:
        """Whether it could. The average of a part on a calendar is not what the plant needs."""
        if not self._derivations_left or any(unit.calendar for unit in model.units):
            return False
        cases = _cases(model)
        if not cases or (up is None and len(cases) > _MOST_CASES):
            return False
        remark = ""
        if up is None:
            [(first, up), *others] = cases.items()
            remark = f" Here ‘up’ means only the first case: {first}."
            model = _judged(model, up, others)
        else:
            model = _judged(model, up)
        derivation, reason = derivation_of(model)
        if derivation is None or len(derivation.measures) < len(model.measures):
            return False
        self._derivations_left -= 1
        self.document.say(f"It is worked as a system of its own, with its own symbols.{remark}")
        solved = _numbers_of_part(model), "the part has none at these values"
        inner = chain_sections(model, (derivation, reason), solved, self.for_tex)
        self.document.include(replace(inner, title=f"The states of {name}"))
        return True


def _working(member: CheckedModel) -> Expr | None:
    [unit] = [unit for unit in member.units if not unit.is_event]
    return truth(_members_in(unit.up_modes)) if unit.up_modes else None


def _members_in(modes: tuple[int, ...]) -> Expr:
    return total(node("count", (), mode) for mode in modes)


def _cases(model: CheckedModel) -> dict[str, Expr]:
    """How many members work, or are in each mode, in the states of a small part; else nothing."""
    graph = graph_if_any(model, _MOST_STATES_DERIVED)
    if graph is None:
        return {}
    counted_modes: dict[str, tuple[int, ...]] = {}
    for unit in (unit for unit in model.units if not unit.is_event):
        if unit.up_modes:
            counted_modes[unit.name] = unit.up_modes
        else:
            counted_modes |= {model.mode_name(mode): (mode,) for mode in unit.modes}
    cases = {}
    for state in range(graph.size):
        census: Counter[int] = Counter()
        for group in graph.groups_in(state):
            census[group.mode] += group.units
        counts = {name: sum(census[m] for m in modes) for name, modes in counted_modes.items()}
        tests = [make("==", _members_in(counted_modes[n]), number(counts[n])) for n in counts]
        text = ", ".join(f"{name} = {count}" for name, count in counts.items())
        cases[text] = reduce(lambda left, right: make("and", left, right), tests)
    return cases


def _judged(model: CheckedModel, up: Expr, cases: Sequence[tuple[str, Expr]] = ()) -> CheckedModel:
    """The part with an `up when`, the measures that go with one, and the chances of `cases`."""
    down = make("not", up)
    built_in = {
        "availability": node("mean", (up,)),
        "unavailability": node("mean", (down,)),
        "failure_frequency": node("entries", (down,)),
    }
    measures = {n: Named(n, expr, BUILT_IN_MEASURES[n], None) for n, expr in built_in.items()}
    namer = Namer(model.names)
    for text, condition in cases:
        name = namer.numbered("P")
        measures[name] = Named(name, node("mean", (condition,)), f"for {text}", model.up_span)
    return replace(model, up=up, measures=measures)


def _numbers_of_part(model: CheckedModel) -> Result | None:
    return exact_numbers(model, {name: each.expr for name, each in model.measures.items()})
