"""Declares the keys and the value types of the dictionary that `Study.summary()` returns.

These are all `TypedDict`s, so a summary is a plain dictionary of JSON values at run time. JSON has
no NaN or infinity, so a number that does not exist, or is not finite, is None.

A share is a number from 0 to 1. An interval is a list of its two ends, at 95% confidence. Scenarios
are not a sample, so for them both ends equal the share. docs/studies.md and docs/parameters.md
explain the keys to users.
"""

from typing import Literal, NotRequired, TypedDict

# These are the names of `Status`, in the order of its values.
StatusName = Literal[
    "optimal", "iteration_limit", "infeasible", "unbounded", "numerical", "invalid", "feasible"
]
# These are the probabilities at which a summary gives quantiles, as JSON keys.
QuantileKey = Literal["0.05", "0.5", "0.95"]
FindingKind = Literal[
    "structure",
    "infeasible",
    "unbounded",
    "unchecked",
    "plan_violated",
    "unstable",
    "unstable_objective",
    "rare_switch",
    "tie",
    "stable",
]
# A copy without a plan is worse than any threshold, so the second outcome includes the first.
BadOutcome = Literal["infeasible", "worse_than_threshold"]
DrawStatistic = Literal["mean", "total", "min", "max"]


class ModelSummary(TypedDict):
    """Describes the model as the user gave it."""

    name: str
    kind: str  # This is the name of the model's class.
    rows: int
    columns: int
    uncertain: int  # This many of the model's numbers move.
    held: int  # The noise selects this many more, but they are taken for exact.
    integers: int
    maximize: bool
    objective_name: str
    # This many integer variables were made continuous. Stores of format 1 and 2 do not say.
    relaxed: int | None


class NoiseSettings(TypedDict):
    """Holds the arguments of one `Noise`. It has one of `relative`, `absolute` and `digits`."""

    relative: NotRequired[float]
    absolute: NotRequired[float]
    digits: NotRequired[int]
    on: NotRequired[list[str]]
    distribution: str
    rows: NotRequired[list[str | int]]
    columns: NotRequired[list[str | int]]
    exact: list[float]


class NominalResult(TypedDict):
    """Gives the result of solving a model whose numbers are not perturbed."""

    status: str
    objective: float | None


class Statistics(TypedDict):
    """Describes how one result is distributed over the copies that have it."""

    mean: float | None
    std: float | None
    min: float | None
    max: float | None
    quantiles: dict[QuantileKey, float | None]


class Swing(TypedDict):
    """Gives the objective at two values of one parameter, with the others at their medians.

    The parameter was `tried` at so many values. Each list has two items, for the best and the worst
    of those, with the lower value of the parameter first.
    """

    values: list[float]
    objective: list[float | None]
    status: list[str]
    tried: int
    # For labels or a history, these name the two outcomes, and `values` has their indices.
    labels: NotRequired[list[str]]


class ParameterSummary(TypedDict):
    """Describes one parameter, and how much it matters."""

    name: str
    distribution: str
    # Knowing the parameter would remove this share of the objective's variance, and this share of
    # the variance in whether a copy has an optimum. A share is None if there are too few copies.
    share: float | None
    failure_share: float | None
    median: float
    range: list[float]
    moves: list[str]  # These phrases say which of the model's numbers it moves.
    swing: Swing | None
    draws: NotRequired[list[str]]  # These name the columns of a parameter that has many draws.
    labels: NotRequired[list[str]]  # If it has labels, `median` and `range` are indices of these.


class OutputSummary(Statistics):
    """Describes one of the outputs that the study was asked to record."""

    name: str
    of: str  # This says in words what the output measures.
    nominal: float | None
    shares: dict[str, float | None]  # Each parameter, by name, explains this share of its variance.
    unique: NotRequired[bool]  # A dual says whether it is unique at the nominal optimum.


