"""Prints studies, stability paths, the papers' results and benchmarks in a terminal."""

from collections.abc import Mapping, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..findings.schema import Finding, Summary
from ..text.console import as_text, say, show_table
from ..text.phrases import counted, describe_relaxation, figure, printable, share
from . import brief, causes, decisions, wording
from .benchmark_schema import BenchmarkResult, Rate
from .families import limit_families, variable_families
from .protocols import ComparisonLike, StabilityPathLike

# A table shows at most this many variables; plans, drivers or limits; and scenarios
# or decisions.
MOST_VARIABLES = 40
MOST_LISTED = 5
MOST_SCENARIOS = MOST_DECISIONS = 12
# A finding is printed in red unless its kind is given another colour here.
_CAUTIONS = ("unchecked", "unstable", "unstable_objective", "rare_switch", "tie")
_COLOURS = {"stable": "green"} | dict.fromkeys(_CAUTIONS, "yellow")


def study_text(
    summary: Summary, *, details: bool = False, title: str | None = None, unit: str | None = None
) -> str:
    """Returns what `show_study` prints, for a caller in Python."""
    text = as_text(show_study, summary)
    if summary["meaningful"] is None:
        return f"{text}\n\nFor the findings, print this study or call its summary()."
    return text


def show_study(console: Console, summary: Summary) -> None:
    """Prints a study. If its copies are a different model, their figures are left out."""
    _show_run(console, summary)
    if summary["meaningful"] is False:
        _show_findings(console, [f for f in summary["findings"] if f["kind"] == "structure"])
        return
    if summary["samples"]:
        _show_decision(console, summary)
    _show_findings(console, summary["findings"])
    _show_statistics(console, summary)


def _show_run(console: Console, summary: Summary) -> None:
    """Prints what was studied, how the run ended, and the notes."""
    model = summary["model"]
    size = f"{counted(model['rows'], 'row')}, {counted(model['columns'], 'column')}"
    say(console, f"{model['name'] or 'model'}: {size}", "bold")
    if relaxation := describe_relaxation(model["relaxed"]):
        say(console, relaxation, "bold yellow")
    say(console, wording.describe_run(summary))
    counts = ", ".join(f"{count:,} {name}" for name, count in summary["status"].items() if count)
    if counts:
        say(
            console,
            f"{counts} (seed {summary['seed']}, {summary['engine']} engine on {summary['device']})",
        )
    if ending := wording.describe_end(summary):
        say(console, ending, "bold")
    for note in wording.notes_of(summary):
        say(console, note, "dim")


def _show_decision(console: Console, summary: Summary) -> None:
    """Prints any decisions, what to expect, what can go wrong, what matters most, and outputs."""
    if summary["decisions"]:
        console.print()
        for k, sentence in enumerate(decisions.sentences(summary)):
            say(console, sentence, "" if k else "bold")
        varying = decisions.table(summary)
        show_table(console, varying.headers, varying.rows[:MOST_DECISIONS], left=4)
        if (more := len(varying.rows) - MOST_DECISIONS) > 0:
            say(console, f"… and {more:,} more; --json has them all.", "dim")
    console.print()
    say(console, brief.outlook(summary), "bold")
    for line in filter(
        None, (brief.commitment(summary), brief.regret(summary), brief.tail(summary))
    ):
        say(console, line)
    committed = brief.committed_values(summary)
    show_table(console, committed.headers, committed.rows[:MOST_VARIABLES])
    if (more := len(committed.rows) - MOST_VARIABLES) > 0:
        say(console, f"… and {more:,} more; --json has them all.", "dim")
    chances = ([row.percentage, row.event, row.detail] for row in brief.chances(summary))
    show_table(console, ["chance", "of", ""], chances, left=3)
    if summary["parameters"] and (leading := causes.causes(summary)):
        rows = ([cause.name, cause.share, cause.detail] for cause in leading)
        show_table(console, ["what matters most", "share", ""], rows, left=3)
        if about := causes.about_causes(summary):
            say(console, about, "dim")
    outputs = brief.outputs(summary)
    show_table(console, outputs.headers, outputs.rows)


def _show_findings(console: Console, findings: list[Finding]) -> None:
    console.print()
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for finding in findings:
        kind = finding["kind"]
        grid.add_row(
            Text(kind, f"bold {_COLOURS.get(kind, 'red')}"), Text(printable(finding["text"]))
        )
    console.print(grid)


