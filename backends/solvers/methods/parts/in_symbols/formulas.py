"""The formulas of a plant, in steps: each different part, then the blocks, then the measures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress

from sbm.backends.solvers.methods.parts.in_symbols.assembly import Assembly
from sbm.backends.solvers.methods.parts.in_symbols.step_names import StepNames
from sbm.backends.solvers.methods.parts.in_symbols.values import PlantValues
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.logic.variables import merged
from sbm.backends.solvers.symbolic.algebra import (
    Algebra,
    Derived,
    in_closed_forms,
    measure_from,
    non_zero_factors,
)
from sbm.backends.solvers.symbolic.derive import measure_formulas
from sbm.backends.solvers.symbolic.naming import Namer, name_steps
from sbm.backends.solvers.symbolic.polynomials import Field, ink, tidy
from sbm.backends.solvers.symbolic.structure import NUMBERS_STILL_WORK, Structure
from sbm.dsl import limits
from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.distributions import family_of, is_memoryless
from sbm.dsl.expressions.evaluation import number_text
from sbm.dsl.expressions.expr import BROKEN, PARAM, Expr, node, number, param, walk
from sbm.dsl.expressions.printing import brief
from sbm.dsl.expressions.ranges import Range

_FEW_ROWS = 4
_SHORTEST_STEP, _PLAIN, _LARGEST_TIDIED = 9, 13, 2000  # nodes


def formulas_of(assembly: Assembly, expand: bool, most_terms: int) -> Derived:
    work = _InFormulas(assembly, most_terms)
    values = work.values()
    results = {name: measure_from(expr, values) for name, expr in assembly.measures.items()}
    names = StepNames(assembly)
    if expand:
        results = work.expanded(results)
    else:
        work.name_steps(names, results)
    _require_numbers_in_range(results.values())
    model = assembly.model
    namer = Namer({*model.names, *model.measures})
    roots = [] if expand else list(results.values())
    steps = names.in_order(
        name_steps(roots, namer, names.hints, shortest=_SHORTEST_STEP, always=names.meanings)
    )
    return Derived(
        results=results,
        steps=steps,
        staged=frozenset(() if expand else results),
        non_zero=work.non_zero(),
        conditions=work.conditions(),
        warnings=list(
            dict.fromkeys([*model.warnings, *(w for d in work.of_parts for w in d.warnings)])
        ),
        notes=tuple(dict.fromkeys(note for derived in work.of_parts for note in derived.notes)),
        meanings=tuple(
            (name, names.meanings[e]) for e, name in steps.items() if names.meanings.get(e)
        ),
    )


class _InFormulas(PlantValues):
    def __init__(self, assembly: Assembly, most_terms: int) -> None:
        super().__init__(assembly, most_terms)
        self.most_terms, self.model = most_terms, assembly.model
        self.order = [param(name) for name in self.model.params]
        self._derived: dict[int, Derived] = {}

    @property
    def of_parts(self) -> list[Derived]:
        return list(self._derived.values())

    def lifted(self, expr: Expr) -> Expr:
        return expr

    def finished(self, amount: Expr) -> Expr:
        is_plain = amount.size <= _PLAIN
        if not is_plain and amount.reads and amount.size < _LARGEST_TIDIED:
            amount = min(amount, tidy(amount, self.order), key=ink)
        return _unfolded(amount)

    def solved(self, part: int, rows: Sequence[Expr]) -> list[Expr]:
        measures = {str(place): row for place, row in enumerate(rows)}

        def work(found: Structure) -> Derived:
            # Each row is a sum over the states, and is simplified by itself.
            self.combiner.spend(len(rows) * found.graph.size)
            share = self.most_terms * _FEW_ROWS // max(len(rows), _FEW_ROWS)
            return measure_formulas(Algebra(found, share), measures, expand=False)

        self._derived[part] = derived = self.assembly.ask_part(part, rows, work)
        return [_unfolded(expr) for expr in derived.results.values()]

    def expanded(self, results: dict[str, Expr]) -> dict[str, Expr]:
        field = Field(results.values(), self.most_terms, self.order)
        fractions = dict(results)
        for name, expr in results.items():
            if not expr.reads & BROKEN:
                with suppress(ZeroDivisionError):
                    fractions[name] = field.fraction(expr, nested=False)
        return fractions

    def name_steps(self, names: StepNames, results: dict[str, Expr]) -> None:
        for (part, motion), law in sorted(self.part_laws.items(), key=lambda item: item[0][0]):
            names.of_part(part, motion, law)
        for (part, counter), rate in self.part_rates.items():
            names.of_rate(part, counter, rate)
        for part, derived in self._derived.items():
            names.within_part(part, derived.steps)
        laws = dict(self.combiner.laws)
        motions = dict.fromkeys(motion for _, motion in laws)
        self.combiner.terms_left = 10 * self.most_terms  # the blocks are only derived again
        for name, condition in self.assembly.blocks.items():
            variable, holds = self.plant.function(condition)
            if variable is not None:
                variable, holds = merged(variable, holds)
                for motion in motions:
                    names.of_block(name, holds, motion, self.combiner.law(variable, motion))
        for (variable, motion), law in laws.items():
            if motion is not Motion.STEP:
                names.of_group(variable, law)
        used = {arg for expr in walk(results.values()) for arg in expr.args}
        for name, expr in results.items():
            if expr in used:
                names.of_measure(name, expr)

    def non_zero(self) -> list[Expr]:
        hops = [hop for own in self.members.values() for hop in own.member.hops]
        factors = non_zero_factors([in_closed_forms(hop.rate) for hop in hops], self.order)
        return list(dict.fromkeys([*factors, *(f for d in self.of_parts for f in d.non_zero)]))

    def conditions(self) -> list[str]:
        model, bind = self.model, self.assembly.bind
        hops = [hop for own in self.members.values() for hop in own.member.hops]
        required = [r for hop in hops for r in hop.transition.requirements]
        sums = [bind(r.expr) for r in required if r.range is Range.ONE]
        tidied = [tidy(weights, self.order) for weights in sums if weights.reads == PARAM]
        found = [f"{brief(weights)} = 1" for weights in tidied if weights.reads]
        fixed = self.assembly.question.fixed
        found += [f"{name} = {number_text(model.values[name])}" for name in fixed]
        found += [condition for derived in self.of_parts for condition in derived.conditions]
        if self._may_keep_in_step():
            found.append("the arbitrary times do not keep the parts in step")
        return list(dict.fromkeys(found))

    def _may_keep_in_step(self) -> bool:
        """An arbitrary time may be a fixed one."""
        copies = 0
        for part in {part for part, _ in self.part_laws}:
            own = self.plant.parts[part]
            dists = [self.assembly.bind(t.dist) for t in own.transitions if t.dist]
            is_open = any(family_of(dist) is None for dist in dists)
            if is_open and (self.plant.member(part) is None or not any(map(is_memoryless, dists))):
                copies += own.copies
        return copies > 1


def _require_numbers_in_range(formulas: Iterable[Expr]) -> None:
    """The binomial coefficients of a large group could not be pasted into a model."""
    numbers = (abs(expr.value) for expr in walk(formulas) if expr.op == "number")
    if max(numbers, default=0) > 10**limits.DECIMAL_EXPONENT:
        message = f"the formula would hold a number above the limit of 1e{limits.DECIMAL_EXPONENT}"
        raise error("too-large", message, None, NUMBERS_STILL_WORK)


def _unfolded(expr: Expr) -> Expr:
    """A number as a quotient, which stays a step of its own in the products that it joins."""
    if expr.op != "number" or isinstance(expr.value, int):
        return expr
    return node("/", (number(expr.value.numerator), number(expr.value.denominator)))
