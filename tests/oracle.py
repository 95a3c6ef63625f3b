"""A naive second implementation of the language, which shares no code with sbm.

Every unit is told apart, with its own mode, clock phases and place in a line. The chain this
gives is solved with dense matrices.
"""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

BUILT_IN = {
    "availability": "prob(up)",
    "unavailability": "prob(not up)",
    "mtsf": "time_to(not up)",
    "failure_frequency": "entries(not up)",
}
QUANTITY = re.compile(r"(prob|mean|busy|waiting|rate|entries|visits|time_to)\((.*)\)")


class TooLarge(Exception):
    pass


class Unspecified(Exception):
    """The model reaches a case that the language leaves open."""


class State(NamedTuple):
    """`phases` holds ((unit, clock), phase) pairs; the unit of an event is None."""

    modes: tuple
    served: frozenset
    line: tuple
    phases: frozenset


@dataclass
class Step:
    """A state on its way to settling. One `line` serves all crews: each reads its own units."""

    chance: Fraction
    modes: list
    served: set
    line: list
    phases: dict
    before: State
    arrived: set
    counted: list

    @classmethod
    def leaving(cls, state):
        modes, served, line, phases = state
        return cls(Fraction(1), list(modes), set(served), [*line], dict(phases), state, set(), [])

    def fork(self, chance):
        return Step(
            self.chance * chance,
            list(self.modes),
            set(self.served),
            list(self.line),
            dict(self.phases),
            self.before,
            set(self.arrived),
            list(self.counted),
        )


@cache
def _as_python(expr):
    expr = re.sub(r"\b(busy|waiting)\((\w+)\)", r"\1('\2')", expr)
    expr = re.sub(r"\b\d+(\.\d+)?", r"Fraction('\g<0>')", expr)
    return compile(expr.replace("^", "**").replace("if(", "choose("), "<expression>", "eval")