class Risk(TypedDict):
    """Describes the bad tail of the objective. A copy without a plan counts as the worst outcome.

    `var` (value at risk) is the objective at which the worst `tail` share of the copies begins, and
    `cvar` (conditional value at risk) is their mean. `probability`, with its `interval`, is the
    chance of doing worse than `threshold`. `left_out` counts the copies that have no optimum.
    """

    tail: float
    var: float | None
    cvar: float | None
    threshold: float | None
    probability: float | None
    interval: list[float] | None
    left_out: int


class Clause(TypedDict):
    """Restricts one parameter, either to some `values` or to the range from `low` to `high`.

    The range includes its ends, and an open end is None. For a parameter with many draws, the
    clause is about one `draw`, or else about a `statistic` of all the draws in a copy.
    """

    parameter: str
    draw: NotRequired[str]
    statistic: NotRequired[DrawStatistic]
    low: NotRequired[float | None]
    high: NotRequired[float | None]
    values: NotRequired[list[float] | list[str]]


class Condition(TypedDict):
    """Says when a bad outcome happens. A copy meets the `rule` if it meets every clause.

    Both shares are measured on copies that were not used to find the rule.
    """

    outcome: BadOutcome
    rule: list[Clause]
    precision: float  # This share of the copies that meet the rule has the outcome.
    coverage: float  # This share of the copies that have the outcome meets the rule.


class Regret(Statistics):
    """Describes what a commitment loses against the optimum of each copy."""

    infeasible: float | None  # The committed model is infeasible in this share of the copies.
    infeasible_copies: int
    left_out: int  # This many copies have no regret, since they lack one of the two optima.
    committed: dict[str, float | None]  # Each committed variable, by name, is fixed at this value.
    uncommitted: NominalResult


class VariableSummary(TypedDict):
    """Gives the statistics of one variable over the optimal copies."""

    name: str
    nominal: float | None
    mean: float | None
    std: float | None
    min: float | None
    max: float | None
    in_use: float | None  # The variable is nonzero in this share of those copies.


class Finding(TypedDict):
    """States one conclusion in plain words, and names the rows or variables that it concerns."""

    kind: FindingKind
    text: str
    names: list[str]
    # This is there, and True, if the plan or its objective only follows the parameters or the
    # scenarios. It is meant to, so such a finding is no warning, whatever its kind.
    adapts: NotRequired[bool]


class MissedLimit(TypedDict):
    """Describes one row or bound that the nominal plan misses, in some `share` of the copies."""

    name: str
    share: float
    worst: float | None  # This is the largest miss, relative to the size of the limit.
    worst_absolute: float | None
    counted: bool  # This is False for an equality that only drifts with the noise.


class NominalPlan(TypedDict):
    """Says how the nominal plan fares if it is followed unchanged while the data move.

    It is `violated` in some share of the copies, which is None if the plan was not tried. The lists
    give the inequality rows, equality rows, bounds and fixed variables that it misses, worst first.
    A store of format 1 has no counts for the last two.
    """

    violated: float | None
    interval: list[float] | None
    counts_equalities: bool  # This is False in a store of format 1 or 2.
    rows: list[MissedLimit]
    equalities: list[MissedLimit]
    bounds: list[MissedLimit] | None
    fixed: list[MissedLimit] | None


class PlanChange(TypedDict):
    """Gives the `value` that a variable takes in a competing plan, beside its nominal one."""

    name: str
    nominal: float | None
    value: float | None


class ScenarioLabel(TypedDict):
    """Names the scenario that a plan's example is. Only a study of scenarios has this key."""

    scenario: NotRequired[str]


class CompetingPlan(ScenarioLabel):
    """Describes one choice of which variables are nonzero, and which of those are on a bound."""

    share: float  # This share of the optimal copies makes that choice.
    interval: list[float]
    example: int  # This is the index of one such copy.
    changed: int  # The choice differs from the nominal plan's in this many variables.
    changes: list[PlanChange]  # These are the largest of those differences, in the example.


class ScenarioResult(TypedDict):
    """Gives the result of solving one scenario."""

    name: str
    status: str
    objective: float | None


