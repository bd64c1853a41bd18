"""Writes what a report says about the decisions of an integer program."""

from ..findings.schema import Flip, IntegerDecision, Summary
from ..text.digest import Table
from ..text.phrases import counted, listing, with_unit
from ..text.rounding import amount, chance, chance_interval, exact, rounding_step
from .brief import exact_objective, objective_name
from .wording import describe_entry, solved_count

MOST_NAMED = 8


def sentences(summary: Summary, unit: str | None = None) -> list[str]:
    """Says which decisions are settled and which are not, and what keeping today's would cost."""
    decisions = summary["decisions"]
    if not decisions:
        return []
    binaries = [decision for decision in decisions if decision["binary"]]
    varying = sum(decision["min"] < decision["max"] for decision in decisions)
    copies = "scenario" if summary["scenarios"] else "copy"
    has_failures = solved_count(summary) < summary["samples"]
    copies += " that has a plan" if has_failures else ""
    total = counted(len(decisions), "decision")
    tied = {name for f in summary["findings"] if f["kind"] == "tie" for name in f["names"]}
    if not varying:
        lines = [f"Each decision is the same in every {copies}."]
    elif tied & {decision["name"] for decision in decisions}:
        lines = [
            f"Of {total}, {varying:,} {'varies' if varying == 1 else 'vary'}. Several plans are "
            "equally good, so some of that may be a free choice and not the data's doing."
        ]
    else:
        lines = [f"Of {total}, {varying:,} {'depends' if varying == 1 else 'depend'} on the data."]
    lines += [_keeping(summary, unit)] if summary["kept_decisions"] else []
    if never_as_planned := [d["name"] for d in decisions if _is_never_as_planned(d)]:
        lines.append(f"Unlike today's plan in every {copies}: {listing(never_as_planned)}.")
    for taken, verb in (("always", f"Taken in every {copies}"), ("never", "Never taken")):
        if names := [decision["name"] for decision in binaries if decision["taken"] == taken]:
            more = f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
            lines.append(f"{verb}: {', '.join(names[:MOST_NAMED])}{more}.")
    return lines


def _is_never_as_planned(decision: IntegerDecision) -> bool:
    nominal = decision["nominal"]
    return nominal is not None and not decision["min"] <= nominal <= decision["max"]


def _keeping(summary: Summary, unit: str | None) -> str:
    kept = summary["kept_decisions"]
    assert kept
    count = kept["samples"]

    def how_many(share: float, interval: list[float]) -> str:
        if summary["scenarios"]:
            return f"{round(share * count):,} of {counted(count, 'scenario')}"
        if share in (0, 1):
            return f"{'all' if share else 'none'} of {counted(count, 'copy', 'copies')} tried"
        return f"{chance(share, interval)} of the copies ({chance_interval(interval)})"

    text = (
        f"Today's decisions are still the best in {how_many(kept['best'], kept['best_interval'])}."
    )
    if kept["infeasible"]:
        failed = how_many(kept["infeasible"], kept["infeasible_interval"])
        text += f" Keeping them leaves no feasible plan in {failed}."
    if kept["mean_regret"] and kept["max_regret"]:
        step = 0.0 if summary["scenarios"] else rounding_step(kept["std_regret"], count)
        mean = amount(kept["mean_regret"], step) if step else exact(kept["mean_regret"])
        text += (
            f" {'Where they hold, keeping' if kept['infeasible'] else 'Keeping'} them makes the "
            f"{objective_name(summary)} worse by {with_unit(mean, unit)} on average, and by up to "
            f"{exact_objective(summary, kept['max_regret'], unit)}."
        )
    return text


def _flip_in_words(summary: Summary, decision: IntegerDecision, flip: Flip) -> str:
    cause = describe_entry(summary, flip["number"]) if flip["number"] else flip["parameter"]
    step = flip["spread"] / 50
    at = amount(flip["at"], step)
    lower, upper = f"below {at}", "above"
    if "label" in flip:
        lower, upper = f"without {flip['label']}", "with it"
    if not decision["binary"]:
        below, above = (amount(flip[side], 0.1) for side in ("below", "above"))
        return f"{cause}: it averages {below} {lower}, and {above} {upper}"
    below, above = (f"{flip[side]:.0%}" for side in ("below", "above"))
    return f"{cause}: taken in {below} of the copies {lower}, and {above} {upper}"


def table(summary: Summary, *, with_causes: bool = True) -> Table:
    """Lists the decisions that depend on the data, with the most doubtful yes-or-no ones first."""

    def doubt(decision: IntegerDecision) -> tuple[bool, float]:
        if decision["binary"]:
            return False, abs(decision["share"] - 0.5)
        return True, decision["min"] - decision["max"]

    rows = []
    for decision in sorted(summary["decisions"], key=doubt):
        if decision["min"] == decision["max"]:
            continue
        nominal, flip = decision["nominal"], decision["flip"]
        planned = "–" if nominal is None else f"{nominal:,.0f}"
        spread = f"{decision['min']:,.0f} to {decision['max']:,.0f}"
        if decision["binary"]:
            planned = {"0": "no", "1": "yes"}.get(planned, planned)
            spread = f"taken in {chance(decision['share'], decision['interval'])}"
        cause = _flip_in_words(summary, decision, flip) if flip else "no single cause"
        rows.append([decision["name"], planned, spread, cause])
    headers = ["decision", "as planned", "in the copies", "what changes it most"]
    width = len(headers) if with_causes else -1
    return Table(headers[:width], [row[:width] for row in rows])
