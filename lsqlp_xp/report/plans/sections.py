"""Words the reports of `decide` and `compare`. The terminal, page and workbook share them."""

import math
from dataclasses import dataclass, field

from ...findings.plans.schema import (
    PLANS,
    ComparisonSummary,
    DecisionSummary,
    Difference,
    Estimate,
    PlanResult,
    Setting,
)
from ...text.digest import Table
from ...text.phrases import (
    counted,
    describe_relaxation,
    label_with_unit,
    listing,
    percent,
    with_unit,
)
from ...text.rounding import amount, as_given, chance, exact, rounded_towards
from .. import conditions

OURS, NOMINAL, FOR_MEANS, FORESIGHT = PLANS
MEANINGS = {
    FOR_MEANS: "The plan for the mean values takes each uncertain number at its mean.",
    FORESIGHT: "Perfect foresight makes a new plan for each case, with its data known.",
}
MOST_IN_LEAD = 8  # The first sentence states a plan of at most so many values.
FEW = 12  # A longer plan is listed without the variables that are zero in both columns.


@dataclass
class Section:
    """A heading, some sentences and a table, whose first `left` columns hold text.

    One screen shows the first `essential` of its sentences and rows, and more if there is room. It
    leaves out a section that has none.
    """

    heading: str
    sentences: list[str]
    table: Table = field(default_factory=lambda: Table([], []))
    essential: int = 1
    left: int = 1
    has_chart: bool = False


@dataclass
class Report:
    """Holds the text of a report. `lead` is its verdict, and `terms` says what its figures come
    from. Its chart shows the `results`, on an axis with the label `axis`."""

    title: str
    lead: str
    terms: str
    sections: list[Section]
    results: list[PlanResult]
    axis: str


def _step(estimate: Estimate) -> float:
    """Returns the least difference worth showing in an estimate, or 0 if it is exact."""
    low, high = estimate["interval"] or (0.0, 0.0)
    return (high - low) / 10 if not math.isclose(low, high) else 0.0


@dataclass(frozen=True)
class _Wording:
    """Holds the phrases that both reports use."""

    setting: Setting
    unit: str | None
    size: float | None  # This is a usual value of the objective.

    @property
    def copies(self) -> str:
        return "outcomes" if self.setting["exact"] else "copies"

    @property
    def objective(self) -> str:
        return self.setting["objective_name"]

    @property
    def axis(self) -> str:
        return label_with_unit(self.objective, self.unit)

    @property
    def past_threshold(self) -> str:
        side = "below" if self.setting["maximize"] else "above"
        return f"{side} {with_unit(as_given(self.setting['threshold']), self.unit)}"

    @property
    def terms(self) -> str:
        count = self.setting["evaluated"]
        if self.setting["exact"]:
            return (
                f"These figures cover all {count:,} outcomes of what is uncertain, each with its "
                "probability. They are exact if the assumptions at the end hold."
            )
        return (
            f"These figures come from {count:,} copies. A copy is the model with one random draw "
            "of all that is uncertain. A range in brackets holds at 95% confidence."
        )

    def figure(self, value: float | None, estimate: Estimate | None = None) -> str:
        """Formats an amount of the objective, to the digits that an estimate supports."""
        step = _step(estimate) if estimate else 0.0
        if not step and value and self.size:  # An exact amount gets the objective's five digits.
            last_place = math.log10(min(abs(self.size) / 1e4, abs(value) / 10, 1))
            value = round(value, -math.floor(last_place))
        return with_unit(amount(value, step) if step else exact(value), self.unit)

    def with_interval(self, estimate: Estimate, sign: float = 1.0) -> str:
        mean = self.figure(sign * (estimate["mean"] or 0.0), estimate)
        if not (_step(estimate) and estimate["interval"]):
            return mean
        low, high = sorted(sign * end for end in estimate["interval"])
        return f"{mean} ({self.figure(low, estimate)} to {self.figure(high, estimate)})"

    def share(self, value: float) -> str:
        setting = self.setting
        error = 0.0 if setting["exact"] else 2 * (value * (1 - value) / setting["evaluated"]) ** 0.5
        return chance(value, [value - error, value + error])

    def results(self, results: list[PlanResult]) -> Table:
        columns = {
            "": [result["name"] for result in results],
            f"mean {self.objective}": [self.figure(each["mean"], each) for each in results],
            f"mean of the worst {percent(self.setting['tail'])}": [
                self.figure(each["cvar"], each) for each in results
            ],
        }
        if some_fail := any(result["fails"] for result in results):
            columns["fails"] = [self.share(result["fails"]) for result in results]
        if self.setting["threshold"] is not None:
            title = f"{'fails or is' if some_fail else 'chance'} {self.past_threshold}"
            columns[title] = [self.share(result["probability"] or 0.0) for result in results]
        return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])

    def about_failures(self, results: list[PlanResult]) -> list[str]:
        if not any(result["fails"] for result in results):
            return []
        return [
            "A plan fails where it cannot meet all the limits. Each plan's means leave out those "
            f"{self.copies}, so they flatter a plan that often fails."
        ]

    def values(self, plans: dict[str, dict[str, float]], names: list[str]) -> Table:
        """Returns a table of these variables, with a column for each plan."""

        def value(plan: dict[str, float], name: str) -> str:
            if name in binaries:
                return "yes" if plan[name] else "no"
            return exact(plan[name])

        cells, binaries = self.setting["cells"], set(self.setting["binaries"])
        rows = [
            [name, *[cells.get(name, "")] * bool(cells), *(value(p, name) for p in plans.values())]
            for name in names
        ]
        return Table(["decided now", *["cell"] * bool(cells), *plans], rows)

    @property
    def assumptions(self) -> Section:
        table = Table(["what is uncertain", "how", "what it moves"], self.setting["assumptions"])
        return Section("The assumptions", [], table, essential=0, left=3)


