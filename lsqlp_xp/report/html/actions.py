"""Writes the part of a study's page that says what to do. A command stands in backticks."""

from collections.abc import Sequence

from ...findings.schema import Summary
from ...text.phrases import listing, percent
from ..brief import exact_objective, objective_name, outcome_noun
from ..causes import causes
from ..protocols import AdviceLike, ProtectedPlanLike, RepairLike


def actions(summary: Summary, advice: AdviceLike, unit: str | None) -> list[str]:
    """Returns the advice on failures, on safety, on what to measure, and on what to decide."""
    steps = []
    is_program = summary["model"]["kind"] == "LinearProgram"
    if advice.repairs:
        steps.append(_about_repairs(advice.repairs))
    elif summary["status"]["infeasible"]:
        steps.append(
            "Commit to values that leave more room, or give the limits that are blamed above a "
            "priced way out."
            if summary["regret"]
            else "Give the limits that are blamed above some room, or a priced way out."
        )
    if summary["status"]["unbounded"]:
        steps.append("Give the variables that are blamed above a bound.")
    if (protected := advice.protected_plan) is not None:
        steps += _about_protection(summary, protected, unit)
    elif is_program and not summary["regret"] and summary["plan"]["violated"] is not None:
        steps += _about_margins(summary)
    steps += _about_measuring(summary)
    if is_program and (summary["parameters"] or summary["scenarios"]) and not summary["regret"]:
        each = "scenario" if summary["scenarios"] else "copy"
        steps.append(
            f"Each {each} is planned with its numbers known. If part of the plan must be settled "
            "before then, `lsqlp-xp decide` finds the best choice for it."
        )
    return steps


def _about_repairs(repairs: Sequence[RepairLike]) -> str:
    """Gives the middle one and the largest of some repairs, which are in rising order."""
    typical, largest = (listing(repairs[k].changes_in_words) for k in ((len(repairs) - 1) // 2, -1))
    text = f"In a typical copy without a plan, the least change that gives one is to {typical}."
    if largest != typical:
        text += f" In the hardest of {len(repairs)} such copies, it is to {largest}."
    return text


def _about_protection(summary: Summary, plan: ProtectedPlanLike, unit: str | None) -> list[str]:
    step = plan.notes[0]
    if plan.success:
        price, objective = (exact_objective(summary, v, unit) for v in (plan.price, plan.fun))
        step = (
            f"Safety costs {price}. That buys a plan that keeps every inequality and bound over "
            f"the stated ranges, and whose {objective_name(summary)} on today's numbers is "
            f"{objective}. It breaks one of those in "
            f"{percent(plan.violated) if plan.violated else 'none'} of {plan.samples:,} copies. "
            "`lsqlp-xp protect` gives it."
        )
    return [step, *_about_equalities("The data also move", plan.unprotected)]


def _about_margins(summary: Summary) -> list[str]:
    """Says whether today's plan needs a margin, where no protected plan was worked out."""
    plan = summary["plan"]
    steps = []
    if not summary["status"]["infeasible"]:
        if (plan["rows"] or plan["bounds"]) and not summary["scenarios"]:
            steps.append(
                "`lsqlp-xp protect` looks for a plan that keeps its inequalities and bounds, and "
                "gives its price."
            )
        elif plan["violated"] == 0:
            kinds = "inequality" if plan["bounds"] is None else "inequality and bound"
            steps.append(
                f"Today's plan kept every {kinds} in all copies, so it needs no margin for those."
            )
    limits = plan["equalities"] + (plan["fixed"] or [])
    missed = [limit["name"] for limit in limits if limit["counted"]]
    return steps + _about_equalities("Today's plan misses", missed)


def _about_equalities(start: str, names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"{start} {len(names):,} of the equalities, such as {names[0]}. No fixed plan can keep "
        "those, so expect to adjust it."
    ]


def _about_measuring(summary: Summary) -> list[str]:
    """Names what is most worth measuring better. Scenarios are given, and not measured."""
    if summary["scenarios"]:
        return []
    first = next(iter(causes(summary)), None)
    if first is None:
        is_fixed = not (summary["risk"]["left_out"] or summary["objective"]["std"])
        name = objective_name(summary)
        return [f"Measuring any one number better would not change the {name}."] * is_fixed
    if not first.is_failure:
        return [f"Pin down {first.name} first, since it causes the most doubt."]
    question = f"whether there is {outcome_noun(summary)}"
    return [
        f"Pin down {first.name} first, since it does most to decide {question}."
    ] * first.is_parameter
