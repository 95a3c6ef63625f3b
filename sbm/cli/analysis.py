"""The commands that work on one model as it stands."""

from __future__ import annotations

import sys
from typing import Annotated, Any

import typer

import sbm
from sbm.cli import options
from sbm.cli.console import show, show_dot, show_json
from sbm.cli.options import (
    AsJson,
    Budget,
    General,
    MaxStates,
    Measures,
    ModelName,
    PlotFile,
    Precision,
    Scheduler,
    Seed,
    Settings,
    TableFile,
    Times,
    Workers,
)
from sbm.dsl import limits
from sbm.dsl.diagnostics import nearest
from sbm.files import PLOT_KINDS, kind_of
from sbm.grids import grid
from sbm.solving import PRECISION
from sbm.tables import TABLE_KINDS


def _output(what: str) -> Any:
    return typer.Option("-o", "--output", metavar="FILE", help=f"The file to write: {what}.")


def check(
    model: ModelName,
    settings: Settings = None,
    as_json: AsJson = False,
    max_states: MaxStates = limits.STATES,
) -> None:
    """Errors and warnings, the model's class, and which backends apply."""
    try:
        found = options.model(model, settings).check(max_states=max_states)
    except sbm.ModelError as failure:
        if as_json:
            show_json({"diagnostics": [_diagnostic_data(d) for d in failure.diagnostics]})
        raise
    if as_json:
        diagnostics = [_diagnostic_data(d) for d in found.diagnostics]
        show_json(
            {
                "diagnostics": diagnostics,
                "class": found.model_class,
                "states": found.states,
                "backends": found.backends,
            }
        )
        return
    for diagnostic in found.diagnostics:
        print(diagnostic, file=sys.stderr)
    show(found)


def _diagnostic_data(diagnostic: sbm.Diagnostic) -> dict[str, Any]:
    return {
        key: getattr(diagnostic, key)
        for key in ("severity", "code", "line", "column", "message", "hint")
    }


def states(
    model: ModelName,
    settings: Settings = None,
    as_json: AsJson = False,
    max_states: MaxStates = limits.SYMBOLIC_STATES,
) -> None:
    """The states and transitions, as tables."""
    chosen = options.model(model, settings)
    if not as_json:
        show(chosen.states(max_states=max_states))
        return
    graph = chosen.graph(max_states=max_states)
    show_json(
        {
            "states": [{"name": name, **facts} for name, facts in graph.nodes(data=True)],
            "transitions": [
                {"from": a, "to": b, **facts} for a, b, facts in graph.edges(data=True)
            ],
        }
    )


def solve(
    model: ModelName,
    settings: Settings = None,
    measures: Measures = None,
    at: Times = None,
    as_json: AsJson = False,
    output: TableFile = None,
    plot: PlotFile = None,
    max_states: MaxStates = limits.STATES,
    seed: Seed = 0,
    precision: Precision = PRECISION,
    budget: Budget = None,
) -> None:
    """The measures: exact, or simulated where no exact method applies."""
    times = _times(at, output, plot)
    result = options.model(model, settings).solve(
        measures,
        at=times,
        max_states=max_states,
        seed=seed,
        precision=precision,
        budget=_whole(budget),
    )
    _deliver(result, as_json, output, plot)


