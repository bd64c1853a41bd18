"""Parses the text of a formula into a tree, from the tokens that openpyxl finds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..archive import LAST_COLUMN, LAST_ROW
from .coercion import parse_numeral
from .values import ExcelError, FormulaRefused, Operand, grid_of

if TYPE_CHECKING:
    from openpyxl.formula.tokenizer import Token

# A formula may have this many characters. Excel shows at most 8,192, but saves some names longer.
LONGEST = 16_384
# A formula's tree may have this many levels. Excel allows 64 functions within each other.
DEEPEST = 150
# An operator with a higher number binds more tightly. The last three combine ranges.
_PRECEDENCE = dict.fromkeys(("=", "<>", "<", ">", "<=", ">="), 1)
_PRECEDENCE |= {"&": 2, "+": 3, "-": 3, "*": 4, "/": 4, "^": 5, "%": 6, ",": 8, " ": 9, ":": 10}
# A leading sign binds more tightly than a power, so -2^2 is 4.
_UNARY_PRECEDENCE = 7

_COLUMN = r"\$?[A-Za-z]{1,3}"
_ROW = r"\$?[0-9]{1,7}"
# This matches one reference: an optional sheet, and then cells, an error, a table's part or a name.
_PART = re.compile(
    rf"(?:(?:'(?P<quoted>(?:[^']|'')++)'|(?!{_COLUMN}{_ROW}:)(?P<sheet>[^'!:]++(?::[^'!:]++)?))!)?"
    rf"(?:(?P<cells>{_COLUMN}{_ROW}(?::{_COLUMN}{_ROW})?|{_COLUMN}:{_COLUMN}|{_ROW}:{_ROW})"
    r"|(?P<error>\#[A-Z/0]++[!?]?)(?:[$A-Z0-9:]*+)"
    r"|(?P<table>[^\[\]:!]*+)\[(?P<items>.*)\]"
    r"|(?P<name>[^\[\]:!#]++))(?=:|\Z)",
    re.DOTALL,
)
# Brackets mark a workbook, since no sheet's or function's name may hold them. [0] is this one.
_OTHER_WORKBOOK = re.compile(r"\[(?!0\]).+\]")
# This splits one corner of a range at its dollar signs, which openpyxl's own parsers drop.
_CORNER = re.compile(r"(\$?)([A-Za-z]*)(\$?)([0-9]*)")


@dataclass(frozen=True)
class Constant:
    """A literal value or array. None is an argument that was left out."""

    value: Operand


@dataclass(frozen=True)
class Reference:
    """A reference such as B2, Plan!$B$2:D4 or C:C.

    `rows` and `columns` hold its edges, each as a number and whether a $ makes it absolute. A whole
    column has no rows, and a whole row has no columns.
    """

    sheet: str | None
    rows: list[tuple[int, bool]]
    columns: list[tuple[int, bool]]


@dataclass(frozen=True)
class Name:
    """A defined name, the name of a table, or a name that LET binds."""

    sheet: str | None
    name: str


@dataclass(frozen=True)
class TablePart:
    """A structured reference such as Stock[price]. `items` is the text in its outer brackets."""

    table: str
    items: str


@dataclass(frozen=True)
class Chain:
    """A run of operands with operators of equal precedence between them, as in A1+B1-C1."""

    operands: list["Node"]
    operators: list[str]


@dataclass(frozen=True)
class Call:
    """A call of a worksheet function. Its name is in upper case."""

    name: str
    operands: list["Node"]


@dataclass(frozen=True)
class ExternalLink:
    """A reference to another workbook, or a call of a function that another workbook defines."""


Node = Constant | Reference | Name | TablePart | Chain | Call | ExternalLink
# A token is its kind and its node. The kind is "operand", "open" (with a `Call` if the parenthesis
# follows a function's name), "next" (between arguments), "end", an operator or other punctuation.
_Token = tuple[str, Node | None]
_END = ("end", None)


def parse(formula: str) -> Node:
    """Returns the tree of a formula, with or without its "=".

    Raises `FormulaRefused` if the formula is malformed, too long or too deeply nested.
    """
    if len(formula) > LONGEST:
        raise FormulaRefused(f"the limit for a formula is {LONGEST:,} characters")
    parser = _Parser(list(_tokens(formula)))
    tree = parser.expression(0, 0)
    parser.expect("end")
    return tree


def walk(tree: Node) -> Iterator[Node]:
    """Yields a tree and every node below it."""
    pending = [tree]
    while pending:
        part = pending.pop()
        yield part
        pending += part.operands if isinstance(part, Chain | Call) else ()


def _malformed() -> FormulaRefused:
    return FormulaRefused("the formula is malformed")


def _tokens(formula: str) -> Iterator[_Token]:
    """Yields a formula's tokens. A space between two operands is the intersection operator."""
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
        tokens = list(_converted(item))
        if ends_operand and after_space and tokens[0][0] in ("operand", "open"):
            yield " ", None
        yield from tokens
        ends_operand = tokens[-1][0] in ("operand", ")")
        after_space = False
    yield _END


