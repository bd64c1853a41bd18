"""Tests cells against the criteria of SUMIF, COUNTIF and the like.

A criterion is a value, or a text such as ">5" or "north*".
"""

import fnmatch
import functools
import re
from collections.abc import Callable
from typing import cast

import numpy as np

from ..binaries import tested
from ..coercion import readings, unique_reading
from ..values import (
    COMPARISONS,
    AffineExpression,
    BinaryTest,
    CellValue,
    ExcelError,
    NumericCriterion,
    PlainValue,
    Value,
    VaryingCriterion,
    ambiguous_text,
    grid_of,
    resolved,
    sort_key,
    to_plain,
)
from .declaration import Context

DIFFERENT_SIZES = "its ranges differ in size"
_CONDITION = re.compile(r"(<=|>=|<>|[<>=])?(.*)", re.DOTALL)
# These are the kinds that `sort_key` gives.
_NUMBER, _TEXT = 0, 1


def wildcard_matcher(text: str) -> Callable[[str], object]:
    """Returns a function that tests a casefolded text against a pattern with Excel's wildcards."""
    pieces = re.findall(r"~[*?~]|.", text.casefold(), re.DOTALL)
    glob = "".join(f"[{piece[-1]}]" if piece[1:] or piece == "[" else piece for piece in pieces)
    return re.compile(fnmatch.translate(glob)).match


class _CriterionTest:
    """Says whether a cell's value meets one criterion."""

    def __init__(self, criterion: CellValue) -> None:
        self.sign = ""
        # This is set if the criterion is a number in some regions only.
        self.ambiguous_operand = ""
        wanted: PlainValue
        if isinstance(criterion, VaryingCriterion):
            self.sign, wanted = criterion.sign, criterion.number
        elif isinstance(wanted := to_plain(criterion), str):
            self.sign, rest = _CONDITION.findall(wanted)[0]
            wanted = float(rest) if isinstance(wanted, NumericCriterion) else self._operand(rest)
        self.is_order = self.sign not in ("", "=", "<>")
        self.kind, self.key = sort_key(0.0 if wanted is None else wanted)
        self.matches_text = wildcard_matcher(self.key) if isinstance(self.key, str) else None

    def _operand(self, text: str) -> float | bool | str:
        """Returns what the text after a criterion's comparison sign stands for."""
        candidates = readings(text)
        if (number := unique_reading(candidates)) is not None:
            return number
        # Nobody orders numbers by a text, so ">5 kr" is a number in a spelling that is not known.
        if candidates or (self.sign not in ("", "=", "<>") and any(map(str.isdigit, text))):
            self.ambiguous_operand = text
        return {"TRUE": True, "FALSE": False}.get(text.upper(), text)

    def __call__(self, value: CellValue) -> bool:
        if isinstance(value, ExcelError):
            return self.sign == "<>"
        if (value := to_plain(value)) is None:
            is_equal = self.kind == _TEXT and not self.key
            return not self.is_order and is_equal != (self.sign == "<>")
        if self.sign == "<>" and self.key == "":  # This is met by any cell that is not blank.
            return True
        kind, key = sort_key(value)
        if self.ambiguous_operand and (
            kind == _NUMBER or (self.is_order and readings(self.ambiguous_operand))
        ):
            raise ambiguous_text(self.ambiguous_operand)
        if self.is_order:
            return kind == self.kind and COMPARISONS[self.sign](key, self.key)
        if isinstance(value, str):
            is_equal = self._equals_text(value)
        else:
            is_equal = kind == self.kind and key == self.key
        return is_equal != (self.sign == "<>")

    def also(self, so_far: CellValue, value: CellValue) -> CellValue:
        """Returns whether the value meets this criterion, and the earlier criteria are met too."""
        if so_far is True and not isinstance(value, AffineExpression | BinaryTest):
            return self(value)
        return so_far is not False and tested(lambda met, v: met is True and self(v), so_far, value)

    def _equals_text(self, text: str) -> bool:
        """Returns whether a cell's text equals the criterion, as a text or as a number."""
        if self.matches_text:
            return bool(self.matches_text(text.casefold()))
        candidates = readings(text) if self.kind == _NUMBER else frozenset()
        is_equal = any(sort_key(reading)[1] == self.key for reading in candidates)
        if is_equal and unique_reading(candidates) is None:
            raise ambiguous_text(text)
        return is_equal


def matches(context: Context, pairs: tuple[Value, ...]) -> np.ndarray:
    """Returns a grid that says which cells meet all the criteria.

    `pairs` alternates ranges and criteria. An entry of the grid is True, False, a `BinaryTest`, or
    a `Deferred` value where it depends on the varied cells.
    """
    ranges = [resolved(value) for value in pairs[::2]]
    for broken in ranges:
        if isinstance(broken, ExcelError):
            raise broken
    grids = context.each(functools.partial(context.grid, cells) for cells in ranges)
    is_met: list[CellValue] = [True] * grids[0].size
    for grid, criterion in zip(grids, pairs[1::2], strict=True):
        if grid.shape != grids[0].shape:
            raise ExcelError("#VALUE!", DIFFERENT_SIZES)
        test = _CriterionTest(cast(CellValue, criterion))

        for k, value in enumerate(grid.flat):
            if is_met[k] is not False:
                is_met[k] = context.apply(test.also, is_met[k], value)
    return grid_of(is_met, grids[0].shape)
