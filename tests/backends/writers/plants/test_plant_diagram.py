import html
import itertools
from xml.etree import ElementTree

import graphviz
import pygraphviz
import pytest

import sbm
from sbm.backends.writers.diagram.plant.page import PlantPicture
from sbm.backends.writers.diagram.plant.sketch import PAGE_WIDTH
from sbm.compiler.plants.splitting import split

from support import model_of
from support.drawn_plants import STATION, TESTED, binary_tree, plant_of


def nodes(model, **options):
    graph = pygraphviz.AGraph(string=model.diagram(**options).source)
    return [dict(node.attr) for node in graph.nodes()]


def text(node):
    return html.unescape(node.get("label", "")).replace("\\n", " | ").replace("\\l", " ").strip()


def labels(model, **options):
    return [text(node) for node in nodes(model, **options)]


def test_a_plant_with_too_many_states_gets_its_block_diagram_and_its_parts():
    model = sbm.parse(STATION)
    assert isinstance(model.diagram(), graphviz.Digraph)
    drawn = nodes(model)
    found = list(map(text, drawn))
    for block in ("grid | (utility feed)", "3 × diesel | 2 of 3 needed", "supply (any source)"):
        assert found.count(block) == 1
    shaded = {text(node) for node in drawn if "fillcolor" in node} - {""}
    assert shaded == {"supply | any source"}
    # One diagram serves the kind, and the table has the arguments in the kind's order.
    assert found.count("Part(mttf, mttr)") == found.count("1/mttf") == 1
    assert found.index("180") < found.index("20")
    shapes = {text(node): node["shape"] for node in drawn}
    assert (shapes["S₁ | 2 ok | 1 failed"], shapes["S₂ | 1 ok | 2 failed"]) == ("ellipse", "box")
    assert any("the crew ‘fitter’" in label and "pump ≥ 2" in label for label in found)


def test_a_small_plant_keeps_its_states_unless_the_structure_is_asked_for(run):
    model = plant_of("ab", "up when a or b")
    assert len(nodes(model)) == 4
    assert {"a", "b", "The system"} <= set(labels(model, structure=True))
    assert "The system" in run("diagram", "cluster", "--structure").out
    with pytest.raises(sbm.UsageError, match="one of them"):
        model.diagram(modes=True, structure=True)


def test_a_fault_tree_has_the_names_of_the_model_and_its_negations():
    lines = """let leak = not a and not b "both seals"
    let trip = (not c) + (not d) + leak >= 2
    up when not (trip or leak and e)"""
    drawn = nodes(plant_of("abcde", lines), structure=True)
    found = list(map(text, drawn))
    assert {"The system is down", "trip", "2/3", "not", "e"} <= set(found)
    assert (found.count("leak | both seals"), found.count("a")) == (3, 1)
    assert sum(node["shape"] == "triangle" for node in drawn) == 3


@pytest.mark.parametrize(
    ("condition", "repeated"),
    [
        ("(a or b) and c or (a or b) and d", {"a", "b"}),
        ("a + b == 1 and (b or c)", {"a + b == 1", "b"}),
    ],
)
def test_a_component_in_several_places_is_shaded(condition, repeated):
    drawn = nodes(plant_of("abcd", f"up when {condition}"), structure=True)
    assert {text(node) for node in drawn if "fillcolor" in node} == repeated


def test_failed_when_is_the_top_event():
    model = plant_of("abc", "up when a and b and c\nfailed when 3*a.failed + 2*b.failed > 2")
    found = labels(model, structure=True)
    assert {"Σ > 2", "3", "2"} <= set(found)
    assert any(label.startswith("The system has failed") for label in found)
    assert "c" not in found


def test_units_that_were_typed_out_share_a_diagram_too():
    units = (
        f"unit u{i} {{ modes ok, bad\nok -> bad after exp({i})\nbad -> ok after exp(70) }}"
        for i in range(2, 32)
    )
    found = labels(sbm.parse("\n".join(units) + "\nup when u2.ok or u3.ok"))
    assert (found.count("bad"), found.count("70")) == (1, 1)
    assert {"(1)", "u31", "31"} <= set(found)


def test_calendars_and_a_large_linked_part():
    assert "event staggered: every 720 first 360" in " ".join(labels(sbm.parse(TESTED)))
    found = labels(sbm.parse(STATION.replace("pump[3]", "pump[300]")))
    assert "wear" in found
    assert "Linked by the crew ‘fitter’: 300 × pump." in " ".join(found)


def test_deep_levels_are_folded_and_the_limit_can_be_raised():
    model = binary_tree(128)
    found = labels(model)
    assert "e127" not in found
    assert "folded: 75 of 127 gates" in " ".join(found)
    whole = labels(model, structure=True, max_states=300)
    assert {f"e{i}" for i in range(128)} <= set(whole)
    assert "folded" not in " ".join(whole)


def test_chains_that_double_or_are_very_long():
    lets = [f"let x{i} = (x{i - 1} and a) or (x{i - 1} and b)" for i in range(1, 1100)]
    model = plant_of("abc", "\n".join(["let x0 = c", *lets, "up when x1099"]))
    assert len(model.diagram(structure=True).source) < 200_000
    names = [f"u{i}" for i in range(400)]
    assert "325 more" in labels(plant_of(names, f"up when {' and '.join(names)}"))


@pytest.mark.parametrize("model", [sbm.parse(STATION), binary_tree(64)], ids=["blocks", "tree"])
def test_nothing_overlaps_or_leaves_the_page(model):
    page = PlantPicture(model._checked, split(model._checked), most=150).page()
    assert page.width < 1.05 * PAGE_WIDTH
    for one, other in itertools.combinations([s for s in page.shapes if s.lines], 2):
        across = abs(one.x - other.x) - (one.width + other.width) / 2
        down = abs(one.y - other.y) - (one.height + other.height) / 2
        assert max(across, down) > -1, (one, other)


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_files(kind, start, tmp_path):
    sbm.parse(TESTED).diagram(tmp_path / f"d.{kind}")
    assert (tmp_path / f"d.{kind}").read_bytes().startswith(start)


def test_text_stays_text_and_a_notebook_shows_the_structure():
    awkward = model_of("awkward_names")
    odd = "<b>\\N</b> &amp;"
    station = sbm.parse(STATION.replace("utility feed", odd))
    for model, wanted in ((awkward, "<i>ok</i> & well"), (station, f"({odd})")):
        svg = ElementTree.fromstring(model.diagram(structure=True).pipe("svg"))
        assert any(wanted in node.text for node in svg.iter("{http://www.w3.org/2000/svg}text"))
    assert "The system" in station._repr_html_()
