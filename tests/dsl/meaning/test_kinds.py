"""A unit of a kind is its body written out, and a unit's name counts its members that work."""

import pickle
import random
from dataclasses import replace

import pytest

import sbm
from sbm.dsl.expressions.expr import node

from support import PLANTS, close, text_of
from support.as_kinds import as_kinds
from support.random_models import FAMILIES, render, varied_model
from support.random_plants import random_plant

PART = """
kind Part(fail, mend = 1) {
  modes ok, failed
  breaks: ok -> failed after exp(fail)
  failed -> ok after exp(mend)
  up when ok
}
"""


def meaning(text):
    """All that the solvers see of a model, without the places in its text."""
    model = sbm.parse(text)._checked
    transitions = [
        replace(
            transition,
            span=None,
            guard_span=None,
            branches=[replace(branch, span=None) for branch in transition.branches],
            requirements=[replace(needed, span=None) for needed in transition.requirements],
        )
        for transition in model.transitions
    ]
    return (
        [replace(unit, span=None, kind=None) for unit in model.units],
        [replace(mode, span=None) for mode in model.modes],
        transitions,
        model.crews,
        model.up,
        {name: measure.expr for name, measure in model.measures.items()},
    )


def solved(text, measure="availability", **values):
    return sbm.parse(text).set(values).solve(measures=[measure])[measure]


def errors(text):
    with pytest.raises(sbm.ModelError) as caught:
        sbm.parse(text)
    return caught.value.diagnostics


def places(diagnostic):
    return diagnostic.line, diagnostic.related.line


@pytest.mark.parametrize("family", FAMILIES)
def test_random_models_mean_the_same_with_kinds(family):
    for seed in range(15):
        for spec in (varied_model(seed, family), random_plant(seed, "markov")):
            text = render(spec)
            assert meaning(as_kinds(text, random.Random(f"{family} {seed}"))) == meaning(text), text


@pytest.mark.parametrize("name", [name for name in sbm.examples() if name not in PLANTS])
def test_the_examples_mean_the_same_with_kinds(name):
    text = as_kinds(text_of(name), random.Random(name))
    assert "kind Like_" in text
    assert meaning(text) == meaning(text_of(name))


@pytest.mark.parametrize("seed", range(6))
def test_random_models_give_the_same_results_with_kinds(seed):
    text = render(varied_model(seed, "markov"))
    with_kinds = sbm.parse(as_kinds(text, random.Random(seed)))
    assert dict(with_kinds.solve()) == close(dict(sbm.parse(text).solve()), rel=1e-12)


def test_arguments_by_position_by_name_and_by_default():
    text = f"{PART}unit a = Part(1, 3), b = Part(mend = 4, fail = 1), c = Part(3)\n"
    assert solved(text + "up when a and b and c") == close(3 / 4 * 4 / 5 * 1 / 4)


def test_an_argument_is_one_value_not_text():
    text = PART.replace("exp(fail)", "exp(2*fail)") + "unit a = Part(1 + 1)\nup when a"
    assert solved(text) == close(1 / 5)


def test_a_default_may_use_earlier_arguments_and_the_value_that_it_hides():
    kind = PART.replace("(fail, mend = 1)", "(fail = fail, mend = 3*fail + 1)")
    text = f"param fail = 1\n{kind}unit a = Part(), b = Part(2)\nup when a and b"
    assert solved(text) == close(4 / 5 * 7 / 9)


def test_one_argument_does_not_capture_the_names_in_another():
    text = f"param fail = 1, mend = 3\n{PART}unit a = Part(mend, fail)\nup when a"
    assert solved(text) == close(1 / 4)


@pytest.mark.parametrize(("header", "use"), [("K", "K"), ("K()", "K"), ("K", "K()")])
def test_a_kind_without_arguments(header, use):
    body = "modes ok, out\nok -> out after exp(1)\nout -> ok after exp(3)\nup when ok"
    assert solved(f"unit a = {use}\nup when a\nkind {header}\n{{\n{body}\n}}") == close(3 / 4)


def test_values_that_are_set_reach_the_arguments():
    text = f"param rate = 1\nconst n = 1, mu = 1\n{PART}unit a[n] = Part(rate, mu)\nup when a"
    assert solved(text, rate=2, n=2, mu=6) == close(1 - 1 / 16)


def test_start_counts_and_working_modes_follow_their_arguments():
    text = """
    const strict = 0
    kind Bank(worn_at_first, counts_worn) {
      modes new, worn, dead
      start worn = worn_at_first, new
      up when new or worn and counts_worn
    }
    unit bank[5] = Bank(2, not strict)
    up when 1
    measure working = mean(bank)
    """
    assert solved(text, "working") == close(5)
    assert solved(text, "working", strict=1) == close(3)


