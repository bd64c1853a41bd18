"""Describes a study's settings, drivers and plans in words, for the terminal and the HTML page."""

from typing import Literal

from ..findings.schema import (
    CompetingPlan,
    Driver,
    Finding,
    FindingKind,
    MissedLimit,
    ModelEntry,
    NoiseSettings,
    Summary,
    VariableSummary,
)
from ..text.phrases import counted, percent
from ..text.rounding import as_given, figure, largest_size

HEADINGS: dict[FindingKind, str] = {
    "structure": "The noise breaks the model's structure",
    "infeasible": "The model can become infeasible",
    "unbounded": "The model can become unbounded",
    "unchecked": "Some copies could not be settled",
    "plan_violated": "Today's plan can fail badly",
    "unstable": "The answer is unstable",
    "unstable_objective": "The objective is unstable",
    "rare_switch": "The plan changes in a few copies",
    "tie": "Several answers are equally good",
    "stable": "The answer is stable",
}
# These head the findings that only say that a plan follows its parameters or scenarios.
_ADAPTING: dict[FindingKind, str] = {
    "unstable": "The plan adapts to the data",
    "unstable_objective": "The objective depends strongly on the data",
    "rare_switch": HEADINGS["rare_switch"],
}
Tone = Literal["good", "plain", "caution", "bad"]
_TONES: dict[FindingKind, Tone] = {
    "unchecked": "caution",
    "unstable": "caution",
    "unstable_objective": "caution",
    "rare_switch": "caution",
    "tie": "caution",
    "stable": "good",
}
# These are the titles of the tables of missed limits. A key names a list in the summary's `plan`,
# and says whether the table's misses count towards the plan's `violated` share.
_LIMIT_TITLES: dict[tuple[Literal["rows", "bounds", "equalities", "fixed"], bool], str] = {
    ("rows", True): "rows that today's plan breaks",
    ("bounds", True): "bounds that today's plan breaks",
    ("equalities", True): "equalities that today's plan misses",
    ("fixed", True): "fixed values that today's plan misses",
    ("equalities", False): "equalities that drift",
    ("fixed", False): "fixed variables that drift",
}


def solved_count(summary: Summary) -> int:
    """Returns the number of copies in the statistics, which are those with a checked plan."""
    return summary["status"]["optimal"] + summary["status"].get("feasible", 0)


def is_solved(status: str) -> bool:
    """Returns whether a status promises a checked plan and its objective."""
    return status in ("optimal", "feasible")


def is_meant_to_adapt(summary: Summary) -> bool:
    """Returns whether a program is studied under parameters or scenarios, and not just noise."""
    is_program = summary["model"]["kind"] == "LinearProgram"
    return is_program and bool(summary["parameters"] or summary["scenarios"])


def heading(finding: Finding) -> str:
    return (_ADAPTING if finding.get("adapts") else HEADINGS)[finding["kind"]]


def explanation(finding: Finding) -> str:
    """Returns a finding's text, without a first sentence that only repeats its heading."""
    return finding["text"].removeprefix(f"{heading(finding)}. ")


def tone(finding: Finding) -> Tone:
    """Says how much a finding should worry the reader."""
    return "plain" if finding.get("adapts") else _TONES.get(finding["kind"], "bad")


def findings_of(summary: Summary, *kinds: FindingKind, adapts: bool | None = None) -> list[Finding]:
    """Returns the findings of some kinds. `adapts` can select by whether a finding only says that
    the plan adapts to the data, as it is meant to."""
    return [
        finding
        for finding in summary["findings"]
        if finding["kind"] in kinds and adapts in (None, finding.get("adapts", False))
    ]


def default_title(summary: Summary) -> str:
    """Returns a page's title. Under noise alone it gives the verdict."""
    verdict = summary["findings"][0]
    subject = heading(verdict).lower()
    if (summary["parameters"] or is_meant_to_adapt(summary)) and verdict["kind"] != "structure":
        subject = f"{summary['model']['objective_name']} and its risks"
    return f"{summary['model']['name'] or 'Model'}: {subject}"


def describe_noise(noises: list[NoiseSettings]) -> str:
    """Describes some noise in a phrase, such as "1% uniform noise on c"."""
    if not noises:
        return "your scenarios"
    if len(noises) > 2:
        return f"noise from {len(noises):,} sources"
    parts = []
    for noise in noises:
        if "digits" in noise:
            text = f"rounding at {noise['digits']} significant digits"
        else:
            width = (
                percent(noise["relative"])
                if "relative" in noise
                else f"±{figure(noise['absolute'])}"
            )
            text = f"{width} {noise['distribution']} noise"
        targets = [
            ", ".join(map(str, names[:4])) + ("…" if len(names) > 4 else "")
            for names in (noise.get("on"), noise.get("rows"), noise.get("columns"))
            if names is not None
        ]
        parts.append(text + (f" on {' / '.join(targets)}" if targets else ""))
    return " plus ".join(parts)


