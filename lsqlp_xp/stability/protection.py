"""`protect`: the best plan that stays feasible under the noise.

Each row must hold against the worst case of all its uncertain numbers (Soyster, 1973), or of a
budget of them (Bertsimas and Sim, 2004). The worst case for a given plan is a plain row, so
such rows are added, for the rows that the present plan would break, until there are none.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import quiet
from ..models.arrays import real_number, whole_number
from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..models.status import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, STATUS_NAMES, UNBOUNDED
from ..report.phrases import listing, percent
from ..runs.job import on_host, solve_nominal
from ..runs.stopping import how_often
from ..runs.tally import is_blamed
from ..runs.watch import TOLERANCE
from ..solvers.base.batches import only_instance
from ..solvers.base.instances import Answers, Programs, Start
from ..solvers.base.options import Options
from ..solvers.dispatch import as_solution
from ..solvers.engines import resolve
from ..solvers.lp.minimise import minimise
from ..solvers.methods.simplex import Simplex
from ..uncertainty.noise import Noise, noise_list
from ..uncertainty.noises import Noises
from ..uncertainty.perturbation import COVERED, SIGMAS, Perturbation, Terms

MOST_ROUNDS = 500
_BREACH = 2e-10  # inside the check's tolerance, and outside the simplex's


@dataclass(repr=False, eq=False, kw_only=True)
class ProtectedPlan(Solution):
    """A `Solution` that holds under the noise. `fun` is at the nominal costs.

    Attributes
    ----------
    nominal : Solution
    price : float
        How much worse `fun` is than the nominal optimum.
    unprotected : list of str
        The uncertain equalities and fixed variables. No plan can hold those in every copy, so
        they hold at their nominal values.
    samples, violated : int and float
        The plan was tried on this many copies, and broke an inequality or a bound in this share.
    notes : list of str
        All this in words.
    """

    nominal: Solution
    price: float
    unprotected: list[str]
    samples: int
    violated: float
    notes: list[str]


@quiet
def protect(
    model: LinearProgram,
    noise: Noise | list[Noise] | None = None,
    budget: float | None = None,
    *,
    samples: int = 10_000,
    seed: int = 0,
    engine: str = "auto",
) -> ProtectedPlan:
    """The best plan that satisfies every inequality for all noise within the stated widths.

    Parameters
    ----------
    model : LinearProgram
    noise : Noise or list of Noise, optional
        As for `study`. Normal noise is covered to three standard deviations.
    budget : float, optional
        Protect each row only against this many of its numbers being at their worst at once.
    samples, seed : int
        For the check of the plan, on the copies that `study` would make.
    engine : {"auto", "fused", "array"}

    Returns
    -------
    Solution
        Infeasible if no plan is safe. It also has `price`, `unprotected`, `violated` and `notes`.
    """
    if not isinstance(model, LinearProgram):
        raise TypeError(f"protect applies to a LinearProgram, not to {type(model).__name__}")
    if model.batch_shape:
        raise ValueError(f"protect takes one model, not a batch {model.batch_shape}")
    if budget is not None and budget != np.inf and real_number("budget", budget) < 0:
        raise ValueError(f"budget must not be negative, but is {budget!r}")
    samples = whole_number("samples", samples, 1)
    seed = whole_number("seed", seed, 0)
    model = on_host(model)
    noises = noise_list(noise)
    perturbation = Noises(noises).perturbation(model)
    options = resolve(model.A, engine, 1)
    nominal = solve_nominal(model, Simplex(), engine)
    robust = _Robust(model, perturbation, np.inf if budget is None else float(budget))
    found = robust.solve(nominal, options)
    price = float((found.fun - nominal.fun) * (-1 if model.maximize else 1)) + 0.0
    solved = found.status == OPTIMAL
    broken = (
        _count_broken(model, perturbation, found.x, nominal.units, samples, seed, options.engine)
        if solved
        else 0
    )

    normal = any(item.distribution == "normal" for item in noises)
    if solved:
        certain = not normal and robust.covers_all and not broken
        notes = [
            f"{_safety(certain, broken / samples, robust.unprotected)} {_price(nominal, price)}",
            f"Sampled copies in which it breaks an inequality or a bound: "
            f"{how_often(broken, samples)}.",
        ]
    else:
        notes = [_why_none(model, found, nominal)]
    if robust.unprotected:
        notes.append(
            "No plan can hold an uncertain equality in every copy. These hold "
            "only at their nominal "
            f"values: {listing(robust.unprotected)}."
        )
    if budget is not None:
        notes.append(
            f"Each row is protected against {budget:g} of its numbers being at their worst at once."
        )
    if normal:
        notes.append(
            f"Normal noise has no bound; it is covered to {SIGMAS:g} standard "
            f"deviations in each number."
        )
    return ProtectedPlan(
        **found.public(),
        _model=model,
        nominal=as_solution(nominal, model),
        price=price,
        unprotected=robust.unprotected,
        samples=samples if solved else 0,
        violated=broken / samples if solved else np.nan,
        notes=notes,
    )


def _safety(certain: bool, broken: float, unprotected: list[str]) -> str:
    """Only a plan that holds for all the noise is called safe."""
    if broken:
        return f"This plan is only partly protected: it breaks in {percent(broken)} of the copies."
    if not certain:
        return "This plan held in every sampled copy, but rarer noise can break it."
    if unprotected:
        return "A safe plan exists for the inequalities and bounds, but not for the equalities."
    return "A safe plan exists."


def _price(nominal: Answers, price: float) -> str:
    if nominal.status != OPTIMAL:
        return f"The model as given is {STATUS_NAMES[nominal.status]}."
    if not nominal.fun:
        return f"Its price is {price:.6g}."
    share = percent(abs(price / nominal.fun))
    return f"Its price is {price:.6g}, {share} of the nominal objective."


def _why_none(model: LinearProgram, found: Answers, nominal: Answers) -> str:
    if found.status != INFEASIBLE:
        return f"No safe plan was found: the protected model ended {STATUS_NAMES[found.status]}."
    if nominal.status == INFEASIBLE:
        return "No safe plan exists: the model is infeasible even without noise."
    weights = np.abs(found.farkas) * nominal.units[model.shape[1] : -1]
    order = np.argsort(-weights)
    rows = [model.row_names[i] for i in order[is_blamed(weights)[order]]]
    cause = (
        f"these rows cannot all be protected: {listing(rows)}"
        if rows
        else "a variable's bounds can cross"
    )
    return (
        f"No safe plan exists: {cause}. Measure their numbers better, loosen "
        f"them, or try a --budget."
    )


class _Robust:
    """Each side of an inequality is kept as `sign * a x <= limit`."""

    def __init__(self, model: LinearProgram, noise: Perturbation, budget: float) -> None:
        self.model = model
        self.budget = budget
        width = noise.widths(COVERED).arrays()
        equal = model.row_lower == model.row_upper
        fixed = model.lower == model.upper
        uncertain = width["A"].any(axis=1) | (width["row_upper"] > 0) | (width["row_lower"] > 0)
        self.unprotected = [model.row_names[i] for i in np.flatnonzero(equal & uncertain)]
        self.unprotected += [
            model.column_names[j] for j in np.flatnonzero(fixed & (width["upper"] > 0))
        ]
        share = min(budget, 1.0) * ~fixed
        self.lower = model.lower + share * width["lower"]
        self.upper = model.upper - share * width["upper"]
        tops, bottoms = (
            np.flatnonzero(uncertain & ~equal & np.isfinite(v))
            for v in (model.row_upper, model.row_lower)
        )
        self.row = np.concatenate([tops, bottoms])
        self.sign = np.concatenate([np.ones(len(tops)), -np.ones(len(bottoms))])
        self.a = np.column_stack(
            [model.A[self.row], -np.concatenate([model.row_upper[tops], model.row_lower[bottoms]])]
        )
        self.a *= self.sign[:, None]
        sides = np.concatenate([width["row_upper"][tops], width["row_lower"][bottoms]])
        self.width = np.column_stack([width["A"][self.row], sides])
        most_uncertain = np.count_nonzero(self.width, axis=1).max(initial=1)
        self.covers_all = bool(budget >= most_uncertain)

    def _worst_rows(self, z: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The worst case of each side for z = (x, 1), or for a ray (d, 0); and which it breaks."""
        # A variable at zero counts as about to move the way it may, which saves a round.
        way = np.where(z != 0, np.sign(z), np.append(np.where(self.upper <= 0, -1.0, 1.0), 1.0))
        used = 1.0
        if self.budget < len(z):
            rank = np.argsort(np.argsort(-self.width * np.abs(z), axis=1, kind="stable"), axis=1)
            used = np.clip(self.budget - rank, 0, 1)
        rows = self.a + used * self.width * way
        return rows, rows @ z > _BREACH * (np.abs(rows) @ np.abs(z) + z[-1] * unit[self.row] / 8)

    def solve(self, nominal: Answers, options: Options) -> Answers:
        model = self.model
        m, n = self.model.shape
        cuts = np.empty((0, n + 1))
        side = np.empty(0, np.int64)
        basis = nominal.basis
        best = -np.inf
        sense = -1.0 if model.maximize else 1.0
        for _ in range(MOST_ROUNDS):
            lp = {
                "c": model.c,
                "A": np.vstack([model.A, cuts[:, :n]]),
                "row_lower": np.append(model.row_lower, np.full(len(cuts), -np.inf)),
                "row_upper": np.append(model.row_upper, -cuts[:, n]),
                "lower": self.lower,
                "upper": self.upper,
            }
            batch = Programs.of({name: v[None] for name, v in lp.items()})
            found = only_instance(
                minimise(batch, options, Start(basis[None]), maximize=model.maximize)
            )
            if found.status not in (OPTIMAL, UNBOUNDED):
                break
            rows, broken = self._worst_rows(np.append(found.x, 1.0), found.units[n:])
            if found.status == UNBOUNDED and not broken.any():
                rows, broken = self._worst_rows(np.append(found.ray, 0.0), found.units[n:])
            if not broken.any():
                break
            # Slack cuts are dropped only after progress, so that none can return for ever.
            keep = np.ones(len(cuts), bool)
            if sense * found.fun > best + 1e-7 * abs(found.fun) and len(cuts) > m:
                best = sense * found.fun
                keep = found.basis[n + m :] != 0
            cuts = np.vstack([cuts[keep], rows[broken]])
            side = np.append(side[keep], np.flatnonzero(broken))
            basis = np.concatenate(
                [
                    found.basis[: n + m],
                    found.basis[n + m :][keep],
                    np.zeros(broken.sum(), np.int8),
                ]
            )
        else:
            status = np.int8(ITERATION_LIMIT)
            found = replace(
                found, status=status, row_duals=found.row_duals[:m], farkas=found.farkas[:m]
            )
        return replace(
            found,
            fun=found.fun + model.offset,
            row_duals=self._by_row(found.row_duals, side),
            farkas=self._by_row(found.farkas, side),
            activity=found.activity[:m],
            basis=None,
        )

    def _by_row(self, multipliers: np.ndarray, side: np.ndarray) -> np.ndarray:
        """A cut's multiplier belongs to the row that it protects."""
        m = self.model.shape[0]
        of_cuts = multipliers[m:]
        side = side[: len(of_cuts)]
        return multipliers[:m] + np.bincount(self.row[side], self.sign[side] * of_cuts, m)


