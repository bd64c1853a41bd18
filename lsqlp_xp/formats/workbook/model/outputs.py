"""Finds the cell that a study is to keep as an output, and writes it as a sum of the variables."""

from ....models.origins import CellFormula
from ....text.errors import FormatError
from ..addresses import Address, Area
from ..values import AffineExpression, FormulaRefused, as_affine
from ..varying import NotPolynomial, Varying
from .inputs import VariedModel
from .program import SolverModel

MOST_CANDIDATES = 5_000  # The labels of at most this many cells are compared with a name.


def cells_labelled(source: SolverModel, label: str) -> list[Address]:
    """Returns the formula cells that have this label, in any letter case."""
    if label in source.row_names:
        return [source.row_cells[source.row_names.index(label)]]
    wanted = " ".join(label.split()).casefold()
    parts = {wanted, *wanted.split(", ")}  # A cell in a table has a label at its side and its top.
    texts = [
        cell
        for cell, value in source.book.saved.items()
        if isinstance(value, str) and " ".join(value.split()).rstrip(":= ").casefold() in parts
    ]
    rows = {(cell.sheet, cell.row) for cell in texts}
    columns = {(cell.sheet, cell.column) for cell in texts}
    in_line = [
        cell
        for cell in source.book.formulas
        if (cell.sheet, cell.row) in rows or (cell.sheet, cell.column) in columns
    ]
    if len(in_line) > MOST_CANDIDATES:
        raise ValueError("too many formulas are in line with that label; give the cell's address")
    return [
        cell
        for cell in in_line
        if wanted in (source.labels.of_cell(cell, fully).casefold() for fully in (False, True))
    ]


def cell_formula(model: VariedModel, cell: Address) -> CellFormula:
    """Returns a cell as a sum that holds in every copy. Raises ValueError if there is none."""
    source = model.source
    if cell == source.dialog.objective and source.dialog.goal != "value":
        raise ValueError(f"the cell {cell} is the objective, which every study keeps")
    saved = as_affine(source.values_of([Area.of(cell)], source.calculation())[0])
    row = source.own_rows.get(cell)
    try:
        value = as_affine(source.values_of([Area.of(cell)], model.in_polynomials())[0])
    except (NotPolynomial, FormulaRefused, FormatError):
        raise _varied(cell, "in a way that is no sum of products") from None
    if not _variables(value):
        raise ValueError(f"no variable feeds the cell {cell}, so it is no result of the plan")
    if isinstance(value.constant, Varying):
        raise _varied(cell, "in a term that has no variable")
    if row is None and any(isinstance(weight, Varying) for weight in value.terms.values()):
        raise ValueError(
            f"a varied cell feeds the cell {cell}, which a study can then follow only if it is a "
            f"constraint. In Solver, add {cell.coordinate} <= 1E+30, which limits nothing"
        )
    label = source.labels.of_cell(cell)
    title = f"the cell {cell}" + (f" ({label})" if label else "")
    weights = {j: float(saved.terms[j]) for j in _variables(saved)}
    return CellFormula(title, weights, float(saved.constant), row)


def _variables(value: AffineExpression) -> list[int]:
    """Returns the variables in a sum. One whose coefficient is a word counts as 0, as in Excel."""
    return [j for j in value.terms if isinstance(j, int)]


def _varied(cell: Address, how: str) -> ValueError:
    return ValueError(
        f"a varied cell feeds the cell {cell} {how}, which a study cannot follow. Keep the cells "
        'that feed it as outputs, and work it out from study.to_pandas("copies")'
    )
