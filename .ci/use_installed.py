"""The installed package is whole, and gives every output for the five papers' models."""

import math
import sys
from pathlib import Path

import sbm

PAPERS = (
    "expert_instruction",
    "random_shocks",
    "repair_then_replace",
    "server_refreshment",
    "warm_standby_two_phase",
)

checkout, installed = Path(sys.argv[1]), Path(sbm.__file__).parent
assert checkout not in installed.parents
for folder in ("sbm", "dsl", "compiler", "backends", "models"):
    for file in (checkout / folder).rglob("*.*"):
        if "__pycache__" not in file.parts:
            name = file.relative_to(checkout / "sbm" if folder == "sbm" else checkout)
            assert (installed / name).is_file(), f"{name} is not installed; see pyproject.toml"

for paper in PAPERS:
    model = sbm.load(paper)
    mtsf = model.solve()["mtsf"]
    assert math.isclose(model.compile(f"{paper}.py").mtsf(), mtsf, rel_tol=1e-9)
    assert "mtsf" in model.formulas(general=True).measures
    model.diagram(f"{paper}.svg")
    assert "<svg" in Path(f"{paper}.svg").read_text(encoding="utf-8")
