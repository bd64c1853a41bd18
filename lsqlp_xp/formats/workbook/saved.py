"""Decides whether the value that is saved beside a formula may stand in for it.

That is needed where a formula has a function that is not worked out here, or a link to another
workbook. The value must be up to date, and it must be the same for every plan and every copy.
"""

from collections.abc import Iterator, Mapping

from .book import Book, Formula
from .evaluation import ARRAYS, Evaluation
from .formulas import Call, Chain, Name, Node, Reference, TablePart, parts_of
from .places import Address, Area
from .values import Linear, Refusal, Unknown, Value, as_form

AGREEMENT = 1e-6  # between a saved value and ours
_VOLATILE = {"RAND", "RANDBETWEEN", "RANDARRAY", "NOW", "TODAY", "CELL", "INFO", "RTD"}
_TYPE_IT = "Type the value in, or use functions that are supported"


def stale(what: str, reason: str) -> str:
    """Returns the message for a saved value that is needed although it may be out of date."""
    return (
        f"{what} is not supported, and the saved value may be stale, since {reason}. Set Excel to "
        "calculate automatically and save the workbook from it, or type the value in"
    )


def values_read(evaluation: Evaluation, formula: Formula, what: str) -> Iterator[Value]:
    """Yields the value of every cell that the formula can read, in any of its branches.

    Raises `Refusal` if those cells cannot be known.
    """
    for part in _parts(evaluation, formula.tree):
        if isinstance(part, Call) and (reason := _hidden_inputs(evaluation.book, formula, part)):
            raise Refusal(f"{what} is not supported, and {reason}. {_TYPE_IT}")
        for area in _areas(evaluation, part, what):
            yield from evaluation.grid(area).flat


def _parts(evaluation: Evaluation, tree: Node) -> Iterator[Node]:
    """Yields the nodes of a tree, and of the defined names that it uses or calls."""
    followed = set()
    pending = [tree]
    while pending:
        for part in parts_of(pending.pop()):
            yield part
            name = Name(None, part.name) if isinstance(part, Call) else part
            if isinstance(name, Name) and name not in followed:
                followed.add(name)
                pending += filter(None, [evaluation.definition(name)])


def _hidden_inputs(book: Book, formula: Formula, call: Call) -> str:
    """Says why a function's result depends on more than its arguments, if it does."""
    from openpyxl.utils import FORMULAE

    if call.name in _VOLATILE:
        return f"{call.name} changes whenever the workbook is calculated"
    if call.name == "TABLE":
        return "the model may feed a what-if table"
    is_built_in = call.name in FORMULAE or f"_XLFN.{call.name}(" in formula.text.upper()
    if book.has_macros and call.name.isupper() and not is_built_in:
        return f"{call.name[:40]} may be a macro, which can read any cell"
    return ""


def _areas(evaluation: Evaluation, part: Node, what: str) -> list[Area]:
    """Returns the ranges that a node itself refers to."""
    name = part.name if isinstance(part, Call) else ""
    is_computed = name in ("OFFSET", "INDIRECT", "ANCHORARRAY")
    is_computed |= isinstance(part, Chain) and part.operators[0] == ":"
    if isinstance(part, Call) and name in ("SUMIF", "AVERAGEIF") and len(part.operands) == 3:
        # The range that is summed takes the shape of the one that is tested.
        tested, summed = (_range(evaluation, own) for own in part.operands[::2])
        if isinstance(tested, Area) and isinstance(summed, Area):
            last = summed.at(tested.bottom - tested.top, tested.right - tested.left)
            return [Area(*summed.at(), last.row, last.column)]
        return []
    if not is_computed and not isinstance(part, Reference | Name | TablePart):
        return []
    found = _range(evaluation, part)
    if is_computed and not isinstance(found, Area):
        raise Refusal(f"{what} is not supported, and the formula may read any cell. {_TYPE_IT}")
    return [found] if isinstance(found, Area) else found if isinstance(found, list) else []


def _range(evaluation: Evaluation, part: Node) -> Value:
    try:
        return evaluation.value(part, ARRAYS)
    except Unknown:
        return None


def disagreements(
    book: Book, values: Mapping[Address, Value], variables: list[Address]
) -> Iterator[str]:
    """Describes each formula whose saved value is not the one that was worked out for it."""
    saved = book.saved
    plan = [value if type(value := saved.get(cell)) is float else 0.0 for cell in variables]
    chosen = set(variables)
    for cell, value in values.items():
        before = saved.get(cell)
        if cell in chosen or not isinstance(before, float | bool):
            continue
        if isinstance(value, float | bool | Linear):
            form = as_form(value if isinstance(value, Linear) else float(value))
            parts = [float(w) * plan[j] for j, w in form.terms.items() if isinstance(j, int)]
            parts.append(float(form.constant))
            now = sum(parts)
            if abs(now - before) > AGREEMENT * max(1e-3, sum(map(abs, parts))):
                yield f"cell {cell} was saved as {before:.8g}, but its formula gives {now:.8g}"