class TiedVariable(TypedDict):
    """Gives the range of one variable over the nominal model's optima. An open end is None."""

    name: str
    min: float | None
    max: float | None


class ModelEntry(TypedDict):
    """Identifies one number of a model, or one observation of a fit.

    `block` is "A", "b", "c", "bounds", "offset" or "observation". A name that the block does not
    have is None.
    """

    row: str | None
    column: str | None
    block: str


# `with` is a keyword of Python, so a class body cannot declare it.
_With = TypedDict("_With", {"with": NotRequired[list[ModelEntry]]})


class Driver(ModelEntry, _With):
    """Gives the `share` of the variance that one uncertain number causes, to first order.

    Numbers that move in proportion across scenarios make one driver. It counts its `numbers`, and
    lists the largest of the others under `with`. The share of such a driver can be negative.
    """

    share: float
    numbers: NotRequired[int]


class Flip(TypedDict):
    """Gives the threshold that best predicts a decision, on a `parameter` or else on a `number`."""

    parameter: str | None
    number: ModelEntry | None
    at: float
    spread: float  # This is the standard deviation of that parameter or number.
    # These are the decision's means on each side. For a binary, they are the shares that take it.
    below: float
    above: float
    explained: float  # The threshold explains this share of the decision's variance.
    # For a parameter of labels, `above` is the mean with this label, and `below` with the others.
    label: NotRequired[str]


class IntegerDecision(TypedDict):
    """Describes one integer variable over the solved copies. It is taken where it is not zero."""

    name: str
    binary: bool
    nominal: float | None
    taken: Literal["always", "never", "sometimes"]
    share: float
    interval: list[float]
    min: float
    max: float
    flip: Flip | None


class KeptDecisions(TypedDict):
    """Says how the first `samples` copies fare if all integers stay as in the nominal plan."""

    samples: int
    best: float  # No other plan is better in this share of those copies.
    best_interval: list[float]
    infeasible: float  # There is no plan in this share.
    infeasible_interval: list[float]
    avoidable: float  # In this share there is none, although other integers would give one.
    # The regret is the loss against a copy's own optimum, where there is a plan.
    mean_regret: float | None
    std_regret: float | None
    max_regret: float | None


class Summary(TypedDict):
    """Holds all the statistics and findings of a study.

    Under a commitment, every result is that of the committed model.
    """

    # These keys give the settings, and say how far the run got.
    model: ModelSummary
    noise: list[NoiseSettings]
    noise_level: float  # This is the typical relative width of the uncertainty.
    method: str | None
    epsilon: float | None
    objective_bound: float | None
    gap: float | None
    samples: int
    requested: int
    partial: bool
    until: float | None  # The run was asked to stop at this precision.
    precision: float | None  # It reached this one.
    seed: int
    device: str
    engine: str

    # These keys give the statistics.
    nominal: NominalResult
    status: dict[StatusName, int]
    status_intervals: dict[StatusName, list[float]]
    largest_gap: float | None  # This is the largest among the copies that are only `feasible`.
    objective: Statistics
    parameters: list[ParameterSummary]
    correlation: list[list[str | float]]  # Each item holds two names and their rank correlation.
    sampling: str
    outputs: list[OutputSummary]
    risk: Risk
    regret: Regret | None  # Only a study with a commitment has regret.
    variables: list[VariableSummary]

    # These keys say what the statistics mean.
    findings: list[Finding]  # The most serious comes first.
    # This is False if the noise makes the copies a different model, and None before the findings
    # are worked out. `Study.summary()` always works them out.
    meaningful: bool | None
    notes: list[str]
    conditions: list[Condition]
    decisions: list[IntegerDecision]
    kept_decisions: KeptDecisions | None
    plan: NominalPlan
    plans: list[CompetingPlan]
    scenarios: list[ScenarioResult]
    ties: list[TiedVariable]
    drivers: list[Driver]
    drivers_warning: str | None  # This is set if the copies contradict the first-order prediction.
