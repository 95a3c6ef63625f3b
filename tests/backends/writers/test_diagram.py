import html
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import graphviz
import networkx as nx
import pygraphviz
import pytest

import sbm

from support import PAPERS, machine, model_of


def parsed(model, **options):
    return pygraphviz.AGraph(string=model.diagram(**options).source)


def test_the_conventions_of_the_field():
    drawn = parsed(sbm.load("cold_standby"), general=True)
    nodes = [node.attr for node in drawn.nodes()]
    assert [node["shape"] for node in nodes] == ["ellipse", "ellipse", "box"]
    assert ["●" in node["label"] for node in nodes] == [True, True, False]
    assert "failed (waiting)" in nodes[2]["label"]
    assert sorted(edge.attr["label"].strip() for edge in drawn.edges()) == [
        "g(t)",
        "g(t)",
        "λ",
        "λ",
    ]
    assert "regeneration point" in drawn.graph_attr["label"]


def test_the_graph_and_the_diagram_are_the_libraries_own_types():
    model = sbm.load("cold_standby")
    assert isinstance(model.diagram(), graphviz.Digraph)
    assert isinstance(model.graph(), nx.MultiDiGraph)
    assert sorted(model.graph().edges()) == [("S0", "S1"), ("S1", "S0"), ("S1", "S2"), ("S2", "S1")]


@pytest.mark.parametrize("name", PAPERS)
def test_a_node_for_each_state(name):
    model = sbm.load(name)
    assert len(parsed(model)) == model.solve().states


def test_modes_of_a_model_too_large_to_build():
    assert len(parsed(sbm.load("cluster").set(N=10_000), modes=True)) == 15