def _converted(item: "Token") -> Iterator[_Token]:
    """Yields the tokens that one of openpyxl's tokens stands for."""
    value = item.value
    if item.type == item.OPERAND:
        if item.subtype == item.TEXT:
            yield "operand", Constant(value[1:-1].replace('""', '"'))
        elif value.upper() in ("TRUE", "FALSE"):
            yield "operand", Constant(value.upper() == "TRUE")
        elif (number := parse_numeral(value)) is not None:
            yield "operand", Constant(number if abs(number) < 1e309 else ExcelError("#NUM!"))
        else:
            yield from _references(value)
    elif item.subtype == item.OPEN and value != "{":
        # A reference may come before the function's name, as in A1:INDEX(...).
        before, colon, name = value[:-1].rpartition(":")
        yield from _references(before + colon)
        name = re.sub(r"@|_XL(FN|WS)\.", "", name.upper())
        yield "open", Call(name, []) if name else None
    else:
        yield ("next" if item.type == item.SEP and value == "," else value), None


def _references(text: str) -> Iterator[_Token]:
    """Yields the tokens of one reference, or of several with colons between them."""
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
    """Returns the node for a match of `_PART`."""
    from openpyxl.utils import column_index_from_string

    sheet = part["quoted"].replace("''", "'") if part["quoted"] else part["sheet"]
    # The prefix [0] means this workbook.
    sheet = (sheet or "").removeprefix("[0]") or None
    if part["error"] or sheet == "#REF":
        return Constant(ExcelError(part["error"] or "#REF!"))
    if sheet and _OTHER_WORKBOOK.search(sheet):
        return ExternalLink()
    if part["items"] is not None:
        return TablePart(part["table"], part["items"])
    if part["name"]:
        return Name(sheet, part["name"])
    rows = []
    columns = []
    for corner in part["cells"].split(":"):
        first_pin, column, second_pin, row = _CORNER.findall(corner)[0]
        if column:
            columns.append((column_index_from_string(column), bool(first_pin)))
        if row:
            rows.append((int(row), bool(second_pin if column else first_pin)))
    if len(rows) == 1 and (columns[0][0] > LAST_COLUMN or not 0 < rows[0][0] <= LAST_ROW):
        # A text such as ZZZ1 lies beyond the sheet, so it is a name.
        return Name(sheet, part["cells"])
    return Reference(sheet, rows, columns)


class _Parser:
    """Builds a tree from tokens by precedence climbing."""

    def __init__(self, tokens: list[_Token]) -> None:
        self.tokens = tokens[::-1]

    @property
    def kind(self) -> str:
        """Returns the kind of the next token."""
        return self.tokens[-1][0]

    def take(self, kind: str) -> bool:
        """Consumes the next token if it is of this kind, and returns whether it was."""
        is_next = self.kind == kind
        if is_next and kind != "end":
            self.tokens.pop()
        return is_next

    def expect(self, kind: str) -> None:
        if not self.take(kind):
            raise _malformed()

    def expression(self, weakest: int, depth: int) -> Node:
        """Parses an expression whose operators all bind more tightly than `weakest`."""
        if depth > DEEPEST:
            raise FormulaRefused(f"the limit for a formula is {DEEPEST} levels of nesting")
        tree = self.operand(depth + 1)
        while (precedence := _PRECEDENCE.get(self.kind, 0)) > weakest:
            operands = [tree]
            operators = []
            while _PRECEDENCE.get(self.kind) == precedence:
                sign = self.tokens.pop()[0]
                operators.append("/" if sign == "%" else sign)
                operands.append(
                    Constant(100.0) if sign == "%" else self.expression(precedence, depth + 1)
                )
            tree = Chain(operands, operators)
        return tree

    def operand(self, depth: int) -> Node:
        """Parses a value, a reference, a signed operand, an array, parentheses or a call."""
        if self.kind == "end":
            raise _malformed()
        kind, node = self.tokens.pop()
        if kind == "operand" and node is not None:
            return node
        if kind in ("+", "-"):
            inner = self.expression(_UNARY_PRECEDENCE, depth)
            return inner if kind == "+" else Chain([Constant(0.0), inner], ["-"])
        if kind == "{":
            return self.array()
        if kind != "open":
            raise _malformed()
        if not isinstance(node, Call):
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        operands: list[Node] = []
        while not self.take(")"):
            if operands:
                self.expect("next")
            is_left_out = self.kind in ("next", ")")
            operands.append(Constant(None) if is_left_out else self.expression(0, depth))
        return ExternalLink() if _OTHER_WORKBOOK.search(node.name) else Call(node.name, operands)

    def array(self) -> Node:
        """Parses an array constant such as {1,2;3,4}, after its opening brace."""
        rows: list[list[Operand]] = [[]]
        while True:
            is_negative = self.take("-")
            item = self.tokens[-1][1]
            self.expect("operand")
            if not isinstance(item, Constant) or (is_negative and type(item.value) is not float):
                raise _malformed()
            value = item.value
            rows[-1].append(-value if is_negative and isinstance(value, float) else value)
            if self.take(";"):
                rows.append([])
            elif not self.take("next"):
                break
        self.expect("}")
        if any(len(row) != len(rows[0]) for row in rows):
            raise _malformed()
        return Constant(grid_of([entry for row in rows for entry in row], (len(rows), -1)))
