"""`check` on models with independent parts."""

import re

import pytest

import sbm

KIND = """kind Part(fail, team) {
  modes ok, bad
  ok -> bad after exp(fail)
  bad -> ok after exp(1) by team
  up when ok
}
"""
MANY = "unit w[3000] {\nmodes here, gone\nhere -> gone after exp(1)\ngone -> here after exp(1)\n}\n"


def codes(text):
    return [found.code for found in sbm.parse(text).check().diagnostics]


def test_the_parts_of_the_data_centre(run):
    found = run("check", "data_centre", "--json").json
    chillers, handlers, *others = found["parts"]
    assert chillers == {
        "units": ["chiller"],
        "members": 4,
        "copies": 1,
        "states": 5,
        "method": "markov",
        "links": ["the crew 'mechanic'"],
    }
    assert (handlers["units"], handlers["members"], handlers["copies"]) == (["air_handler"], 1, 12)
    assert sum(part["copies"] for part in others) == 34
    assert (found["class"], found["states"], found["diagnostics"]) == ("general", None, [])
    assert found["methods"]["the reliability"]["method"] == "simulation"
    assert found["backends"]["solve (exact)"].startswith("for the time to failure, ")
    assert found["backends"]["diagram"] == found["backends"]["simulate"] == ""


def test_like_parts_share_a_line():
    text = str(sbm.load("data_centre").check())
    assert re.search(
        r"47 independent parts\n.*\n1 +4 +5 +markov +chiller +the crew 'mechanic'\n"
        r"46 +1 +2 +mean times +air_handler, diesel, pump and 26 more\n\n",
        text,
    )


def test_a_long_list_is_cut_after_the_largest():
    groups = "".join(f"crew c{n}\nunit u{n}[{n}] = Part(1, c{n})\n" for n in range(2, 22))
    check = sbm.parse(f"{KIND}{groups}up when u2 and u21").check()
    assert [part["members"] for part in check.parts] == list(range(21, 1, -1))
    assert re.search(r"the crew 'c7'\nand 5 parts no larger", str(check))


def test_the_crew_that_makes_a_part_too_large_is_named():
    units = "".join(f"unit u{n} = Part(1, fitters)\n" for n in range(30))
    text = f"crew fitters[2]\n{KIND}{units}up when u0\n"
    [warning] = sbm.parse(text + MANY).check().diagnostics
    assert warning.code == "too-many-states"
    assert re.match("the part made of 'u0', .* linked by the crew 'fitters'", warning.message)
    alone = r"1 independent part\n.*\n1 +30 +\? +simulation +u0, .* the crew 'fitters'"
    assert re.search(alone, str(sbm.parse(text).check()))


def test_one_small_part_is_not_printed():
    check = sbm.load("cold_standby").check()
    assert [(part["members"], part["states"]) for part in check.parts] == [(2, 3)]
    assert "independent part\n" not in str(check)


def test_the_links_need_no_values():
    text = f"param a\ncrew c\n{KIND}unit u[2] = Part(a, c)\n{MANY}up when u"
    linked, _ = sbm.parse(text).check().parts
    assert (linked["links"], linked["states"], linked["method"]) == (["the crew 'c'"], None, None)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("up when here", []),
        ("up when here + gone > 5", ["never-down"]),
        ("up when gone", ["starts-down"]),
        ("up when here\nfailed when here + gone < 5", ["never-down"]),
        ("unit x {\nmodes a, b, c\na -> b after exp(1)\n}\nup when here", ["unreachable-mode"]),
        (
            "unit x {\nmodes a, b, c\na -> b after exp(1)\na -> c after exp(1)\n}\nup when here",
            ["closed-classes"],
        ),
    ],
)
def test_the_warnings_of_a_plant(more, expected):
    assert codes(MANY + more) == expected


def test_a_plant_stops_only_if_all_its_parts_do():
    assert codes(MANY.replace("gone -> here after exp(1)\n", "") + "up when here") == ["dead-end"]


def test_states_points_to_check():
    with pytest.raises(sbm.ModelError, match="'sbm check' lists its independent parts"):
        sbm.load("data_centre").states()
