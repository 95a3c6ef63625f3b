"""A plant's module, formulas and many digits by its parts, however small it is."""

import re

import sbm
from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.questions.by_parts import ByParts
from sbm.backends.solvers.questions.kinds import Formula, ManyDigits
from sbm.backends.solvers.questions.measures import evaluator, measure_values
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.writers.python.loading import load_module
from sbm.backends.writers.python.module import write_module
from sbm.backends.writers.python.program import PlantProgram, any_program_for
from sbm.dsl.expressions.evaluation import to_float
from sbm.dsl.expressions.expr import quantities_in
from sbm.results.formulas import Formulas

from support.parts_and_whole import by_whole_chain

STATION = """
param lambda = 1e-3, mu = 0.5, scale = 4, price = 3, demand = 150, p = 0.9, mttr = 2
dist g = weibull(2, scale), h = erlang(2, mu)
crew fitter
kind Item(rate, repair) { modes ok, down
  ok -> down after exp(rate)
  down -> ok after repair
  up when ok }
unit pump[3] = Item(lambda, g), valve = Item(2*lambda, g), twin = Item(2*lambda, g)
unit panel[150] = Item(1e-4, deterministic(mttr))
unit motor { modes new, worn, out
  new -> worn after exp(lambda)
  worn -> { p: new, else: out } after g
  out -> new after h }
unit fan[2] { modes ok, down
  ok -> down after exp(lambda)
  down -> ok after h by fitter
  up when ok }
up when pump >= 2 and (valve or twin) and panel >= 148 and not motor.out and fan
measure cost = mean(price*max(demand - 60*pump - 10*fan, 0)) + upkeep
measure upkeep = 7*rate(motor.out -> new) + busy(fitter)
measure short = mean(60*pump < demand)
"""


def with_params(text):
    """Two of the speeds of its memoryless clocks become parameters, and a reward has two more."""
    speeds = list(dict.fromkeys(re.findall(r"(?:exp|geometric)\(([\d.]+)\)", text)))[:2]
    lines = ["param least = 1, worth = 2.5"]
    for place, speed in enumerate(speeds):
        text = re.sub(rf"(exp|geometric)\({re.escape(speed)}\)", rf"\1(speed_{place})", text)
        lines.append(f"param speed_{place} = {speed}")
    text = re.sub(r"(?m)^measure level = mean\((.*)\)$", _with_a_reward, text)
    return "\n".join([text, *lines])


def _with_a_reward(line):
    return f"{line[0]}\nmeasure reward = mean(worth*max({line[1]} - least, 0) + least)"


def long_run(model):
    checked = model._checked
    measures = {name: named.expr for name, named in checked.measures.items()}
    timed = [n for n, e in measures.items() if any(q.op == "time_to" for q in quantities_in([e]))]
    return Problem(checked, {name: expr for name, expr in measures.items() if name not in timed})


def on_the_whole_chain(model):
    problem = long_run(model)
    return measure_values(problem.model, problem.measures, by_whole_chain(problem))


def module_by_parts(model):
    """None if it is refused."""
    problem = long_run(model)
    program = _unless_refused(
        lambda: any_program_for(problem.model, list(problem.measures), 2000, few_states=0).result
    )
    return load_module(write_module(program)) if isinstance(program, PlantProgram) else None


def formulas_by_parts(model, general=False, expand=False):
    derived = _asked(model, Formula(general=general), lambda plant: plant.formulas(expand, 200_000))
    return derived and Formulas(model._checked, derived)


def digits_by_parts(model):
    problem, found = long_run(model), _asked(model, ManyDigits(400), lambda plant: plant.digits())
    if found is None:
        return None
    evaluate = evaluator(problem.model, {})
    evaluate.values |= found
    return {name: to_float(evaluate(expr)) for name, expr in problem.measures.items()}


def _asked(model, of_each, work):
    question, panel = ByParts(of_each), Panel(long_run(model))
    return _unless_refused(lambda: panel.ask(question, lambda row: work(row.by_parts(question))))


def _unless_refused(work):
    try:
        return work()
    except sbm.ModelError as refusal:
        if refusal.code not in REFUSALS:
            raise
        return None
