"""Decides whether the value that is saved beside a formula may stand in for it.

That is needed where a formula has a function that is not implemented here. The value must be up to
date, and it must be the same for every plan and every copy.

So it is refused if a variable or a varied cell can feed the formula in any branch, or if the
formula's inputs cannot be known, as with a macro, a what-if table, RAND or TODAY. It is also
refused if the workbook may be stale. That is so if the workbook is set to manual calculation, is
marked to be recalculated on opening, or has a formula in use that disagrees with its saved value.
"""

from collections.abc import Iterator, Mapping

from ..archive import LAST_COLUMN
from .addresses import Address, Area
from .book import Book, Formula
from .evaluation import Evaluation
from .formulas import Call, Chain, ExternalLink, Name, Node, Reference, TablePart, walk
from .functions.declaration import RangeMode
from .values import (
    AffineExpression,
    BinaryTest,
    FormulaRefused,
    UnsupportedFeature,
    Value,
    as_affine,
    to_numeric,
)

# A saved value may differ from the calculated one by this share of the sizes of its terms.
AGREEMENT = 1e-6
# These functions may give another result each time that Excel calculates.
_VOLATILE = {"RAND", "RANDBETWEEN", "RANDARRAY", "NOW", "TODAY", "CELL", "INFO", "RTD"}
_TYPE_IT = "Type the value in, or use functions that are supported"


def stale_message(feature: str, reason: str) -> str:
    """Returns the message for a saved value that is needed although it may be out of date."""
    return (
        f"{feature} is not supported, and the saved value may be stale, since {reason}. Set Excel "
        "to calculate automatically and save the workbook from it, or type the value in"
    )


def values_read(evaluation: Evaluation, formula: Formula, feature: str) -> Iterator[Value]:
    """Yields the value of every cell that the formula can read, in any of its branches.

    Raises `FormulaRefused` if those cells cannot be known. `feature` names what is not supported.
    """
    for part in _reachable_nodes(evaluation, formula.tree):
        if isinstance(part, Call) and (reason := _hidden_inputs(evaluation.book, formula, part)):
            raise FormulaRefused(f"{feature} is not supported, and {reason}. {_TYPE_IT}")
        for area in _areas(evaluation, part, feature):
            yield from evaluation.grid(area).flat


def _reachable_nodes(evaluation: Evaluation, tree: Node) -> Iterator[Node]:
    """Yields the nodes of a tree, and of the defined names that it uses or calls."""
    followed = set()
    pending = [tree]
    while pending:
        for part in walk(pending.pop()):
            yield part
            name = Name(None, part.name) if isinstance(part, Call) else part
            if isinstance(name, Name) and name not in followed:
                followed.add(name)
                pending += filter(None, [evaluation.definition(name)])


def _hidden_inputs(book: Book, formula: Formula, call: Call) -> str:
    """Returns why a function's result may depend on more than its arguments, or else ""."""
    from openpyxl.utils import FORMULAE

    if call.name in _VOLATILE:
        return f"{call.name} changes whenever the workbook is calculated"
    if call.name == "TABLE":
        return "the model may feed a what-if table"
    is_built_in = call.name in FORMULAE or f"_XLFN.{call.name}(" in formula.text.upper()
    if book.has_macros and not is_built_in:
        return f"{call.name[:40]} may be a macro, which can read any cell"
    return ""


def _areas(evaluation: Evaluation, part: Node, feature: str) -> list[Area]:
    """Returns the ranges that a node itself refers to. A link to another workbook is refused."""
    name = part.name if isinstance(part, Call) else ""
    is_computed = name in ("OFFSET", "INDIRECT", "ANCHORARRAY")
    is_computed |= isinstance(part, Chain) and part.operators[0] == ":"
    if isinstance(part, Call) and name in ("SUMIF", "AVERAGEIF") and len(part.operands) == 3:
        # The range that is summed takes the shape of the one that is tested.
        tested, summed = (_referred_to(evaluation, node) for node in part.operands[::2])
        if isinstance(tested, Area) and isinstance(summed, Area):
            last = summed.at(tested.bottom - tested.top, tested.right - tested.left)
            return [Area(*summed.at(), last.row, min(last.column, LAST_COLUMN))]
        return []
    if not is_computed and not isinstance(part, Reference | Name | TablePart | ExternalLink):
        return []
    target = _referred_to(evaluation, part)
    if is_computed and not isinstance(target, Area):
        raise FormulaRefused(
            f"{feature} is not supported, and the formula may read any cell. {_TYPE_IT}"
        )
    return [target] if isinstance(target, Area) else target if isinstance(target, list) else []


def _referred_to(evaluation: Evaluation, part: Node) -> Value:
    """Returns what a node refers to, or None if that takes an unsupported feature."""
    try:
        return evaluation.value(part, RangeMode.WHOLE)
    except UnsupportedFeature:
        return None


def disagreements(
    book: Book, values: Mapping[Address, Value], variables: list[Address]
) -> Iterator[str]:
    """Yields a description of each formula whose saved value is not the calculated one.

    A formula that depends on the variables is evaluated at their saved values.
    """
    saved = book.saved
    plan = [x if type(x := saved.get(cell)) is float else 0.0 for cell in variables]
    variable_cells = set(variables)
    for cell, value in values.items():
        before = saved.get(cell)
        if cell in variable_cells or not isinstance(before, float | bool):
            continue
        if isinstance(value, float | bool | AffineExpression | BinaryTest):
            expression = as_affine(to_numeric(value))
            parts = [float(w) * plan[j] for j, w in expression.terms.items() if isinstance(j, int)]
            parts.append(float(expression.constant))
            result = sum(parts)
            if abs(result - before) > AGREEMENT * max(1e-3, sum(map(abs, parts))):
                yield f"cell {cell} was saved as {before:.8g}, but its formula gives {result:.8g}"
