"""Numbers and settings in words, shared by the terminal and the pages."""

from typing import Any

from ..text.phrases import counted, figure, percent

HEADINGS = {
    "structure": "The noise breaks the model's structure",
    "infeasible": "The model can become infeasible",
    "unbounded": "The model can become unbounded",
    "unchecked": "Some copies could not be settled",
    "plan_violated": "The nominal plan can fail badly",
    "unstable": "The answer is unstable",
    "unstable_objective": "The objective is unstable",
    "rare_switch": "The plan changes in a few copies",
    "tie": "Several answers are equally good",
    "stable": "The answer is stable",
}
# The lists under the summary's `plan`, by whether a miss counts towards its `violated`.
_BROKEN = {
    ("rows", True): "rows that the nominal plan breaks",
    ("bounds", True): "bounds that the nominal plan breaks",
    ("equalities", True): "equalities that the nominal plan misses",
    ("fixed", True): "fixed values that the nominal plan misses",
    ("equalities", False): "equalities that drift",
    ("fixed", False): "fixed variables that drift",
}


def describe_noise(noises: list[dict[str, Any]]) -> str:
    if not noises:
        return "your scenarios"
    if len(noises) > 2:
        return f"noise from {len(noises):,} sources"
    parts = []
    for noise in noises:
        if "digits" in noise:
            text = f"rounding at {noise['digits']} significant digits"
        else:
            width = percent(noise["relative"]) if "relative" in noise else f"±{noise['absolute']:g}"
            text = f"{width} {noise['distribution']} noise"
        aims = [
            ", ".join(map(str, noise[key][:4])) + ("…" if len(noise[key]) > 4 else "")
            for key in ("on", "rows", "columns")
            if key in noise
        ]
        parts.append(text + (f" on {' / '.join(aims)}" if aims else ""))
    return " plus ".join(parts)


def describe_run(summary: dict[str, Any]) -> str:
    model = summary["model"]
    held = f", {model['held']:,} held exact" if model["held"] else ""
    causes = [counted(len(summary["parameters"]), "parameter")] if summary["parameters"] else []
    if summary["noise"] or not causes:
        causes.append(describe_noise(summary["noise"]))
    copies = counted(summary["samples"], "copy", "copies")
    return (
        f"{copies} under {' and '.join(causes)}: "
        f"{counted(model['uncertain'], 'number')} moved{held}."
    )


def notes_of(summary: dict[str, Any]) -> list[str]:
    """Returns a summary's notes, and what an older store cannot say of its model."""
    model = summary["model"]
    if model["relaxed"] is not None or model["kind"] != "LinearProgram":
        return summary["notes"]
    return [
        *summary["notes"],
        "This study was saved by a release that relaxed any integers without recording it.",
    ]


def broken_limits(summary: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """Returns the limits that the nominal plan misses, under the titles of their tables. There are
    none under a commitment, since the rest of that plan is chosen again."""
    if summary["regret"]:
        return {}
    tables = {
        title: [own for own in summary["plan"][key] or [] if own["counted"] == counts]
        for (key, counts), title in _BROKEN.items()
    }
    return {title: limits for title, limits in tables.items() if limits}


def describe_end(summary: dict[str, Any]) -> str:
    """How the run ended, if that needs saying."""
    if summary["partial"]:
        return (
            f"This is a partial result: {summary['samples']:,} of {summary['requested']:,} copies."
        )
    if summary["until"] is None:
        return ""
    reached = f"The precision reached is {summary['precision']:.3g}"
    if summary["precision"] <= summary["until"]:
        return f"{reached}, within the {summary['until']:g} asked for."
    return f"{reached}, short of the {summary['until']:g} asked for; raise --samples."


def describe_driver(driver: dict[str, Any]) -> str:
    row = driver["row"]
    column = driver["column"]
    names = {"A": f"{column} in {row}", "b": f"right side of {row}", "c": f"cost of {column}"}
    names |= {"bounds": f"bound on {column}", "observation": f"observation {row}"}
    name = (names | {"offset": "the objective's constant"})[driver["block"]]
    others = driver.get("numbers", 1) - 1
    if others == 1:
        return f"{name} with {describe_driver(driver['with'][0])}"
    return f"{name} with {others:,} more that move in step" if others else name


def describe_plan(plan: dict[str, Any], most: int) -> str:
    changes = [
        f"{c['name']} {figure(c['nominal'], 4)} → {figure(c['value'], 4)}"
        for c in plan["changes"][:most]
    ]
    more = plan["changed"] - len(changes)
    if more > 0:
        changes.append(f"and {more} more")
    text = ", ".join(changes) or "as the nominal plan"
    return f"{text} (as in {plan['scenario']})" if "scenario" in plan else text


def drivers_title(summary: dict[str, Any]) -> str:
    is_program = summary["model"]["kind"] == "LinearProgram"
    title = "the objective's variance" if is_program else "the variance of x"
    return f"the noise's part of {title}" if summary["parameters"] else title


def by_movement(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The variables: those that the findings name first, then by their relative spread."""
    named = [
        name
        for f in summary["findings"]
        if f["kind"] in ("unstable", "rare_switch", "tie")
        for name in f["names"]
    ]
    rank = {name: k for k, name in reversed(list(enumerate(named)))}

    def key(v: dict[str, Any]) -> tuple[int, float]:
        size = max(abs(v["mean"] or 0), abs(v["nominal"] or 0))
        spread = (v["std"] or 0) / size if size and v["in_use"] else -1.0
        return rank.get(v["name"], len(named)), -spread

    return sorted(summary["variables"], key=key)