class Rules:
    """What one step does."""

    def __init__(self, spec):
        self.spec = spec
        self.transitions = spec.transitions
        self.mode_order = [mode for unit in spec.units for mode in unit.modes]
        self.crew_of = {t.source: t.crew for t in self.transitions if t.crew}
        self.position = {id(t): index for index, t in enumerate(self.transitions)}
        self.clocks_in = {mode: defaultdict(list) for mode in self.mode_order}
        for index, transition in enumerate(self.transitions):
            if transition.dist:
                self.clocks_in[transition.source][transition.name or index].append(transition)
        self.scopes = {}

    def value(self, expr, state):
        key = tuple(state.modes), frozenset(state.served)
        if key not in self.scopes:
            self.scopes[key] = self.scope(*key), {}
        scope, known = self.scopes[key]
        if expr not in known:
            known[expr] = eval(_as_python(expr), scope)
        return known[expr]

    def scope(self, modes, served):
        def jobs(name):
            return {u for u, mode in enumerate(modes) if name in (mode, self.crew_of.get(mode))}

        scope = {name: Fraction(value) for name, value in self.spec.params.items()}
        scope |= {mode: Fraction(modes.count(mode)) for mode in self.mode_order}
        scope |= {
            "Fraction": Fraction,
            "choose": lambda condition, yes, no: yes if condition else no,
            "busy": lambda name: Fraction(len(jobs(name) & served)),
            "waiting": lambda name: Fraction(len(jobs(name) - served)),
        }
        for name, expr in (self.spec.lets | {"up": self.spec.up}).items():
            scope[name] = eval(_as_python(expr), scope)
        return scope

    def allowed(self, owner, state):
        return owner.when is None or bool(self.value(owner.when, state))

    def running(self, state):
        """For each running clock, the transition or event that applies if it fires."""
        clocks = {(None, e.name): e for e in self.spec.events if self.allowed(e, state)}
        for unit, mode in enumerate(state.modes):
            for clock, transitions in self.clocks_in[mode].items():
                for transition in transitions:
                    manned = not transition.crew or unit in state.served
                    if manned and self.allowed(transition, state):
                        clocks.setdefault((unit, clock), transition)
        return clocks

    def first_phases(self, dist, state):
        """(chance, phase) pairs. A phase is the number of stages left and their speed."""
        arguments = [self.value(argument, state) for argument in dist.arguments]
        match dist.kind, arguments:
            case "erlang" | "negative_binomial", [stages, speed]:
                return [(1, (int(stages), speed))]
            case "deterministic", [steps] if self.spec.discrete:
                return [(1, (int(steps), 1))]
            case "hyperexp", [chance, first, second]:
                return [(chance, (1, first)), (1 - chance, (1, second))]
            case "lindley", [theta]:
                return [(theta / (1 + theta), (1, theta)), (1 / (1 + theta), (2, theta))]
        raise ValueError(f"{dist.kind} has no phases")

    def starts(self):
        modes = []
        for unit in self.spec.units:
            modes += Counter(unit.start or {unit.modes[0]: unit.size}).elements()
        step = Step.leaving(State(tuple(modes), frozenset(), (), frozenset()))
        step.arrived = set(range(len(modes)))
        return self.settle(step)

    def successors(self, state):
        """(rate or chance, next state, what was counted) for all that can happen."""
        running, phases = self.running(state), dict(state.phases)
        progress = {
            clock: phases.get(clock) or (1, self.value(owner.dist.arguments[0], state))
            for clock, owner in running.items()
        }
        for weight, ticking in self.ticks({c: speed for c, (_, speed) in progress.items()}):
            if weight == 0:
                continue
            step, fired = Step.leaving(state).fork(weight), []
            for clock in ticking:
                stages, speed = progress[clock]
                if stages > 1:
                    step.phases[clock] = stages - 1, speed
                else:
                    step.phases.pop(clock, None)
                    fired.append(clock)
            for moved in self.fire(step, state, {clock: running[clock] for clock in fired}):
                yield from self.settle(moved)

    def ticks(self, speeds):
        if not self.spec.discrete:
            return [(speed, [clock]) for clock, speed in speeds.items()]
        outcomes = [(1, [])]
        for clock, speed in speeds.items():
            outcomes = [
                (weight * chance, ticking + more)
                for weight, ticking in outcomes
                for chance, more in ((speed, [clock]), (1 - speed, []))
                if chance
            ]
        return outcomes

    def fire(self, step, state, fired):
        own, triggers = {}, Counter()
        for (unit, name), owner in fired.items():
            if unit is None:
                triggers[name] += 1
                step.counted.append(name)
            elif unit not in own or self.position[id(owner)] < self.position[id(own[unit])]:
                own[unit] = owner
        triggers.update(transition.name for transition in own.values() if transition.name)
        plans = [(Fraction(1), own)]
        for transition in self.transitions:
            if triggers[transition.on] and self.allowed(transition, state):
                for _ in range(triggers[transition.on]):
                    plans = [p for plan in plans for p in self.follow(*plan, transition, state)]
        for chance, plan in plans:
            for draws in product(*(self.targets(t, state) for t in plan.values())):
                moved = step.fork(chance * math.prod(weight for weight, _ in draws))
                for (unit, transition), (_, target) in zip(plan.items(), draws, strict=True):
                    self.move(moved, unit, transition, target)
                yield moved

    def follow(self, chance, plan, transition, state):
        free = [u for u, m in enumerate(state.modes) if m == transition.source and u not in plan]
        if not transition.once or not free:
            return [(chance, plan | dict.fromkeys(free, transition))]
        picks = self.pickable(free, state)
        return [(chance / len(picks), plan | {unit: transition}) for unit in picks]

    def pickable(self, units, state):
        return [unit for unit in units if unit not in state.served] or units

    def targets(self, transition, state):
        draws = []
        for weight, mode in transition.branches:
            rest = 1 - sum(chance for chance, _ in draws)
            draws.append((rest if weight == "else" else self.value(weight, state), mode))
        return [(chance, mode) for chance, mode in draws if chance]

    def move(self, step, unit, transition, target):
        source = step.modes[unit]
        step.counted += [f"{source} -> {target}", transition.name]
        if target == source and not transition.crew:
            return
        step.modes[unit] = target
        before, after = self.clocks_in[source], self.clocks_in[target]
        for clock in before.keys() - after.keys():
            step.phases.pop((unit, clock), None)
        # A firing that loses in discrete time triggers nothing, so it ends no job either.
        running_on = [
            clock
            for clock in (before.keys() & after.keys()) - {transition.name}
            if target != source and unit in step.served
            if {t.crew for t in before[clock]} & {t.crew for t in after[clock]} - {None}
        ]
        if running_on and not any((unit, c) in self.running(step.before) for c in running_on):
            raise Unspecified("a served unit takes a stopped `by` clock into the next mode")
        if not running_on:
            step.served.discard(unit)
            step.line = [other for other in step.line if other != unit]
            step.arrived.add(unit)

    def settle(self, step):
        for transition in self.transitions:
            immediate = not transition.dist and not transition.on
            if immediate and transition.source in step.modes and self.allowed(transition, step):
                present = [u for u, mode in enumerate(step.modes) if mode == transition.source]
                picks = self.pickable(present, step)
                for unit, (chance, target) in product(picks, self.targets(transition, step)):
                    moved = step.fork(Fraction(chance) / len(picks))
                    self.move(moved, unit, transition, target)
                    yield from self.settle(moved)
                return
        steps = [step]
        for crew in self.spec.crews:
            steps = [after for before in steps for after in self.assign(before, crew)]
        for assigned in steps:
            yield from self.set_clocks(assigned)

    def assign(self, step, crew):
        jobs = {u for u, mode in enumerate(step.modes) if self.crew_of.get(mode) == crew.name}
        ready = {
            unit
            for unit, transition in product(jobs, self.transitions)
            if transition.crew
            and transition.source == step.modes[unit]
            and self.allowed(transition, step)
        }
        halted = (jobs & step.served) - ready
        step.served -= halted
        for lined_up in self.line_up(step, jobs & step.arrived, at_head=False):
            for chosen, ousted in self.choose(lined_up, crew, jobs, ready, set()):
                yield from self.line_up(chosen, halted | ousted, at_head=True)

    def line_up(self, step, units, at_head):
        """In the order of their modes; within a mode, in every order with equal chance."""
        if not units:
            yield step
            return
        if at_head and len({step.modes[unit] for unit in units}) > 1:
            raise Unspecified("units in different modes lose their members at one instant")
        mode = min((step.modes[unit] for unit in units), key=self.mode_order.index)
        tied = [unit for unit in units if step.modes[unit] == mode]
        for unit in tied:
            placed = step.fork(Fraction(1, len(tied)))
            placed.line.insert(0 if at_head else len(placed.line), unit)
            yield from self.line_up(placed, units - {unit}, at_head)

    def choose(self, step, crew, jobs, ready, ousted):
        def rank(unit):
            return [*crew.priority, step.modes[unit]].index(step.modes[unit])

        def claim(unit):
            return rank(unit), not (unit in step.before.served and unit in step.arrived)

        best = min((unit for unit in step.line if unit in ready), key=claim, default=None)
        served = jobs & step.served
        lowest = max(map(rank, served), default=0)
        if best is not None and len(served) < crew.size:
            step.line.remove(best)
            step.served.add(best)
            yield from self.choose(step, crew, jobs, ready, ousted)
        elif best is not None and crew.preemptive and rank(best) < lowest:
            victims = [unit for unit in served if rank(unit) == lowest]
            for victim in victims:
                freed = step.fork(Fraction(1, len(victims)))
                freed.served.remove(victim)
                yield from self.choose(freed, crew, jobs, ready, ousted | {victim})
        else:
            yield step, ousted

    def set_clocks(self, step):
        running = self.running(step)
        kept = {
            clock: phase
            for clock, phase in step.phases.items()
            if clock in running or self.policy(clock, step) == "resume"
        }
        fresh = {
            clock: self.first_phases(owner.dist, step)
            for clock, owner in running.items()
            if clock not in kept and owner.dist.kind not in ("exp", "geometric")
        }
        line = tuple(sorted(step.line, key=lambda unit: self.crew_of[step.modes[unit]]))
        for draws in product(*fresh.values()):
            drawn = {clock: phase for clock, (_, phase) in zip(fresh, draws, strict=True)}
            phases = frozenset((kept | drawn).items())
            state = State(tuple(step.modes), frozenset(step.served), line, phases)
            yield step.chance * math.prod(chance for chance, _ in draws), state, step.counted

    def policy(self, clock, step):
        unit, name = clock
        if unit is None:
            return next(event.policy for event in self.spec.events if event.name == name)
        return self.clocks_in[step.modes[unit]][name][0].policy


