"""The importance of a plant's units and its likeliest cut sets, where they are exact."""

from __future__ import annotations

from sbm.actions.ranking import cut_sets, importance
from sbm.backends.solvers.questions.problem import Effort
from sbm.backends.solvers.ranking.members import MEASURES, cut_text
from sbm.backends.writers.report.text.document import Document, Grid, Inline
from sbm.backends.writers.report.text.numbers import add_notes, figure
from sbm.dsl.diagnostics import ModelError, counted, listing
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_UNITS, _MOST_CUT_SETS, _DIGITS = 20, 10, 4


def weak_points(document: Document, model: CheckedModel, effort: Effort) -> None:
    """For a plant whose long run is exact, and in which it is sometimes up and sometimes down."""
    if not any(unit.up_modes for unit in model.units):
        return
    document.heading("Importance and cut sets")
    for what, add in (("ranking is", _add_ranking), ("cut sets are", _add_cut_sets)):
        try:
            add(document, model, effort)
        except ModelError as failure:
            document.say(f"The {what} left out, because {failure.reason}.")


def _add_ranking(document: Document, model: CheckedModel, effort: Effort) -> None:
    found, _ = importance(model, None, effort)
    if found.method == "simulation":
        document.say("The ranking is left out, for it must be simulated: see ‘sbm importance’.")
        return
    document.explain(
        "Let $D$ say that the system is down, and $d$ that one member of a unit is, in the long "
        "run. Birnbaum’s importance is $B = \\Pr(D \\mid d) - \\Pr(D \\mid \\overline{d})$, and "
        "the criticality $B\\,\\Pr(d)/\\Pr(D)$. The risk achievement worth is "
        "$\\Pr(D \\mid d)/\\Pr(D)$, and the risk reduction worth "
        "$\\Pr(D)/\\Pr(D \\mid \\overline{d})$."
    )
    units = list(found)[:_MOST_UNITS]
    if len(units) < len(found):
        document.say(f"These are the {len(units)} most critical of the {len(found):,} units.")
    rows: list[list[Inline]] = [
        [[unit], *([figure(found[unit][measure], _DIGITS)] for measure in MEASURES)]
        for unit in units
    ]
    document.blocks.append(Grid(["Unit", "Birnbaum", "Criticality", "RAW", "RRW"], rows))
    add_notes(document, found.notes)


def _add_cut_sets(document: Document, model: CheckedModel, effort: Effort) -> None:
    found, _ = cut_sets(model, None, None, _MOST_CUT_SETS, effort)
    orders = [f"{count:,} of order {order}" for order, count in found.by_order.items()]
    by_order = f": {listing(orders)}" if orders else ""
    document.say(
        "A minimal cut set says which members must be down for the system to be down, with none "
        f"to spare. The plant has {counted(found.count, 'minimal cut set')}{by_order}."
    )
    if found.cutsets and found.method != "simulation":
        if len(found.cutsets) < found.count:
            document.say(f"These are the {len(found.cutsets)} likeliest.")
        rows: list[list[Inline]] = [
            [[figure(cut["probability"], _DIGITS)], [cut_text(cut["units"]) or "nobody"]]
            for cut in found.cutsets
        ]
        document.blocks.append(Grid(["Probability", "Down"], rows, wide=1))
    add_notes(document, found.notes)