def _instruction(summary: DecisionSummary) -> str:
    plan, binaries = summary["plan"], set(summary["binaries"])
    taken = [name for name, value in plan.items() if value and name in binaries]
    amounts = [f"{k} to {exact(value)}" for k, value in plan.items() if value and k not in binaries]
    if (used := len(taken) + len(amounts)) > MOST_IN_LEAD:
        return f"Follow the plan below, which uses {used:,} of the {len(plan):,} variables."
    parts = [f"Choose {listing(taken, most=MOST_IN_LEAD)}."] * bool(taken)
    parts += [f"Set {listing(amounts, most=MOST_IN_LEAD)}."] * bool(amounts)
    if not parts:
        return "Leave all that is decided now at 0."
    if rest := [name for name, value in plan.items() if not value]:
        others = listing(rest) if len(rest) <= 2 else f"the other {len(rest):,}"
        parts.append(f"Leave out {others}." if binaries >= set(rest) else f"Leave {others} at 0.")
    return " ".join(parts)


def _about_plan(summary: DecisionSummary, words: _Wording) -> Section:
    plan, nominal = summary["plan"], summary["nominal_plan"]
    aim = f"the best mean {words.objective}"
    if summary["risk"]:
        worst = f"the worst {percent(summary['tail'])} of the {words.copies} (the CVaR)"
        aim += f", with {percent(summary['risk'])} of the weight on {worst}"
    if summary["reliability"] < 1:
        aim += f", and to hold in {percent(summary['reliability'])} of the {words.copies}"
    about = [describe_relaxation(summary["relaxed"])] * bool(summary["relaxed"])
    about.append(f"This plan was chosen for {aim}.")
    if nominal:
        about[-1] += " The nominal plan is today's plan, which takes the model's numbers as exact."
    in_use = [k for k in plan if len(plan) <= FEW or plan[k] or (nominal and nominal[k])]
    table = words.values(
        {"this plan": plan} | ({"nominal plan": nominal} if nominal else {}), in_use
    )
    return Section("The plan", about, table, essential=len(about) + 3)


def _gain(words: _Wording, gain: Estimate, ours: PlanResult, other: PlanResult) -> str:
    """Says what the chosen plan gains over another one, and first how often that one fails."""
    name, text = other["name"], ""
    if other["fails"] != ours["fails"]:
        text = (
            f"{name.capitalize()} fails in {words.share(other['fails'])} of the "
            f"{words.copies}, and this plan in {words.share(ours['fails'])}. "
        )
    if gain["mean"] is None:
        return text.strip()
    where = "Where both hold, this plan" if gain["left_out"] else "This plan"
    if not gain["mean"]:
        return f"{text}{where} does as well as {name}."
    way = "better" if gain["mean"] > 0 else "worse"
    size = words.with_interval(gain, 1.0 if gain["mean"] > 0 else -1.0)
    is_price = gain["mean"] < 0 and ours["fails"] < other["fails"]
    price = ", which is the price of failing less often" * is_price
    return f"{text}{where} is {way} than {name} by {size} on average{price}."


