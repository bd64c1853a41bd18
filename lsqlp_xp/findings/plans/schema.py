"""Declares the summaries of `decide` and `compare`, whose conventions are those of ../schema.py."""

from typing import TypedDict

from ..schema import Condition

# These name the `results` of a decision.
PLANS = ("this plan", "the nominal plan", "the plan for the mean values", "perfect foresight")


class Estimate(TypedDict):
    """Gives a mean and its 95% interval. It leaves out the share of copies that have no value."""

    mean: float | None
    interval: list[float] | None
    left_out: float


class PlanResult(Estimate):
    """Describes one plan's objective over the copies in which it holds."""

    name: str
    range: list[float] | None  # These are the quantiles at 5% and 95%.
    cvar: float | None
    fails: float  # There is no feasible plan in this share of the copies.
    fails_interval: list[float]
    # In this share of the copies it fails, or its objective is worse than the threshold.
    probability: float | None


class Setting(TypedDict):
    """Says what was asked, and on what it was measured."""

    name: str
    objective_name: str
    maximize: bool
    tail: float
    threshold: float | None
    seed: int
    # The plans were tried on this many copies. Those are all that there are if it is `exact`.
    evaluated: int
    exact: bool
    assumptions: list[list[str]]  # Each item says what is uncertain, how, and what it moves.
    relaxed: int
    # These give the cell of each variable that is decided now, and name those that are 0 or 1.
    cells: dict[str, str]
    binaries: list[str]


class OutcomeResult(TypedDict):
    """Gives a plan's objective in one of a few outcomes. It is None if the plan fails there."""

    name: str
    probability: float
    objective: float | None


class OutputResult(TypedDict):
    """Gives the mean of an output under a plan, and its quantiles at 5% and 95%."""

    name: str
    mean: float | None
    range: list[float | None]


class DecisionSummary(Setting):
    """Holds what `Decision.summary()` returns."""

    status: str
    message: str
    plan: dict[str, float]
    nominal_plan: dict[str, float] | None
    # These three are proved on the `samples` copies for which the plan was chosen.
    objective: float | None
    bound: float | None
    gap: float | None
    samples: int
    risk: float
    reliability: float
    # At 95% confidence, no plan is better by more than this beyond the sample.
    optimality_gap: float | None
    gain_over_nominal: Estimate
    value_of_stochastic_solution: Estimate
    value_of_perfect_information: Estimate
    results: list[PlanResult]
    conditions: list[Condition]  # These say when the plan fails or passes the threshold.
    outcomes: list[OutcomeResult]
    outputs: list[OutputResult]


class ComparedPlan(PlanResult):
    plan: dict[str, float]
    wins: float  # It is better than all the others in this share of the copies.


class Difference(Estimate):
    """Gives what the plan `first` gains over the plan `second`, and how often each is better."""

    first: str
    second: str
    first_wins: float
    second_wins: float


class ComparisonSummary(Setting):
    """Holds what `Comparison.summary()` returns."""

    plans: list[ComparedPlan]
    differences: list[Difference]