def describe_run(summary: Summary) -> str:
    """Says how many copies were solved, what was uncertain in them, and how many numbers moved."""
    model = summary["model"]
    held = f", {model['held']:,} held exact" if model["held"] else ""
    causes = [counted(len(summary["parameters"]), "parameter")] if summary["parameters"] else []
    if summary["noise"] or not causes:
        causes.append(describe_noise(summary["noise"]))
    copies = f"{counted(summary['samples'], 'copy', 'copies')} under {' and '.join(causes)}"
    if summary["scenarios"]:
        copies = counted(summary["samples"], "scenario")
    return f"{copies}: {counted(model['uncertain'], 'number')} moved{held}."


def notes_of(summary: Summary) -> list[str]:
    """Returns a summary's notes, and what an older store cannot say of its model."""
    model = summary["model"]
    if model["relaxed"] is not None or model["kind"] != "LinearProgram":
        return summary["notes"]
    return [
        *summary["notes"],
        "This study was saved by a release that relaxed any integers without recording it.",
    ]


def broken_limits(summary: Summary) -> dict[str, list[MissedLimit]]:
    """Returns the limits that the nominal plan misses, under the titles of their tables. There are
    none under a commitment, since the rest of that plan is chosen again."""
    if summary["regret"]:
        return {}
    tables = {
        title: [limit for limit in summary["plan"][key] or [] if limit["counted"] == counts]
        for (key, counts), title in _LIMIT_TITLES.items()
    }
    return {title: limits for title, limits in tables.items() if limits}


def describe_end(summary: Summary) -> str:
    """Says how a run ended if it is partial or was given `until`. Otherwise the text is empty."""
    if summary["partial"]:
        return (
            f"This is a partial result: {summary['samples']:,} of {summary['requested']:,} copies."
        )
    if summary["until"] is None or summary["precision"] is None:
        return ""
    reached = f"The precision reached is {figure(summary['precision'], 3)}"
    if summary["precision"] <= summary["until"]:
        return f"{reached}, within the {as_given(summary['until'])} asked for."
    return f"{reached}, short of the {as_given(summary['until'])} asked for; raise --samples."


def describe_entry(summary: Summary, entry: ModelEntry) -> str:
    """Names one number of the model. Only what is minimised has costs."""
    model = summary["model"]
    coefficient = f"{model['objective_name']} per unit" if model["maximize"] else "cost"
    row = entry["row"]
    column = entry["column"]
    return {
        "A": f"{column} in {row}",
        "b": f"right side of {row}",
        "c": f"{coefficient} of {column}",
        "bounds": f"bound on {column}",
        "observation": f"observation {row}",
        "offset": "the objective's constant",
    }[entry["block"]]


def describe_driver(summary: Summary, driver: Driver) -> str:
    """Names a driver's number, as in "cost of steel", and any others that move in step with it."""
    name = describe_entry(summary, driver)
    others = driver.get("numbers", 1) - 1
    if others == 1:
        return f"{name} with {describe_entry(summary, driver['with'][0])}"
    return f"{name} with {others:,} more that move in step" if others else name


def describe_plan(plan: CompetingPlan, most: int) -> str:
    """Describes a plan by how it differs from the nominal one, naming at `most` so many changes."""
    changes = [
        f"{c['name']} {figure(c['nominal'], 4, beside=size)} → {figure(c['value'], 4, beside=size)}"
        for c in plan["changes"][:most]
        for size in [largest_size([c["nominal"], c["value"]])]
    ]
    more = plan["changed"] - len(changes)
    if more > 0:
        changes.append(f"and {more} more")
    text = ", ".join(changes) or "as planned"
    return f"{text} (as in {plan['scenario']})" if "scenario" in plan else text


def reliable_drivers(summary: Summary) -> list[Driver]:
    """Returns the drivers, or none if the copies contradict them."""
    return [] if summary["drivers_warning"] else summary["drivers"]


def drivers_title(summary: Summary) -> str:
    """Names the variance that the drivers share."""
    is_program = summary["model"]["kind"] == "LinearProgram"
    title = "the objective's variance" if is_program else "the relative variance of x"
    return f"the noise's part of {title}" if summary["parameters"] else title


def by_movement(summary: Summary) -> list[VariableSummary]:
    """Returns the variables, least stable first.

    Those that a finding calls unstable or tied lead, and the rest follow by their relative spread.
    """
    named = [
        name
        for finding in summary["findings"]
        if finding["kind"] in ("unstable", "rare_switch", "tie")
        for name in finding["names"]
    ]
    rank = {name: k for k, name in reversed(list(enumerate(named)))}

    def key(v: VariableSummary) -> tuple[int, float]:
        size = max(abs(v["mean"] or 0), abs(v["nominal"] or 0))
        spread = (v["std"] or 0) / size if size and v["in_use"] else -1.0
        return rank.get(v["name"], len(named)), -spread

    return sorted(summary["variables"], key=key)
