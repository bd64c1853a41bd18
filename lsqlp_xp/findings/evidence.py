"""Writes a study's findings in plain words, from what the other modules here have measured.

docs/studies.md defines each kind of finding, and says when it is raised.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..batch.ensemble import solve_nominal
from ..batch.monitoring import ALARM, has_row_limits
from ..batch.tally import Tally, is_blamed
from ..models.limits import is_large
from ..models.model import arrays_of
from ..models.problems import LinearProgram
from ..models.status import (
    FEASIBLE,
    INFEASIBLE,
    INVALID,
    ITERATION_LIMIT,
    NUMERICAL,
    OPTIMAL,
    STATUS_NAMES,
    UNBOUNDED,
)
from ..runs.job import Job
from ..runs.samples.rounding import RoundingError
from ..runs.samples.sample import Sample
from ..runs.samples.stopping import describe_frequency
from ..text.phrases import MOST_NAMED, counted, listing, percent
from ..text.rounding import figure, largest_size
from ..uncertainty.noise import Noise
from ..uncertainty.noises import Noises
from .movement import Instability, Movement, instability, may_adapt, objective_instability
from .row_pairs import split_pairs
from .schema import CompetingPlan, Finding, FindingKind
from .structure import BrokenStructure
from .ties import Ties
from .trials import Trials
from .variation import Variation


def _finding(
    kind: FindingKind, text: str, names: Sequence[str] = (), *, adapts: bool = False
) -> Finding:
    finding: Finding = {"kind": kind, "text": text, "names": list(names)}
    if adapts:
        finding["adapts"] = True
    return finding


def _span(low: float, high: float, digits: int = 6, beside: float = 0.0) -> str:
    """Formats a range, in which an end that is only rounding error shows as 0."""
    size = largest_size([low, high, beside])
    return f"{figure(low, digits, beside=size)} to {figure(high, digits, beside=size)}"


def _gap(share: np.ndarray) -> str:
    """A plan whose objective is zero has an infinite gap, as does one without a bound."""
    return percent(float(share)) if np.isfinite(share) else "any size"


@dataclass
class Evidence:
    """Holds all that is known of a study, and turns it into findings.

    `status` holds each scenario's status. Both it and `variation` are None unless the copies are
    scenarios. Each generator method tests for one problem, and yields nothing if it is absent.
    """

    job: Job
    tally: Tally
    objectives: Sample
    status: np.ndarray | None
    variation: Variation | None
    structure: BrokenStructure | None
    ties: Ties
    tied_duals: dict[str, tuple[float, float]]
    movement: Movement
    plans: list[CompetingPlan]

    def findings(self) -> list[Finding]:
        """Returns the findings, most serious first. There is always at least one."""
        if not self.tally.copies:
            return [_finding("unchecked", "No copy has been solved yet.")]
        self.trials = Trials(self.job, self.variation, self.tally.copies)
        moves = instability(self.movement, self.trials, self.ties)
        findings = [
            *self._outdated(),
            *self._raised_rank(),
            *self._split_pairs(),
            *self._failures(),
            *self._unchecked(),
            *self._plan_violated(),
            *self._other_integers(),
            *self._unstable(moves),
            *self._unstable_objective(),
            *self._rare_switch(moves),
            *self._tie(),
            *self._tied_duals(),
        ]
        # A plan that adapts is no warning, so those findings come last.
        return sorted(findings, key=lambda finding: "adapts" in finding) or [self._stable()]

    @property
    def _copies(self) -> str:
        return "copies" if self.status is None else "scenarios"

    def _how_often(self, count: float, statuses: Sequence[int] = ()) -> str:
        """Says how many of the copies `count` is, with a confidence interval.

        Scenarios are not a sample, so they get no interval. The first few of them that have one of
        the `statuses` are named instead.
        """
        if self.status is None:
            return describe_frequency(count, self.tally.copies)
        text = f"{f'{count:,.0f}' if count else 'none'} of {counted(self.tally.copies, 'scenario')}"
        first = np.flatnonzero(np.isin(self.status, statuses))[:MOST_NAMED].tolist()
        if not first:
            return text
        return f"{text} ({listing([self.job.source.name_of(i) for i in first], int(count))})"

    def _with_noise(self) -> str:
        """Returns the opening of a sentence, which says what was uncertain."""
        if self.status is not None:
            return "Across the scenarios"
        if self.job.has_parameters:
            return f"Under the parameters{' and the noise' if self.job.source.noise else ''}"
        narrowest = percent(self.trials.bands[0].level)
        widest = percent(self.trials.level)
        return "With noise of " + (widest if narrowest == widest else f"{narrowest} to {widest}")

    def _outdated(self) -> Iterator[Finding]:
        """Reports an old store whose nominal result does not hold under the strict check.

        The copies in such a store passed a weaker check, so the nominal model is solved again.
        """
        job = self.job
        if job.scope.strict_check:
            return
        saved = job.nominal
        now = solve_nominal(job.model, job.method, "auto")
        if now.status not in (OPTIMAL, INFEASIBLE, UNBOUNDED):
            return
        arrays = arrays_of(job.model)
        terms = np.abs(arrays["c"] * now.x if "c" in arrays else arrays["b"]).sum()
        rounding = 1e-6 * terms + 1e-12
        if now.status != saved.status or abs(now.fun - saved.fun) > rounding:
            yield _finding(
                "unchecked",
                "This study was saved by a release whose check was weaker, and the model as given "
                f"now comes out differently: {STATUS_NAMES[now.status]}, with the objective "
                f"{figure(now.fun)}. Run it again with --overwrite.",
            )

    def _split_pairs(self) -> Iterator[Finding]:
        """Reports pairs of rows that limit one quantity from both sides, with separate noise."""
        model = self.job.model
        pairs = split_pairs(self.job, self.tally.blame[model.shape[1] :])
        if not pairs:
            return
        names = [(model.row_names[low], model.row_names[high]) for low, high in pairs]
        yield _finding(
            "structure",
            "These rows give a minimum and a maximum for one quantity: "
            f"{listing([f'{low} with {high}' for low, high in names])}. "
            "Each gets its own draws, so a copy measures that quantity twice, and the two can "
            "contradict each other. Write them as one row with both limits. In a table, give "
            "the quantity a column of its own, with those limits as its bounds.",
            [name for pair in names for name in pair],
        )

    def _raised_rank(self) -> Iterator[Finding]:
        """Reports equality rows that depend on each other in the model, but not in its copies."""
        broken = self.structure
        model = self.job.model
        if broken is None:
            return
        assert isinstance(model, LinearProgram)
        names = [model.row_names[i] for i in broken.rows]
        safe = ["c", "bounds"] if model.row_lower[broken.rows].any() else ["b", "c", "bounds"]
        flags = " or ".join(f"--on {block}" for block in safe if _can_move(model, block))
        by_parameters = self.job.has_parameters and not self.job.source.noise
        text = (
            f"The {'parameters raise' if by_parameters else 'noise raises'} the rank of the "
            "equality rows from "
            f"{broken.before} to {broken.after}, so "
            "the copies are a different model and their figures do not describe yours. These "
            f"rows depend on each other exactly, and no longer do: {listing(names)}. "
        )
        if self.tally.solved and self.job.has_plan:
            mean = model.c @ self.tally.mean + model.offset
            nominal = self.job.nominal.fun
            # A mean that is zero but for rounding error is shown as zero.
            shown = np.round(mean, 6 - int(np.log10(abs(nominal) or 1)))
            text += f"The copies' objective is about {figure(shown)}, and yours {figure(nominal)}. "
        if by_parameters:
            yield _finding("structure", f"{text}Let a parameter move all of them alike.", names)
            return
        advice = "drop the redundant rows, or aim the noise elsewhere with --uncertainty."
        yield _finding(
            "structure",
            text + (f"Study it with {flags}; or {advice}" if flags else advice.capitalize()),
            names,
        )

    def _failures(self) -> Iterator[Finding]:
        """Reports infeasible and unbounded copies, and what their certificates blame."""
        job = self.job
        tally = self.tally
        n = self.job.model.shape[1]
        for status, names, blame, noun, cure in (
            (
                INFEASIBLE,
                job.model.constraint_names,
                tally.blame[n:],
                "rows",
                "Loosen them, or measure their numbers better.",
            ),
            (UNBOUNDED, job.model.column_names, tally.blame[:n], "columns", "Give them bounds."),
        ):
            kind: FindingKind = "infeasible" if status == INFEASIBLE else "unbounded"
            count = tally.counts[status]
            nominal = job.nominal.status == status
            if not count and not nominal:
                continue
            often = self._how_often(count, [status])
            text = f"The model is {kind} in {often}."
            if job.commitment and job.given.nominal.status != status:
                today = "on today's numbers, and " if nominal else ""
                text = f"With the commitment, the model is {kind} {today}in {often}."
                if status == INFEASIBLE:
                    cure = "Commit to other values, or loosen those rows."
            elif nominal:
                text = f"The model as given is {kind}. So it is in {often}."
            order = np.argsort(-np.round(blame / max(count, 1), 9), kind="stable")
            blamed = order[is_blamed(blame)[order]].tolist()
            if blamed:
                shares = [f"{names[k]} ({percent(blame[k] / count)})" for k in blamed[:MOST_NAMED]]
                text += f" The blame lies with the {noun} {listing(shares, len(blamed))}. {cure}"
            elif count and job.method.takes_integers and status == INFEASIBLE:
                text += " No row alone is to blame, but no whole numbers meet all the limits."
            elif count:
                crossed = -1 if job.nominal.crossed is None else int(job.nominal.crossed)
                which = (
                    f"of {job.model.column_names[crossed]}" if 0 <= crossed < n else "of a variable"
                )
                text += f" The lower bound {which} lies above its upper bound."
            yield _finding(kind, text, [names[k] for k in blamed])

    def _unchecked(self) -> Iterator[Finding]:
        """Reports solves that ended with neither a checked optimum nor a certificate."""
        counts = self.tally.counts
        unsettled = [ITERATION_LIMIT, NUMERICAL, INVALID]
        nominal = int(self.job.nominal.status)
        sentences = []
        if nominal in unsettled:
            which = "with the commitment" if self.job.commitment else "as given"
            sentences.append(f"The model {which} could not be settled ({STATUS_NAMES[nominal]}).")
        if count := counts[unsettled].sum():
            kinds = ", ".join(f"{counts[k]:,.0f} {STATUS_NAMES[k]}" for k in unsettled if counts[k])
            sentences.append(
                f"No answer passed the check in {self._how_often(count, unsettled)}: {kinds}. "
                "They say nothing about the model. The statistics leave them out, and the risk "
                "counts them as the worst; study.status finds them and study.instance(i) makes "
                "one again."
            )
        if nominal == FEASIBLE:
            gap = _gap(self.job.nominal.gap)
            sentences.append(f"The search for the nominal plan ended early, at a gap of {gap}.")
        if count := counts[FEASIBLE]:
            sentences.append(
                f"The search ended early in {self._how_often(count, [FEASIBLE])}, at gaps of up to "
                f"{_gap(self.tally.largest_gap)}. Their plans are checked and count in the "
                "statistics, but better ones may exist."
            )
        if sentences:
            yield _finding("unchecked", " ".join(sentences))

    def _plan_violated(self) -> Iterator[Finding]:
        """Reports inequalities that the nominal plan breaks by far more than their noise."""
        job = self.job
        tally = self.tally
        monitored = self.job.monitored
        worst = tally.worst / monitored.scale
        order = np.argsort(-worst, kind="stable")
        alarmed = order[(order < monitored.inequalities) & (tally.alarmed[order] > 0)].tolist()
        if not alarmed or job.commitment:
            return
        variables = job.model.column_names + job.model.constraint_names
        names = [variables[monitored.variables[k]] for k in alarmed]
        sizes = [
            f"{name} by up to {percent(worst[k])}"
            for name, k in zip(names[:MOST_NAMED], alarmed, strict=False)
        ]
        only_rows = (monitored.variables[alarmed] >= job.model.shape[1]).all()
        text = (
            "If you follow the nominal plan and the data move, it breaks "
            f"{counted(len(names), 'row' if only_rows else 'limit')} by over {ALARM} times the "
            f"noise: {listing(sizes, len(names))}. For {names[0]} that happens in "
            f"{self._how_often(tally.alarmed[alarmed[0]])}."
        )
        if has_row_limits(job.model):
            text += " `lsqlp-xp protect` finds a plan that holds."
        yield _finding("plan_violated", text, names)

    def _other_integers(self) -> Iterator[Finding]:
        """Reports the integers that no copy leaves at their nominal values."""
        job, tally = self.job, self.tally
        is_away = (job.nominal.x < tally.least) | (job.nominal.x > tally.greatest)
        if names := [
            job.model.column_names[j] for j in job.integers if tally.solved and is_away[j]
        ]:
            text = f"{self._with_noise()}, the best plan always differs from today's in "
            yield _finding("unstable", f"{text}{listing(names)}.", names, adapts=may_adapt(job))

    def _describe_moves(self, variables: list[int], moves: Instability) -> str:
        """Says in what ways some unstable variables move, with figures for the first few."""
        tally = self.tally
        movement = self.movement
        away = movement.share_away
        switches = movement.switches[variables]
        jumps = moves.jumps[variables]
        one = len(variables) == 1
        ways = []
        if switches.any():
            ways.append("switches on and off" if one else "switch on and off")
        if jumps.any():
            ways.append("swings between two values" if one else "swing between two values")
        if not (switches | jumps).all():
            alike = self.status is None and not self.trials.narrower
            noise = "" if alike else f" as the numbers that move {'it' if one else 'them'}"
            ways.append(f"{'spreads' if one else 'spread'} over {ALARM} times as much{noise}")
        figures = []
        for j in variables[:MOST_NAMED]:
            how = f"spread {percent(movement.spread[j])}"
            if movement.switches[j]:
                how = f"in use in {percent(tally.in_use[j] / tally.solved)}"
            elif moves.jumps[j]:
                how = f"away from its nominal value in about {percent(away[j])}"
            span = _span(tally.least[j], tally.greatest[j], 4, movement.scale[j])
            figures.append(f"{self.job.model.column_names[j]} ({span}, {how})")
        subject = counted(len(variables), "variable")
        return f"{subject} {' or '.join(ways)}: {listing(figures, len(variables))}"

    def _unstable(self, moves: Instability) -> Iterator[Finding]:
        """Reports the variables that move too much, even without a rare change of plan."""
        if not moves.always:
            return
        text = f"{self._with_noise()}, {self._describe_moves(moves.always, moves)}."
        if len(self.plans) > 1:
            shares = listing([percent(plan["share"]) for plan in self.plans[:3]])
            text += f" The commonest plans are chosen by {shares} of the optimal {self._copies}."
        if not has_row_limits(self.job.model):
            text += f" The data barely determine {'it' if len(moves.always) == 1 else 'them'}."
        is_too_large = has_row_limits(self.job.model) and is_large(self.job.model.shape)
        job = self.job
        has_no_path = (
            is_too_large or job.has_parameters or job.commitment or job.method.takes_integers
        )
        if not (has_no_path or moves.adapts):
            text += " `lsqlp-xp stabilise` shows what a steadier answer would cost."
        names = [job.model.column_names[j] for j in moves.always]
        yield _finding("unstable", text, names, adapts=moves.adapts)

    def _rare_switch(self, moves: Instability) -> Iterator[Finding]:
        """Reports the variables that move too much only through a rare change of plan."""
        if moves.rarely:
            yield _finding(
                "rare_switch",
                f"{self._with_noise()}, the plan changes in only about {percent(moves.changed)} of "
                f"the optimal {self._copies}. Through that, "
                f"{self._describe_moves(moves.rarely, moves)}.",
                [self.job.model.column_names[j] for j in moves.rarely],
                adapts=moves.adapts,
            )

    def _unstable_objective(self) -> Iterator[Finding]:
        """Reports an objective that changes sign, or spreads far more than the noise."""
        values = self.objectives
        model = self.job.model
        unstable = objective_instability(self.job, self.tally, values, self.trials)
        if unstable is None:
            return
        assert isinstance(model, LinearProgram)
        text = (
            f"{self._with_noise()}, the objective runs from {_span(values.low, values.high)}, "
            f"with a mean of {figure(values.mean, beside=values.std)} and a standard deviation of "
            f"{figure(values.std, 3)}."
        )
        if unstable.other_sign:
            text += f" It changes sign in {self._how_often(unstable.other_sign)}."
        if unstable.too_wide:
            text += (
                f" That spread is {percent(unstable.spread)} of its size, over {ALARM} times that "
                "of the numbers that move it."
            )
        guide = "parameters' shares" if self.job.has_parameters else "drivers"
        if not self.job.is_listed:  # Scenarios are given, and not measured.
            text += f" The {guide} show which numbers to measure better."
        yield _finding("unstable_objective", text, [model.objective_name], adapts=unstable.adapts)

    def _tie(self) -> Iterator[Finding]:
        """Reports the variables that differ among the nominal model's optima."""
        ties = self.ties
        model = self.job.model
        if not ties.tied.any():
            return
        order = [
            *ties.ranges,
            *(j for j in np.flatnonzero(ties.tied).tolist() if j not in ties.ranges),
        ]
        spans = [
            f"{model.column_names[j]} ({_span(low, high)})"
            for j, (low, high) in ties.ranges.items()
        ]
        yield _finding(
            "tie",
            f"The optimum is not unique. At no cost, {counted(len(order), 'variable')} can move: "
            f"{listing(spans, len(order))}. {self.job.method.tie_advice}",
            [model.column_names[j] for j in order],
        )

    def _tied_duals(self) -> Iterator[Finding]:
        """Reports the `Dual` outputs that are not unique at the nominal optimum."""
        spans = [f"{name} ({_span(a, b)})" for name, (a, b) in self.tied_duals.items()]
        if spans:
            yield _finding(
                "tie",
                f"At the nominal optimum, a dual is not unique: {listing(spans)}. One end is the "
                "objective's slope as that row's limit falls, and the other as it rises. A copy "
                "with such a tie gives some value between the two.",
                list(self.tied_duals),
            )

    def _stable(self) -> Finding:
        """Returns the finding of a study that has no other."""
        tally = self.tally
        # Under tiny noise, the variables in use may all move too little to count as moved.
        rounding = RoundingError(self.job, tally.magnitudes).of_variables
        varies = (tally.greatest - tally.least > rounding) & (tally.in_use == tally.solved)
        slight = tally.std[varies] / self.movement.size[varies]
        spread = self.movement.spread.max(initial=0.0) or slight.max(initial=0.0)
        lead = self._with_noise()
        return _finding(
            "stable",
            f"The answer is stable. {lead}, no variable switches on or off, and the largest "
            f"relative spread is {percent(spread)}. Infeasible or unbounded: {self._how_often(0)}.",
        )


def _can_move(model: LinearProgram, block: str) -> bool:
    """Returns whether `Noise(on=block)` would move any number of the model."""
    try:
        return bool(Noises((Noise(on=block),)).perturbation(model).uncertain)
    except ValueError:
        return False
