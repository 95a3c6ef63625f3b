"""Writes a model again with a kind for each unit, and pieces of each body as its arguments."""

import re

UNIT = re.compile(r"^unit (\w+)(\[[^\]]*\])? \{ *\n(.*?)^\}", re.MULTILINE | re.DOTALL)
CLAUSE_END = r"(?= +(?:by|when|once|restart|resume)\b| *$)"
PIECES = [
    rf"(?<= after )\S.*?{CLAUSE_END}",
    r"(?<= by )\w+",
    r"(?<= on )[\w.]+",
    rf"(?<= when )\S.*?{CLAUSE_END}",
    r"(?<![\w.])[0-9]+(?:\.[0-9]+)?(?![\w.])",
]


def as_kinds(text, rng):
    """The kinds come last, so that their transitions do not stand in the order of the ties."""
    kinds = []

    def unit_line(found):
        name, size, body = found[1], found[2] or "", found[3]
        body, values = _with_arguments(name, body, rng)
        header, call = _header_and_call(values, rng)
        kinds.append(f"kind Like_{name}({header}) {{\n{body}}}\n")
        return f"unit {name}{size} = Like_{name}({call})"

    text = UNIT.sub(unit_line, re.sub(r" *#.*", "", text))
    return "\n".join([text, *reversed(kinds)])


def _with_arguments(unit, body, rng):
    modes = re.findall(r"\w+", re.sub(r'"[^"]*"', "", " ".join(re.findall(r"modes (.*)", body))))
    labels = re.findall(r"^ *(\w+):", body, re.MULTILINE)
    values = {}

    def argument(found):
        if rng.random() < 0.5:
            return found[0]
        is_trigger = found.string[: found.start()].endswith(" on ")
        own = "|".join(labels if is_trigger else modes) or "(?!)"
        name = f"given{len(values)}"
        values[name] = re.sub(rf"(?<![\w.])({own})\b(?![.(])", rf"{unit}.\1", found[0])
        return name

    lines = body.split("\n")
    for row, line in enumerate(lines):
        if '"' not in line:
            for piece in PIECES:
                lines[row] = re.sub(piece, argument, lines[row])
    return "\n".join(lines), values


def _header_and_call(values, rng):
    """Some by position, some by name and in any order, and some left to their defaults."""
    names = list(values)
    by_position = rng.randint(0, len(names))
    later = rng.sample(names[by_position:], len(names) - by_position)
    defaults = later[::2]
    header = [f"{name} = {values[name]}" if name in defaults else name for name in names]
    call = [values[name] for name in names[:by_position]]
    call += [f"{name} = {values[name]}" for name in later[1::2]]
    return ", ".join(header), ",\n  ".join(call)