def test_a_transition_of_the_kind_does_not_capture_an_event():
    kind = """kind K(trigger) {
      modes ok, failed
      test: ok -> failed after exp(1)
      failed -> ok on trigger
      up when ok
    }"""
    assert solved(f"{kind}\nevent test after exp(3)\nunit a = K(test)\nup when a") == close(3 / 4)


SWITCH = """
kind Switch(supplied) {
  modes grid, diesel
  grid -> diesel when not supplied
  diesel -> grid when supplied
}
"""


def test_a_mode_of_the_kind_does_not_capture_a_unit():
    text = f"{PART}{SWITCH}unit grid = Part(1, 3), switch = Switch(grid)\nup when switch.grid"
    assert solved(text) == close(3 / 4)


def test_a_mode_of_the_kind_does_not_capture_a_mode():
    other = "unit other {\nmodes grid\n}"
    (found,) = errors(f"{SWITCH}{other}\nunit switch = Switch(grid)\nup when 1")
    assert found.code == "ambiguous-name"


@pytest.mark.parametrize(
    ("line", "argument", "written"),
    [
        ("idle -> ok when not x", "a", "idle -> ok when not a.ok"),
        ("idle -> ok when x", "a.ok", "idle -> ok when a.ok"),
        ("idle -> ok when x.ok < ok", "a", "idle -> ok when a.ok < ok"),
        ("idle -> ok on x", "a.wear", "idle -> ok on a.wear"),
        ("idle -> ok on x.wear", "a", "idle -> ok on a.wear"),
        ("idle -> ok on x", "x = a.ok -> idle", "idle -> ok on (a.ok -> idle)"),
        ("idle -> ok on (x.ok -> idle)", "a", "idle -> ok on (a.ok -> idle)"),
        ("idle -> ok on (x -> idle)", "a.ok", "idle -> ok on (a.ok -> idle)"),
        ("x: idle -> ok after x", "g", "x: idle -> ok after g"),
        ("idle -> ok after exp(1/expected(x))", "g", "idle -> ok after exp(1/expected(g))"),
        ("idle -> ok after exp(1 + busy(x))", "c", "idle -> ok after exp(1 + busy(c))"),
    ],
)
def test_an_argument_may_name_a_unit_with_the_same_modes(line, argument, written):
    def body(last):
        return f"{{\nmodes ok, idle\nwear: ok -> idle after exp(1) by c\n{last}\nup when ok\n}}\n"

    common = f"crew c\ndist g = weibull(2, 3)\nup when b\nunit a {body('')}"
    with_kind = f"{common}unit b =\tK(\n{argument})\nkind K(x) {body(line)}"
    assert meaning(with_kind) == meaning(f"{common}unit b {body(written)}")


@pytest.mark.parametrize(("units", "first"), [("a = K, b = K", "a"), ("b = K, a = K", "b")])
def test_ties_go_to_the_unit_that_is_declared_first(units, first):
    text = f"""
    unit {units}
    unit last {{
      modes idle, won
      idle -> won when a.won + b.won + won == 0
    }}
    kind K {{
      modes idle, won
      idle -> won when a.won + b.won + last.won == 0
    }}
    up when {first}.won
    """
    assert solved(text) == 1


def test_a_units_name_is_the_sum_of_its_working_modes():
    text = 'unit u[3] = K "pumps"\nkind K {\nmodes a, b, c\nup when not b\n}\nlet n = u\nup when u'
    model = sbm.parse(text)._checked
    (unit,) = model.units
    assert (unit.up_modes, unit.kind, unit.description) == ((0, 2), "K", "pumps")
    assert model.lets["n"].expr is node("count", (), 0) + node("count", (), 2)


@pytest.mark.parametrize("head", ['u[2] "feed pumps" {', 'u "feed pumps"\n{'])
def test_a_unit_that_is_written_out_takes_a_description(head):
    (unit,) = sbm.parse(f"unit {head}\nmodes a, b\n}}\nup when a")._checked.units
    assert unit.description == "feed pumps"


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("mean(a)", 3 * 3 / 4),
        ("prob(a >= 2)", 27 / 32),
        ("entries(a == 0)", 9 / 64),
        ("rate(a.ok -> failed)", 9 / 4),
        ("rate(a.breaks)", 9 / 4),
        ("time_to(a < 3)", 1 / 3),
    ],
)
def test_a_units_name_in_measures(measure, expected):
    text = f"{PART}unit a[3] = Part(1, 3), b = Part(1)\nup when a\nmeasure m = {measure}"
    assert solved(text, "m") == close(expected)


def test_a_mode_hides_a_unit_of_its_name_with_a_warning():
    text = f"{PART}unit failed = Part(1, 3)\nup when failed"
    with pytest.warns(sbm.SbmWarning, match="this is the mode failed.failed, not the unit"):
        assert solved(text) == close(1 / 4)