class Oracle:
    """The answers for a spec. `generator` is Q in continuous time and P - I in discrete time."""

    def __init__(self, spec, params=None, most_states=400):
        self.spec = spec = replace(spec, params=spec.params | (params or {}))
        self.rules = Rules(spec)
        self.states, index = [], {}

        def number(state):
            if state not in index:
                if len(index) == most_states:
                    raise TooLarge
                index[state] = len(index)
                self.states.append(state)
            return index[state]

        starts = [(number(state), chance) for chance, state, _ in self.rules.starts()]
        arrows = []
        for source, state in enumerate(self.states):
            arrows += [(source, number(s), float(w), c) for w, s, c in self.rules.successors(state)]
            if len(arrows) > 50 * most_states:
                raise TooLarge
        size = len(self.states)
        self.start, self.flow = np.zeros(size), np.zeros((size, size))
        self.firing_rates = defaultdict(lambda: np.zeros(size))
        for state, chance in starts:
            self.start[state] += float(chance)
        for source, target, weight, counted in arrows:
            self.flow[source, target] += weight * (source != target)
            for label in counted:
                self.firing_rates[label][source] += weight
        self.generator = self.flow - np.diag(self.flow.sum(axis=1))

    def state_count(self):
        return len(
            {
                tuple(
                    tuple(order(state.modes[unit] for unit in units))
                    for order, units in (
                        (sorted, range(len(state.modes))),
                        (sorted, state.served),
                        (list, state.line),
                    )
                )
                for state in self.states
            }
        )

    def measures(self):
        long_run = self.long_run()
        values = {name: long_run @ reward for name, reward in self.rewards().items()}
        for name, expr in (BUILT_IN | self.spec.measures).items():
            if expr.startswith("time_to("):
                values[name] = self.time_to(self.holds(expr.removeprefix("time_to")))
        with np.errstate(divide="ignore", invalid="ignore"):
            values["mut"] = values["availability"] / values["failure_frequency"]
            values["mdt"] = values["unavailability"] / values["failure_frequency"]
        return values

    def over_time(self, time):
        """The reliability, and the point and cumulative values by name."""
        rewards, size = self.rewards(), len(self.states)
        columns = np.column_stack(list(rewards.values()))
        # The added columns gather each reward as the chain runs.
        gathering = np.zeros((size + len(rewards),) * 2)
        gathering[:size] = np.hstack([self.generator, columns])
        reached = self.start @ self.advance(gathering, time)[:size]
        up = self.holds("up")
        surviving = self.start[up] @ self.advance(self.generator[np.ix_(up, up)], time)
        point = dict(zip(rewards, reached[:size] @ columns, strict=True))
        return surviving.sum(), point, dict(zip(rewards, reached[size:], strict=True))

    def advance(self, generator, time):
        if self.spec.discrete:
            return np.linalg.matrix_power(np.eye(len(generator)) + generator, int(time))
        return expm(generator * time)

    def in_each_state(self, expr):
        return np.array([float(self.rules.value(expr, state)) for state in self.states])

    def holds(self, condition):
        return self.in_each_state(condition) != 0

    def rewards(self):
        """What each state earns per unit time, for all measures but the mean times."""
        rewards = {}
        for name, expr in (BUILT_IN | self.spec.measures).items():
            quantity = QUANTITY.fullmatch(expr)
            if not quantity:
                params = {param: Fraction(value) for param, value in self.spec.params.items()}
                scope = params | rewards | {"Fraction": float}
                rewards[name] = eval(_as_python(expr), scope).astype(float)
            elif quantity[1] != "time_to":
                rewards[name] = self.reward(*quantity.groups())
        return rewards

    def reward(self, kind, argument):
        match kind:
            case "prob":
                return self.holds(argument).astype(float)
            case "mean":
                return self.in_each_state(argument)
            case "busy" | "waiting":
                return self.in_each_state(f"{kind}({argument})")
            case "rate":
                return self.firing_rates[argument]
        inside = self.holds(f"busy({argument}) > 0" if kind == "visits" else argument)
        return (self.flow @ inside) * ~inside

    def long_run(self):
        count, labels = connected_components(self.flow > 0, connection="strong")
        classes = [labels == label for label in range(count)]
        closed = [inside for inside in classes if not self.flow[np.ix_(inside, ~inside)].any()]
        passing = ~np.any(closed, axis=0)
        entered = self.start + self.time_spent(passing, self.start) @ self.flow[passing]
        shares = np.zeros(len(self.states))
        for inside in closed:
            first, others = np.argmax(inside), inside.copy()
            others[first] = False
            shares[first], shares[others] = 1, self.time_spent(others, self.flow[first])
            shares[inside] *= entered[inside].sum() / shares[inside].sum()
        return shares

    def time_spent(self, inside, start):
        """In each of these states before they are left. Never subtracts: some chains are stiff."""
        flow, inflow = self.flow[np.ix_(inside, inside)], start[inside]
        leak, outflow = self.flow[np.ix_(inside, ~inside)].sum(axis=1), np.zeros(len(flow))
        for k in reversed(range(len(flow))):
            outflow[k] = flow[k, :k].sum() + leak[k]
            flow[:k, :k] += np.outer(flow[:k, k], flow[k, :k] / outflow[k])
            leak[:k] += flow[:k, k] * leak[k] / outflow[k]
            inflow[:k] += inflow[k] * flow[k, :k] / outflow[k]
        times = np.zeros(len(flow))
        for k in range(len(flow)):
            times[k] = (inflow[k] + times[:k] @ flow[:k, k]) / outflow[k]
        return times

    def time_to(self, goal):
        arrows = (self.flow > 0) & ~goal[:, None]
        before = _reachable(self.start > 0, arrows) & ~goal
        if (before & ~_reachable(goal, arrows.T)).any():
            return math.inf
        return self.time_spent(before, self.start).sum()


def _reachable(found, arrows):
    while (more := arrows[found].any(axis=0) & ~found).any():
        found = found | more
    return found
