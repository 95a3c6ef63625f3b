"""Plants for the tests of diagrams and reports."""

import sbm

PART = """kind Part(mttf, mttr) {
  modes ok, failed
  ok -> failed after exp(mean = mttf)
  failed -> ok after lognormal(mean = mttr, sd = 1)
  up when ok
}
"""

STATION = f"""model "A pumping station"
{PART}
param wear = 0.01 "failures of a pump", fix = 0.5
crew fitter
unit grid = Part(900, 2) "utility feed", diesel[3] = Part(mttr = 20, mttf = 180)
unit board_a = Part(4000, 8), board_b = Part(3000, 6), valve[4] = Part(700, 5)
unit pump[3] {{
  modes ok, failed
  ok -> failed after exp(wear)
  failed -> ok after exp(fix) by fitter
  up when ok
}}
let supply = grid or diesel >= 2 "any source"
up when (supply and board_a or supply and board_b) and pump >= 2 and valve >= 3
"""

TESTED = """kind Channel(hidden_rate, test) {
  modes ok, hidden
  ok -> hidden after exp(hidden_rate)
  hidden -> ok on test
  up when ok
}
event monthly every 720
event staggered every 720 first 360
unit a[9] = Channel(1e-5, monthly), b[9] = Channel(2e-5, staggered)
up when a >= 9 or b >= 9
"""


def plant_of(names, lines):
    units = "\n".join(f"unit {name} = Part(100, 2)" for name in names)
    return sbm.parse(f"{PART}{units}\n{lines}")


def binary_tree(events):
    """A fault tree whose gates are `and` and `or` by turns."""
    lines = [f"let g{events + i} = not e{i}" for i in range(events)]
    for gate in range(1, events):
        word = "and" if gate.bit_length() % 2 else "or"
        lines.append(f"let g{gate} = g{2 * gate} {word} g{2 * gate + 1}")
    return plant_of([f"e{i}" for i in range(events)], "\n".join([*lines, "up when not g1"]))
