"""A study's findings in plain words, most serious first. docs/studies.md defines each kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.problems import LinearProgram
from ..models.solution import (
    INFEASIBLE,
    INVALID,
    ITERATION_LIMIT,
    NUMERICAL,
    STATUS_NAMES,
    UNBOUNDED,
)
from .job import ALARM, TOLERANCE, Job
from .noise import Noise
from .perturbation import perturb
from .precision import interval
from .structure import BrokenStructure
from .tally import Tally
from .ties import Ties

MOST_NAMED = 5

Finding = dict[str, Any]


def percent(share: float) -> str:
    value = 100 * share
    if 99.95 <= value < 100:  # never round "nearly all" up to all
        return f"{np.floor(value * 1e4) / 1e4:g}%"
    return (
        f"{value:,.0f}%"
        if value >= 100
        else f"{np.format_float_positional(value, 3, fractional=False, trim='-')}%"
    )


def how_often(count: float, total: int) -> str:
    low, high = interval(count, total)
    if count == 0:
        return f"none in {total:,} copies (below {percent(high)} at 95% confidence)"
    if count == total:
        return f"all {total:,} copies (over {percent(low)} at 95% confidence)"
    return (
        f"{percent(count / total)} of the copies (95% interval {percent(low)} to {percent(high)})"
    )


def listing(items: Sequence[str], total: int | None = None) -> str:
    shown, more = list(items[:MOST_NAMED]), (total or len(items)) - min(len(items), MOST_NAMED)
    shown += [f"{more:,} more"] * (more > 0)
    return ", ".join(shown[:-1]) + " and " * (len(shown) > 1) + "".join(shown[-1:])


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def _finding(kind: str, text: str, names: Sequence[str] = ()) -> Finding:
    return {"kind": kind, "text": text, "names": list(names)}


@dataclass
class Movement:
    """How each variable moved over the optimal copies."""

    spread: np.ndarray  # standard deviation over size
    switches: np.ndarray
    weight: np.ndarray  # what ranks them: the standard deviation in equilibrated units

    @classmethod
    def of(cls, job: Job, tally: Tally) -> "Movement":
        unit = job.units[: len(tally.mean)]
        size = np.maximum(np.abs(tally.mean), np.abs(np.nan_to_num(job.nominal["x"])))
        real = tally.greatest - tally.least > 4 * TOLERANCE * unit
        spread = np.where(real, tally.std / np.maximum(size, TOLERANCE * unit), 0.0)
        # A variable that may have either sign passes through zero; it does not switch off.
        one_sided = (tally.least > -TOLERANCE * unit) | (tally.greatest < TOLERANCE * unit)
        switches = real & one_sided & (tally.in_use > 0) & (tally.in_use < tally.solved)
        weight = spread if not isinstance(job.model, LinearProgram) else tally.std / (size + unit)
        return cls(spread, switches, np.where(real, weight, 0.0))

    def unstable(self, job: Job, tally: Tally, ties: Ties) -> list[int]:
        """The variables that move too much, most first, but for moves that a tie allows."""
        limit, excused = ALARM * job.perturbation.level, ties.tied.copy()
        for j, (low, high) in ties.ranges.items():
            margin = limit * max(abs(low), abs(high), job.units[j] / 8)
            excused[j] = low - margin <= tally.least[j] and tally.greatest[j] <= high + margin
        flagged = ((self.spread > limit) | self.switches) & ~excused
        return [j for j in np.argsort(-self.weight, kind="stable").tolist() if flagged[j]]


@dataclass
class Evidence:
    job: Job
    tally: Tally
    structure: BrokenStructure | None
    ties: Ties
    movement: Movement
    plans: list[dict[str, Any]]

    def findings(self) -> list[Finding]:
        if not self.tally.copies:
            return [_finding("unchecked", "No copy has been solved yet.")]
        kinds = (
            self._structure,
            self._failures,
            self._unchecked,
            self._plan,
            self._unstable,
            self._tie,
        )
        return [finding for kind in kinds for finding in kind()] or [self._stable()]

    def _structure(self) -> Iterator[Finding]:
        broken, model = self.structure, self.job.model
        if broken is None:
            return
        assert isinstance(model, LinearProgram)
        names = [model.row_names[i] for i in broken.rows]
        safe = ["b"] * (not model.row_lower[broken.rows].any()) + ["c", "bounds"]
        flags = " or ".join(f"--on {block}" for block in safe if _can_move(model, block))
        text = (
            f"The noise raises the rank of the equality rows from "
            f"{broken.before} to {broken.after}, so "
            "the copies are a different model and the figures below do not describe yours. These "
            f"rows depend on each other exactly, and no longer do: {listing(names)}. "
        )
        if self.tally.solved and self.job.has_plan:
            mean, nominal = model.c @ self.tally.mean + model.offset, self.job.nominal["fun"]
            shown = np.round(mean, 6 - int(np.log10(abs(nominal) or 1)))  # without rounding dust
            text += f"The copies' objective is about {shown + 0.0:.6g}, and yours {nominal:.6g}. "
        advice = "drop the redundant rows, or aim the noise elsewhere with --uncertainty."
        yield _finding(
            "structure",
            text + (f"Study it with {flags}; or {advice}" if flags else advice.capitalize()),
            names,
        )

    def _failures(self) -> Iterator[Finding]:
        job, tally, n = self.job, self.tally, self.job.model.shape[1]
        for status, names, blame, proofs, cure in (
            (
                INFEASIBLE,
                job.model.row_names,
                tally.blame[n:],
                "rows",
                "Loosen them, or measure their numbers better.",
            ),
            (UNBOUNDED, job.model.column_names, tally.blame[:n], "columns", "Give them bounds."),
        ):
            kind, count, nominal = (
                STATUS_NAMES[status],
                tally.counts[status],
                job.nominal["status"] == status,
            )
            if not count and not nominal:
                continue
            text = f"The model is {kind} in {how_often(count, tally.copies)}."
            if nominal:
                text = (
                    f"The model as given is {kind}. So it is in {how_often(count, tally.copies)}."
                )
            order = np.argsort(-np.round(blame / max(count, 1), 9), kind="stable").tolist()
            blamed = [k for k in order if blame[k] > 0.05 * blame.max()]
            if blamed:
                shares = [f"{names[k]} ({percent(blame[k] / count)})" for k in blamed[:MOST_NAMED]]
                text += (
                    f" The certificates blame the {proofs} {listing(shares, len(blamed))}. {cure}"
                )
            elif count:
                crossed = int(job.nominal.get("crossed", -1))
                which = (
                    f"of {job.model.column_names[crossed]}" if 0 <= crossed < n else "of a variable"
                )
                text += f" The lower bound {which} lies above its upper bound."
            yield _finding(kind, text, [names[k] for k in blamed])

    def _unchecked(self) -> Iterator[Finding]:
        counts, unsettled = self.tally.counts, [ITERATION_LIMIT, NUMERICAL, INVALID]
        nominal = int(self.job.nominal["status"])
        if counts[unsettled].sum() or nominal in unsettled:
            kinds = ", ".join(f"{counts[k]:,.0f} {STATUS_NAMES[k]}" for k in unsettled if counts[k])
            text = f"The model as given could not be settled ({STATUS_NAMES[nominal]}). " * (
                nominal in unsettled
            )
            if kinds:
                text += (
                    f"No answer passed the check in "
                    f"{how_often(counts[unsettled].sum(), self.tally.copies)}: "
                    f"{kinds}. They are left out of the statistics and say "
                    f"nothing about the model; "
                    "study.status finds them and study.instance(i) makes one again."
                )
            yield _finding("unchecked", text.strip())

    def _plan(self) -> Iterator[Finding]:
        job, tally, watch = self.job, self.tally, self.job.watch
        worst = tally.worst / watch.scale
        alarmed = [
            w
            for w in np.argsort(-worst, kind="stable").tolist()
            if w < watch.inequalities and tally.alarmed[w]
        ]
        if alarmed:
            names = [job.model.row_names[watch.rows[w]] for w in alarmed]
            sizes = [
                f"{name} by up to {percent(worst[w])}"
                for name, w in zip(names, alarmed, strict=True)
            ]
            yield _finding(
                "plan_violated",
                f"If you follow the nominal plan and the data move, it breaks "
                f"{_count(len(names), 'row')} by "
                f"over {ALARM} times the noise: {listing(sizes)}. For {names[0]} that happens in "
                f"{how_often(tally.alarmed[alarmed[0]], tally.copies)}. `lsqlp-xp protect` "
                f"finds a plan that holds.",
                names,
            )

    def _unstable(self) -> Iterator[Finding]:
        job, tally, movement = self.job, self.tally, self.movement
        unstable = movement.unstable(job, tally, self.ties)
        if not unstable:
            return
        names, moves = [job.model.column_names[j] for j in unstable], []
        for name, j in zip(names[:MOST_NAMED], unstable, strict=False):
            used = f"in use in {percent(tally.in_use[j] / tally.solved)}"
            how = used if movement.switches[j] else f"spread {percent(movement.spread[j])}"
            moves.append(f"{name} ({tally.least[j]:.4g} to {tally.greatest[j]:.4g}, {how})")
        switching, ending = movement.switches[unstable], "s" * (len(names) == 1)
        ways = [f"switch{'e' * bool(ending)}{ending} on and off"] * bool(switching.any())
        ways += [f"spread{ending} over {ALARM} times as much"] * (not switching.all())
        text = (
            f"With noise of {percent(job.perturbation.level)}, {_count(len(names), 'variable')} "
            f"{' or '.join(ways)}: {listing(moves, len(names))}."
        )
        if len(self.plans) > 1:
            shares = listing([percent(plan["share"]) for plan in self.plans[:3]])
            text += f" The commonest plans are chosen by {shares} of the optimal copies."
        cure = "`lsqlp-xp stabilise` shows what a steadier answer would cost."
        if not isinstance(job.model, LinearProgram):
            cure = f"The data barely determine {'it' if ending else 'them'}. {cure}"
        yield _finding("unstable", f"{text} {cure}", names)

    def _tie(self) -> Iterator[Finding]:
        ties, model = self.ties, self.job.model
        if not ties.tied.any():
            return
        order = [
            *ties.ranges,
            *(j for j in np.flatnonzero(ties.tied).tolist() if j not in ties.ranges),
        ]
        spans = [
            f"{model.column_names[j]} ({low:.6g} to {high:.6g})"
            for j, (low, high) in ties.ranges.items()
        ]
        if self.job.method.name == "simplex":
            cure = "--method least-squares picks the one of least norm."
        elif self.job.method.name:
            cure = (
                "This is the one of least norm; if noise breaks the tie, only "
                "--epsilon holds it still."
            )
        else:
            cure = "Drop a dependent column, or regularise the fit."
        yield _finding(
            "tie",
            f"The optimum is not unique. At no cost, {_count(len(order), 'variable')} can move: "
            f"{listing(spans, len(order))}. {cure}",
            [model.column_names[j] for j in order],
        )

    def _stable(self) -> Finding:
        spread = self.movement.spread.max(initial=0.0)
        return _finding(
            "stable",
            f"The answer is stable. With noise of "
            f"{percent(self.job.perturbation.level)}, no variable switches "
            f"on or off, and the largest relative spread is {percent(spread)}. "
            f"Infeasible or unbounded: "
            f"{how_often(0, self.tally.copies)}.",
        )


def _can_move(model: LinearProgram, block: str) -> bool:
    try:
        return bool(perturb(model, (Noise(on=block),)).uncertain)
    except ValueError:
        return False
