"""An exported model's properties, as Storm computes them."""

import re

import pytest

import sbm

from support.specs import render


def storm_values(path, in_fractions=False):
    """A measure that was exported as a gain and a loss is put together again."""
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    text = path.with_suffix(".props").read_text(encoding="utf-8")
    lines = [line for line in text.splitlines() if not line.startswith("//")]
    properties = stormpy.parse_properties("\n".join(lines), program)
    build = stormpy.build_model[stormpy.Rational] if in_fractions else stormpy.build_model
    built = build(program, properties)
    (start,) = built.initial_states
    # The default solver iterates, and can stall on these chains.
    direct = stormpy.environments.exact()
    direct.solver().set_linear_equation_solver_type(stormpy.environments.EquationSolverType.EIGEN)
    values = {}
    for line, wanted in zip(lines, properties, strict=True):
        is_bounded = re.search(r"[CF]<=|I=|F\[", line)  # which no direct solver can give
        options = {} if is_bounded else {"environment": direct}
        result = stormpy.model_checking(built, wanted, **options)
        values[line.split('"')[1]] = float(result.get_value(start))
    for name, gain, loss in re.findall(r"// (\w+) = (\w+_gain_*) - (\w+_loss_*)\n", text):
        values[name] = values.pop(gain) - values.pop(loss)
    return values


def as_exported(spec, result):
    """The values of a random model's properties. A ratio has none, but for a part that is new."""
    values = {name: value for name, value in result.items() if name not in ("mut", "mdt")}
    if spec.failed:
        share = sbm.parse(f"{render(spec)}measure failure = prob({spec.failed})").solve()["failure"]
        values["mdt_part1"] = share
    return values