def _distinct(results: list[PlanResult]) -> list[PlanResult]:
    """Leaves out the plan for the mean values if it does just what the nominal plan does."""
    figures = {each["name"]: (each["mean"], each["cvar"], each["fails"]) for each in results}
    is_same = figures.get(FOR_MEANS) == figures.get(NOMINAL)
    return [each for each in results if not (is_same and each["name"] == FOR_MEANS)]


def _gains(summary: DecisionSummary, words: _Wording) -> Section:
    results = {result["name"]: result for result in _distinct(summary["results"])}
    gains = {NOMINAL: summary["gain_over_nominal"]}
    gains[FOR_MEANS] = summary["value_of_stochastic_solution"]
    sentences = [
        _gain(words, gain, results[OURS], results[name])
        for name, gain in gains.items()
        if name in results
    ]
    tails = [results[name]["cvar"] for name in (OURS, NOMINAL) if name in results]
    if summary["risk"] and len(tails) == 2 and tails[0] is not None and tails[1] is not None:
        gain = (tails[0] - tails[1]) * (1 if summary["maximize"] else -1)
        sentences.insert(
            0,
            f"In its worst {percent(summary['tail'])} of the {words.copies}, this plan is "
            f"{'better' if gain >= 0 else 'worse'} by {words.figure(abs(gain), results[OURS])} "
            "than the nominal plan is in its own.",
        )
    foresight = summary["value_of_perfect_information"]
    if foresight["mean"] is not None:
        where = ", where this plan holds" * bool(foresight["left_out"])
        sentences.append(
            f"A perfect forecast would be worth {words.with_interval(foresight)} more{where}."
        )
    return Section("What it gains", list(filter(None, sentences)), essential=3)


def _risks(summary: DecisionSummary, words: _Wording) -> Section:
    ours = summary["results"][0]
    sentences = [f"The plan meets all the limits in all the {words.copies}."]
    if ours["fails"]:
        low, high = map(words.share, ours["fails_interval"])
        interval = f" ({low} to {high})" * (low != high)
        sentences = [
            f"The plan fails in {words.share(ours['fails'])}{interval} of the {words.copies}."
        ]
    if ours["mean"] is not None:
        name = "objective" if words.objective == "objective" else f"objective, {words.objective},"
        tail = f"{words.figure(ours['cvar'], ours)} in the worst {percent(summary['tail'])}"
        sentences[0] += (
            f" Its {name} is always {words.figure(ours['mean'])}."
            if math.isclose(ours["mean"], ours["cvar"] or 0.0)
            else f" Its {name} is {words.with_interval(ours)} on average, and {tail}."
        )
    worse = f"the {words.objective} is {words.past_threshold}"
    sentences += conditions.sentences(
        summary["conditions"],
        worse + ", or the plan fails," * bool(ours["fails"]),
        "the plan fails",
    )
    rows = [
        [
            outcome["name"],
            percent(outcome["probability"]),
            "fails" if outcome["objective"] is None else words.figure(outcome["objective"]),
        ]
        for outcome in summary["outcomes"]
    ]
    which = "outcome" if len(rows) == summary["evaluated"] else "the worst outcomes"
    table = Table([which, "probability", words.objective], rows)
    return Section("What can still go wrong", sentences, table, essential=min(len(sentences), 2))


def _certainty(summary: DecisionSummary, words: _Wording) -> Section:
    proof = summary["message"]
    if summary["bound"] is not None:
        objective, bound = words.figure(summary["objective"]), words.figure(summary["bound"])
        what = "Its weighted mix of the mean and the CVaR" if summary["risk"] else "Its objective"
        proof += f" {what} there is {objective}"
        proof += "." if bound == objective else f", and no plan does better than {bound}."
    if summary["reliability"] < 1:
        proof += (
            " If what is uncertain comes from past data, expect the plan to fail somewhat more "
            "often in new cases, since it was fitted to those data."
        )
    if summary["exact"]:
        return Section("How sure this is", [proof])
    beyond = "All other figures come from fresh copies, so they are estimates."
    if summary["optimality_gap"] is not None:
        # A bound of less than a millionth of the objective would be only rounding error.
        size = max(summary["optimality_gap"], 1e-6 * abs(summary["objective"] or 0.0))
        gap = words.figure(rounded_towards(size, 1, 2))
        beyond += f" At 95% confidence, no plan is better in the long run by more than {gap}."
    return Section("How sure this is", [proof, beyond])


