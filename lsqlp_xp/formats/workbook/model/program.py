"""`SolverModel`: a dialog and its cells as a linear program, for any values of some inputs."""

import functools
import math
from collections.abc import Iterator
from typing import cast

from ....models.problems import LinearProgram
from ....text.errors import FormatError
from ...draft import Draft, Terms, as_limit
from ...text import stem
from ..book import Book
from ..calculation import Calculation
from ..coercion import date_system
from ..copies import SomeCopies
from ..places import Address, Area
from ..values import (
    Failure,
    Form,
    Linear,
    Refusal,
    Term,
    Value,
    Worded,
    as_form,
    attempt,
    linear,
    settled,
)
from ..varying import Number, Varying
from .assembly import Layout, Limit, Numbers, Row
from .dialog import Constraint, Dialog
from .labels import Labels
from .signs import implied_signs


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
        self.integers = {self.columns[cell] for cell in self._whole_cells("integer", "binary")}
        self.as_saved = self.calculation()
        limits = self._limits(self.as_saved)
        self.layout = Layout(limits, self.columns)
        self.row_names = self._row_names([limits[own[0]].cell for own in self.layout.rows])
        if dialog.objective and not isinstance(self._objective(self.as_saved), Linear):
            raise book.error(
                dialog.objective,
                "it is Solver's objective, but no variable cell feeds it. Restore its formula, or "
                "set the objective to the right cell, or clear it if any feasible plan will do",
            )

    def calculation(self) -> Calculation:
        return Calculation(self.book, dict(self.variables), {})

    def program(self, calculation: Calculation) -> LinearProgram:
        """Returns the model of one copy."""
        numbers = self.numbers(calculation)
        draft = Draft(self.book.path)
        draft.integers = self.integers
        columns = zip(self.column_names.values(), numbers.lower, numbers.upper, strict=True)
        for name, lower, upper in columns:
            draft.add_column(name, as_limit(float(lower)), as_limit(float(upper)))
        for name, row in zip(self.row_names, numbers.rows, strict=True):
            limits = as_limit(float(row.lower)), as_limit(float(row.upper))
            draft.add_row(name, cast(Terms, row.terms), *limits)
        if self.dialog.objective and not math.isfinite(numbers.objective.constant):
            raise self.book.error(self.dialog.objective, "its value is not finite")
        model = draft.program(
            cast(Terms, numbers.objective.terms),
            maximize=self.dialog.goal == "max",
            offset=numbers.objective.constant,
            name=stem(self.book.path),
            objective_name=self.objective_name or "objective",
        )
        return model.relaxed() if self.dialog.ignores_integers else model

    def numbers(self, calculation: Calculation) -> Numbers:
        """Returns the model's numbers, which vary if those of the calculation do."""
        limits = self._limits(calculation)
        for k, limit in enumerate(limits):
            if k in self.layout.constant or limit.cell in self.columns:
                check = functools.partial(self._check_layout, k, limit, calculation)
                settled(calculation.evaluate(check))
        numbers = self.layout.numbers(as_form(self._objective(calculation)), limits)
        if self.dialog.goal == "value":
            side = self.dialog.target - numbers.objective.constant
            numbers.rows.append(Row(numbers.objective.terms, side, side))
            numbers.objective = Linear({})
        self._apply_non_negative_option(numbers)
        self._drop_words(numbers)
        return numbers

    def _whole_cells(self, *relations: str) -> Iterator[Address]:
        for own in self.dialog.constraints:
            for area in own.left if own.relation in relations else ():
                for cell in area.cells():
                    if cell not in self.columns:
                        problem = f"only a variable can be {own.relation}"
                        raise self.dialog.error(f"solver_lhs{own.number}", problem)
                    yield cell

    def _row_names(self, cells: list[Address]) -> list[str]:
        lefts = [area for own in self.dialog.constraints for area in own.left]
        areas = [area for area in lefts if any(own not in self.columns for own in area.cells())]
        names = self.labels.of_cells(areas, self.objective_name or "")
        names |= {cell: f"limit on {name}" for cell, name in self.column_names.items()}
        found = [names[cell] for cell in cells]
        if self.dialog.objective and self.dialog.goal == "value":
            found.append(self.objective_name or self.dialog.objective.short)
        return found

    def _objective(self, calculation: Calculation) -> Form:
        cell = self.dialog.objective
        return self._cells([Area.of(cell)], calculation)[0] if cell else 0.0

    def _limits(self, calculation: Calculation) -> list[Limit]:
        limits = [
            Limit(cell, self.variables[cell], relation, value, 0)
            for cell in dict.fromkeys(self._whole_cells("binary"))
            for relation, value in ((">=", 0.0), ("<=", 1.0))
        ]
        for constraint in self.dialog.constraints:
            if constraint.relation not in ("integer", "binary"):
                limits += self._limits_of(constraint, calculation)
        return limits

    def _limits_of(self, constraint: Constraint, calculation: Calculation) -> Iterator[Limit]:
        cells = [cell for area in constraint.left for cell in area.cells()]
        name = f"solver_rhs{constraint.number}"
        values = list(self.dialog.result(name, calculation).flat)
        rights = [self._side(own, cells[0], calculation, name) for own in values]
        if len(rights) not in (1, len(cells)):
            problem = f"it has {len(cells)} cells on the left and {len(rights)} on the right"
            raise self.dialog.error(name, problem)
        lefts = self._cells(constraint.left, calculation)
        for k, (cell, left) in enumerate(zip(cells, lefts, strict=True)):
            is_empty_text = isinstance(value := values[k % len(values)], str) and not value.strip()
            if is_empty_text and any(as_form(left).terms.values()):
                problem = f'the limit on {cell} is "", which may mean 0 or no limit'
                raise self.dialog.error(name, f"{problem}. Write 0, or 1E+30 for none")
            yield Limit(cell, left, constraint.relation, rights[k % len(rights)], constraint.number)

    def _cells(self, areas: list[Area], calculation: Calculation) -> list[Form]:
        cells = [cell for area in areas for cell in area.cells()]
        calculation.work_out(cells)
        values = zip(calculation.cells(cells), cells, strict=True)
        return [self._side(value, cell, calculation) for value, cell in values]

    def _side(self, value: Value, cell: Address, calculation: Calculation, name: str = "") -> Form:
        """Returns a value as one side of a constraint. `name` is given for a right side."""
        if isinstance(value, Form):
            return value

        def checked() -> Form:
            own = settled(value)
            if isinstance(own, str) and not own.strip():  # A template's spare rows may hold "".
                return 0.0
            try:
                found = attempt(linear, own)
            except Refusal as refusal:
                found = Failure("#VALUE!", str(refusal), refusal.cell)
            if isinstance(found, Failure):
                raise self._error(found, cell, name)
            return found

        with date_system(self.book.counts_from_1904):
            return linear(calculation.evaluate(checked))

    def _error(self, failure: Failure, cell: Address, name: str) -> FormatError:
        if name and failure.cell is None:
            return self.dialog.error(name, failure.reason or f"it is {failure.code}")
        problem = failure.reason
        if "text" not in problem:
            problem = f"it gives {failure.code}: {problem}".strip(": ")
        used = f", and {cell} needs it" if not name and failure.cell not in (None, cell) else ""
        return self.book.error(failure.cell or cell, problem + used)

    def _check_layout(self, k: int, limit: Limit, calculation: Calculation) -> None:
        """Refuses a copy in which a limit changes between a constant and a formula of variables."""
        right = as_form(limit.right)
        if k in self.layout.constant:
            fits = not any(right.terms.values())
        elif limit.relation == "<=" or self.columns[limit.cell] not in self.layout.unconstrained:
            fits = True
        else:
            # A negative constant would be the variable's own lower bound, in place of zero. Among
            # many copies it may have been merged with other copies' forms.
            is_constant = not isinstance(limit.right, Linear) or (
                isinstance(calculation.copies, SomeCopies) and not any(right.terms.values())
            )
            fits = not (self.dialog.is_nonnegative and is_constant and right.constant < 0)
        if not fits:
            raise self.dialog.error(
                f"solver_rhs{limit.constraint}",
                f"the limit on {limit.cell} is a constant for some values of the parameters, and "
                "depends on the variables for others. Put the difference of the two sides in a "
                "cell, and limit that",
            )

    def _apply_non_negative_option(self, numbers: Numbers) -> None:
        unconstrained = sorted(self.layout.unconstrained)
        if self.dialog.is_nonnegative is None and unconstrained:
            signs = implied_signs(numbers)
            if free := [j for j in unconstrained if (j, 1) not in signs]:
                raise self.dialog.error(
                    "solver_neg",
                    f"the file does not say whether {list(self.columns)[free[0]]} may be negative. "
                    'Open Solver, tick or clear "Make Unconstrained Variables Non-Negative" and '
                    "save the workbook, or give each variable a lower limit",
                )
        for j in unconstrained if self.dialog.is_nonnegative is not False else ():
            numbers.lower[j] = 0.0

    def _drop_words(self, numbers: Numbers) -> None:
        """Counts a word as a zero coefficient, which it may be only on a variable held at zero."""
        signs = functools.cache(lambda: implied_signs(numbers))

        def without_words(terms: dict[Term, Number]) -> dict[Term, Number]:
            words = [own for own in terms if isinstance(own, Worded)]
            for word in words:
                counts = isinstance(terms[word], Varying) or terms[word]
                if counts and not {(word.column, 1), (word.column, -1)} <= signs():
                    variable = list(self.columns)[word.column]
                    raise self.book.error(
                        word.cell or variable,
                        f"{word.reason}, which Excel counts as 0. Type the number in, or, if the "
                        f"word bars {variable}, add the constraint {variable.short} = 0",
                    )
            return {j: own for j, own in terms.items() if isinstance(j, int)} if words else terms

        numbers.objective = Linear(
            without_words(numbers.objective.terms), numbers.objective.constant
        )
        for row in numbers.rows:
            row.terms = without_words(row.terms)
