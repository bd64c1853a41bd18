"""Makes linear expressions of the formulas that test a binary variable, as SUMIF and IF may.

Any function f of one variable x that is 0 or 1 equals f(0) + (f(1) - f(0)) x. That is linear if no
other variable is left in f(1) - f(0).

The variable must be bin, or int with constant limits within 0 and 1 that no varied cell feeds. The
tested cell may also be calculated from it, as `=1-B2` is. SUMIFS, COUNTIFS and
`SUMPRODUCT(--(B2:B9>0),C2:C9)` work too, with any criterion.

A test of any other variable, a test of two variables at once, and a binary that decides whether
another variable counts are refused. So are AVERAGEIF, MINIFS and MAXIFS over binaries, and an IF on
a binary with a branch that is no number or is 1e15 or more.

In the relaxation a binary at 0.5 counts half, so Excel would show other numbers for that plan.
"""

from collections.abc import Callable

from .values import (
    AffineExpression,
    BinaryTest,
    CellValue,
    Column,
    ExcelError,
    FormulaRefused,
    Numeric,
    Scalar,
    as_affine,
    multiply,
    resolved,
    sum_of,
)

# From this size on, f(0) + (f(1) - f(0)) would lose the units of the smaller of the two values.
LARGEST_CHOICE = 1e15


def tested(test: Callable[..., CellValue], *values: CellValue) -> CellValue:
    """Applies a test that gives True or False to values, which may depend on one binary variable.

    The result is a `BinaryTest` if that variable decides it.
    """
    scalars = [resolved(value) for value in values]
    columns = list(dict.fromkeys(column for value in scalars for column in _columns(value)))
    if not columns:
        return test(*scalars)
    for column in columns:
        if column.kind != "binary":
            raise _not_binary(column)
    if columns[1:]:
        raise FormulaRefused(
            f"it tests the variables {columns[0].cell} and {columns[1].cell} together, which is "
            "not linear. Add a bin variable for the outcome, and tie it to them by constraints"
        )
    (column,) = columns
    if any(_is_rounded(value, column) for value in scalars):
        raise FormulaRefused(
            f"it tests a number that is calculated from {column.cell}, so rounding could decide "
            "the test. Test that variable itself"
        )
    if_zero, if_one = (test(*(_at(v, column, x) for v in scalars)) for x in (0.0, 1.0))
    return if_one if if_zero == if_one else BinaryTest(column, float(if_one is True))


def chosen(test: BinaryTest, if_true: CellValue, if_false: CellValue) -> AffineExpression:
    """Returns the linear expression for one of two numbers, which the test chooses."""
    column = test.column
    branches = (if_false, if_true) if test.true_at else (if_true, if_false)
    if_zero, if_one = (_number(branch, column, float(x)) for x, branch in enumerate(branches))
    step = as_affine(sum_of([if_one, multiply(if_zero, -1.0)]))
    if any(step.terms.values()):
        raise FormulaRefused(
            f"the binary variable {column.cell} decides whether another variable counts, and that "
            "product is not linear. Count the other variable always, and add the constraint that "
            "it is at most its largest value times the binary"
        )
    return as_affine(sum_of([if_zero, AffineExpression({column: step.constant})]))


def _columns(value: Scalar) -> list[Column]:
    """Returns the columns of the variables on which a value depends."""
    if isinstance(value, BinaryTest):
        return [value.column]
    terms = value.terms if isinstance(value, AffineExpression) else {}
    return [term for term, weight in terms.items() if isinstance(term, Column) and weight]


def _at(value: Scalar, column: Column, x: float) -> Scalar:
    """Returns what a value is when the variable of this column equals x."""
    if isinstance(value, BinaryTest) and value.column == column:
        return value.true_at == x
    if not isinstance(value, AffineExpression) or column not in value.terms:
        return value
    others = {term: weight for term, weight in value.terms.items() if term != column}
    return AffineExpression(others, value.constant + value.terms[column] * x)


def _is_rounded(value: Scalar, column: Column) -> bool:
    """Returns whether the value at 1 loses digits, as 1000 - 999.9 does for IF(x=1,0.1,1000)."""
    if not isinstance(value, AffineExpression):
        return False
    start, step = value.constant, value.terms.get(column)
    if not isinstance(start, float) or not isinstance(step, float):
        return False
    return 0 < abs(start + step) < abs(start) and not (start.is_integer() and step.is_integer())


def _number(branch: CellValue, column: Column, x: float) -> Numeric:
    """Returns the number that is chosen when the variable equals x. A blank is zero."""
    value = _at(resolved(branch), column, x)
    where = f"where the binary variable {column.cell} is {x:g}"
    if value is None:
        return 0.0
    if not isinstance(value, Numeric):
        shown = value.code if isinstance(value, ExcelError) else "a text, TRUE or FALSE"
        raise FormulaRefused(f"it gives {shown} {where}. Make it give a number, such as 0")
    constant = as_affine(value).constant
    if isinstance(constant, float) and abs(constant) >= LARGEST_CHOICE:
        raise FormulaRefused(
            f"it gives {constant:g} {where}, beside which other numbers are lost in rounding. "
            "Use the smallest number that is large enough"
        )
    return value


def _not_binary(column: Column) -> FormulaRefused:
    lack = "has no fixed limits of 0 and 1" if column.kind == "integer" else "may take fractions"
    return FormulaRefused(
        f"it tests the variable {column.cell}, which {lack}, so it is not linear. If that variable "
        "is 0 or 1, add the constraint bin for it. Otherwise test a new bin variable, and add the "
        f"constraint that {column.cell.coordinate} is at most its largest value times that one"
    )
