"""`importance` and `cutsets` as the user meets them."""

import pickle
from pathlib import Path

import pytest

import sbm

from support import close
from support.ranked_models import plant, plant_text

COMMANDS = ("importance", "cutsets")


@pytest.fixture
def model(run):
    text = plant_text({"grid": "q", "diesel[2]": 0.1}, "grid or diesel", "param q = 0.01")
    Path("site.sbm").write_text(text, encoding="utf-8")
    return "site.sbm"


def test_importance_as_json(run, model):
    found = run("importance", model, "--json", "--set", "q=0.5").json["importance"]
    assert found["grid"] == {
        "birnbaum": close(0.01),
        "criticality": close(1),
        "raw": close(2),
        "rrw": "inf",
    }
    at_the_start = run("importance", model, "--json", "--at", 0)
    assert set(at_the_start.json["importance"]["grid"].values()) == {None}
    assert "note: the system is never down at t = 0" in at_the_start.err


def test_cut_sets_as_json(run, model):
    found = run("cutsets", model, "--json").json
    assert (found["count"], found["by_order"]) == (1, {"3": 1})
    assert found["cutsets"] == [{"units": {"grid": 1, "diesel": 2}, "probability": close(1e-4)}]
    assert run("cutsets", model, "--json", "--order", 2).json["count"] == 0


@pytest.mark.parametrize(
    ("command", "heads", "row"),
    [
        ("importance", "unit,birnbaum,criticality,raw,rrw", "diesel,"),
        ("cutsets", "probability,order,down", ',3,"grid, 2 diesel"'),
    ],
)
def test_a_table_and_a_plot(command, heads, row, run, model):
    assert run(command, model, "-o", "a.csv", "--plot", "a.svg").status == 0
    table = Path("a.csv").read_text(encoding="utf-8")
    assert table.startswith(heads)
    assert row in table
    assert "diesel" in Path("a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("importance --at 1,2", "for one time"),
        ("importance --at -1", "a time must be"),
        ("cutsets --at soon", "--at"),
        ("cutsets --order 0", "'order' must be"),
        ("cutsets --top -1", "'top' must be"),
        ("cutsets --top 0 --plot a.png", "nothing to plot"),
    ],
)
def test_a_wrong_call(words, message, run, model):
    command, *flags = words.split()
    ran = run(command, model, *flags)
    assert ran.status == 2
    assert message in ran.err


@pytest.mark.parametrize("command", COMMANDS)
def test_a_model_whose_units_do_not_say_when_they_work(command, run):
    Path("bare.sbm").write_text("unit u {\nmodes ok, broken\n}\nup when ok\n", encoding="utf-8")
    ran = run(command, "bare.sbm")
    assert ran.status == 1
    assert "bare.sbm:1:6: error: no unit says when its members work" in ran.err
    assert "up when not broken" in ran.err


@pytest.mark.parametrize("command", COMMANDS)
def test_a_result_in_a_notebook_and_in_a_pickle(command, model):
    found = getattr(sbm.load(model), command)()
    assert "diesel</td>" in found._repr_html_()
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_long_ranking_is_drawn_by_its_head_and_as_a_curve():
    chances = {f"u{place}": 0.7**place / 10 for place in range(40)}
    figure = plant(chances, " and ".join(chances)).importance().plot()
    criticality, *_, of_all = figure.axes
    assert [label.get_text() for label in criticality.get_yticklabels()] == list(chances)[:30]
    assert (criticality.get_xscale(), of_all.get_yscale()) == ("log", "log")
    assert len(of_all.lines[0].get_xdata()) == 40
