"""`SolverModel`: a dialog and its cells as a linear program, for any values of some inputs."""

import math
from collections.abc import Iterator
from typing import Any

from ...models.problems import LinearProgram
from ..draft import Draft, as_limit, limits_of
from ..text import stem
from .book import Book
from .calculation import Calculation
from .dialog import Constraint, Dialog
from .labels import Labels
from .places import Address, Area
from .values import Failure, Linear, attempt, linear, times, total

AGREEMENT = 1e-6  # between a saved value and ours


class SolverModel:
    def __init__(self, book: Book, sheet: str) -> None:
        self.book = book
        self.dialog = dialog = Dialog(book, sheet)
        cells = dict.fromkeys(cell for area in dialog.variables for cell in area.cells())
        self.columns = {cell: j for j, cell in enumerate(cells)}
        self.variables = {cell: Linear({j: 1.0}) for cell, j in self.columns.items()}
        self.labels = Labels(book, self.variables)
        self.column_names = self.labels.of_cells(dialog.variables)
        self.objective_name = dialog.objective and self.labels.of_cell(dialog.objective)
        lefts = [area for own in dialog.constraints for area in own.left]
        of_rows = [area for area in lefts if any(cell not in cells for cell in area.cells())]
        self.row_names = self.labels.of_cells(of_rows, self.objective_name or "")

    def calculation(self) -> Calculation:
        return Calculation(self.book, dict(self.variables), {})

    def program(self, calculation: Calculation) -> LinearProgram:
        dialog = self.dialog
        assembly = _Assembly(self)
        for constraint in sorted(dialog.constraints, key=lambda own: own.relation != "binary"):
            for cell, left, right in self._sides(constraint, calculation):
                assembly.add(cell, left, constraint.relation, right)
        objective = Linear({})
        if dialog.objective:
            objective = _as_form(self._cells([Area.of(dialog.objective)], calculation)[0])
            if dialog.goal == "value":
                name = self.objective_name or dialog.objective.short
                side = dialog.target - objective.constant
                assembly.draft.add_row(name, objective.terms, side, side)
                objective = Linear({})
        draft = assembly.draft
        if dialog.is_nonnegative:
            for j in range(len(draft.lower)):
                draft.lower[j] = draft.lower[j] if (j, ">=") in assembly.bounded else 0.0
        if dialog.objective and not math.isfinite(objective.constant):
            raise self.book.error(dialog.objective, "its value is not finite")
        model = draft.program(
            objective.terms,
            maximize=dialog.goal == "max",
            offset=objective.constant,
            name=stem(self.book.path),
            objective_name=self.objective_name or "objective",
        )
        return model.relaxed() if dialog.ignores_integers else model

    def _cells(self, areas: list[Area], calculation: Calculation) -> list[Any]:
        cells = [cell for area in areas for cell in area.cells()]
        calculation.work_out(cells)
        values = zip(calculation.cells(cells), cells, strict=True)
        return [self._checked(value, cell) for value, cell in values]

    def _checked(self, value: Any, cell: Address) -> Any:
        found = _side(value)
        if not isinstance(found, Failure):
            return found
        is_text = "text" in found.reason
        problem = found.reason if is_text else f"it gives {found.code}: {found.reason}".strip(": ")
        used = f", and {cell} needs it" if found.cell not in (None, cell) else ""
        raise self.book.error(found.cell or cell, problem + used)

    def _sides(
        self, constraint: Constraint, calculation: Calculation
    ) -> Iterator[tuple[Address, Any, Any]]:
        """Each cell on the left, its value, and the value on the right."""
        cells = [cell for area in constraint.left for cell in area.cells()]
        name = f"solver_rhs{constraint.number}"
        if constraint.relation in ("integer", "binary"):
            if not all(cell in self.columns for cell in cells):
                raise self.dialog.error(
                    f"solver_lhs{constraint.number}",
                    f"only a variable can be {constraint.relation}",
                )
            return ((cell, None, None) for cell in cells)
        rights = []
        for value in self.dialog.result(name, calculation).flat:
            found = _side(value)
            if isinstance(found, Failure) and found.cell is None:
                raise self.dialog.error(name, found.reason or f"it is {found.code}")
            rights.append(self._checked(found, getattr(found, "cell", None) or cells[0]))
        if len(rights) not in (1, len(cells)):
            problem = f"it has {len(cells)} cells on the left and {len(rights)} on the right"
            raise self.dialog.error(name, problem)
        lefts = self._cells(constraint.left, calculation)
        return zip(cells, lefts, rights * (len(cells) // len(rights)), strict=True)

    def notes(self, calculation: Calculation, model: LinearProgram) -> Iterator[str]:
        """After `program`, what the reader should know."""
        dialog = self.dialog
        if dialog.objective is None:
            yield "Solver has no objective cell here, so any feasible plan is optimal"
        if dialog.is_nonnegative is None and (model.lower == -math.inf).any():
            yield "Solver's option to make variables non-negative is not saved, and is taken as off"
        for cell, what in list(calculation.borrowed.items())[:1]:
            others = len(calculation.borrowed) - 1
            more = f", as are those of {others:,} more cells" if others else ""
            yield f"cell {cell}: {what} is not supported, so its saved value is used{more}"
        yield from self._disagreement(calculation)

    def _disagreement(self, calculation: Calculation) -> Iterator[str]:
        """The saved values are an independent check, unless the file was never calculated."""
        saved = self.book.saved
        plan = [value if type(value := saved.get(cell)) is float else 0.0 for cell in self.columns]
        worked_out = {
            cell: _as_form(value)
            for cell, value in calculation.certain.items()
            if type(value) in (float, Linear)
            and type(saved.get(cell)) is float
            and cell not in self.columns
        }
        for cell, form in worked_out.items() if any(saved[own] for own in worked_out) else ():
            parts = [form.constant, *(weight * plan[j] for j, weight in form.terms.items())]
            if abs(sum(parts) - saved[cell]) > AGREEMENT * max(1e-3, sum(map(abs, parts))):
                yield (
                    f"cell {cell} was saved as {saved[cell]:.8g}, but its formula gives "
                    f"{sum(parts):.8g}, which is used; was the workbook saved before it was "
                    "calculated?"
                )
                return


def _side(value: Any) -> Any:
    """A template's spare rows may hold "" on both sides."""
    return 0.0 if isinstance(value, str) and not value.strip() else attempt(linear, value)


def _as_form(value: Any) -> Linear:
    return value if type(value) is Linear else Linear({}, value)


class _Assembly:
    """A limit on a variable cell is a bound, and two limits on one formula make one row."""

    def __init__(self, model: SolverModel) -> None:
        self.model = model
        self.draft = Draft(model.book.path)
        for name in model.column_names.values():
            self.draft.add_column(name, None, None)
        self.bounded = set[tuple[int, str]]()
        self.open_rows: dict[tuple[Address, str], int] = {}  # by the side that they still lack

    def add(self, cell: Address, left: Any, relation: str, right: Any) -> None:
        j = self.model.columns.get(cell)
        if relation in ("integer", "binary"):
            assert j is not None
            self.draft.integers.add(j)
            if relation == "binary":
                self.bound(j, ">=", 0.0)
                self.bound(j, "<=", 1.0)
        elif j is None or type(right) is Linear or not self.bound(j, relation, right):
            self.row(cell, left, relation, right)

    def bound(self, j: int, relation: str, value: float) -> bool:
        """False if the variable has such a bound already."""
        sides = [(j, side) for side in (">=", "<=") if relation in (side, "=")]
        if self.bounded.intersection(sides):
            return False
        self.bounded.update(sides)
        if relation != "<=":
            self.draft.lower[j] = as_limit(value)
        if relation != ">=":
            self.draft.upper[j] = as_limit(value)
        return True

    def row(self, cell: Address, left: Any, relation: str, right: Any) -> None:
        draft = self.draft
        form = _as_form(total([left, times(right, -1.0)]))
        side = as_limit(0.0 - form.constant)
        is_plain = type(right) is float and relation != "="
        if is_plain and (cell, relation) in self.open_rows:
            limits = draft.row_upper if relation == "<=" else draft.row_lower
            limits[self.open_rows.pop((cell, relation))] = side
            return
        if is_plain:
            self.open_rows[cell, "<=" if relation == ">=" else ">="] = len(draft.row_names)
        name = self.model.column_names.get(cell)
        name = f"limit on {name}" if name else self.model.row_names[cell]
        draft.add_row(name, form.terms, *limits_of(relation, side))