def _show_statistics(console: Console, summary: Summary) -> None:
    """Prints the tables of the objective, variables, scenarios, plans, drivers and limits."""
    objective = summary["objective"]
    nominal = summary["nominal"]
    given = (
        figure(nominal["objective"], 8)
        if wording.is_solved(nominal["status"])
        else nominal["status"]
    )
    figures = [
        figure(objective[key], 3 if key == "std" else 8) for key in ("mean", "std", "min", "max")
    ]
    show_table(
        console, ["", "nominal", "mean", "std", "min", "max"], [["objective", given, *figures]]
    )

    if wording.solved_count(summary):
        low, median, high = (figure(value, 8) for value in objective["quantiles"].values())
        say(console, f"Its quantiles are {low} (5%), {median} (50%) and {high} (95%).")
        variables = wording.by_movement(summary)
        rows = (
            [
                v["name"],
                figure(v["nominal"]),
                figure(v["mean"]),
                figure(v["std"], 3),
                figure(v["min"]),
                figure(v["max"]),
            ]
            for v in variables[:MOST_VARIABLES]
        )
        show_table(console, ["variable", "nominal", "mean", "std", "min", "max"], rows)
        if len(variables) > MOST_VARIABLES:
            more = len(variables) - MOST_VARIABLES
            say(console, f"… and {more:,} more; --csv and --json have them all.", "dim")
            families = variable_families(variables)
            show_table(console, families.headers, families.rows)
    _show_scenarios(console, summary)
    if len(summary["plans"]) > 1:
        rows = (
            [wording.describe_plan(plan, 4), share(plan["share"])]
            for plan in summary["plans"][:MOST_LISTED]
        )
        show_table(console, ["competing plans", "share"], rows)
    rows = (
        [wording.describe_driver(driver), share(driver["share"])]
        for driver in summary["drivers"][:MOST_LISTED]
    )
    show_table(console, [f"what drives {wording.drivers_title(summary)}", "share"], rows)
    if summary["drivers_warning"]:
        say(console, summary["drivers_warning"], "yellow")
    for title, limits in wording.broken_limits(summary).items():
        rows = (
            [row["name"], share(row["share"]), share(row["worst"])] for row in limits[:MOST_LISTED]
        )
        show_table(console, [title, "in copies", "by up to"], rows)
        if len(limits) > MOST_VARIABLES:
            families = limit_families(limits)
            show_table(console, families.headers, families.rows)


def _show_scenarios(console: Console, summary: Summary) -> None:
    shown = summary["scenarios"][:MOST_SCENARIOS]
    rows = ([s["name"], s["status"], figure(s["objective"], 8)] for s in shown)
    show_table(console, ["scenario", "status", "objective"], rows, left=2)
    if 0 < len(shown) < summary["samples"]:
        say(console, f"… and {summary['samples'] - len(shown):,} more.", "dim")


def show_path(console: Console, path: StabilityPathLike) -> None:
    """Prints a stability path. It recommends a value only if that makes x steadier."""
    helps = path.spread[path.values == path.recommended][0] < path.plain_spread
    verdict = f"Recommended {path.parameter}: {path.recommended:.6g}"
    rows = (
        [
            figure(value),
            figure(fun, 8),
            figure(loss, 3),
            figure(spread, 3),
            "recommended" if helps and value == path.recommended else "",
        ]
        for value, fun, loss, spread in zip(
            path.values, path.fun, path.loss, path.spread, strict=True
        )
    )
    say(console, verdict if helps else "Regularising does not make this model steadier.", "bold")
    say(console, f"Unregularised, x has a relative spread of {path.plain_spread:.3g}.")
    show_table(console, [path.parameter, "objective", "loss", "spread", ""], rows, left=0)


def show_comparisons(console: Console, papers: Mapping[str, Sequence[ComparisonLike]]) -> None:
    """Prints a table for each paper, with its printed figures beside the recomputed ones."""
    for paper, comparisons in papers.items():
        say(console, f"\n{paper}", "bold")
        rows = (
            [
                f"{c.example}: {c.quantity}",
                figure(c.printed, 10),
                figure(c.ours, 8),
                "; ".join(filter(None, [c.erratum and f"ERRATUM: {c.erratum}", c.note])),
            ]
            for c in comparisons
        )
        show_table(console, ["", "printed", "ours", "remark"], rows, left=4)


def show_benchmark(console: Console, result: BenchmarkResult) -> None:
    """Prints a benchmark's rates, those of other solvers, and where the device beats the CPU."""
    say(
        console,
        f"{result['device']}: {result['about']['name']}. Instances per second, by batch size.",
        "bold",
    )
    for rows in filter(None, (result["results"], result["cpu_results"])):
        batches = sorted({row["batch"] for row in rows})
        lines = dict[tuple[str, ...], dict[int, str]]()
        for row in rows:
            shape = "{} x {}".format(*result["shapes"][row["workload"]])
            key = (f"{row['workload']} {shape}", row["engine"], row["dtype"])
            lines.setdefault(key, {})[row["batch"]] = _rate(row)
        table = (
            [*key, *(rates.get(batch, "–") for batch in batches)]
            for key, rates in sorted(lines.items())
        )
        show_table(
            console,
            [f"on {rows[0]['device']}", "engine", "dtype", *(f"{b:,}" for b in batches)],
            table,
            left=3,
        )
    peers = ([row["workload"], row["peer"], _rate(row)] for row in result["peers"])
    show_table(console, ["in a loop, one thread", "peer", "per second"], peers, left=2)
    wins = (
        [c["workload"], c["dtype"], f"{c['batch']:,}" if c["batch"] else "not reached"]
        for c in result["crossover"]
    )
    show_table(console, ["the device beats the CPU", "dtype", "from batch"], wins, left=2)
    compiling = sum(row["compile_seconds"] for row in result["results"])
    moving = sum(row["transfer_seconds"] for row in result["results"])
    say(
        console,
        f"\nNot in these rates: {compiling:.2f} s of compiling and {moving:.3f} s of transfers.",
    )
    say(
        console,
        f"The fused engine used {result['threads']} CPU threads. Every rate not "
        f"marked WRONG was verified.",
    )


def _rate(row: Rate) -> str:
    return f"{row['instances_per_second']:,.0f}" + ("" if row["verified"] else " WRONG")