@pytest.mark.parametrize(
    ("kind", "start"),
    [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")],
)
def test_files_without_a_system_graphviz(kind, start, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    sbm.load("random_shocks").diagram(tmp_path / f"d.{kind}")
    assert (tmp_path / f"d.{kind}").read_bytes().startswith(start)


@pytest.mark.parametrize("modes", [False, True])
def test_text_stays_text(modes):
    model = model_of("awkward_names")
    svg = ElementTree.fromstring(model.diagram(modes=modes).pipe("svg"))
    texts = [node.text for node in svg.iter("{http://www.w3.org/2000/svg}text")]
    assert model.title in texts
    assert any("<i>ok</i> & well" in text for text in texts)


@pytest.mark.parametrize(
    "arguments",
    [
        "mean = 12, sd = 4",
        "mean = 1, sd = s",
        "mean = m, sd = s",
        "mean = m, sd = 0.5",
        "mean = 3, sd = s",
        "m, s",
    ],
)
def test_a_lognormal_law_is_shown_as_it_was_written(arguments):
    lines = f"modes ok, bad\nok -> bad after lognormal({arguments})"
    model = machine(lines, more="param m = 2, s = 1")
    assert f"lognormal({arguments})" in model.diagram().source


def test_drawing_again_and_again_leaves_the_process_alive():
    """With freed memory overwritten (glibc), Graphviz crashes on its second go at this graph."""
    script = (
        "import sbm; diagram = sbm.load('proof_test').diagram()\n"
        "print(sum(b'<svg' in diagram.pipe('svg') for _ in range(5)))"
    )
    settings = os.environ | {"MALLOC_PERTURB_": "165", "PATH": ""}
    ended = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True)
    assert (ended.returncode, ended.stdout.strip(), ended.stderr) == (0, b"5", b"")


def test_a_failure_of_graphviz_is_a_message():
    with pytest.raises(sbm.ModelError, match=r"could not draw.*\[not-drawn\]"):
        model_of("cold_standby").diagram().draw("no such format")


def test_the_librarys_own_ways_of_drawing_without_a_system_graphviz(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.chdir(tmp_path)
    diagram, opened = sbm.load("cold_standby").diagram(), []
    monkeypatch.setattr(diagram, "_view", lambda path, **_: opened.append(path))
    assert diagram.render("folder/d", format="png", cleanup=True) == "folder/d.png"
    assert [path.read_bytes()[:4] for path in Path("folder").iterdir()] == [b"\x89PNG"]
    assert [diagram.view("v")] == opened
    assert Path(opened[0]).read_bytes().startswith(b"%PDF")
    assert "<svg" in Path(diagram.render(outfile="o.svg")).read_text(encoding="utf-8")
    with pytest.raises(FileExistsError):
        diagram.render(outfile="o.svg", raise_if_result_exists=True)
    assert "<svg" in diagram._repr_mimebundle_()["image/svg+xml"]
    assert diagram.pipe("plain", engine="circo") != diagram.pipe("plain")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_a_system_graphviz_that_is_broken(tmp_path, monkeypatch):
    (tmp_path / "dot").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "dot").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert sbm.load("cold_standby").diagram().draw("png").startswith(b"\x89PNG")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have fonts")
def test_a_machine_without_fonts(tmp_path, monkeypatch):
    (tmp_path / "none.conf").write_text("<fontconfig/>")
    monkeypatch.setenv("FONTCONFIG_FILE", str(tmp_path / "none.conf"))
    monkeypatch.setenv("PATH", "")
    # As boxes, any two letters would look the same.
    models = [machine("modes ok", more=f'model "{title}"') for title in "ЖЩ"]
    first, second = (model.diagram(modes=True).draw("png") for model in models)
    assert first != second


def test_conditions_over_several_lines_are_shown_whole():
    model = sbm.parse(
        """const when_due = 1
        unit u[3] { modes ok, bad
          bad -> ok after exp(1)
          ok -> bad after exp(when_due) when (  # when it is busy
              ok > 1 and
              bad < 2) }
        up when (when_due > 0  # always
            and ok >= 2)"""
    )
    drawn = parsed(model, modes=True)
    assert "up when (when_due > 0 and ok >= 2)" in html.unescape(drawn.graph_attr["label"])
    label = html.unescape(drawn.get_edge("n0", "n1").attr["label"])
    assert label.endswith(" when ( ok > 1 and bad < 2) ")


def test_three_sorts_of_state():
    lines = "modes ok, serviced, bad\nok -> { 0.9: serviced, else: bad } after exp(1)"
    model = machine(lines, more="failed when bad")
    drawn = parsed(model)
    assert [node.attr["shape"] for node in drawn.nodes()] == ["circle", "octagon", "square"]
    assert "octagon: planned stop" in drawn.graph_attr["label"]
    assert list(model.states().states["system"]) == ["up, start", "planned stop", "failed"]
    assert "failed when bad" in model.diagram(modes=True).source


TWO_TRIPS = """unit machine {{ modes ok, failed
  ok -> failed after exp(1) {fails}
  failed -> ok after uniform(1, 5) when present {policy} }}
unit fitter {{ modes present, going, returning
  present -> going after exp(1) {leaves}
  going -> returning after uniform(0, 1)
  returning -> present after uniform(0, 1) }}
up when ok"""


def marks(**words):
    """Of the states in which the machine has failed, by what the fitter does."""
    drawn = parsed(sbm.parse(TWO_TRIPS.format(**words)))
    labels = [node.attr["label"] for node in drawn.nodes()]
    return {label.split(".")[-1]: label[0] for label in labels if "failed" in label}


def test_a_paused_clock_bars_a_regeneration_point():
    words = {"fails": "", "leaves": "when failed"}
    assert marks(policy="resume", **words) == {"present": "○", "going": "S", "returning": "S"}
    assert marks(policy="restart", **words) == {"present": "●", "going": "●", "returning": "●"}


def test_one_arrow_may_be_taken_with_a_paused_clock_or_without():
    """A machine that fails while the fitter is away has no repair under way."""
    found = marks(policy="resume", fails="when not returning", leaves="")
    assert found == {"present": "○", "going": "S", "returning": "○"}