def of_decision(summary: DecisionSummary, title: str | None, unit: str | None) -> Report:
    """Says what to do, what that gains, what can still go wrong, and how sure all that is."""
    words, results = _Wording(summary, unit, summary["objective"]), _distinct(summary["results"])
    title = title or f"{summary['name'] or 'The model'}: what to do"
    if not summary["plan"]:
        return Report(title, summary["message"], "", [words.assumptions], [], words.axis)
    outputs = [
        [each["name"], *(amount(value, digits=4) for value in (each["mean"], *each["range"]))]
        for each in summary["outputs"]
    ]
    about = [MEANINGS[each["name"]] for each in results if each["name"] in MEANINGS]
    about += words.about_failures(results)
    sections = [
        _about_plan(summary, words),
        _gains(summary, words),
        _risks(summary, words),
        Section("The plans side by side", about, words.results(results), 0, has_chart=True),
        Section("Other results", [], Table(["under this plan", "mean", "5%", "95%"], outputs)),
        _certainty(summary, words),
        words.assumptions,
    ]
    return Report(title, _instruction(summary), words.terms, sections, results, words.axis)


def _quoted(name: str) -> str:
    return f'"{name}"'


def _difference(words: _Wording, difference: Difference) -> str:
    first, second = _quoted(difference["first"]), _quoted(difference["second"])
    mean = difference["mean"]
    wins = words.share(difference["first_wins"]), words.share(difference["second_wins"])
    often = f"In {wins[0]} of the {words.copies} {first} wins, and in {wins[1]} {second} does."
    if mean is None:
        return f"There is no case in which both {first} and {second} hold. {often}"
    where = "Where both hold" if difference["left_out"] else "On average"
    low, high = difference["interval"] or (-1.0, 1.0)
    if low <= 0 <= high:
        return f"{where}, no difference shows between {first} and {second}. {often}"
    better, worse = (first, second) if mean > 0 else (second, first)
    size = words.with_interval(difference, 1.0 if mean > 0 else -1.0)
    return f"{where}, {better} is better than {worse} by {size}. {often}"


def _verdict(summary: ComparisonSummary) -> str:
    """Names the plans that fail least, or else those with the best mean."""
    plans = summary["plans"]
    sense = -1.0 if summary["maximize"] else 1.0
    best = min(plans, key=lambda plan: (plan["fails"], sense * (plan["mean"] or 0.0)))
    among = f"Of {counted(len(plans), 'plan')}"
    if any(plan["fails"] != best["fails"] for plan in plans):
        safest = [_quoted(plan["name"]) for plan in plans if plan["fails"] == best["fails"]]
        return f"{among}, failure is least likely under {listing(safest)}."
    if best["mean"] is None:
        return f"{among}, none ever meets all the limits."
    as_good = [_quoted(best["name"])]
    for difference in summary["differences"]:
        pair = [difference["first"], difference["second"]]
        low, high = difference["interval"] or (-1.0, 1.0)
        if best["name"] in pair and low <= 0 <= high:
            as_good.append(_quoted(pair[pair[0] == best["name"]]))
    if len(as_good) > 1:
        return f"{among}, {listing(as_good)} do best, and no difference shows between them."
    return f"{among}, {as_good[0]} has the best mean {summary['objective_name']}."


def of_comparison(summary: ComparisonSummary, title: str | None, unit: str | None) -> Report:
    """Says which plan does best, by how much and how often."""
    words, plans = _Wording(summary, unit, summary["plans"][0]["mean"]), summary["plans"]
    results: list[PlanResult] = list(plans)
    names = list(plans[0]["plan"])
    about = words.about_failures(results)
    sections = [
        Section("The results", about, words.results(results), len(about + results), has_chart=True),
        Section("The differences", [_difference(words, each) for each in summary["differences"]]),
        Section(
            "The plans", [], words.values({each["name"]: each["plan"] for each in plans}, names)
        ),
        words.assumptions,
    ]
    title = title or f"{summary['name'] or 'The model'}: plans compared"
    return Report(title, _verdict(summary), words.terms, sections, results, words.axis)
