"""Parses a formula into a tree, from the tokens that openpyxl finds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..archive import LAST_COLUMN, LAST_ROW
from .coercion import numeral
from .places import column_number
from .values import Failure, Refusal, grid_of

LONGEST = 16_384  # characters; Excel shows at most 8,192, and saves some names longer
DEEPEST = 150  # levels of a tree; Excel allows 64 functions within each other
_BINDING = dict.fromkeys(("=", "<>", "<", ">", "<=", ">="), 1)
_BINDING |= {"&": 2, "+": 3, "-": 3, "*": 4, "/": 4, "^": 5, "%": 6, ",": 8, " ": 9, ":": 10}
_SIGN = 7  # binds tighter than a power: -2^2 is 4

_COLUMN = r"\$?[A-Za-z]{1,3}"
_ROW = r"\$?[0-9]{1,7}"
_PART = re.compile(
    rf"(?:(?:'(?P<quoted>(?:[^']|'')++)'|(?!{_COLUMN}{_ROW}:)(?P<sheet>[^'!:]++(?::[^'!:]++)?))!)?"
    rf"(?:(?P<cells>{_COLUMN}{_ROW}(?::{_COLUMN}{_ROW})?|{_COLUMN}:{_COLUMN}|{_ROW}:{_ROW})"
    r"|(?P<error>\#[A-Z/0]++[!?]?)(?:[$A-Z0-9:]*+)"
    r"|(?P<table>[^\[\]:!]*+)\[(?P<items>.*)\]"
    r"|(?P<name>[^\[\]:!#]++))(?=:|\Z)",
    re.DOTALL,
)
_CORNER = re.compile(r"(\$?)([A-Za-z]*)(\$?)([0-9]*)")


@dataclass(frozen=True)
class Constant:
    value: Any


@dataclass(frozen=True)
class Reference:
    """Each edge is a number and whether it is pinned by $. A whole column has no rows."""

    sheet: str | None
    rows: list[tuple[int, bool]]
    columns: list[tuple[int, bool]]


@dataclass(frozen=True)
class Name:
    sheet: str | None
    name: str


@dataclass(frozen=True)
class TablePart:
    table: str
    items: str  # what stands in its outer brackets


@dataclass(frozen=True)
class Chain:
    """Operands with operators of one strength between them."""

    operands: list["Node"]
    operators: list[str]


@dataclass(frozen=True)
class Call:
    name: str
    operands: list["Node"]


Node = Constant | Reference | Name | TablePart | Chain | Call
_Token = tuple[str, Any]  # "operand", "open" with a function's name, an operator, or punctuation
_END = ("end", None)


def parse(formula: str) -> Node:
    """With or without its "=". Raises `Refusal`."""
    if len(formula) > LONGEST:
        raise Refusal(f"the limit for a formula is {LONGEST:,} characters")
    parser = _Parser(list(_tokens(formula)))
    tree = parser.expression(0, 0)
    parser.expect("end")
    return tree


def parts_of(tree: Node) -> Iterator[Node]:
    """Yields a tree and every node below it."""
    pending = [tree]
    while pending:
        part = pending.pop()
        yield part
        pending += part.operands if isinstance(part, Chain | Call) else ()


def _malformed() -> Refusal:
    return Refusal("the formula is malformed")


def _tokens(formula: str) -> Iterator[_Token]:
    from openpyxl.formula.tokenizer import Tokenizer, TokenizerError

    text = formula.strip().removeprefix("=").replace("\r", " ").replace("\t", " ")
    try:
        items = Tokenizer(f"={text}").items
    except (TokenizerError, IndexError):
        raise _malformed() from None
    ends_operand = after_space = False
    for item in items:
        if item.type == item.WSPACE:
            after_space = True
            continue
        own = list(_converted(item))
        if ends_operand and after_space and own[0][0] in ("operand", "open"):
            yield " ", None
        yield from own
        ends_operand = own[-1][0] in ("operand", ")")
        after_space = False
    yield _END


def _converted(item: Any) -> Iterator[_Token]:
    value = item.value
    if item.type == item.OPERAND:
        if item.subtype == item.TEXT:
            yield "operand", Constant(value[1:-1].replace('""', '"'))
        elif value.upper() in ("TRUE", "FALSE"):
            yield "operand", Constant(value.upper() == "TRUE")
        elif (number := numeral(value)) is not None:
            yield "operand", Constant(number if abs(number) < 1e309 else Failure("#NUM!"))
        else:
            yield from _references(value)
    elif item.subtype == item.OPEN and value != "{":
        before, colon, name = value[:-1].rpartition(":")  # as in A1:INDEX(
        yield from _references(before + colon)
        yield "open", re.sub(r"@|_XL(FN|WS)\.", "", name.upper())
    else:
        yield ("next" if item.type == item.SEP and value == "," else value), None


def _references(text: str) -> Iterator[_Token]:
    """One, or several with colons between."""
    text = text.removeprefix("@") or text
    at = 0
    while at < len(text):
        if text[at] == ":":
            yield ":", None
            at += 1
        elif part := _PART.match(text, at):
            yield "operand", _part(part)
            at = part.end()
        else:
            raise _malformed()


def _part(part: re.Match[str]) -> Node:
    sheet = part["quoted"].replace("''", "'") if part["quoted"] else part["sheet"]
    sheet = (sheet or "").removeprefix("[0]") or None  # which is this workbook
    if part["error"] or sheet == "#REF":
        return Constant(Failure(part["error"] or "#REF!"))
    if sheet and re.search(r"\[.+\]", sheet):  # no sheet's name may hold these
        return Call("a link to another workbook", [])
    if part["items"] is not None:
        return TablePart(part["table"], part["items"])
    if part["name"]:
        return Name(sheet, part["name"])
    rows = []
    columns = []
    for corner in part["cells"].split(":"):
        first_pin, column, second_pin, row = _CORNER.findall(corner)[0]
        if column:
            columns.append((column_number(column), bool(first_pin)))
        if row:
            rows.append((int(row), bool(second_pin if column else first_pin)))
    if len(rows) == 1 and (columns[0][0] > LAST_COLUMN or not 0 < rows[0][0] <= LAST_ROW):
        return Name(sheet, part["cells"])  # such as ZZZ1, which is no cell
    return Reference(sheet, rows, columns)


class _Parser:
    def __init__(self, tokens: list[_Token]) -> None:
        self.tokens = tokens[::-1]

    @property
    def kind(self) -> str:
        return self.tokens[-1][0]

    def take(self, kind: str) -> bool:
        found = self.kind == kind
        if found and kind != "end":
            self.tokens.pop()
        return found

    def expect(self, kind: str) -> None:
        if not self.take(kind):
            raise _malformed()

    def expression(self, weakest: int, depth: int) -> Node:
        """Of the operators that bind more tightly than `weakest`."""
        if depth > DEEPEST:
            raise Refusal(f"the limit for a formula is {DEEPEST} levels of nesting")
        tree = self.operand(depth + 1)
        while (strength := _BINDING.get(self.kind, 0)) > weakest:
            operands = [tree]
            operators = []
            while _BINDING.get(self.kind) == strength:
                sign = self.tokens.pop()[0]
                operators.append("/" if sign == "%" else sign)
                operands.append(
                    Constant(100.0) if sign == "%" else self.expression(strength, depth + 1)
                )
            tree = Chain(operands, operators)
        return tree

    def operand(self, depth: int) -> Node:
        if self.kind == "end":
            raise _malformed()
        kind, value = self.tokens.pop()
        if kind == "operand":
            return value
        if kind in ("+", "-"):
            inner = self.expression(_SIGN, depth)
            return inner if kind == "+" else Chain([Constant(0.0), inner], ["-"])
        if kind == "{":
            return self.array()
        if kind != "open":
            raise _malformed()
        if not value:
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        operands: list[Node] = []
        while not self.take(")"):
            if operands:
                self.expect("next")
            is_left_out = self.kind in ("next", ")")
            operands.append(Constant(None) if is_left_out else self.expression(0, depth))
        return Call(value, operands)

    def array(self) -> Node:
        rows: list[list[Any]] = [[]]
        while True:
            is_negative = self.take("-")
            item = self.tokens[-1][1]
            self.expect("operand")
            if not isinstance(item, Constant) or (is_negative and type(item.value) is not float):
                raise _malformed()
            rows[-1].append(-item.value if is_negative else item.value)
            if self.take(";"):
                rows.append([])
            elif not self.take("next"):
                break
        self.expect("}")
        if any(len(row) != len(rows[0]) for row in rows):
            raise _malformed()
        return Constant(grid_of([own for row in rows for own in row], (len(rows), -1)))