def simulate(
    model: ModelName,
    settings: Settings = None,
    measures: Measures = None,
    at: Times = None,
    as_json: AsJson = False,
    output: TableFile = None,
    plot: PlotFile = None,
    seed: Seed = 0,
    precision: Precision = PRECISION,
    budget: Budget = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """The measures by simulation, with 95% intervals. Ctrl-C reports what there is."""
    times, chosen = _times(at, output, plot), options.model(model, settings)
    with options.cluster(scheduler) as client:
        result = chosen.simulate(
            measures,
            at=times,
            seed=seed,
            precision=precision,
            budget=_whole(budget),
            workers=workers,
            executor=client,
        )
    _deliver(result, as_json, output, plot)


def _whole(budget: float | None) -> int | None:
    return None if budget is None or budget != budget else int(budget)


def _times(at: str | None, output: str | None, plot: str | None) -> Any:
    if plot is not None and at is None:
        raise sbm.UsageError("--plot draws values over time; say when, as in --at 0:100:201")
    for path, kinds in ((output, TABLE_KINDS), (plot, PLOT_KINDS)):
        if path is not None:
            kind_of(path, kinds)
    return None if at is None else grid("--at", at)


def _deliver(result: sbm.Result, as_json: bool, output: str | None, plot: str | None) -> None:
    transient = result.transient
    if output is not None:
        (transient or result).table().save(output)
    if plot is not None and transient:
        transient.plot(plot)
    if as_json:
        show_json(_result_data(result))
    else:
        show(
            result
            if output is None and plot is None
            else str(result).rsplit("\n\n", bool(transient))[0]
        )


def _result_data(result: sbm.Result) -> dict[str, Any]:
    data: dict[str, Any] = {
        "states": result.states,
        "method": result.method,
        "measures": result.measures,
    }
    if result.intervals is not None:
        data |= {"intervals": result.intervals, "events": result.events}
    if transient := result.transient:
        data["transient"] = {
            key: getattr(transient, key) for key in ("times", "reliability", "point", "cumulative")
        }
        if transient.error is not None:
            data["transient"]["error"] = transient.error
        if (low := transient.low) and (high := transient.high):
            data["transient"]["intervals"] = {
                "reliability": list(zip(low.reliability, high.reliability, strict=True)),
                "point": {
                    n: list(zip(low.point[n], high.point[n], strict=True)) for n in low.point
                },
                "cumulative": {
                    n: list(zip(low.cumulative[n], high.cumulative[n], strict=True))
                    for n in low.cumulative
                },
            }
    return data | {"notes": result.notes}


def formula(
    model: ModelName,
    settings: Settings = None,
    measures: Measures = None,
    general: General = False,
    expand: Annotated[bool, typer.Option("--expand", help="One reduced fraction each.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Write LaTeX.")] = False,
    transform: Annotated[
        bool, typer.Option("--transform", help="R*(s) and A*(s) instead of the measures.")
    ] = False,
    as_json: AsJson = False,
    max_terms: Annotated[
        int, typer.Option(min=1, metavar="N", help="The limit on a formula's size.")
    ] = limits.FORMULA_TERMS,
) -> None:
    """The measures as formulas in the parameters."""
    from sbm.formulas import assumptions

    found = options.model(model, settings).formulas(
        measures, general=general, expand=expand, transform=transform, max_terms=max_terms
    )
    if as_json:
        data = {key: getattr(found, key) for key in ("steps", "measures", "non_zero", "conditions")}
        show_json(
            data
            | ({"variable": found.variable} if transform else {})
            | ({"latex": found.latex()} if latex else {})
        )
    else:
        show(
            "\n".join([found.latex(), *(f"% {line}" for line in assumptions(found))])
            if latex
            else found
        )


def diagram(
    model: ModelName,
    settings: Settings = None,
    output: Annotated[str | None, _output(".svg, .png, .pdf or .dot")] = None,
    modes: Annotated[
        bool, typer.Option("--modes", help="Each unit's own modes instead of the states.")
    ] = False,
    general: General = False,
    max_states: MaxStates = limits.DIAGRAM_STATES,
) -> None:
    """The transition diagram; without -o, in Graphviz's DOT."""
    drawn = options.model(model, settings).diagram(
        output, modes=modes, general=general, max_states=max_states
    )
    if output is None:
        show_dot(drawn.source)


def compile_(
    model: ModelName,
    output: Annotated[str, _output(".py")],
    settings: Settings = None,
    measures: Measures = None,
    max_states: MaxStates = limits.SYMBOLIC_STATES,
) -> None:
    """A standalone Python module with a function for each measure."""
    options.model(model, settings).compile(output, measures=measures, max_states=max_states)


def audit(model: ModelName, settings: Settings = None, as_json: AsJson = False) -> None:
    """A verdict on each claim. The exit status is 1 if one fails."""
    found = options.model(model, settings).audit()
    if as_json:
        show_json({"claims": [vars(verdict) for verdict in found.claims]})
    else:
        show(found)
    raise typer.Exit(0 if found.passed else 1)


def report(
    model: ModelName, output: Annotated[str, _output(".html or .tex")], settings: Settings = None
) -> None:
    """The whole analysis, worked by the regenerative point technique."""
    options.model(model, settings).report(output)


def export(
    model: ModelName, output: Annotated[str, _output(".prism")], settings: Settings = None
) -> None:
    """A Markov model for PRISM and Storm, with its properties beside it in a .props file."""
    options.model(model, settings).export(output)


def examples(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the bundled models, or print one."""
    texts = sbm.examples()
    if name is None:
        width = max(map(len, texts))
        show("\n".join(f"{key:{width}}  {sbm.parse(text).title}" for key, text in texts.items()))
    elif (stem := name.removesuffix(".sbm")) in texts:
        show(texts[stem], end="")
    else:
        hint = nearest(stem, texts) or "'sbm examples' lists them"
        raise sbm.UsageError(f"there is no bundled example '{name}': {hint}")


COMMANDS = (
    check,
    states,
    solve,
    simulate,
    formula,
    diagram,
    compile_,
    audit,
    report,
    export,
    examples,
)
