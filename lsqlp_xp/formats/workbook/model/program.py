"""Builds the linear program that Solver's dialog describes, from the values of its cells."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import cast

from ....models.origins import Cells
from ....models.problems import LinearProgram
from ....text.errors import FormatError
from ...draft import Draft, Terms, as_limit
from ...text import model_name_of
from ..addresses import Address, Area
from ..book import Book
from ..calculation import Calculation
from ..coercion import date_system
from ..copies import SampledCopies
from ..values import (
    AffineExpression,
    CellValue,
    Column,
    ExcelError,
    FormulaRefused,
    Numeric,
    Term,
    TextCoefficient,
    VariableKind,
    as_affine,
    resolved,
    result_or_error,
    to_numeric,
)
from ..varying import Number, Varying
from .assembly import Layout, Limit, ProgramNumbers, Row
from .dialog import Constraint, Dialog
from .labels import Labels
from .signs import implied_signs
from .variables import between_0_and_1, marked_cells


class SolverModel:
    """The Solver model of one sheet.

    Its names, rows and columns are fixed by the workbook as saved, whose calculation is `as_saved`.
    Its numbers can then be read from any other calculation, such as that of a copy.
    """

    def __init__(self, book: Book, sheet: str) -> None:
        self.book = book
        self.dialog = dialog = Dialog(book, sheet)
        cells = dict.fromkeys(cell for area in dialog.variables for cell in area.cells())
        self.columns = {cell: j for j, cell in enumerate(cells)}
        self.binary_cells = list(dict.fromkeys(marked_cells(dialog, "binary")))
        self.integer_cells = {*marked_cells(dialog, "integer"), *self.binary_cells}
        # No formula may test these variables, since none of them is marked as binary.
        self.continuous = self._variables({})
        self.variables = self.marked_variables(lambda values: Calculation(book, values, {}))
        self.labels = Labels(book, self.continuous)
        self.column_names = self.labels.of_cells(dialog.variables)
        self.objective_name = dialog.objective and self.labels.of_cell(dialog.objective)
        self.as_saved = self.calculation()
        limits = self._limits(self.as_saved)
        self.layout = Layout(limits, self.columns)
        firsts = [limits[row[0]] for row in self.layout.rows]
        self.row_names = self._row_names([limit.cell for limit in firsts])
        if dialog.objective and not isinstance(self._objective(self.as_saved), AffineExpression):
            raise book.error(
                dialog.objective,
                "it is Solver's objective, but no variable cell feeds it. Restore its formula, or "
                "set the objective to the right cell, or clear it if any feasible plan will do",
            )
        self.row_cells = [limit.cell for limit in firsts]
        constants = list(map(_moved_constant, firsts))
        # The row of each of these cells has the cell's own terms, and no others.
        self.own_rows = {
            limit.cell: i
            for i, limit in enumerate(firsts)
            if limit.cell not in self.columns and not isinstance(limit.right, AffineExpression)
        }
        if dialog.objective and dialog.goal == "value":
            self.own_rows[dialog.objective] = len(self.row_cells)
            self.row_cells.append(dialog.objective)
            constants.append(float(as_affine(self._objective(self.as_saved)).constant))
        self.cells = Cells(list(map(str, self.columns)), list(map(str, self.row_cells)), constants)

    def _variables(self, kinds: Mapping[Address, VariableKind]) -> dict[Address, CellValue]:
        return {
            cell: AffineExpression({Column.of(j, cell, kinds.get(cell, "continuous")): 1.0})
            for cell, j in self.columns.items()
        }

    def marked_variables(
        self, start: Callable[[dict[Address, CellValue]], Calculation]
    ) -> dict[Address, CellValue]:
        """Returns the value of each variable cell, marked with the variable's kind.

        An integer is binary if its limits are within 0 and 1 in the calculation that `start` makes.
        """
        limits_of = functools.partial(self._limits_of, calculation=start(dict(self.continuous)))
        general = self.integer_cells.difference(self.binary_cells)
        general -= between_0_and_1(self.dialog, general, limits_of)
        return self._variables(
            {cell: "integer" if cell in general else "binary" for cell in self.integer_cells}
        )

    def tests_variables(self) -> bool:
        """Returns whether the model is linear only because some of its variables are binary."""
        try:
            self.numbers(Calculation(self.book, dict(self.continuous), {}))
        except FormatError:
            return True
        return False

    def calculation(self) -> Calculation:
        """Returns a new calculation of the workbook as saved."""
        return Calculation(self.book, dict(self.variables), {})

    def program(self, calculation: Calculation) -> LinearProgram:
        """Returns the model of one copy."""
        numbers = self.numbers(calculation)
        draft = Draft(self.book.path)
        draft.integers = {self.columns[cell] for cell in self.integer_cells}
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
            offset=float(numbers.objective.constant),
            name=model_name_of(self.book.path),
            objective_name=self.objective_name or "objective",
        )
        return model.relaxed() if self.dialog.ignores_integers else model

    def numbers(self, calculation: Calculation) -> ProgramNumbers:
        """Returns the model's numbers, which vary if those of the calculation do."""
        limits = self._limits(calculation)
        for k, limit in enumerate(limits):
            if k in self.layout.constant or limit.cell in self.columns:
                check = functools.partial(self._check_layout, k, limit, calculation)
                resolved(calculation.evaluate(check))
        numbers = self.layout.numbers(as_affine(self._objective(calculation)), limits)
        if self.dialog.goal == "value":
            side = self.dialog.target - numbers.objective.constant
            numbers.rows.append(Row(numbers.objective.terms, side, side))
            numbers.objective = AffineExpression({})
        self._apply_non_negative_option(numbers)
        self._drop_words(numbers)
        return numbers

    def _row_names(self, cells: list[Address]) -> list[str]:
        """Returns the name of each row, given the cell on its left side."""
        lefts = [area for constraint in self.dialog.constraints for area in constraint.left]
        areas = [area for area in lefts if any(cell not in self.columns for cell in area.cells())]
        names = self.labels.of_cells(areas, self.objective_name or "")
        names |= {cell: f"limit on {name}" for cell, name in self.column_names.items()}
        row_names = [names[cell] for cell in cells]
        if self.dialog.objective and self.dialog.goal == "value":
            row_names.append(self.objective_name or self.dialog.objective.coordinate)
        return row_names

    def _objective(self, calculation: Calculation) -> Numeric:
        cell = self.dialog.objective
        return self.values_of([Area.of(cell)], calculation)[0] if cell else 0.0

    def _limits(self, calculation: Calculation) -> list[Limit]:
        """Returns the limits of all constraints, after those that binary variables imply."""
        limits = [
            Limit(cell, to_numeric(self.variables[cell]), relation, value, 0)
            for cell in self.binary_cells
            for relation, value in ((">=", 0.0), ("<=", 1.0))
        ]
        for constraint in self.dialog.constraints:
            if constraint.relation not in ("integer", "binary"):
                limits += self._limits_of(constraint, calculation)
        return limits

    def _limits_of(self, constraint: Constraint, calculation: Calculation) -> Iterator[Limit]:
        """Yields a limit for each cell on the left. One value on the right serves them all."""
        cells = [cell for area in constraint.left for cell in area.cells()]
        name = f"solver_rhs{constraint.number}"
        values = list(self.dialog.grid(name, calculation).flat)
        rights = [self._side(right, cells[0], calculation, name) for right in values]
        if len(rights) not in (1, len(cells)):
            problem = f"it has {len(cells)} cells on the left and {len(rights)} on the right"
            raise self.dialog.error(name, problem)
        lefts = self.values_of(constraint.left, calculation)
        for k, (cell, left) in enumerate(zip(cells, lefts, strict=True)):
            is_empty_text = isinstance(value := values[k % len(values)], str) and not value.strip()
            if is_empty_text and any(as_affine(left).terms.values()):
                problem = f'the limit on {cell} is "", which may mean 0 or no limit'
                raise self.dialog.error(name, f"{problem}. Write 0, or 1E+30 for none")
            yield Limit(cell, left, constraint.relation, rights[k % len(rights)], constraint.number)

    def values_of(self, areas: list[Area], calculation: Calculation) -> list[Numeric]:
        """Calculates the cells of some ranges, and returns them as sides of constraints."""
        cells = [cell for area in areas for cell in area.cells()]
        calculation.calculate(cells)
        values = zip(calculation.cells(cells), cells, strict=True)
        return [self._side(value, cell, calculation) for value, cell in values]

    def _side(
        self, value: CellValue, cell: Address, calculation: Calculation, name: str = ""
    ) -> Numeric:
        """Converts a value to one side of a constraint, or raises an error that says where it is.

        For a right side, `name` is the dialog's defined name for it.
        """
        if isinstance(value, Numeric):
            return value

        def checked() -> Numeric:
            scalar = resolved(value)
            # A template's spare rows may hold "".
            if isinstance(scalar, str) and not scalar.strip():
                return 0.0
            try:
                numeric = result_or_error(to_numeric, scalar)
            except FormulaRefused as refusal:
                numeric = ExcelError("#VALUE!", str(refusal), refusal.cell)
            if isinstance(numeric, ExcelError):
                raise self._error(numeric, cell, name)
            return to_numeric(numeric)

        with date_system(self.book.counts_from_1904):
            return to_numeric(calculation.evaluate(checked))

    def _error(self, error: ExcelError, cell: Address, name: str) -> FormatError:
        """Returns the message for an error value, which names the cell where it arose if known."""
        if name and error.cell is None:
            return self.dialog.error(name, error.reason or f"it is {error.code}")
        problem = error.reason
        if "text" not in problem:
            problem = f"it gives {error.code}: {problem}".strip(": ")
        used = f", and {cell} needs it" if not name and error.cell not in (None, cell) else ""
        return self.book.error(error.cell or cell, problem + used)

    def _check_layout(self, k: int, limit: Limit, calculation: Calculation) -> None:
        """Refuses a copy in which a limit changes between a constant and a formula of variables."""
        right = as_affine(limit.right)
        if k in self.layout.constant:
            fits = not any(right.terms.values())
        elif limit.relation == "<=" or self.columns[limit.cell] not in self.layout.unconstrained:
            fits = True
        else:
            # A negative constant would be the variable's own lower bound, in place of zero. Among
            # many copies it may have been merged with other copies' forms.
            is_constant = not isinstance(limit.right, AffineExpression) or (
                isinstance(calculation.copies, SampledCopies) and not any(right.terms.values())
            )
            fits = not (self.dialog.is_nonnegative and is_constant and right.constant < 0)
        if not fits:
            raise self.dialog.error(
                f"solver_rhs{limit.constraint}",
                f"the limit on {limit.cell} is a constant for some values of the parameters, and "
                "depends on the variables for others. Put the difference of the two sides in a "
                "cell, and limit that",
            )

    def _apply_non_negative_option(self, numbers: ProgramNumbers) -> None:
        """Gives a lower bound of zero to the variables that have none, if the option asks for it.

        If the file does not state the option, the model is refused unless it makes no difference.
        """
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

    def _drop_words(self, numbers: ProgramNumbers) -> None:
        """Removes each `TextCoefficient`, and refuses one whose variable is not held at zero."""
        signs = functools.cache(lambda: implied_signs(numbers))

        def without_words(terms: dict[Term, Number]) -> dict[Term, Number]:
            words = [term for term in terms if isinstance(term, TextCoefficient)]
            for word in words:
                counts = isinstance(terms[word], Varying) or terms[word]
                if counts and not {(word.column, 1), (word.column, -1)} <= signs():
                    variable = list(self.columns)[word.column]
                    raise self.book.error(
                        word.cell or variable,
                        f"{word.reason}, which Excel counts as 0. Type the number in, or, if the "
                        f"word bars {variable}, add the constraint {variable.coordinate} = 0",
                    )
            return (
                {j: weight for j, weight in terms.items() if isinstance(j, int)} if words else terms
            )

        numbers.objective = AffineExpression(
            without_words(numbers.objective.terms), numbers.objective.constant
        )
        for row in numbers.rows:
            row.terms = without_words(row.terms)


def _moved_constant(limit: Limit) -> float:
    """Returns the constant of a limit's cell, less that of a right side which has variables."""
    right = limit.right.constant if isinstance(limit.right, AffineExpression) else 0.0
    return float(as_affine(limit.left).constant - right)
