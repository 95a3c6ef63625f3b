"""Random fault trees of the size and sharing of industrial ones, for sbm and for SCRAM alike."""

import itertools
import math
import random
from typing import NamedTuple

_MOST_CUT_SETS = 3_000_000  # of an "and", before the sharing leaves some 10,000 to 100,000
KIND = """kind Event(q) {
  modes ok, failed
  ok -> failed after exp(q)
  failed -> ok after exp(1 - q)
  up when ok
}"""


class Gate(NamedTuple):
    """It occurs if at least `needed` of its inputs do. An input that starts with ~ is negated."""

    needed: int
    inputs: list[str]


class Tree(NamedTuple):
    """The last gate is the top."""

    chances: dict[str, float]
    gates: dict[str, Gate]


def random_tree(events, seed, negated=0.0, shared=0.3):
    """Gates are joined level by level. A share of them also reads something near them again."""
    rng = random.Random(seed)
    chances = {f"e{i}": round(10 ** rng.uniform(-3, -1.3), 6) for i in range(events)}
    gates, cut_sets = {}, dict.fromkeys(chances, 1)
    level = [[name] for name in chances]  # each gate, then all that lies below it
    while len(level) > 1:
        above, first = [], 0
        while first < len(level):
            end = first + rng.randint(2, 4)
            end = len(level) if end + 1 >= len(level) else end
            inputs = [names[0] for names in level[first:end]]
            near = [n for names in level[max(0, first - 6) : end + 6] for n in names]
            while rng.random() < shared:
                inputs.append(rng.choice(near))
            name, inputs = f"g{len(gates)}", list(dict.fromkeys(inputs))
            needed, cut_sets[name] = _threshold(rng, [cut_sets[n] for n in inputs])
            others = [n for n in near if n in chances and n not in inputs]
            if needed == len(inputs) and others and rng.random() < negated:
                inputs, needed = [*inputs, f"~{rng.choice(others)}"], needed + 1
            gates[name] = Gate(needed, inputs)
            above.append([name, *(n for names in level[first:end] for n in names)])
            first = end
        level = above
    return Tree(chances, gates)


def _threshold(rng, cut_sets):
    """How many inputs a gate needs, and a bound on its cut sets."""
    needed = rng.choice([1, 1, 2, len(cut_sets)])
    count = sum(map(math.prod, itertools.combinations(cut_sets, needed)))
    return (needed, count) if count <= _MOST_CUT_SETS else (1, sum(cut_sets))


def as_sbm(tree):
    def occurs(name):
        plain = name.removeprefix("~")
        is_negated = (plain in tree.chances) != name.startswith("~")  # a unit's name means "works"
        return f"(not {plain})" if is_negated else plain

    lines = [KIND, *(f"unit {name} = Event({q})" for name, q in tree.chances.items())]
    for name, (needed, inputs) in tree.gates.items():
        word = {1: " or ", len(inputs): " and "}.get(needed, " + ")
        threshold = f" >= {needed}" if word == " + " else ""
        lines.append(f"let {name} = {word.join(map(occurs, inputs))}{threshold}")
    return "\n".join([*lines, f"up when not {name}"])


def as_open_psa(tree):
    def occurs(name):
        if name.startswith("~"):
            return f"<not>{occurs(name[1:])}</not>"
        return f'<{"basic-event" if name in tree.chances else "gate"} name="{name}"/>'

    lines = ['<opsa-mef><define-fault-tree name="tree">']
    for name, (needed, inputs) in tree.gates.items():
        opening = {1: "or", len(inputs): "and"}.get(needed, f'atleast min="{needed}"')
        formula = f"<{opening}>{''.join(map(occurs, inputs))}</{opening.split()[0]}>"
        lines.append(f'<define-gate name="{name}">{formula}</define-gate>')
    lines.append("</define-fault-tree><model-data>")
    for name, q in tree.chances.items():
        lines.append(f'<define-basic-event name="{name}"><float value="{q}"/></define-basic-event>')
    return "\n".join([*lines, "</model-data></opsa-mef>"])
