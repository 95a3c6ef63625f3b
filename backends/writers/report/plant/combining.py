"""The section on how the figures of the parts give those of the plant."""

from __future__ import annotations

from sbm.backends.writers.diagram.plant.clauses import Rule, below
from sbm.backends.writers.diagram.plant.page import PlantPicture
from sbm.backends.writers.report.text.document import Document
from sbm.dsl.diagnostics import listing

_AND, _OR = r"Q = \prod_i q_i", r"Q = 1 - \prod_i (1 - q_i)"


def chances(document: Document, picture: PlantPicture) -> None:
    """Only the rules that this plant needs."""
    structure, inventory = picture.structure, picture.inventory
    clauses = list(below(structure.top))
    rules = {clause.rule for clause in clauses}
    if any(part.calendars for part in inventory.parts):
        document.say("At any given time the parts are independent, so their chances multiply.")
    else:
        document.say("The parts are independent, so their chances multiply.")
    if structure.is_tree:
        formulas = {Rule.ALL: ("an ‘and’ gate", _AND), Rule.ANY: ("an ‘or’ gate", _OR)}
        inputs = "If independent inputs occur with the chances $q_i$, the output occurs with"
    else:
        formulas = {Rule.ALL: ("blocks in series", _OR), Rule.ANY: ("blocks in parallel", _AND)}
        inputs = "If independent blocks are down with the chances $q_i$, the whole is down with"
    needed = [formulas[rule] for rule in formulas if rule in rules]
    if needed:
        cases = ", and ".join(f"${formula}$ for {what}" for what, formula in needed)
        document.explain(f"{inputs} {cases}.")
    if any(part.copies > 1 for part in inventory.parts):
        document.explain(
            "Of $n$ independent members that are each down with the chance $q$, exactly $j$ are "
            "down with the chance $\\binom{n}{j} q^j (1 - q)^{n - j}$."
        )
    if rules & {Rule.VOTE, Rule.SUM}:
        document.explain(
            "The distribution of a count or a weighted sum $S$ is built up one independent term "
            "$X$ at a time, with no approximation:"
        )
        document.equations([r"\Pr(S + X = s) = \sum_x \Pr(X = x)\,\Pr(S = s - x)"])
    has_linked_units = any(len(inventory.components(part.units)) > 1 for part in inventory.parts)
    if has_linked_units or Rule.OTHER in rules or any(map(structure.is_repeated, clauses)):
        document.explain(
            "What appears in several places, or belongs to one linked part, is not independent. "
            "So the chance of an event $D$ is split by the states $x$ of each such part, which a "
            "decision diagram does for all of them in turn, exactly:"
        )
        document.equations([r"\Pr(D) = \sum_x \Pr(x)\,\Pr(D \mid x)"])


def frequencies(document: Document, picture: PlantPicture) -> None:
    model = picture.model
    if model.discrete:
        document.say(
            "In one step several parts may move. So the failure frequency is the chance that the "
            "system has not failed before a step and has after it, in which each part enters "
            "with the chance of its pair of states."
        )
        return
    document.explain(
        "The system fails when a move of one part tips it over. Let $w_{xy}$ be how often per "
        "unit time a part goes from $x$ to $y$, and $C_{xy}$ the event that the others are in "
        "such states that this move fails the system. Then the failure frequency is"
    )
    document.equations([r"W = \sum_{\mathrm{parts}} \sum_{x,y} w_{xy}\,\Pr(C_{xy})"])
    document.explain(
        "The mean up time is the availability divided by $W$. It is not the MTSF, which runs "
        "from the start to the first failure. Where anything is repaired, the MTSF does not in "
        "general follow from the figures of the parts."
    )


def calendars(document: Document, picture: PlantPicture) -> None:
    model = picture.model
    followed = sorted({unit for part in picture.inventory.parts for unit in part.calendars})
    if not followed:
        return
    names = listing((model.units[unit].name for unit in followed), most=8)
    document.say(
        f"The parts that follow a calendar ({names}) never settle: their chances rise and fall "
        "with it. The long run is therefore an average over the calendars’ common period."
    )
    document.explain(
        "The parts are combined at each time $t$, and only then averaged over that period $T$:"
    )
    total = r"\sum_{t=1}^{T} Q(t)" if model.discrete else r"\int_{0}^{T} Q(t)\,\mathrm{d}t"
    document.equations([r"\overline{Q} = \frac{1}{T} " + total])
    if sum(part.copies for part in picture.inventory.parts if part.calendars) > 1:
        document.say(
            "The parts’ own averages cannot be combined instead. Parts that move at the same "
            "firing of a calendar make one move in the failure frequency."
        )
