"""Random fault trees of the size and sharing of industrial ones, for sbm and for SCRAM alike."""

import random
from typing import NamedTuple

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
    gates, level, below = {}, list(chances), [[name] for name in chances]
    while len(level) > 1:
        above, covered, first = [], [], 0
        while first < len(level):
            size = rng.randint(2, 4)
            end = len(level) if first + size + 1 >= len(level) else first + size
            inputs = level[first:end]
            near = [n for names in below[max(0, first - 6) : end + 6] for n in names]
            while rng.random() < shared:
                inputs.append(rng.choice(near))
            inputs = [f"~{n}" if rng.random() < negated else n for n in dict.fromkeys(inputs)]
            needed = rng.choices([1, len(inputs), 2], [13, 5, 2])[0]
            name = f"g{len(gates)}"
            gates[name] = Gate(needed, inputs)
            above.append(name)
            covered.append([name, *(n for names in below[first:end] for n in names)])
            first = end
        level, below = above, covered
    return Tree(chances, gates)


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