def test_kind_is_still_a_name():
    text = """
    param a = 1,
      kind = 3
    unit u {
      modes ok, out
      kind: ok -> out after exp(a) when (1 and
        1)
      out -> ok after exp(
        kind and 1)
    }
    up when ok
    measure m = (
      kind or 0) + kind*rate(
      kind)
    """
    assert solved(text, "m") == close(1 + 3 / 2)
    moves = "kind -> other after exp(1)\nother -> kind after exp(3)"
    assert solved(f"unit u {{\nmodes other,\nkind\n{moves}\n}}\nup when kind") == close(3 / 4)


def many_units(kind, arguments):
    lines = [f"unit u{i} = Part({arguments.format(i=i + 1)})" for i in range(500)]
    return "\n".join([kind.strip(), *lines, "up when u0"])


@pytest.mark.parametrize(
    ("right", "wrong", "arguments", "lines"),
    [
        ("exp(mend)", "exp(mend*mned)", "{i}", (4, 7)),
        ("-> ok", "-> good", "{i}", (4, 7)),
        ("exp(fail)", "fail", "{i}", (7, 3)),
        ("exp(fail)", "exp(-fail)", "{i}", (3, 7)),
        ("mend = 1", "mend", "{i}", (7, 1)),
        ("mend = 1", "mend = -1", "{i}", (1, 7)),
        ("when ok", "when ok and u0.ok", "{i}", (5, 8)),
    ],
)
def test_one_mistake_gives_one_message_with_both_places(right, wrong, arguments, lines):
    (found,) = errors(many_units(PART.replace(right, wrong), arguments))
    assert places(found) == lines
    assert found.related.message.endswith(" more")


def test_different_mistakes_in_arguments_have_their_own_messages():
    found = errors(f"{PART}unit a = Part(lamda)\nunit b = Part(mu)\nup when a")
    assert [places(diagnostic) for diagnostic in found] == [(8, 4), (9, 4)]


def test_a_warning_is_given_once_for_a_kind():
    kind = PART.replace("exp(fail)", "erlang(2, fail) when a + b + c > 2")
    model = sbm.parse(f"{kind}unit a = Part(1), b = Part(2), c = Part(3)\nup when a")
    with pytest.warns(sbm.SbmWarning) as caught:
        model.solve(measures=["availability"])
    (warned,) = [warning.message.args[0] for warning in caught]
    assert (warned.code, places(warned)) == ("restart-or-resume", (4, 8))
    assert warned.related.message.endswith("likewise for 'b' and 'c'")
    assert model.check().diagnostics == [warned]


def test_an_error_in_a_state_has_both_places_also_in_json_and_in_a_pickle(run, tmp_path):
    text = PART.replace("exp(fail)", "exp(fail - 2*a)") + "unit a = Part(3)\nunit b = Part(1)\n"
    (tmp_path / "m.sbm").write_text(text + "up when a or b")
    (shown,) = run("check", "m.sbm", "--json").json["diagnostics"]
    note = "in the unit 'b', of the kind 'Part'"
    assert (shown["line"], shown["related"]) == (4, {"line": 9, "column": 10, "message": note})
    with pytest.raises(sbm.ModelError) as caught:
        sbm.load("m.sbm").solve()
    assert places(pickle.loads(pickle.dumps(caught.value)).diagnostics[0]) == (4, 9)


def test_an_unused_kind_may_use_its_arguments_in_any_way():
    unused = """
    kind Unused(g, c, e, n, u, p, race) {
      modes ok, failed
      start failed = n, ok
      ok -> { p: failed, 0.5: ok } after g by c when u.ok and other
      failed -> ok on e
      failed -> ok on (ok -> failed)
      failed -> ok on (u.ok -> failed)
      failed -> ok after exp(chance(race))
      up when ok or n
    }
    kind Another {
      modes other
    }
    unit b {
      modes other
    }
    """
    assert solved(f"{PART}{unused}unit a = Part(1, 3)\nup when ok") == close(3 / 4)


def test_a_diagram_shows_the_condition_that_was_given():
    text = f"{PART}{SWITCH}unit mains = Part(1), switch = Switch(mains.failed < 1)\nup when grid"
    source = sbm.parse(text).diagram(modes=True).source
    assert "failed < 1" in source.replace("&lt;", "<")
    assert "supplied" not in source


def test_a_long_condition_over_many_units():
    count = 1500
    units = "\n".join(f"unit u{i} = Part({i + 1})" for i in range(count))
    everything = " and ".join(f"u{i}" for i in range(count))
    model = sbm.parse(f"{PART}{units}\nup when {everything}")._checked
    assert [unit.up_modes for unit in model.units] == [(2 * i,) for i in range(count)]