def _shifts(terms: Terms, size: int, inputs: np.ndarray) -> np.ndarray:
    """What the terms add to each of `size` numbers, with a row for each copy."""
    count = len(inputs)
    places = (np.arange(count)[:, None] * size + terms.place).ravel()
    amounts = (inputs[:, terms.input] * terms.weight).ravel()
    return np.bincount(places, amounts, count * size).reshape(count, size)


def _count_broken(
    model: LinearProgram,
    noise: Perturbation,
    x: np.ndarray,
    units: np.ndarray,
    samples: int,
    seed: int,
    engine: Engine,
) -> int:
    """In how many copies x breaks an inequality or a bound."""
    m, n = model.shape
    value = np.concatenate([x, model.A @ x])
    terms = np.concatenate([np.abs(x), np.abs(model.A) @ np.abs(x)])
    limits = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
    sizes = [np.where(np.isfinite(limit), np.abs(limit), 0.0) for limit in limits]
    slack = [TOLERANCE * (terms + size + units[:-1] / 8) for size in sizes]

    def on_limits(of_columns: str, of_rows: str) -> Terms:
        rows = noise.terms_on(of_rows)
        return Terms.joined([noise.terms_on(of_columns), replace(rows, place=n + rows.place)])

    on_lower = on_limits("lower", "row_lower")
    on_upper = on_limits("upper", "row_upper")
    entries = noise.terms_on("A")
    row, column = np.divmod(entries.place, max(n, 1))
    on_activity = Terms(n + row, entries.input, entries.weight * x[column])
    broken = 0
    length = max(2**21 // (noise.input_count + m + n), 1)
    for first in range(0, samples, length):
        copies = range(first, min(first + length, samples))
        u = noise.inputs(engine, seed, copies)
        z = value + _shifts(on_activity, n + m, u)
        below = limits[0] + _shifts(on_lower, n + m, u) - z > slack[0]
        above = z - limits[1] - _shifts(on_upper, n + m, u) > slack[1]
        broken += int(((below | above) & (limits[0] < limits[1])).any(axis=1).sum())
    return broken
